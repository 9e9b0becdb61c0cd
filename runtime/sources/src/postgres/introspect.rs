//! PostgreSQL's tables, and the mapping of its types.

use std::sync::Arc;

use caprail_model::{Type, Value};
use tokio_postgres::types::Kind;

use super::dialect::PostgresDialect;
use super::writability;
use crate::dialect::Dialect;
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{
    Column, Constraint, Failure, ForeignKey, Row, SourceKind, SourceType, Storage, TableSchema,
};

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
        Text, Text, Integer, Integer, Boolean, Boolean, Boolean, Boolean, Boolean, Integer,
        Boolean, Text,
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
    let ordered = ordered_types(connection, &columns, roles.clone()).await?;
    let mut schema = TableSchema {
        columns: columns.iter().map(|row| stored(row, &ordered)).collect(),
        returning: true,
        view,
        ..TableSchema::default()
    };
    super::virtual_columns::add_expressions(connection, &table, &mut schema).await?;
    super::container::add_bounds(connection, &mut schema, &table).await?;
    writability::describe(connection, &mut schema, table.clone(), roles).await?;

    let names = || Type::List(Text.into());
    let types = [Text, Text, names(), Text, Text, names(), Boolean];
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
            "f" => schema.foreign_keys.push(foreign_key(&rule)),
            _ => {}
        }
        schema.constraints.push(Constraint {
            name: rule.text(0),
            columns,
        });
    }
    Ok(Some(schema))
}

fn foreign_key(rule: &Row) -> ForeignKey {
    let (mut columns, mut references) = (texts(&rule[2]), texts(&rule[5]));
    let period = rule.flag(6).then(|| columns.pop().zip(references.pop()));
    ForeignKey {
        columns,
        namespace: rule[3].as_str().map(String::from),
        table: rule.text(4),
        references,
        period: period.flatten(),
    }
}

/// A row for each type that has an order, among those of the columns that are served as text without being text.
async fn ordered_types(
    connection: &mut dyn Connection,
    columns: &[Row],
    roles: Value,
) -> Result<Vec<Row>, Failure> {
    let is_asked = |row: &&Row| {
        let (ty, storage) = mapping(&row.text(1), None);
        ty == Type::Text && (storage == Storage::Converted || row.text(1) == "citext")
    };
    let oids = Vec::from_iter(columns.iter().filter(is_asked).map(|row| row[9].clone()));
    if oids.is_empty() {
        return Ok(Vec::new());
    }
    let types = [
        Type::Integer,
        Type::Text,
        Type::List(Type::Text.into()),
        Type::Boolean,
    ];
    let statement = Statement::fixed(include_str!("ordered_types.sql"), types);
    (connection.query_internal(statement, vec![Value::List(oids), roles])).await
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
    let (mut wire, mut wrapping) = (described.type_(), Wrapping::default());
    while let Kind::Array(inner) | Kind::Domain(inner) = wire.kind() {
        match wire.kind() {
            Kind::Array(_) => wrapping.arrays += 1,
            _ => wrapping.domain = true,
        }
        wire = inner;
    }
    let modifier = described.type_modifier().into();
    let column = column(described.name(), wire.name(), modifier, wrapping);
    let labels = match wire.kind() {
        Kind::Enum(labels) => Some(labels.clone()),
        _ => None,
    };
    let name = [wire.schema(), wire.name()].map(|part| PostgresDialect.quote(part));
    let is_ordered = |ty: &Arc<SourceType>| match ty.kind {
        SourceKind::Other => matches!(wire.kind(), Kind::Range(_)) || wire.name() == "timetz",
        // Its operators may lie outside the search path.
        SourceKind::Path => false,
        _ => true,
    };
    Column {
        source_type: source_type(&column, name.join("."), labels).filter(is_ordered),
        ..column
    }
}

fn stored(row: &Row, ordered_types: &[Row]) -> Column {
    let wrapping = Wrapping {
        arrays: row.number(3).unwrap_or(0),
        domain: row.flag(10),
    };
    let column = column(
        &row.text(0),
        &row.text(1),
        row.number(2).unwrap_or(-1),
        wrapping,
    );
    let known = ordered_types.iter().find(|ty| ty[0] == row[9]);
    let ordered = known.filter(|ty| ty.flag(3));
    let is_lost = known.is_some() && ordered.is_none() && wrapping.arrays == 0;
    let storage = match column.native.as_str() {
        // Without its operators it would be sorted as itself, but compared as text.
        "citext" if ordered.is_none() => Storage::Converted,
        _ if row.flag(7) && column.is_free_text => Storage::Loose,
        _ => column.storage,
    };
    let source_type = ordered.and_then(|ty| {
        let labels = (!ty[2].is_null()).then(|| texts(&ty[2]));
        source_type(&column, ty.text(1), labels)
    });
    Column {
        storage,
        source_type,
        lost_order: is_lost.then_some(
            "its type's schema must be usable by the source's user and roles, and its operators must be in the search_path",
        ),
        collation: row[11].as_str().map(String::from),
        nullable: !row.flag(4),
        has_default: row.flag(5),
        generated: row.flag(6),
        writes: writability::of_type(&row.text(1), row.number(2).unwrap_or(-1)),
        ..column
    }
}

/// For a column whose type has an order, and this name in SQL.
fn source_type(
    column: &Column,
    name: String,
    labels: Option<Vec<String>>,
) -> Option<Arc<SourceType>> {
    let kind = match (labels, column.native.as_str()) {
        _ if column.ty != Type::Text || column.is_free_text => return None,
        (Some(labels), _) => SourceKind::Enum(labels),
        // These are ordered as their text is, and a cast to them would cut a parameter short.
        (_, "name" | "char") => return None,
        (_, "time") => SourceKind::Time,
        (_, "interval") => SourceKind::Interval,
        (_, "inet" | "cidr") => SourceKind::IpAddress,
        (_, "macaddr" | "macaddr8" | "bit" | "varbit") => SourceKind::Digits,
        (_, "ltree") => SourceKind::Path,
        _ => SourceKind::Other,
    };
    // A network is compared with any address.
    let name = if kind == SourceKind::IpAddress {
        "inet".into()
    } else {
        name
    };
    Some(Arc::new(SourceType { name, kind }))
}

/// What lies between a column's declared type and its base type.
#[derive(Clone, Copy, Default)]
struct Wrapping {
    arrays: i64,
    domain: bool,
}

fn mapping(native: &str, size: Option<i64>) -> (Type, Storage) {
    match native {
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
    }
}

fn column(name: &str, native: &str, modifier: i64, wrapping: Wrapping) -> Column {
    let size = (modifier >= HEADER).then_some(modifier - HEADER);
    let (ty, storage) = match wrapping.arrays {
        0 | 1 => mapping(native, size),
        // The items are arrays of their own, each of any length.
        _ => (Type::Text, Storage::Converted),
    };
    let holds_far_dates = matches!(ty, Type::Date | Type::Timestamp);
    if wrapping.arrays > 0 {
        // An array is only ever read, and the decoder takes instants and singles as they are. The driver would look a
        // domain up with a prepared statement, which PgBouncer does not keep.
        let is_decoded = matches!(ty, Type::Timestamp | Type::Float) || storage == Storage::Plain;
        let storage = if is_decoded && !wrapping.domain {
            Storage::Plain
        } else {
            Storage::Converted
        };
        return Column {
            storage,
            holds_far_dates,
            native: format!("{native}[]"),
            ..Column::new(name, Type::List(ty.into()))
        };
    }
    Column {
        storage,
        holds_far_dates,
        native: native.into(),
        is_free_text: ty == Type::Text && storage != Storage::Converted,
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
