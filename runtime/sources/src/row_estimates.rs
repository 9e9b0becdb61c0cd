//! Rough sizes of tables, by which a query across sources decides which side to read first.

use std::time::{Duration, Instant};

use quick_cache::sync::Cache;

use crate::Table;

const TTL: Duration = Duration::from_secs(10);

/// A table's namespace and name.
type Key = (Option<String>, String);

pub(crate) struct RowEstimates(Cache<Key, (Instant, Option<u64>)>);

impl RowEstimates {
    pub fn new() -> Self {
        Self(Cache::new(1024))
    }

    pub fn get(&self, table: &Table) -> Option<Option<u64>> {
        let (taken, rows) = self.0.get(&key(table))?;
        (taken.elapsed() < TTL).then_some(rows)
    }

    pub fn insert(&self, table: &Table, rows: Option<u64>) {
        self.0.insert(key(table), (Instant::now(), rows));
    }
}

fn key(table: &Table) -> Key {
    (table.namespace.clone(), table.name.clone())
}
