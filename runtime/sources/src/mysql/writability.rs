//! What MySQL does with a write: its triggers, grants and storage engines, and the values that it would alter.

use caprail_model::{Error, ErrorKind, Type, Value};

use super::dialect::MysqlDialect;
use super::source_types;
use crate::dialect::Dialect;
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Bound, Column, ColumnWrites, Failure, Row, TableSchema, TableWrites};

const COLUMNS: &str = "
    SELECT column_name, data_type, column_type, privileges, extra LIKE '%auto_increment%', character_octet_length, SRID,
           character_maximum_length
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
    let statement = Statement::fixed(
        &sql,
        [Text, Text, Text, Text, Integer, Integer, Integer, Integer],
    );
    let mut updatable = Vec::new();
    for row in connection.query_internal(statement, name.clone()).await? {
        let Some(at) = schema.position(&row.text(0)) else {
            continue;
        };
        schema.columns[at].writes = ColumnWrites {
            bound: bound(&row, &schema.columns[at]),
            auto_increment: row.flag(4),
            srid: row.number(6),
            ..ColumnWrites::default()
        };
        match row.text(3).contains("update") {
            true => updatable.push(row.text(0)),
            false => schema.writes.lock_may_fail = true,
        }
        if !row.text(3).contains("select") {
            let column = schema.columns.remove(at);
            schema.writes.write_only.push(column);
        }
    }
    if schema.view {
        let computed = computed_columns(connection, &name, &updatable).await?;
        for column in (schema.columns.iter_mut()).chain(&mut schema.writes.write_only) {
            column.generated |= computed.contains(&&column.name);
        }
    }
    // MariaDB's RETURNING needs the SELECT privilege on the whole table.
    schema.returning &= schema.writes.write_only.is_empty();
    Ok(())
}

/// Those among a view's columns that the server computes. Its catalog does not say, but it refuses to prepare an update
/// of one. A list that it refuses is halved, which also parts the tables of a join.
async fn computed_columns<'c>(
    connection: &mut dyn Connection,
    view: &[Value],
    columns: &'c [String],
) -> Result<Vec<&'c String>, Failure> {
    let view = view.iter().filter_map(Value::as_str);
    let view = Vec::from_iter(view.map(|part| MysqlDialect.quote(part))).join(".");
    let (mut computed, mut lists) = (Vec::new(), vec![columns]);
    while let Some(list) = lists.pop().filter(|list| !list.is_empty()) {
        let assignments = list.iter().map(|name| MysqlDialect.quote(name) + " = NULL");
        // MariaDB checks the columns of an update of one table only when it runs.
        let update = format!(
            "UPDATE {view}, (SELECT 1) AS caprail SET {}",
            Vec::from_iter(assignments).join(", ")
        );
        let update = update.replace('\\', "\\\\").replace('\'', "''");
        let script = format!("PREPARE caprail FROM '{update}'; DEALLOCATE PREPARE caprail");
        let kind = match connection.execute_batch(&script).await {
            Ok(()) => continue,
            Err(failure @ Failure::Disconnected(_)) => return Err(failure),
            Err(failure) => Error::from(failure).kind,
        };
        match (kind, list) {
            (ErrorKind::Unprocessable, [only]) => computed.push(only),
            (ErrorKind::ExecutionFailed, [_]) => {}
            (ErrorKind::Unprocessable | ErrorKind::ExecutionFailed, _) => {
                lists.extend(<[_; 2]>::from(list.split_at(list.len() / 2)))
            }
            // It takes no update at all.
            _ => break,
        }
    }
    Ok(computed)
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
    let [bytes, characters] = [5, 7].map(|at| row.number(at).and_then(|it| it.try_into().ok()));
    match row.text(1).as_str() {
        "char" | "varchar" => characters.map(Bound::Characters),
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
