//! MySQL's tables, and the mapping of its types.

use std::sync::Arc;

use caprail_model::{Type, Value};
use mysql_async::consts::{ColumnFlags, ColumnType};

use super::dialect::SORTED_LENGTH;
use super::{source_types, writability};
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Column, Constraint, Failure, ForeignKey, Row, Storage, TableSchema};

const TABLE: &str = "
    SELECT table_type = 'VIEW', VERSION() LIKE '%MariaDB%' FROM information_schema.tables
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";

const TABLE_NAMES: &str = "
    SELECT table_name FROM information_schema.tables WHERE table_schema = COALESCE(?, DATABASE()) ORDER BY 1";

const COLUMNS: &str = "
    SELECT column_name, data_type, column_type, collation_name, numeric_precision, numeric_scale,
           character_maximum_length, is_nullable = 'YES',
           column_default IS NOT NULL OR extra LIKE '%auto_increment%',
           extra LIKE '%VIRTUAL GENERATED%' OR extra LIKE '%STORED GENERATED%'
    FROM information_schema.columns
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?
    ORDER BY ordinal_position";

const KEYS: &str = "
    SELECT constraint_name, column_name, NULLIF(referenced_table_schema, DATABASE()), referenced_table_name,
           referenced_column_name, ordinal_position = 1
    FROM information_schema.key_column_usage
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?
    ORDER BY constraint_name, referenced_table_name, ordinal_position";

const MARIADB_CHECKS: &str = "
    SELECT constraint_name, check_clause FROM information_schema.check_constraints
    WHERE constraint_schema = COALESCE(?, DATABASE()) AND table_name = ?";

const MYSQL_CHECKS: &str = "
    SELECT constraint_name, check_clause
    FROM information_schema.check_constraints JOIN information_schema.table_constraints
      USING (constraint_schema, constraint_name)
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";

const COLLATIONS: &str = "SELECT id, collation_name FROM information_schema.collations";

/// The number of the character set that marks bytes.
const BINARY: u16 = 63;

pub(super) async fn table(
    connection: &mut dyn Connection,
    namespace: Option<&str>,
    name: &str,
) -> Result<Option<TableSchema>, Failure> {
    use Type::{Integer, Text};
    let table = || vec![namespace.into(), Value::from(name)];
    let Some(found) = connection
        .query_internal(Statement::fixed(TABLE, [Integer, Integer]), table())
        .await?
        .pop()
    else {
        return Ok(None);
    };
    let (view, mariadb) = (found.flag(0), found.flag(1));
    let types = [
        Text, Text, Text, Text, Integer, Integer, Integer, Integer, Integer, Integer,
    ];
    let columns = connection
        .query_internal(Statement::fixed(COLUMNS, types), table())
        .await?;
    let mut schema = TableSchema {
        columns: columns.iter().map(stored).collect(),
        returning: mariadb,
        view,
        ..TableSchema::default()
    };
    for part in connection
        .query_internal(
            Statement::fixed(KEYS, [Text, Text, Text, Text, Text, Integer]),
            table(),
        )
        .await?
    {
        add_key_part(&mut schema, &part);
    }
    // MariaDB adds this hidden column to the key of a table with system versioning.
    if schema.position("row_end").is_none() {
        schema.primary_key.retain(|name| name != "row_end");
    }
    let checks = if mariadb {
        MARIADB_CHECKS
    } else {
        MYSQL_CHECKS
    };
    for check in connection
        .query_internal(Statement::fixed(checks, [Text, Text]), table())
        .await?
    {
        add_check(&mut schema, name, &check.text(0), &check.text(1));
    }
    writability::describe(connection, &mut schema, table(), mariadb).await?;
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

fn add_key_part(schema: &mut TableSchema, part: &Row) {
    let (name, column, foreign) = (part.text(0), part.text(1), !part[3].is_null());
    if name == "PRIMARY" {
        schema.primary_key.push(column.clone());
    }
    if part.flag(5) {
        schema.unique_keys.extend((!foreign).then(Vec::new));
        schema.constraints.push(Constraint {
            name,
            columns: Vec::new(),
        });
        let namespace = part[2].as_str().map(String::from);
        schema.foreign_keys.extend(foreign.then(|| ForeignKey {
            namespace,
            table: part.text(3),
            ..ForeignKey::default()
        }));
    }
    if let Some(key) = schema.foreign_keys.last_mut().filter(|_| foreign) {
        key.columns.push(column.clone());
        key.references.push(part.text(4));
    }
    if let Some(key) = schema.unique_keys.last_mut().filter(|_| !foreign) {
        key.push(column.clone());
    }
    if let Some(constraint) = schema.constraints.last_mut() {
        constraint.columns.push(column);
    }
}

/// MariaDB's JSON is text with a check, and a violation of a column's own check names `table.column`.
fn add_check(schema: &mut TableSchema, table: &str, name: &str, clause: &str) {
    let mut columns = Vec::new();
    for column in &mut schema.columns {
        let quoted = format!("`{}`", column.name);
        if clause == format!("json_valid({quoted})") {
            (column.ty, column.storage, column.is_free_text) = (Type::Json, Storage::Plain, false);
        }
        columns.extend(clause.contains(&quoted).then(|| column.name.clone()));
    }
    for name in [name.into(), format!("{table}.{name}")] {
        schema.constraints.push(Constraint {
            name,
            columns: columns.clone(),
        });
    }
}

fn stored(row: &Row) -> Column {
    let size = |at: usize| row.number(at).and_then(|number| u16::try_from(number).ok());
    let (base, declared) = (row.text(1), row.text(2));
    let column = column(&row.text(0), &base, &declared, size(4), size(5));
    let is_labelled = matches!(base.as_str(), "enum" | "set");
    let source_type = source_types::of(&base, &declared).map(Arc::new);
    Column {
        native: if column.storage == Storage::Loose {
            row.text(3)
        } else {
            column.native.clone()
        },
        lost_order: (is_labelled && source_type.is_none()).then_some(
            "two of its labels differ only in emoji, which the server's catalog does not show",
        ),
        source_type,
        collation: row[3]
            .as_str()
            .filter(|name| name.contains('_'))
            .map(String::from),
        is_long: column.native == "geometry"
            || (!is_labelled && row.number(6) > Some(SORTED_LENGTH)),
        nullable: row.flag(7),
        has_default: row.flag(8),
        generated: row.flag(9),
        ..column
    }
}

/// The columns of a prepared statement's result.
pub(super) async fn described(
    connection: &mut dyn Connection,
    columns: &[mysql_async::Column],
) -> Result<Vec<Column>, Failure> {
    let statement = Statement::fixed(COLLATIONS, [Type::Integer, Type::Text]);
    let collations = connection.query_internal(statement, Vec::new()).await?;
    let column = |described: &mysql_async::Column| {
        let (column, id) = (result_column(described), described.character_set().into());
        let collation = collations.iter().find(|row| row.number(0) == Some(id));
        Column {
            collation: (collation.filter(|_| column.is_free_text)).map(|row| row.text(1)),
            ..column
        }
    };
    Ok(columns.iter().map(column).collect())
}

fn result_column(described: &mysql_async::Column) -> Column {
    use ColumnType::*;
    let base = match described.column_type() {
        MYSQL_TYPE_TINY => "tinyint",
        MYSQL_TYPE_SHORT | MYSQL_TYPE_INT24 | MYSQL_TYPE_LONG | MYSQL_TYPE_YEAR => "int",
        MYSQL_TYPE_LONGLONG => "bigint",
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => "decimal",
        MYSQL_TYPE_FLOAT => "float",
        MYSQL_TYPE_DOUBLE => "double",
        MYSQL_TYPE_BIT => "bit",
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => "date",
        MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP => "datetime",
        MYSQL_TYPE_TIME | MYSQL_TYPE_NULL => "time",
        MYSQL_TYPE_JSON => "json",
        MYSQL_TYPE_GEOMETRY => "geometry",
        _ if described.character_set() == BINARY => "blob",
        _ => "text",
    };
    let unsigned = if described.flags().contains(ColumnFlags::UNSIGNED_FLAG) {
        " unsigned"
    } else {
        ""
    };
    let declared = format!("{base}({}){unsigned}", described.column_length());
    let scale = Some(u16::from(described.decimals())).filter(|scale| *scale <= 30);
    let time = format!("time({})", described.decimals().min(6));
    Column {
        source_type: source_types::of(base, &time).map(Arc::new),
        is_long: base != "time",
        ..column(&described.name_str(), base, &declared, None, scale)
    }
}

fn column(
    name: &str,
    base: &str,
    declared: &str,
    precision: Option<u16>,
    scale: Option<u16>,
) -> Column {
    let unsigned_64_bits = Type::Decimal {
        precision: Some(20),
        scale: Some(0),
    };
    let (ty, storage) = match base {
        _ if matches!(declared, "tinyint(1)" | "bit(1)") => (Type::Boolean, Storage::Converted),
        "bigint" if declared.contains("unsigned") => (unsigned_64_bits, Storage::Plain),
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => (Type::Integer, Storage::Plain),
        "bit" if declared == "bit(64)" => (unsigned_64_bits, Storage::Converted),
        "bit" | "year" => (Type::Integer, Storage::Converted),
        "decimal" => (Type::Decimal { precision, scale }, Storage::Plain),
        "float" => (Type::Float, Storage::Converted),
        "double" => (Type::Float, Storage::Plain),
        "date" => (Type::Date, Storage::Plain),
        "datetime" | "timestamp" => (Type::Timestamp, Storage::Plain),
        "json" => (Type::Json, Storage::Plain),
        "uuid" => (Type::Uuid, Storage::Plain),
        _ if base.ends_with("char") || base.ends_with("text") => (Type::Text, Storage::Loose),
        _ if base.ends_with("binary") || base.ends_with("blob") => (Type::Bytes, Storage::Plain),
        _ => (Type::Text, Storage::Converted),
    };
    let spatial = ["geom", "point", "linestring", "polygon"]
        .iter()
        .any(|part| base.contains(part));
    Column {
        storage,
        is_free_text: storage == Storage::Loose,
        native: if spatial { "geometry" } else { base }.into(),
        ..Column::new(name, ty)
    }
}
