//! Fetches the right side of a join: by the left side's keys while that is cheaper, and then in full.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use caprail_model::Value;
use caprail_sources::plan::Scalar;
use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;
use tokio::sync::OnceCell;

use super::estimate::RowEstimate;
use super::fragment::{Fragment, restrictable};
use super::spool::Spool;
use crate::columns::decode;
use crate::compute::ExprCompiler;

/// The most keys in one statement.
pub(super) const MAX_KEYS: usize = 2048;

/// The most columns of a key that are sent. Two are selective enough, and SQLite limits a statement's parameters.
const MAX_KEY_COLUMNS: usize = 2;

/// A table this small is read in full at once, while the other side is still being read.
const TINY_ROWS: u64 = 256;

/// Finding a row by its key costs about as much as reading this many in bulk.
const ROWS_PER_KEY: u64 = 16;

pub(super) struct Lookup {
    pub fragment: Fragment,
    /// Scalars of the left side, each with the fragment's scalar that it restricts.
    keys: Vec<(Scalar, Scalar)>,
    estimate: OnceCell<RowEstimate>,
    sent: AtomicU64,
    pub all_rows: OnceCell<Arc<Spool>>,
}

impl Lookup {
    pub fn new(fragment: Fragment, keys: &[(Scalar, Scalar)]) -> Self {
        Self {
            fragment,
            keys: pushable_keys(keys.iter().map(|(left, right)| (left, right))),
            estimate: OnceCell::new(),
            sent: 0.into(),
            all_rows: OnceCell::new(),
        }
    }

    /// Whether it is worth sending `rows` more keys.
    pub async fn should_send_keys(&self, rows: u64) -> Result<bool> {
        if self.keys.is_empty() || self.all_rows.initialized() {
            return Ok(false);
        }
        let estimate = self
            .estimate
            .get_or_try_init(|| RowEstimate::of(&self.fragment.select, &self.fragment.context))
            .await?;
        let budget = (estimate.rows / ROWS_PER_KEY).max(MAX_KEYS as u64 / 2);
        Ok(estimate.rows > TINY_ROWS
            && self.sent.load(Ordering::Relaxed).saturating_add(rows) <= budget)
    }

    /// At least the rows that match `left`, which has at most [`MAX_KEYS`] rows.
    pub async fn matching(
        &self,
        left: &RecordBatch,
        compiler: ExprCompiler<'_>,
    ) -> Result<Arc<Spool>> {
        let mut fragment = self.fragment.clone();
        let sent = push_keys(&self.keys, left, compiler, &mut fragment)?;
        // Every statement costs something, however few its keys.
        self.sent
            .fetch_add(sent.max(MAX_KEYS / 8) as u64, Ordering::Relaxed);
        Spool::fill(fragment.read().await?).await
    }

    pub async fn all(&self) -> Result<Arc<Spool>> {
        self.all_rows
            .get_or_try_init(async || Spool::fill(self.fragment.clone().read().await?).await)
            .await
            .cloned()
    }
}

/// The pairs of equal scalars by which the first's values can restrict the second's rows.
pub(super) fn pushable_keys<'k>(
    pairs: impl Iterator<Item = (&'k Scalar, &'k Scalar)>,
) -> Vec<(Scalar, Scalar)> {
    pairs
        .filter_map(|(from, to)| Some((from.clone(), restrictable(to, &from.ty)?.clone())))
        .take(MAX_KEY_COLUMNS)
        .collect()
}

/// Restricts `fragment` to the keys of `rows`, and returns their count. A key that its type cannot hold matches no row.
pub(super) fn push_keys(
    keys: &[(Scalar, Scalar)],
    rows: &RecordBatch,
    compiler: ExprCompiler,
    fragment: &mut Fragment,
) -> Result<usize> {
    let mut count = 0;
    for (from, to) in keys {
        let from = compiler.value(from)?;
        let values = decode(&from.evaluate(rows)?, &from.ty)?;
        let mut seen = HashSet::new();
        let distinct = values
            .iter()
            .filter(|value| !value.is_null() && seen.insert(value.to_text()));
        let values: Vec<Value> = distinct
            .filter_map(|value| value.coerce(&to.ty).ok())
            .collect();
        count = count.max(values.len());
        fragment.restrict(to, values);
    }
    Ok(count)
}

/// The fragment as it is read when keys are sent, for an explanation of the plan.
pub(super) fn with_sample_key(mut fragment: Fragment, keys: &[(Scalar, Scalar)]) -> Fragment {
    for (_, right) in pushable_keys(keys.iter().map(|(left, right)| (left, right))) {
        fragment.restrict(&right, vec![Value::Null]);
    }
    fragment
}
