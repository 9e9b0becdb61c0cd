//! Tells the log from one that has lost its last commits, in a failover or a restore, and has used their numbers again.
//!
//! An entry holds the time at which it got its sequence number. So an entry that has the same number and time in two
//! logs was sequenced by one transaction, and all that came before it is the same in both.

use std::collections::BTreeMap;

use caprail_model::{Result, Type, Value};

use super::tracked::digest;
use super::{ChangeLog, LogState, TrackedTable};
use crate::driver::RowExt;

/// An entry's sequence number and the low 32 bits of its time, as one number.
const MARK: &str = "seq % 1000000000 * 4294967296 + logged_at % 4294967296";

/// What identifies each table's changes up to a sequence number.
#[derive(Clone, Debug, Default)]
pub struct History {
    pub head: i64,
    /// Of each table's last entry, which pruning keeps.
    marks: BTreeMap<String, Option<i64>>,
}

impl History {
    /// Whether every table of `earlier` has had the same changes in this one. Both go up to the same number.
    pub fn agrees_with(&self, earlier: &Self) -> bool {
        (earlier.marks.iter()).all(|(name, mark)| self.marks.get(name) == Some(mark))
    }

    /// A short text that differs if one of these tables has had other changes. Their order does not matter.
    pub fn digest<'a>(&self, tables: impl Iterator<Item = &'a TrackedTable>) -> String {
        let marks = tables.map(|table| (table.name(), self.marks.get(table.name())));
        let marks = BTreeMap::from_iter(marks).into_values();
        let marks = marks.map(|mark| mark.copied().flatten().unwrap_or(0).to_string());
        digest(&Vec::from_iter(marks).join(" "))
    }
}

impl ChangeLog<'_> {
    /// The history of the tables in `state`, up to `head`.
    pub async fn history(self, state: &LogState, head: i64) -> Result<History> {
        let mut names = Vec::from_iter(state.tables.keys());
        if names.is_empty() {
            let marks = BTreeMap::new();
            return Ok(History { head, marks });
        }
        names.sort_unstable();
        let dialect = self.database.driver().dialect();
        // A correlated subquery would be shorter, but MySQL would read all of a table's entries for it.
        let marks = names.iter().zip(1..).map(|(name, number)| {
            let head = dialect.parameter(&dialect.placeholder(number), &Type::Integer);
            let entries = self.log_dialect.newest_first(name, &head);
            format!("(SELECT {MARK} FROM {entries} LIMIT 1)")
        });
        let sql = format!("SELECT {}", Vec::from_iter(marks).join(", "));
        let types = vec![Type::Integer; names.len()];
        let heads = vec![Value::from(head); names.len()];
        let row = self.database.query_internal_with(&sql, &types, heads);
        let row = row.await?.concat();
        let marks = names.into_iter().enumerate();
        let marks = marks.map(|(at, name)| (name.clone(), row.number(at)));
        Ok(History {
            head,
            marks: marks.collect(),
        })
    }
}
