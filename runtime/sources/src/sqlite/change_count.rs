//! Counts the rows that statements and their triggers change.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rusqlite::hooks::Action;
use rusqlite::{Connection, Result};

use crate::changes::CONFLICTS;

/// It leaves out the change log's copies of conflicting rows, which even an insert that is ignored makes.
#[derive(Clone, Default)]
pub(super) struct ChangeCount {
    copies: Arc<AtomicU64>,
}

impl ChangeCount {
    pub fn attach(connection: &mut Connection) -> Result<Self> {
        let count = Self::default();
        let copies = count.copies.clone();
        connection.update_hook(Some(move |_: Action, _: &str, table: &str, _: i64| {
            copies.fetch_add(table.starts_with(CONFLICTS).into(), Ordering::Relaxed);
        }))?;
        Ok(count)
    }

    /// Only the difference between two readings has a meaning.
    pub fn total(&self, connection: &Connection) -> i64 {
        connection.total_changes() as i64 - self.copies.load(Ordering::Relaxed) as i64
    }
}
