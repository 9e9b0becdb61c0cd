//! The rows that SQLite's `REPLACE` deletes, for which it fires no trigger.
//!
//! Before a row is written, a trigger copies those that share a unique key with it to a table of conflicts. After the
//! write, another logs the deletion of the ones that are gone. A write that is ignored, or that becomes an update, leaves
//! copies of rows that still exist, and the next write discards those.

use caprail_model::{Result, Type, Value};

use super::sqlite::{SqliteLog, image};
use super::storage::StorageVersion;
use super::{Findings, FurtherTriggers, LogDialect, TrackedTable};
use crate::Database;
use crate::dialect::Dialect;
use crate::driver::RowExt;
use crate::sqlite::dialect::SqliteDialect as Sql;

/// What the names of the tables of conflicts, and of their triggers, start with.
pub(crate) const CONFLICTS: &str = "caprail_conflicts_";

const EVENTS: [&str; 5] = [
    "BEFORE INSERT",
    "BEFORE UPDATE",
    "AFTER INSERT",
    "AFTER UPDATE",
    "AFTER DELETE",
];

const UNIQUE_INDEXES: &str = r#"
    SELECT i.name, i.partial OR c.name IS NULL, c.name, c.coll
    FROM pragma_index_list(?) i, pragma_index_xinfo(i.name) c
    WHERE i."unique" AND c.key ORDER BY i.name, c.seqno"#;

/// The newest trigger fires first, so these must follow the ones that log the written row.
const INSTALLED: &str = "
    SELECT sql FROM sqlite_schema
    WHERE type = 'trigger' AND name GLOB ?
      AND rowid > (SELECT max(rowid) FROM sqlite_schema WHERE type = 'trigger' AND name GLOB ?)";

pub(super) struct UniqueKeys {
    /// For each, the condition under which the row `t` has the key of `NEW`.
    conflicts: Vec<String>,
    /// The indexes that are partial, or on an expression.
    unchecked: Vec<String>,
}

impl UniqueKeys {
    pub async fn of(database: &Database, tracked: &TrackedTable) -> Result<Self> {
        let types = [Type::Text, Type::Integer, Type::Text, Type::Text];
        let table = vec![Value::from(tracked.table.name.as_str())];
        let parts = database.query_internal_with(UNIQUE_INDEXES, &types, table);
        let parts = parts.await?;
        // An `INTEGER PRIMARY KEY` has no index.
        let mut keys = Self {
            conflicts: vec![has_key(tracked, "NEW")],
            unchecked: Vec::new(),
        };
        for index in parts.chunk_by(|a, b| a[0] == b[0]) {
            if index.iter().any(|part| part.flag(1)) {
                keys.unchecked.push(index[0].text(0));
                continue;
            }
            let equal = index.iter().map(|part| {
                let (column, collation) = (Sql.quote(&part.text(2)), Sql.quote(&part.text(3)));
                format!("t.{column} = NEW.{column} COLLATE {collation}")
            });
            keys.conflicts.push(Vec::from_iter(equal).join(" AND "));
        }
        Ok(keys)
    }

    /// A `REPLACE` may have used a new key before the triggers knew of it.
    pub fn findings(self) -> Findings {
        let warnings = self.unchecked.iter().map(|index| {
            format!(
                "streams miss the rows that REPLACE deletes for the unique index '{index}', which is partial or on an \
                 expression; use ON CONFLICT DO UPDATE, or PRAGMA recursive_triggers = ON"
            )
        });
        Findings {
            warnings: warnings.collect(),
            storage: Some(StorageVersion {
                version: self.conflicts.join("\n"),
                ..StorageVersion::default()
            }),
        }
    }
}

pub(super) async fn triggers(
    database: &Database,
    tracked: &TrackedTable,
) -> Result<FurtherTriggers> {
    let name = &tracked.name;
    let wanted = definitions(tracked, &UniqueKeys::of(database, tracked).await?);
    let patterns = [format!("{CONFLICTS}{name}_*"), format!("caprail_{name}_*")];
    let (types, patterns) = ([Type::Text], patterns.map(Value::from));
    let installed = database.query_internal_with(INSTALLED, &types, patterns.into());
    let installed = installed.await?;
    let is_installed = |sql: &String| installed.iter().any(|row| row.text(0) == *sql);
    let key = (0..key_columns(tracked).len()).map(|at| format!("key{at}, "));
    Ok(FurtherTriggers {
        are_outdated: !wanted.iter().all(is_installed),
        script: format!(
            "{}CREATE TABLE {CONFLICTS}{name} ({}image);\n{};\n",
            removal(name),
            key.collect::<String>(),
            wanted.join(";\n")
        ),
    })
}

pub(super) fn removal(name: &str) -> String {
    let triggers = EVENTS.map(|event| trigger_name(name, event));
    let triggers = triggers.map(|trigger| format!("DROP TRIGGER IF EXISTS {trigger};\n"));
    format!(
        "{}DROP TABLE IF EXISTS {CONFLICTS}{name};\n",
        triggers.concat()
    )
}

fn trigger_name(name: &str, event: &str) -> String {
    let event = event.to_lowercase().replace(' ', "_");
    format!("{CONFLICTS}{name}_{event}")
}

/// One for each of the [`EVENTS`].
fn definitions(tracked: &TrackedTable, keys: &UniqueKeys) -> Vec<String> {
    let (name, table) = (&tracked.name, Sql.quote(&tracked.table.name));
    let (copies, key) = (format!("{CONFLICTS}{name}"), key_columns(tracked));
    let is_copy_of = |row: &str| {
        let parts = key.iter().enumerate();
        let parts = parts.map(|(at, column)| format!("{row}.{column} IS {copies}.key{at}"));
        Vec::from_iter(parts).join(" AND ")
    };
    let discard_existing = |condition: &str| {
        let is_copied = is_copy_of("t");
        format!(
            "DELETE FROM {copies} WHERE EXISTS (SELECT 1 FROM {table} t WHERE {is_copied}{condition});"
        )
    };
    let copy = |condition: &str| {
        format!(
            "BEGIN\n    {}\n    \
             INSERT INTO {copies} SELECT t.{}, {}\n    \
             FROM {table} t WHERE ({}){condition};\n\
             END",
            discard_existing(""),
            key.join(", t."),
            image(tracked, "t"),
            keys.conflicts.join(" OR ")
        )
    };
    let is_not = |row: &str| format!(" AND NOT ({})", has_key(tracked, row));
    let log = format!(
        "WHEN EXISTS (SELECT 1 FROM {copies}) BEGIN\n    {}\n    \
         INSERT INTO caprail_changes (seq, tracked, logged_at, old_row)\n    \
         SELECT head + (SELECT count(*) FROM {copies} WHERE rowid <= c.rowid), '{name}', {}, image\n    \
         FROM caprail_log, {copies} c;\n    \
         UPDATE caprail_log SET head = head + (SELECT count(*) FROM {copies});\n    \
         DELETE FROM {copies} WHERE rowid > 0;\n\
         END",
        discard_existing(&is_not("NEW")),
        SqliteLog.now()
    );
    let forget = format!(
        "BEGIN\n    DELETE FROM {copies} WHERE {};\nEND",
        is_copy_of("OLD")
    );
    let bodies = [copy(""), copy(&is_not("OLD")), log.clone(), log, forget];
    let definition = |(event, body): (&str, String)| {
        let trigger = trigger_name(name, event);
        format!("CREATE TRIGGER {trigger} {event} ON {table} {body}")
    };
    EVENTS.into_iter().zip(bodies).map(definition).collect()
}

/// What singles out a row, in SQL.
fn key_columns(tracked: &TrackedTable) -> Vec<String> {
    match &tracked.table.schema.primary_key[..] {
        [] => vec!["rowid".into()],
        key => key.iter().map(|column| Sql.quote(column)).collect(),
    }
}

/// The condition under which the row `t` is `row`.
fn has_key(tracked: &TrackedTable, row: &str) -> String {
    let key = key_columns(tracked).into_iter();
    Vec::from_iter(key.map(|column| format!("t.{column} IS {row}.{column}"))).join(" AND ")
}
