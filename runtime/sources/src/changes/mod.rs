//! The change log: triggers write each row's old and new image in the writer's own transaction.
//!
//! Ids are taken before a commit, so a reader that followed them would miss id 10 if it committed after id 11. A change
//! therefore gets its sequence number, `seq`, only once it can be seen: any reader may [`ChangeLog::sequence`] what
//! has been committed, and a lock lets one at a time. Numbers are never taken back or filled in later, so they mean the
//! same to every replica. Changes of one row keep their order, since the later one waited for the earlier one's lock.
//!
//! An entry that is logged with neither image is a gap. It says that changes were not recorded: the table was truncated,
//! or its triggers are new.

mod history;
mod mysql;
mod mysql_findings;
mod postgres;
mod setup;
mod sqlite;
mod sqlite_replace;
mod storage;
mod tracked;

use std::collections::HashMap;
use std::time::Duration;

use async_trait::async_trait;
use caprail_model::{Error, Result, Type};

use crate::driver::{Product, RowExt};
use crate::{Database, Table};
use setup::{Findings, FurtherTriggers};

pub use history::History;
pub use setup::Setup;
pub(crate) use setup::install_error;
pub(crate) use sqlite_replace::CONFLICTS;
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
#[async_trait]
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

    /// Reads the catalog. The error says why the table's changes cannot be recorded.
    async fn inspect(&self, database: &Database, tracked: &TrackedTable) -> Result<Findings>;

    /// The script, made to give up on a lock soon. All who use a table wait behind one who waits to alter it.
    fn with_lock_timeout(&self, script: &str) -> String {
        script.into()
    }

    fn has_transactional_ddl(&self) -> bool {
        true
    }

    /// Fails if an installation would, where one that fails cannot be rolled back. It changes nothing.
    async fn check_privileges(&self, _: &Database, _: &TrackedTable) -> Result<()> {
        Ok(())
    }

    /// Creates the log's tables, unless they exist.
    fn create_tables(&self) -> &'static str;

    /// Creates or replaces a table's triggers.
    fn create_triggers(&self, tracked: &TrackedTable) -> String;

    async fn further_triggers(&self, _: &Database, _: &TrackedTable) -> Result<FurtherTriggers> {
        Ok(FurtherTriggers::default())
    }

    /// Whether the triggers must be replaced when the table's columns change.
    fn names_columns(&self) -> bool {
        true
    }

    /// A query for one number, which is not 0 if all of a table's triggers exist.
    fn triggers_exist(&self, tracked: &TrackedTable) -> String;

    /// Drops the triggers of the tables that are tracked under these names, and the log.
    fn drop_all(&self, names: &[&str]) -> String {
        drop_log(names)
    }

    /// Each column as it was stored, given the SQL of an image, and what that adds to the `FROM`.
    fn decode_image(&self, tracked: &TrackedTable, image: &str) -> (Vec<String>, String);

    /// What follows `FROM` in a query for a table's entries, from the sequence number `head` backwards. It is written
    /// so that only the index by table can serve it.
    fn newest_first(&self, name: &str, head: &str) -> String {
        format!(
            "{}changes WHERE tracked >= '{name}' AND (tracked, seq) <= ('{name}', {head}) \
             ORDER BY tracked DESC, seq DESC",
            self.prefix()
        )
    }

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
    /// The digest of each table's [`storage::StorageVersion`].
    storage: HashMap<String, String>,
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
        let mut state = LogState {
            epoch: log.text(1),
            head: log.number(2).unwrap_or_default(),
            pending: !log[3].is_null(),
            ..LogState::default()
        };
        for row in &rows {
            let (name, definition) = (row.text(4), row.text(5));
            if name.contains(storage::SEPARATOR) {
                state.storage.insert(name, definition);
            } else if let Some(pruned) = row.number(6).filter(|_| needs_no_quotes(&name)) {
                (state.tables).insert(name, Registration { definition, pruned });
            }
        }
        Ok(state)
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
        let now = self.log_dialect.now();
        let script = format!(
            "{update} SET seq = CASE id{cases} END, logged_at = {now} WHERE id IN ({});
             {gaps} UPDATE {prefix}log SET head = {head}",
            ids(&waiting)
        );
        transaction.run_script(&script).await?;
        transaction.commit().await?;
        Ok(waiting.len() == BATCH)
    }

    /// Deletes the oldest changes of a table that are past `retention`. Returns whether more may be.
    ///
    /// The last of them only loses its images, since it identifies the table's [`History`].
    pub async fn prune(self, tracked: &TrackedTable, retention: Duration) -> Result<bool> {
        let (prefix, now, name) = (
            self.log_dialect.prefix(),
            self.log_dialect.now(),
            &tracked.name,
        );
        let oldest = format!(
            "SELECT id, seq, {now} - logged_at, CASE WHEN old_row IS NULL AND new_row IS NULL THEN id END
             FROM {prefix}changes WHERE tracked = '{name}' AND seq IS NOT NULL ORDER BY seq LIMIT {BATCH}"
        );
        let types = [const { Type::Integer }; 4];
        let mut expired = self.database.query_internal(&oldest, &types).await?;
        let limit = i64::try_from(retention.as_millis()).unwrap_or(i64::MAX);
        let kept = expired.iter().position(|row| row.number(2) <= Some(limit));
        expired.truncate(kept.unwrap_or(BATCH));
        let (last, earlier) = match expired.split_last() {
            Some((last, earlier)) if !earlier.is_empty() || last[3].is_null() => (last, earlier),
            _ => return Ok(false),
        };
        let ((update, delete), id, seq) = (self.log_dialect.by_id(), last.text(0), last.text(1));
        let mut script = format!(
            "UPDATE {prefix}tracked SET pruned = {seq} WHERE name = '{name}' AND pruned < {seq};"
        );
        if !earlier.is_empty() {
            script += &format!("{delete} WHERE id IN ({});", ids(earlier));
        }
        script += &format!("{update} SET old_row = NULL, new_row = NULL WHERE id = {id}");
        self.database.run_script(&script).await?;
        Ok(expired.len() == BATCH)
    }
}

fn needs_no_quotes(name: &str) -> bool {
    (name.bytes()).all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

fn drop_log(names: &[&str]) -> String {
    let triggers = names.iter().map(|name| drop_triggers(name));
    let tables = ["changes", "tracked", "log"];
    let tables = tables.map(|table| format!("DROP TABLE IF EXISTS caprail_{table};\n"));
    triggers.chain(tables).collect()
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
