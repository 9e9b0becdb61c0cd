//! A cache of statements, by the shape of their plans.

use std::hash::Hash;
use std::sync::Arc;

use caprail_model::Result;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::statement::Statement;

/// The bytes of SQL that are kept by shape, for reads and again for changes.
const CACHED_SQL_BYTES: u64 = 1 << 20;

pub(super) struct StatementCache<Plan>(Cache<Plan, Arc<Statement>, ByLength>);

#[derive(Clone)]
struct ByLength;

impl<Plan> Weighter<Plan, Arc<Statement>> for ByLength {
    fn weight(&self, _: &Plan, statement: &Arc<Statement>) -> u64 {
        statement.text.len() as u64
    }
}

impl<Plan: Clone + Eq + Hash> StatementCache<Plan> {
    pub fn new() -> Self {
        Self(Cache::with_weighter(256, CACHED_SQL_BYTES, ByLength))
    }

    pub fn get(
        &self,
        plan: &Plan,
        write: impl FnOnce() -> Result<Statement>,
    ) -> Result<Arc<Statement>> {
        if let Some(statement) = self.0.get(plan) {
            return Ok(statement);
        }
        let statement = Arc::new(write()?);
        self.0.insert(plan.clone(), statement.clone());
        Ok(statement)
    }
}
