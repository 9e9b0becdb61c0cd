//! The change log: triggers write each row's old and new image in the writer's own transaction.
//!
//! Ids are taken before a commit, so a reader that followed them would miss id 10 if it committed after id 11. A change
//! therefore gets its sequence number, `seq`, only once it can be seen: any reader may [`ChangeLog::sequence`] what
//! has been committed, and a lock lets one at a time. Numbers are never taken back or filled in later, so they mean the
//! same to every replica. Changes of one row keep their order, since the later one waited for the earlier one's lock.
//!
//! An entry with neither image says that changes were not recorded: the table was truncated, or its triggers are new.

mod mysql;
mod postgres;
mod setup;
mod sqlite;
mod tracked;

use std::collections::HashMap;
use std::time::Duration;

use caprail_model::{Error, Result, Type};

use crate::driver::{Product, RowExt};
use crate::{Database, Table};

pub(crate) use setup::install_error;
pub use tracked::{MetadataColumn, TrackedTable};
pub(crate) use tracked::{json_key, slug};

/// The version of the log's tables.
const FORMAT: i64 = 1;

/// The changes that are sequenced, or pruned, in one transaction.
const BATCH: usize = 500;

/// Each kind of write, and the rows that its trigger sees.
const WRITES: [(&str, Option<&str>, Option<&str>); 3] = [
    ("insert", None, Some("NEW")),
    ("update", Some("OLD"), Some("NEW")),
    ("delete", Some("OLD"), None),
];

/// Where the log's SQL differs between databases.
trait LogDialect: Sync {
    /// What the names of the log's tables start with.
    fn prefix(&self) -> &'static str {
        "caprail_"
    }

    /// The time, in milliseconds since 1970.
    fn now(&self) -> &'static str;

    /// Why the table's changes cannot be recorded, if its schema tells.
    fn unsupported_reason(&self, _table: &Table) -> Option<String> {
        None
    }

    /// Creates the log's tables, unless they exist.
    fn create_tables(&self) -> &'static str;

    /// Creates or replaces a table's triggers.
    fn create_triggers(&self, tracked: &TrackedTable) -> String;

    /// Whether the triggers must be replaced when the table's columns change.
    fn names_columns(&self) -> bool {
        true
    }

    /// A query for one number, which is not 0 if all of a table's triggers exist.
    fn triggers_exist(&self, tracked: &TrackedTable) -> String;

    /// Drops the triggers of the tables that are tracked under these names, and the log.
    fn drop_all(&self, names: &[&str]) -> String {
        let triggers = names.iter().map(|name| drop_triggers(name));
        let tables = ["changes", "tracked", "log"];
        let tables = tables.map(|table| format!("DROP TABLE IF EXISTS caprail_{table};\n"));
        triggers.chain(tables).collect()
    }

    /// Each column as it was stored, given the SQL of an image, and what that adds to the `FROM`.
    fn decode_image(&self, tracked: &TrackedTable, image: &str) -> (Vec<String>, String);

    /// The starts of an `UPDATE` and a `DELETE` of changes that lock no other than those which they name by id.
    fn by_id(&self) -> (String, String) {
        let changes = format!("{}changes", self.prefix());
        (
            format!("UPDATE {changes}"),
            format!("DELETE FROM {changes}"),
        )
    }
}

/// One database's log.
#[derive(Clone, Copy)]
pub struct ChangeLog<'a> {
    database: &'a Database,
    log_dialect: &'static dyn LogDialect,
}

/// How far a log goes, at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogState {
    /// Tells this log from any other, and from an earlier one in the same database.
    pub epoch: String,
    /// The last sequence number that was assigned.
    pub head: i64,
    /// Whether a committed change waits for its sequence number.
    pub pending: bool,
    tables: HashMap<String, Registration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Registration {
    definition: String,
    pruned: i64,
}

impl LogState {
    /// Whether the log has every change of a table that follows the sequence number `after`.
    pub fn is_complete_after(&self, tracked: &TrackedTable, after: i64) -> bool {
        let table = self.tables.get(&tracked.name);
        table.is_some_and(|table| (table.pruned..=self.head).contains(&after))
    }
}

impl Database {
    pub fn change_log(&self) -> ChangeLog<'_> {
        ChangeLog {
            database: self,
            log_dialect: match self.driver().product() {
                Product::Postgres => &postgres::PostgresLog,
                Product::Mysql => &mysql::MysqlLog,
                Product::Sqlite => &sqlite::SqliteLog,
            },
        }
    }
}

impl ChangeLog<'_> {
    pub async fn state(self) -> Result<LogState> {
        use Type::{Integer, Text};
        let prefix = self.log_dialect.prefix();
        let sql = format!(
            "SELECT l.format, l.epoch, l.head, (SELECT id FROM {prefix}changes WHERE seq IS NULL ORDER BY seq, id LIMIT 1),
                    t.name, t.definition, t.pruned
             FROM {prefix}log l LEFT JOIN {prefix}tracked t ON 1 = 1"
        );
        let types = [Integer, Text, Integer, Integer, Text, Text, Integer];
        let rows = self.database.query_internal(&sql, &types).await?;
        let Some(log) = rows.first() else {
            return Ok(LogState::default());
        };
        if log.number(0) != Some(FORMAT) {
            return Err(Error::internal(format!(
                "the change log has format version {}, and this release reads version {FORMAT}",
                log.text(0)
            )));
        }
        let tables = rows.iter().filter_map(|row| {
            let (definition, pruned) = (row.text(5), row.number(6)?);
            Some((row.text(4), Registration { definition, pruned }))
        });
        Ok(LogState {
            epoch: log.text(1),
            head: log.number(2).unwrap_or_default(),
            pending: !log[3].is_null(),
            tables: tables.collect(),
        })
    }

    /// Assigns sequence numbers to committed changes. Returns whether more may be waiting.
    pub async fn sequence(self) -> Result<bool> {
        let (prefix, lock) = (
            self.log_dialect.prefix(),
            self.database.driver().dialect().lock(),
        );
        let mut transaction = self.database.begin_internal().await?;
        let locking = format!("SELECT head FROM {prefix}log{lock}");
        let log = transaction
            .query_internal(&locking, &[Type::Integer])
            .await?;
        let head = log.first().and_then(|log| log.number(0));
        let head = head.ok_or_else(|| Error::internal("the change log has lost its head"))?;
        let waiting = format!(
            "SELECT id, CASE WHEN old_row IS NULL AND new_row IS NULL THEN id END
             FROM {prefix}changes WHERE seq IS NULL ORDER BY seq, id LIMIT {BATCH}"
        );
        let waiting = transaction.query_internal(&waiting, &[Type::Integer, Type::Integer]);
        let waiting = waiting.await?;
        if waiting.is_empty() {
            transaction.rollback().await;
            return Ok(false);
        }
        let (mut cases, mut gaps) = (String::new(), String::new());
        for (change, seq) in waiting.iter().zip(head + 1..) {
            cases += &format!(" WHEN {} THEN {seq}", change.text(0));
            if let Some(id) = change.number(1) {
                gaps += &format!(
                    "UPDATE {prefix}tracked SET pruned = {seq}
                     WHERE name = (SELECT tracked FROM {prefix}changes WHERE id = {id});"
                );
            }
        }
        let ((update, _), head) = (self.log_dialect.by_id(), head + waiting.len() as i64);
        let script = format!(
            "{update} SET seq = CASE id{cases} END WHERE id IN ({});
             {gaps} UPDATE {prefix}log SET head = {head}",
            ids(&waiting)
        );
        transaction.run_script(&script).await?;
        transaction.commit().await?;
        Ok(waiting.len() == BATCH)
    }

    /// Deletes the oldest changes of a table that are past `retention`. Returns whether more may be.
    pub async fn prune(self, tracked: &TrackedTable, retention: Duration) -> Result<bool> {
        let (prefix, now, name) = (
            self.log_dialect.prefix(),
            self.log_dialect.now(),
            &tracked.name,
        );
        let oldest = format!(
            "SELECT id, seq, {now} - logged_at FROM {prefix}changes
             WHERE tracked = '{name}' AND seq IS NOT NULL ORDER BY seq LIMIT {BATCH}"
        );
        let types = [Type::Integer, Type::Integer, Type::Integer];
        let mut expired = self.database.query_internal(&oldest, &types).await?;
        let limit = i64::try_from(retention.as_millis()).unwrap_or(i64::MAX);
        let kept = expired.iter().position(|row| row.number(2) <= Some(limit));
        expired.truncate(kept.unwrap_or(BATCH));
        let Some(last) = expired.last().and_then(|row| row.number(1)) else {
            return Ok(false);
        };
        let (_, delete) = self.log_dialect.by_id();
        let script = format!(
            "UPDATE {prefix}tracked SET pruned = {last} WHERE name = '{name}' AND pruned < {last};
             {delete} WHERE id IN ({})",
            ids(&expired)
        );
        self.database.run_script(&script).await?;
        Ok(expired.len() == BATCH)
    }
}

fn drop_triggers(name: &str) -> String {
    let drop =
        |(event, ..): (&str, _, _)| format!("DROP TRIGGER IF EXISTS caprail_{name}_{event};\n");
    WRITES.map(drop).concat()
}

fn ids(changes: &[crate::Row]) -> String {
    let ids: Vec<_> = changes.iter().map(|change| change.text(0)).collect();
    ids.join(", ")
}
