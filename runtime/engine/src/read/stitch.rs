//! Fetches the expansions that lie outside their parent's statement, by sending the parents' keys to their source.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, PoisonError};

use caprail_model::size::ResponseSize;
use caprail_model::{Comparison, Error, PlanStep, Record, Result, Value, limits};
use caprail_sources::Row;
use caprail_sources::plan::{Input, Order, Output, Predicate, Rows, Scalar, Select, Term};
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use tokio::sync::Semaphore;

use super::assemble::{
    Assembler, Found, Related, apply_paging, canonical_key, cells, parent_key, too_many_rows,
};
use crate::TenantExecutor;
use crate::bind::{Member, QueryPlan, RowMapping, Stitch, key_in};
use crate::executor::Runnable;

/// The most values that one statement is sent.
const VALUES_PER_STATEMENT: usize = 1024;
/// The statements that run at once for one response. Each buffers its rows before they are counted with the others.
const CONCURRENT_STATEMENTS: usize = 4;

/// Different keys by their canonical text, in an order that does not depend on the run.
type ParentKeys = BTreeMap<String, Vec<Value>>;

/// What all the stitches of one response share.
struct Budget {
    statements: Semaphore,
    fetched: Mutex<ResponseSize>,
}

impl TenantExecutor {
    /// The records of a plan's rows, with all their expansions.
    pub(crate) async fn records(&self, plan: &QueryPlan, rows: Vec<Row>) -> Result<Vec<Record>> {
        let found = self.fetch_related(plan, &rows).await?;
        let assembler = Assembler::new(&plan.stitches, &found);
        assembler.size(&plan.mapping, &rows).check()?;
        let record = |row| assembler.record(&plan.mapping, row);
        Ok(rows.into_iter().map(record).collect())
    }

    /// What each stitch of a plan finds for its rows.
    pub(super) async fn fetch_related(&self, plan: &QueryPlan, rows: &[Row]) -> Result<Vec<Found>> {
        if plan.stitches.is_empty() {
            return Ok(Vec::new());
        }
        let budget = Budget {
            statements: Semaphore::new(CONCURRENT_STATEMENTS),
            fetched: Mutex::default(),
        };
        self.stitch_all(plan, rows.iter().collect(), &budget).await
    }

    /// What each stitch of a plan would send, for a single parent.
    pub(super) fn explain_stitches<'a>(
        &'a self,
        plan: &'a QueryPlan,
    ) -> BoxFuture<'a, Result<Vec<PlanStep>>> {
        Box::pin(async move {
            let mut steps = Vec::new();
            for stitch in &plan.stitches {
                let (select, values) =
                    for_parents(stitch, &[vec![Value::Null; stitch.parent_key.len()]]);
                steps.extend(
                    self.explain_select(Runnable {
                        select: &select,
                        values: &values,
                        route: &stitch.plan.route,
                    })
                    .await?,
                );
                steps.extend(self.explain_stitches(&stitch.plan).await?);
            }
            Ok(steps)
        })
    }

    /// Runs all the stitches of a plan at once.
    fn stitch_all<'a>(
        &'a self,
        plan: &'a QueryPlan,
        rows: Vec<&Row>,
        budget: &'a Budget,
    ) -> BoxFuture<'a, Result<Vec<Found>>> {
        let mut keys = vec![ParentKeys::new(); plan.stitches.len()];
        for row in rows {
            collect_keys(&plan.mapping, row, &plan.stitches, &mut keys);
        }
        try_join_all(
            plan.stitches
                .iter()
                .zip(keys)
                .map(|(stitch, keys)| self.stitch(stitch, keys.into_values().collect(), budget)),
        )
        .boxed()
    }

    async fn stitch(
        &self,
        stitch: &Stitch,
        keys: Vec<Vec<Value>>,
        budget: &Budget,
    ) -> Result<Found> {
        let mut by_parent: HashMap<String, Vec<Row>> = HashMap::new();
        let mut fetched = 0;
        for keys in key_batches(&keys) {
            for row in self.fetch_for_parents(stitch, keys, budget).await? {
                by_parent
                    .entry(canonical_key(
                        stitch.parent_key.iter().map(|(_, at)| &row[*at]),
                    ))
                    .or_default()
                    .push(row);
                fetched += 1;
            }
            if fetched > limits::BUFFERED_ROWS {
                return Err(too_many_rows());
            }
        }
        let kept = |(parent, rows): (String, Vec<Row>)| {
            let (mut rows, total) = apply_paging(&stitch.paging, rows);
            rows.truncate(if stitch.many { usize::MAX } else { 1 });
            (parent, rows, total)
        };
        let by_parent: Vec<_> = by_parent.into_iter().map(kept).collect();
        let rows = by_parent.iter().flat_map(|(_, rows, _)| rows).collect();
        let nested = self.stitch_all(&stitch.plan, rows, budget).await?;
        let assembler = Assembler::new(&stitch.plan.stitches, &nested);
        let related = |(parent, rows, total): (String, Vec<Row>, usize)| {
            let size = assembler.size(&stitch.plan.mapping, &rows);
            (parent, Related { rows, total, size })
        };
        let by_parent = by_parent.into_iter().map(related).collect();
        Ok(Found { by_parent, nested })
    }

    async fn fetch_for_parents(
        &self,
        stitch: &Stitch,
        keys: &[Vec<Value>],
        budget: &Budget,
    ) -> Result<Vec<Row>> {
        let _permit = budget.statements.acquire().await.map_err(Error::internal)?;
        let (select, values) = for_parents(stitch, keys);
        let runnable = Runnable {
            select: &select,
            values: &values,
            route: &stitch.plan.route,
        };
        let rows = self.fetch(runnable).await?;
        (budget
            .fetched
            .lock()
            .unwrap_or_else(PoisonError::into_inner))
        .add_rows(&rows)?;
        Ok(rows)
    }
}

/// Splits keys into as many as one statement may be sent.
pub(crate) fn key_batches(keys: &[Vec<Value>]) -> impl Iterator<Item = &[Vec<Value>]> {
    keys.chunks(
        VALUES_PER_STATEMENT
            / keys
                .first()
                .map_or(1, |key| key.len().pow(2).clamp(1, VALUES_PER_STATEMENT)),
    )
}

fn collect_keys(mapping: &RowMapping, row: &[Value], stitches: &[Stitch], keys: &mut [ParentKeys]) {
    for (member, value) in mapping.members.iter().zip(row) {
        match (member, value) {
            (Member::Stitched { stitch, key, .. }, _) => keys[*stitch].extend(
                parent_key(&stitches[*stitch], key, row).map(|key| (canonical_key(&key), key)),
            ),
            (Member::One(mapping), Value::List(cells)) => {
                collect_keys(mapping, cells, stitches, keys)
            }
            (Member::Many(mapping, _), Value::List(rows)) => {
                for row in rows.iter().filter_map(cells) {
                    collect_keys(mapping, row, stitches, keys);
                }
            }
            _ => {}
        }
    }
}

/// A stitch's select and its parameters, for the parents with these keys.
fn for_parents(stitch: &Stitch, keys: &[Vec<Value>]) -> (Select, Vec<Value>) {
    let (mut select, mut values) = (stitch.plan.select.clone(), stitch.plan.values.clone());
    let columns: Vec<_> = stitch
        .parent_key
        .iter()
        .map(|(column, _)| column.clone())
        .collect();
    select.filter.push(key_in(&mut values, &columns, keys));
    if let Some(limit) = numbered_limit(stitch) {
        select = first_of_each(select, columns, limit);
    }
    select.limit = Some(Scalar::integer(limits::BUFFERED_ROWS as i64 + 1));
    (select, values)
}

/// How many rows of each parent are enough, where the source can be left to drop the others.
fn numbered_limit(
    Stitch {
        plan,
        many,
        paging,
        counted,
        ..
    }: &Stitch,
) -> Option<i64> {
    let flat = plan
        .select
        .output
        .iter()
        .all(|output| matches!(output, Output::Value(_)));
    let limit = paging
        .limit
        .filter(|_| *many && flat && !counted && paging.distinct_by.is_empty())?;
    limit.checked_add(paging.offset)?.try_into().ok()
}

fn first_of_each(mut select: Select, partition_by: Vec<Scalar>, limit: i64) -> Select {
    let (width, order) = (select.output.len(), std::mem::take(&mut select.order));
    select.output.push(Output::Value(Scalar {
        term: Term::RowNumber {
            partition_by,
            order,
        },
        ..Scalar::integer(0)
    }));
    let numbered = Input {
        alias: 0,
        rows: Rows::Select(Box::new(select)),
    };
    let row_number = numbered.column(width);
    Select {
        output: (0..width)
            .map(|at| Output::Value(numbered.column(at)))
            .collect(),
        filter: vec![Predicate::Compare(
            row_number.clone(),
            Comparison::Le,
            Scalar::integer(limit),
        )],
        order: vec![Order {
            by: row_number,
            direction: Default::default(),
        }],
        ..Select::of(numbered)
    }
}
