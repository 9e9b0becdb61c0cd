//! SQLite's tables, and the types that their declarations stand for.

use caprail_model::Type;
use rusqlite::types::{Null, ValueRef};
use rusqlite::{Connection, OptionalExtension, Result, params_from_iter};

use super::dialect::SqliteDialect;
use super::writability;
use crate::dialect::Dialect;
use crate::{Column, Constraint, ForeignKey, Storage, TableSchema};

const DEFINITION: &str = "SELECT name, type = 'view' FROM sqlite_schema WHERE name = ?1 COLLATE NOCASE AND type IN ('table', 'view')";
const COLUMNS: &str = r#"SELECT name, type, "notnull" OR pk, dflt_value, hidden FROM pragma_table_xinfo(?1) WHERE hidden <> 1"#;
const PRIMARY_KEY: &str = "SELECT name FROM pragma_table_info(?1) WHERE pk ORDER BY pk";
const FOREIGN_KEYS: &str =
    r#"SELECT seq, "table", "from", "to" FROM pragma_foreign_key_list(?1) ORDER BY id, seq"#;
const UNIQUE_INDEXES: &str = r#"SELECT name FROM pragma_index_list(?1) WHERE "unique""#;
const UNIQUE_KEYS: &str = r#"
    SELECT name FROM pragma_index_list(?1) AS list
    WHERE "unique" AND NOT partial AND NOT EXISTS (SELECT 1 FROM pragma_index_info(list.name) WHERE cid < 0)"#;
const INDEX_COLUMNS: &str =
    "SELECT name FROM pragma_index_info(?1) WHERE name IS NOT NULL ORDER BY seqno";
const TABLE_NAMES: &str = "
    SELECT name FROM pragma_table_list
    WHERE schema = 'main' AND type <> 'shadow' AND name NOT GLOB ?1 ORDER BY name";

/// The digits that a float always keeps.
const FLOAT_DIGITS: u16 = 15;

pub(super) fn table(connection: &Connection, name: &str) -> Result<Option<TableSchema>> {
    let found = connection.query_row(DEFINITION, [name], |row| {
        Ok((row.get::<_, String>(0)?, row.get(1)?))
    });
    let Some((name, view)) = found.optional()? else {
        return Ok(None);
    };
    let primary_key = names(connection, PRIMARY_KEY, &name)?;
    let mut columns = stored_columns(connection, &name, &primary_key)?;
    if let Some(first) = columns
        .iter_mut()
        .find(|it| Some(&it.name) == primary_key.first())
    {
        first.nullable = holds_null(connection, &name, &first.name)?;
    }
    if columns
        .iter()
        .any(|column| column.storage == Storage::Dynamic)
    {
        let names: Vec<_> = columns
            .iter()
            .map(|column| SqliteDialect.quote(&column.name))
            .collect();
        sample(
            &mut connection.prepare(&format!(
                "SELECT {} FROM {}",
                names.join(", "),
                SqliteDialect.quote(&name)
            ))?,
            &mut columns,
        );
    }
    let constraints = constraints(connection, &name, &columns)?;
    let foreign_keys = foreign_keys(connection, &name)?;
    let unique_keys = names(connection, UNIQUE_KEYS, &name)?.into_iter();
    let unique_keys = unique_keys.map(|index| names(connection, INDEX_COLUMNS, &index));
    let mut schema = TableSchema {
        columns,
        primary_key,
        unique_keys: unique_keys.collect::<Result<_>>()?,
        foreign_keys,
        constraints,
        returning: true,
        view,
        ..TableSchema::default()
    };
    writability::describe(connection, &mut schema, &name)?;
    Ok(Some(schema))
}

pub(super) fn table_names(connection: &Connection) -> Result<Vec<String>> {
    names(connection, TABLE_NAMES, "sqlite_*")
}

/// The columns of a statement's result.
pub(super) fn described(connection: &Connection, sql: &str) -> Result<Vec<Column>> {
    let mut statement = connection.prepare(sql)?;
    let mut columns: Vec<_> = statement
        .columns()
        .map(|found| column(found.name(), found.decl_type().unwrap_or("")))
        .collect();
    for column in columns
        .iter_mut()
        .filter(|column| column.is_free_text && column.storage == Storage::Plain)
    {
        column.storage = Storage::Loose;
    }
    if statement.readonly() {
        sample(&mut statement, &mut columns);
    }
    Ok(columns)
}

/// SQLite lets a primary key hold nulls unless it says `NOT NULL`. The key's index tells at once.
fn holds_null(connection: &Connection, table: &str, key: &str) -> Result<bool> {
    let (table, key) = (SqliteDialect.quote(table), SqliteDialect.quote(key));
    let sql = format!("SELECT EXISTS (SELECT 1 FROM {table} WHERE {key} IS NULL)");
    connection.query_row(&sql, [], |row| row.get(0))
}

fn names(connection: &Connection, sql: &str, of: &str) -> Result<Vec<String>> {
    connection
        .prepare_cached(sql)?
        .query_map([of], |row| row.get(0))?
        .collect()
}

fn stored_columns(
    connection: &Connection,
    table: &str,
    primary_key: &[String],
) -> Result<Vec<Column>> {
    let mut statement = connection.prepare_cached(COLUMNS)?;
    let columns = statement.query_map([table], |row| {
        let mut column = column(&row.get::<_, String>(0)?, &row.get::<_, String>(1)?);
        let collation = connection
            .column_metadata(None, table, column.name.as_str())
            .ok()
            .and_then(|metadata| metadata.1);
        if column.is_free_text
            && column.storage == Storage::Plain
            && !collation
                .as_ref()
                .is_some_and(|name| name.to_bytes().eq_ignore_ascii_case(b"BINARY"))
        {
            column.storage = Storage::Loose;
            column.native = collation.map_or("BINARY".into(), |name| name.to_string_lossy().into());
        }
        let default_sql: Option<String> = row.get(3)?;
        let row_id = primary_key == [column.name.as_str()] && column.native == "INTEGER";
        Ok(Column {
            nullable: !row.get::<_, bool>(2)?,
            has_default: row_id || default_sql.is_some(),
            generated: row.get::<_, i64>(4)? != 0,
            default_sql,
            ..column
        })
    });
    columns?.collect()
}

/// Follows SQLite's rules of affinity, after the names that are used for types which it lacks.
fn column(name: &str, declared: &str) -> Column {
    let native = declared.trim().to_uppercase();
    let (base, size) = native.split_once('(').unwrap_or((&native, ""));
    let has = |parts: &[&str]| parts.iter().any(|part| base.contains(part));
    let (ty, storage) = match base.trim() {
        "" | "ANY" => (Type::Text, Storage::Dynamic),
        "BOOL" | "BOOLEAN" | "BIT" => (Type::Boolean, Storage::Converted),
        "DATE" => (Type::Date, Storage::Converted),
        "JSON" => (Type::Json, Storage::Plain),
        "JSONB" => (Type::Json, Storage::Converted),
        "NUMERIC" | "DECIMAL" | "NUMBER" | "MONEY" | "NUM" => decimal(size),
        "UUID" | "GUID" => (Type::Text, Storage::Plain),
        _ if has(&["DATETIME", "TIMESTAMP"]) => (Type::Timestamp, Storage::Converted),
        _ if has(&["POINT", "INTERVAL"]) => (Type::Text, Storage::Converted),
        _ if has(&["INT"]) => (Type::Integer, Storage::Plain),
        _ if has(&["CHAR", "CLOB", "TEXT"]) => (Type::Text, Storage::Plain),
        _ if has(&["BLOB", "BINARY", "BYTEA"]) => (Type::Bytes, Storage::Plain),
        _ if has(&["REAL", "FLOA", "DOUB"]) => (Type::Float, Storage::Plain),
        _ => (Type::Text, Storage::Converted),
    };
    let is_free_text = has(&["CHAR", "CLOB", "TEXT", "STRING"]) || storage == Storage::Dynamic;
    let exact_digits = matches!(ty, Type::Decimal { .. } | Type::Json).then_some(FLOAT_DIGITS);
    Column {
        storage,
        is_free_text,
        exact_digits,
        native: native.clone(),
        ..Column::new(name, ty)
    }
}

/// From what follows the parenthesis in `NUMERIC(10,2)`.
fn decimal(size: &str) -> (Type, Storage) {
    let mut numbers = size
        .trim_end_matches(')')
        .split(',')
        .map(|number| number.trim().parse::<u16>().ok());
    let (precision, scale) = (
        numbers.next().flatten(),
        numbers.next().flatten().filter(|scale| *scale <= 100),
    );
    (
        Type::Decimal { precision, scale },
        if scale > Some(0) {
            Storage::Converted
        } else {
            Storage::Plain
        },
    )
}

/// Types the columns that declare none by their first values. Those that show none, or several kinds, stay text.
fn sample(statement: &mut rusqlite::Statement, columns: &mut [Column]) {
    const ROWS: usize = 100;
    let mut seen: Vec<Option<Type>> = vec![None; columns.len()];
    let nulls = std::iter::repeat_n(Null, statement.parameter_count());
    let Ok(mut rows) = statement.query(params_from_iter(nulls)) else {
        return;
    };
    for _ in 0..ROWS {
        let Ok(Some(row)) = rows.next() else {
            break;
        };
        for (at, seen) in seen.iter_mut().enumerate() {
            *seen = match (row.get_ref(at), seen.take()) {
                (Ok(ValueRef::Null) | Err(_), earlier) => earlier,
                (Ok(ValueRef::Integer(_)), None | Some(Type::Integer)) => Some(Type::Integer),
                (
                    Ok(ValueRef::Integer(_) | ValueRef::Real(_)),
                    None | Some(Type::Integer | Type::Float),
                ) => Some(Type::Float),
                (Ok(ValueRef::Blob(_)), None | Some(Type::Bytes)) => Some(Type::Bytes),
                _ => Some(Type::Text),
            };
        }
    }
    for (column, ty) in columns
        .iter_mut()
        .zip(seen)
        .filter(|(column, _)| column.storage == Storage::Dynamic)
    {
        column.ty = ty.unwrap_or(Type::Text);
        column.is_free_text = column.ty == Type::Text;
    }
}

/// A violation ends in `table.a, table.b`, so that is what each constraint goes by.
fn constraints(
    connection: &Connection,
    table: &str,
    columns: &[Column],
) -> Result<Vec<Constraint>> {
    let mut groups: Vec<Vec<String>> = columns
        .iter()
        .map(|column| vec![column.name.clone()])
        .collect();
    for index in names(connection, UNIQUE_INDEXES, table)? {
        groups.push(names(connection, INDEX_COLUMNS, &index)?);
    }
    let constraint = |columns: Vec<String>| {
        let qualified: Vec<_> = columns
            .iter()
            .map(|column| format!("{table}.{column}"))
            .collect();
        Constraint {
            name: qualified.join(", "),
            columns,
        }
    };
    Ok(groups.into_iter().map(constraint).collect())
}

fn foreign_keys(connection: &Connection, table: &str) -> Result<Vec<ForeignKey>> {
    let mut keys: Vec<ForeignKey> = Vec::new();
    let mut statement = connection.prepare_cached(FOREIGN_KEYS)?;
    let mut rows = statement.query([table])?;
    while let Some(row) = rows.next()? {
        if row.get::<_, i64>(0)? == 0 {
            keys.push(ForeignKey {
                table: row.get(1)?,
                ..ForeignKey::default()
            });
        }
        if let Some(key) = keys.last_mut() {
            key.columns.push(row.get(2)?);
            key.references.extend(row.get::<_, Option<String>>(3)?);
        }
    }
    for key in keys.iter_mut().filter(|key| key.references.is_empty()) {
        key.references = names(connection, PRIMARY_KEY, &key.table)?;
    }
    Ok(keys)
}
