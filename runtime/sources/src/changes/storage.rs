//! Changes that fire no trigger, such as a partition's `TRUNCATE`. They show in the database's catalog, so the log keeps
//! a digest of what that says of each table, and gets an entry with no image when the digest changes.

use super::tracked::digest;
use super::{ChangeLog, LogState, TrackedTable};

/// Sets the rows that hold these digests apart from the registrations of tables.
pub(super) const SEPARATOR: char = ':';

/// What the catalog says of a table.
#[derive(Default)]
pub(super) struct StorageVersion {
    /// Tells apart the tables that are tracked under one name, in different schemas.
    pub schema: String,
    /// Differs after any change of the rows that fired no trigger.
    pub version: String,
}

impl StorageVersion {
    fn row_name(&self, tracked: &TrackedTable) -> String {
        format!("{}{SEPARATOR}{}", tracked.name, digest(&self.schema))
    }

    /// Whether it is the one that the log has, if that has any.
    pub fn is_recorded(&self, tracked: &TrackedTable, state: &LogState) -> Option<bool> {
        let recorded = state.storage.get(&self.row_name(tracked))?;
        Some(*recorded == digest(&self.version))
    }
}

impl ChangeLog<'_> {
    /// The script that stores a version. With `announce`, one that replaces another is logged as a gap, and only once
    /// however many replicas have noticed it.
    pub(super) fn storage_update(
        self,
        tracked: &TrackedTable,
        storage: &StorageVersion,
        announce: bool,
    ) -> String {
        let (prefix, now) = (self.log_dialect.prefix(), self.log_dialect.now());
        let (name, row) = (&tracked.name, storage.row_name(tracked));
        let version = digest(&storage.version);
        format!(
            "UPDATE {prefix}log SET head = head;
             INSERT INTO {prefix}changes (tracked, logged_at)
                 SELECT '{name}', {now} FROM {prefix}tracked
                 WHERE name = '{row}' AND definition <> '{version}' AND {announce};
             DELETE FROM {prefix}tracked WHERE name = '{row}';
             INSERT INTO {prefix}tracked (name, definition, pruned) VALUES ('{row}', '{version}', 0)"
        )
    }
}
