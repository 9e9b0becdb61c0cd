//! The log in SQLite. Its triggers use only built-in functions, since any program may fire them.
//!
//! An image is a JSON object of SQL literals, which keep a value's kind and every bit of a float. Writers run one at
//! a time, so a trigger gives its change a sequence number at once, and reading the log takes no write lock.

use async_trait::async_trait;
use caprail_model::Result;

use super::sqlite_replace::{self, UniqueKeys};
use super::{
    Findings, FurtherTriggers, LogDialect, TrackedTable, WRITES, drop_log, drop_triggers, json_key,
};
use crate::dialect::Dialect;
use crate::sqlite::dialect::SqliteDialect as Sql;
use crate::{Database, Storage};

pub(super) struct SqliteLog;

#[async_trait]
impl LogDialect for SqliteLog {
    fn now(&self) -> &'static str {
        "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)"
    }

    async fn inspect(&self, database: &Database, tracked: &TrackedTable) -> Result<Findings> {
        Ok(UniqueKeys::of(database, tracked).await?.findings())
    }

    fn create_tables(&self) -> &'static str {
        include_str!("sqlite.sql")
    }

    fn create_triggers(&self, tracked: &TrackedTable) -> String {
        let (name, table) = (&tracked.name, Sql.quote(&tracked.table.name));
        let image = |row: Option<&str>| row.map_or("NULL".into(), |row| image(tracked, row));
        let created = WRITES.map(|(event, old, new)| {
            format!(
                "CREATE TRIGGER caprail_{name}_{event} AFTER {event} ON {table} BEGIN\n    \
                 UPDATE caprail_log SET head = head + 1;\n    \
                 INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)\n    \
                 VALUES ((SELECT head FROM caprail_log), '{name}', {}, {}, {});\n\
                 END;\n",
                self.now(),
                image(old),
                image(new)
            )
        });
        drop_triggers(name) + &created.concat()
    }

    async fn further_triggers(
        &self,
        database: &Database,
        tracked: &TrackedTable,
    ) -> Result<FurtherTriggers> {
        if tracked.is_internal() {
            return Ok(FurtherTriggers::default());
        }
        sqlite_replace::triggers(database, tracked).await
    }

    /// A table that was renamed, to make way for a new one, takes its triggers along. And the newest trigger
    /// fires first, so a later one that changed the row would be logged ahead of its cause.
    fn triggers_exist(&self, TrackedTable { name, table, .. }: &TrackedTable) -> String {
        format!(
            "SELECT count(*) = 3 FROM sqlite_schema
             WHERE type = 'trigger' AND name GLOB 'caprail_{name}_*' AND tbl_name = '{0}' COLLATE NOCASE
               AND rowid > (SELECT coalesce(max(rowid), 0) FROM sqlite_schema
                            WHERE type = 'trigger' AND name NOT GLOB 'caprail_*' AND tbl_name = '{0}' COLLATE NOCASE)",
            table.name.replace('\'', "''")
        )
    }

    fn drop_all(&self, names: &[&str]) -> String {
        let further = names.iter().map(|name| sqlite_replace::removal(name));
        further.chain([drop_log(names)]).collect()
    }

    fn decode_image(&self, tracked: &TrackedTable, image: &str) -> (Vec<String>, String) {
        let columns = tracked.table.columns().iter().map(|column| {
            let path = json_key(&column.name);
            let value = format!("caprail_literal(json_extract({image}, '$.\"{path}\"'))");
            match column.storage {
                Storage::Loose => format!("{value} COLLATE {}", Sql.quote(&column.native)),
                _ => value,
            }
        });
        (columns.collect(), String::new())
    }
}

/// Not `json_object`, which takes too few arguments for a wide table.
pub(super) fn image(tracked: &TrackedTable, row: &str) -> String {
    let entries = tracked.table.columns().iter().map(|column| {
        let (key, column) = (json_key(&column.name), Sql.quote(&column.name));
        format!("\n        ('{key}', quote({row}.{column}))")
    });
    let entries = entries.collect::<Vec<_>>().join(",");
    format!("(SELECT json_group_object(column1, column2) FROM (VALUES{entries}))")
}
