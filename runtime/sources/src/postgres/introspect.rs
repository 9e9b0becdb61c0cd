//! PostgreSQL's tables, and the mapping of its types.

use caprail_model::{Type, Value};
use tokio_postgres::types::Kind;

use super::dialect::PostgresDialect;
use super::writability;
use crate::dialect::Dialect;
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Column, Constraint, Failure, ForeignKey, Row, Storage, TableSchema};

const TABLE_NAMES: &str = "
    SELECT relname::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition
      AND coalesce(nspname = $1::text, nspname = ANY (current_schemas(false)))
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
    GROUP BY relname ORDER BY relname";

const OTHER_NAMESPACES: &str = "
    SELECT nspname::text FROM pg_namespace
    WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' AND nspname <> ALL (current_schemas(false))
      AND has_schema_privilege(oid, 'USAGE')
    ORDER BY nspname";

/// A type's modifier counts the four bytes of a value's header.
const HEADER: i64 = 4;

/// It has the columns that the login user or one of the list `roles` may read or write.
pub(super) async fn table(
    connection: &mut dyn Connection,
    namespace: Option<&str>,
    name: &str,
    roles: Value,
) -> Result<Option<TableSchema>, Failure> {
    use Type::{Boolean, Integer, Text};
    let parts: Vec<_> = namespace
        .into_iter()
        .chain([name])
        .map(|part| PostgresDialect.quote(part))
        .collect();
    let table = Value::from(parts.join("."));

    let types = [
        Text, Text, Integer, Boolean, Boolean, Boolean, Boolean, Boolean, Boolean,
    ];
    let columns = connection
        .query_internal(
            Statement::fixed(include_str!("columns.sql"), types),
            vec![table.clone(), roles.clone()],
        )
        .await?;
    let Some(view) = columns.first().map(|column| column.flag(8)) else {
        return Ok(None);
    };
    let mut schema = TableSchema {
        columns: columns.iter().map(stored).collect(),
        returning: true,
        view,
        ..TableSchema::default()
    };
    super::virtual_columns::add_expressions(connection, &table, &mut schema).await?;

    writability::describe(connection, &mut schema, table.clone(), roles).await?;

    let names = || Type::List(Text.into());
    let types = [Text, Text, names(), Text, Text, names()];
    for rule in connection
        .query_internal(
            Statement::fixed(include_str!("constraints.sql"), types),
            vec![table],
        )
        .await?
    {
        let columns = texts(&rule[2]);
        match rule.text(1).as_str() {
            "p" => schema.primary_key = columns.clone(),
            "u" => schema.unique_keys.push(columns.clone()),
            "f" => schema.foreign_keys.push(ForeignKey {
                columns: columns.clone(),
                namespace: rule[3].as_str().map(String::from),
                table: rule.text(4),
                references: texts(&rule[5]),
            }),
            _ => {}
        }
        schema.constraints.push(Constraint {
            name: rule.text(0),
            columns,
        });
    }
    Ok(Some(schema))
}

pub(super) async fn table_names(
    connection: &mut dyn Connection,
    namespace: Option<&str>,
) -> Result<Vec<String>, Failure> {
    let rows = connection
        .query_internal(
            Statement::fixed(TABLE_NAMES, [Type::Text]),
            vec![namespace.into()],
        )
        .await?;
    Ok(rows.iter().map(|row| row.text(0)).collect())
}

pub(super) async fn other_namespaces(
    connection: &mut dyn Connection,
) -> Result<Vec<String>, Failure> {
    let rows = connection
        .query_internal(Statement::fixed(OTHER_NAMESPACES, [Type::Text]), Vec::new())
        .await?;
    Ok(rows.iter().map(|row| row.text(0)).collect())
}

/// A column of a prepared statement's result.
pub(super) fn described(described: &tokio_postgres::Column) -> Column {
    let (mut wire, mut list) = (described.type_(), false);
    while let Kind::Array(inner) | Kind::Domain(inner) = wire.kind() {
        list |= matches!(wire.kind(), Kind::Array(_));
        wire = inner;
    }
    column(
        described.name(),
        wire.name(),
        described.type_modifier().into(),
        list,
    )
}

fn stored(row: &Row) -> Column {
    let column = column(
        &row.text(0),
        &row.text(1),
        row.number(2).unwrap_or(-1),
        row.flag(3),
    );
    let storage = if row.flag(7) && column.ty == Type::Text && column.is_free_text {
        Storage::Loose
    } else {
        column.storage
    };
    Column {
        storage,
        nullable: !row.flag(4),
        has_default: row.flag(5),
        generated: row.flag(6),
        writes: writability::of_type(&row.text(1), row.number(2).unwrap_or(-1)),
        ..column
    }
}

fn column(name: &str, native: &str, modifier: i64, list: bool) -> Column {
    let size = (modifier >= HEADER).then_some(modifier - HEADER);
    let (ty, storage) = match native {
        "bool" => (Type::Boolean, Storage::Plain),
        "int2" | "int4" | "int8" => (Type::Integer, Storage::Plain),
        "numeric" => (numeric(size), Storage::Plain),
        "money" => (Type::DECIMAL, Storage::Converted),
        "float4" => (Type::Float, Storage::Converted),
        "float8" => (Type::Float, Storage::Plain),
        "text" | "varchar" => (Type::Text, Storage::Plain),
        "bpchar" | "citext" => (Type::Text, Storage::Loose),
        "uuid" => (Type::Uuid, Storage::Plain),
        "date" => (Type::Date, Storage::Plain),
        "timestamp" => (Type::Timestamp, Storage::Plain),
        "timestamptz" => (Type::Timestamp, Storage::Zoned),
        "json" | "jsonb" => (Type::Json, Storage::Plain),
        "bytea" => (Type::Bytes, Storage::Plain),
        _ => (Type::Text, Storage::Converted),
    };
    if list {
        // An array is only ever read, and the decoder takes instants and singles as they are.
        let storage = if matches!(ty, Type::Timestamp | Type::Float) || storage == Storage::Plain {
            Storage::Plain
        } else {
            Storage::Converted
        };
        return Column {
            storage,
            native: format!("{native}[]"),
            ..Column::new(name, Type::List(ty.into()))
        };
    }
    Column {
        storage,
        native: native.into(),
        is_free_text: ty == Type::Text && storage != Storage::Converted,
        max_length: size
            .filter(|_| matches!(native, "varchar" | "bpchar"))
            .and_then(|size| size.try_into().ok()),
        ..Column::new(name, ty)
    }
}

/// The precision is in the upper 16 bits, and the scale, which may be negative, in the lower 11.
fn numeric(size: Option<i64>) -> Type {
    let parts = size.and_then(|size| {
        Some((
            u16::try_from(size >> 16).ok()?,
            u16::try_from(((size & 0x7ff) ^ 1024) - 1024).ok()?,
        ))
    });
    Type::Decimal {
        precision: parts.map(|parts| parts.0),
        scale: parts.map(|parts| parts.1),
    }
}

fn texts(list: &Value) -> Vec<String> {
    match list {
        Value::List(items) => items
            .iter()
            .map(|item| item.to_text().into_owned())
            .collect(),
        _ => Vec::new(),
    }
}
