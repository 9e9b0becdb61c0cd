//! What MySQL does with a write: its triggers, grants and storage engines, and the values that it would alter.

use caprail_model::{Type, Value};

use super::source_types;
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Bound, Column, ColumnWrites, Failure, Row, TableSchema, TableWrites};

const COLUMNS: &str = "
    SELECT column_name, data_type, column_type, privileges, extra LIKE '%auto_increment%', character_octet_length, SRID
    FROM information_schema.columns WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";

const TRAITS: &str = "
    SELECT event_manipulation FROM information_schema.triggers
    WHERE event_object_schema = COALESCE(?, DATABASE()) AND event_object_table = ? AND action_timing = 'BEFORE'
    UNION SELECT 'column grant' FROM information_schema.column_privileges
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?
    UNION SELECT 'no rollback' FROM information_schema.tables JOIN information_schema.engines USING (engine)
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ? AND transactions = 'NO'
    UNION SELECT 'hidden triggers' FROM DUAL WHERE NOT EXISTS (
        SELECT 1 FROM (
            SELECT grantee, privilege_type FROM information_schema.user_privileges
            UNION ALL SELECT grantee, privilege_type FROM information_schema.schema_privileges
            WHERE COALESCE(?, DATABASE()) LIKE table_schema
        ) AS grants
        WHERE privilege_type = 'TRIGGER' AND REPLACE(grantee, '''', '') = CURRENT_USER()
    )";

const VIEW: &str = "
    SELECT view_definition FROM information_schema.views WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";

/// The most tables and views that are looked at beneath a view.
const MAX_BENEATH: usize = 32;

/// Completes the schema of the table that `name` gives by its database and its name.
pub(super) async fn describe(
    connection: &mut dyn Connection,
    schema: &mut TableSchema,
    name: Vec<Value>,
    is_mariadb: bool,
) -> Result<(), Failure> {
    use Type::{Integer, Text};
    let traits = traits(connection, name.clone(), schema.view).await?;
    let has = |wanted: &str| traits.iter().any(|found| found == wanted);
    schema.writes = TableWrites {
        fills_inserts: has("INSERT"),
        intercepts: has("INSERT") || has("UPDATE"),
        // Without the TRIGGER privilege, none is listed. Nor does a view show all of its table's defaults.
        hides_triggers: has("hidden triggers") || schema.view,
        lock_may_fail: has("column grant"),
        non_transactional: has("no rollback"),
        ..TableWrites::default()
    };
    let sql = COLUMNS.replace("SRID", if is_mariadb { "NULL" } else { "srs_id" });
    let statement = Statement::fixed(&sql, [Text, Text, Text, Text, Integer, Integer, Integer]);
    for row in connection.query_internal(statement, name).await? {
        let Some(at) = schema.position(&row.text(0)) else {
            continue;
        };
        schema.columns[at].writes = ColumnWrites {
            bound: bound(&row, &schema.columns[at]),
            auto_increment: row.flag(4),
            srid: row.number(6),
            ..ColumnWrites::default()
        };
        schema.writes.lock_may_fail |= !row.text(3).contains("update");
        if !row.text(3).contains("select") {
            let column = schema.columns.remove(at);
            schema.writes.write_only.push(column);
        }
    }
    // MariaDB's RETURNING needs the SELECT privilege on the whole table.
    schema.returning &= schema.writes.write_only.is_empty();
    Ok(())
}

/// What [`TRAITS`] says of a table, or of all beneath a view.
async fn traits(
    connection: &mut dyn Connection,
    name: Vec<Value>,
    is_view: bool,
) -> Result<Vec<String>, Failure> {
    let (mut tables, mut traits, mut next) = (vec![name], Vec::new(), 0);
    while let Some(name) = tables.get(next).filter(|_| next < MAX_BENEATH).cloned() {
        let mut query = async |sql: &str, values: Vec<Value>| {
            let rows = connection.query_internal(Statement::fixed(sql, [Type::Text]), values);
            Ok::<_, Failure>(Vec::from_iter(rows.await?.iter().map(|row| row.text(0))))
        };
        traits.extend(query(TRAITS, [&name[..], &name, &name, &name[..1]].concat()).await?);
        if is_view {
            for table in qualified_names(&query(VIEW, name).await?.concat()) {
                if !tables.contains(&table) {
                    tables.push(table);
                }
            }
        }
        next += 1;
    }
    Ok(traits)
}

/// The server rewrites a view so that each table follows `from`, `join` or a parenthesis as `` `database`.`name` ``.
fn qualified_names(definition: &str) -> Vec<Vec<Value>> {
    let parts = Vec::from_iter(definition.split('`'));
    let names = parts.windows(4).step_by(2).filter(|window| {
        let before = window[0].trim_end_matches([' ', '(']);
        window[2] == "." && (before.ends_with("from") || before.ends_with("join"))
    });
    names
        .map(|window| vec![window[1].into(), window[3].into()])
        .collect()
}

fn bound(row: &Row, column: &Column) -> Option<Bound> {
    let bytes = row.number(5).and_then(|bytes| bytes.try_into().ok());
    match row.text(1).as_str() {
        "binary" => bytes.map(Bound::ExactBytes),
        // Spaces beyond the end are dropped without an error.
        "tinytext" | "text" if column.native.starts_with("utf8") => bytes.map(Bound::TextBytes),
        "year" => Some(Bound::Year),
        "time" => Some(Bound::TimeOfDay),
        "json" => Some(Bound::BinaryNumbers),
        "enum" => labels(&row.text(2)).map(Bound::OneOf),
        "set" => labels(&row.text(2)).map(Bound::SomeOf),
        _ => None,
    }
}

/// `None` if one has a `?`, which is also how the catalog shows a character that it cannot hold.
fn labels(declared: &str) -> Option<Vec<String>> {
    source_types::labels(declared).filter(|_| !declared.contains('?'))
}
