//! Sends the keys of a join's small side to the database that has the other, so that it need not be read in full.

use std::collections::HashSet;

use async_stream::try_stream;
use caprail_model::{Type, Value};
use caprail_sources::plan::{Scalar, Term};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::JoinType;
use datafusion::error::Result;
use futures::TryStreamExt;

use super::Relation;
use super::chunks::{Chunks, FIRST_ROWS};
use super::estimate::RowEstimate;
use super::fragment::{Fragment, remote_columns};
use super::join::JoinStage;
use crate::columns::{self, decode};
use crate::compute::{ExprCompiler, Label, Scope, physical};
use crate::execute::{Spool, slices};
use crate::memory;
use crate::optimizer::{Node, equijoin_key};

/// The most keys in one statement.
const MAX_KEYS: usize = 2048;

/// The most columns of a key that are sent. Two are selective enough, and SQLite limits a statement's parameters.
const MAX_KEY_COLUMNS: usize = 2;

/// A table this small is read in full at once, while the other side is still being read.
const TINY_ROWS: u64 = 256;

/// Finding a row by its key costs about as much as reading this many in bulk.
const ROWS_PER_KEY: u64 = 16;

/// What a row is assumed to take in a join's memory, for each of its columns.
const CELL_BYTES: u64 = 64;

/// Scalars of one side of a join, each with the scalar of the other side that its values restrict.
type Keys = Vec<(Scalar, Scalar)>;

impl Relation {
    pub(super) async fn join_by_keys_if_cheaper(self, stage: JoinStage) -> Result<Self> {
        let (keys, right) = (
            pushable(equalities(&stage)),
            stage.fragment.estimate().await?,
        );
        let budget = (right.rows / ROWS_PER_KEY).max(FIRST_ROWS as u64);
        let is_possible = !keys.is_empty() && stage.fragment.reads_remotely();
        let mut fragment = stage.fragment.clone();
        if is_possible && self.context.explanation.is_some() {
            keys.iter()
                .for_each(|(_, to)| fragment.restrict(to, vec![Value::Null]));
        } else if is_possible
            && right.rows > TINY_ROWS
            && (self.estimate.paged || self.estimate.expected() <= budget)
        {
            // Once rows have been sent, it is too late to find that the other side does not fit in memory.
            let bytes = right.rows * CELL_BYTES * fragment.select.output.len() as u64;
            let is_too_large = bytes > *memory::BYTES as u64 / 2 && self.estimate.paged;
            return self.join_by_keys(stage, keys, if is_too_large { u64::MAX } else { budget });
        }
        self.join_rows(fragment.lower().await?, &stage)
    }

    /// Asks for the matches of a few rows at a time, so that a page that is full reads no further. Past `budget` keys it
    /// reads the whole fragment instead.
    fn join_by_keys(self, stage: JoinStage, keys: Keys, budget: u64) -> Result<Self> {
        let rows = match self.estimate.paged {
            true => FIRST_ROWS,
            false => (budget as usize).saturating_add(1),
        };
        self.in_chunks(stage.added_columns(), move |mut chunks: Chunks| {
            let (stage, keys, mut rows, mut sent) = (stage.clone(), keys.clone(), rows, 0);
            Box::pin(try_stream! {
                while let Some(chunk) = chunks.next(rows).await? {
                    sent += chunk.num_rows() as u64;
                    if sent > budget {
                        let right = stage.fragment.clone().lower().await?;
                        let joined = chunks.rest_from(chunk)?.join_rows(right, &stage)?;
                        for await batch in chunks.run(joined).await? {
                            yield batch?;
                        }
                        break;
                    }
                    for left in slices(chunk, MAX_KEYS) {
                        let mut fragment = stage.fragment.clone();
                        restrict(&mut fragment, &keys, &left, chunks.columns())?;
                        let joined = chunks.relation(left)?.join_rows(fragment.lower().await?, &stage)?;
                        for await batch in chunks.run(joined).await? {
                            yield batch?;
                        }
                    }
                    rows = rows.max(MAX_KEYS);
                }
            })
        })
    }
}

/// A semi-join reduction: where the last stage looks smaller than an earlier one that must match it, reads it now and
/// restricts the earlier one to its keys, if its rows prove few enough.
pub(super) async fn reduce_by_keys(stages: &mut [JoinStage]) -> Result<()> {
    let Some((small, earlier)) = stages.split_last_mut() else {
        return Ok(());
    };
    let context = small.fragment.context.clone();
    if !matches!(small.kind, JoinType::Inner | JoinType::LeftSemi) || context.explanation.is_some()
    {
        return Ok(());
    }
    let estimate = small.fragment.estimate().await?;
    if !estimate.filtered && estimate.rows > MAX_KEYS as u64 {
        return Ok(());
    }
    for large in earlier.iter_mut().filter(|it| it.kind == JoinType::Inner) {
        let is_own = |(key, _): &(Scalar, _)| Node::Scalar(key).is_bound_by(&large.fragment.select);
        let keys = pushable(
            equalities(small)
                .filter(is_own)
                .map(|(large, small)| (small, large)),
        );
        if keys.is_empty() || !large.fragment.reads_remotely() {
            continue;
        }
        let other = large.fragment.estimate().await?;
        if other.rows <= FIRST_ROWS as u64 || other.expected() <= estimate.expected() {
            continue;
        }
        let (mut probe, columns) = (
            small.fragment.clone(),
            remote_columns(&small.fragment.select),
        );
        let types = || columns.iter().map(|(_, ty)| ty);
        probe.select.limit = Some(Scalar::integer(MAX_KEYS as i64 + 1));
        let spool = Spool::fill(probe.lower().await?.converted(types())?.stream().await?).await?;
        if spool.rows <= MAX_KEYS {
            let batches: Vec<_> = spool.clone().read()?.try_collect().await?;
            let rows = concat_batches(&columns::schema(types()), &batches)?;
            restrict(&mut large.fragment, &keys, &rows, &columns)?;
            let estimate = RowEstimate::exactly(spool.rows as u64);
            let read = move || spool.clone().read();
            small.rows = Some(Relation::of_stream(columns, estimate, &context, read)?);
        }
        break;
    }
    Ok(())
}

/// The scalars that a stage needs to be equal: one of the rows before it, and one of its fragment.
fn equalities(stage: &JoinStage) -> impl Iterator<Item = (Scalar, Scalar)> {
    (stage.on.iter()).filter_map(|predicate| equijoin_key(predicate, &stage.fragment.select))
}

/// The pairs of equal scalars by which the first's values can restrict the second's rows.
fn pushable(pairs: impl Iterator<Item = (Scalar, Scalar)>) -> Keys {
    let pair = |(from, to): (Scalar, Scalar)| Some((restrictable(&to, &from.ty)?.clone(), from));
    let pairs = pairs.filter_map(pair).map(|(to, from)| (from, to));
    pairs.take(MAX_KEY_COLUMNS).collect()
}

/// What to restrict so that `key` equals one of some values of type `other`, if they can be converted exactly.
fn restrictable<'k>(key: &'k Scalar, other: &Type) -> Option<&'k Scalar> {
    if let Term::Widen(narrow) = &key.term
        && let Some(stored) = restrictable(narrow, other)
    {
        return Some(stored);
    }
    let exact = |ty: &Type| matches!(ty, Type::Integer | Type::Decimal { .. });
    let textual = |ty: &Type| matches!(ty, Type::Text | Type::Uuid);
    let same = key.ty == *other && other.is_ordered() && *other != Type::Float;
    (same || exact(&key.ty) && exact(other) || textual(&key.ty) && textual(other)).then_some(key)
}

/// Restricts `fragment` to the keys of `rows`, which have these `columns`. A key that its type cannot hold matches no row.
fn restrict(
    fragment: &mut Fragment,
    keys: &Keys,
    rows: &RecordBatch,
    columns: &[(Label, Type)],
) -> Result<()> {
    let (scope, schema) = Scope::of_table(columns.iter().cloned());
    let schema = schema.try_into()?;
    for (from, to) in keys {
        let values = &fragment.context.values;
        let from = ExprCompiler {
            scope: &scope,
            values,
        }
        .value(from)?;
        let array = physical(&from.expr, &schema)?.evaluate(rows)?;
        let values = decode(&array.into_array(rows.num_rows())?, &from.ty)?;
        let mut seen = HashSet::new();
        let distinct = (values.iter()).filter(|it| !it.is_null() && seen.insert(it.to_text()));
        fragment.restrict(
            to,
            distinct.filter_map(|it| it.coerce(&to.ty).ok()).collect(),
        );
    }
    Ok(())
}
