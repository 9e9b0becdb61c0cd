//! Reads: pages, exports, single rows, and what they would send to the sources.

mod assemble;
mod batches;
mod cursor;
mod stitch;

use std::sync::Arc;

use caprail_model::{
    Error, ErrorKind, Name, Page, PlanStep, Query, Result, Row, RowStream, Selection, Value,
    Version, limits,
};
use caprail_sources::plan::{Output, Scalar, Select};
use futures::{StreamExt, TryStreamExt, stream};

use crate::bind::{Binder, QueryPlan, key_in};
use crate::executor::Runnable;
use crate::{Dataset, TenantExecutor};
use cursor::Cursor;

pub(crate) use assemble::{as_text, canonical_key};
pub(crate) use batches::gather;
pub(crate) use stitch::key_batches;

#[derive(Clone, Copy)]
pub struct Read<'a> {
    pub dataset: &'a Dataset,
    /// Typed, and in the order of the Action's parameters.
    pub arguments: &'a [Value],
    pub query: &'a Query,
}

/// What a cursor may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cursors {
    /// The last row's values, where they single it out.
    Keyset,
    /// Only a count of rows, where the caller may not read a field of the order.
    Offset,
}

/// What is returned of one row.
#[derive(Clone, Copy)]
pub struct RowProjection<'a> {
    pub select: &'a Selection,
    /// The fields that its version is a digest of. With none, it gets no version.
    pub versioned: &'a [Name],
}

/// A bound list.
struct ListPlan {
    plan: QueryPlan,
    count: Option<Select>,
    /// The rows that come before the first.
    skipped: u64,
    /// The outputs that hold the order's values, if those single out a row.
    keyset: Option<Vec<usize>>,
}

/// A select of whole rows that lacks the condition on their keys.
pub(crate) struct KeyLookup {
    pub plan: QueryPlan,
    /// The parameters that the plan has without that condition.
    base_values: usize,
    key_columns: Vec<Scalar>,
    key: Vec<usize>,
    versioned: Vec<usize>,
}

impl TenantExecutor {
    pub async fn list(&self, read: Read<'_>, cursors: Cursors) -> Result<Page> {
        let limit = read.query.page.limit.unwrap_or(limits::DEFAULT_PAGE);
        // One row more than the page tells whether another follows.
        let ListPlan {
            plan,
            count,
            skipped,
            keyset,
        } = self.plan_list(read, Some(limit.saturating_add(1)), cursors)?;
        let total = async {
            let Some(select) = &count else {
                return Ok(None);
            };
            let counting = Runnable {
                select,
                ..plan.runnable()
            };
            match Box::pin(self.fetch(counting)).await?.concat().as_slice() {
                [Value::Integer(total)] => Ok(Some(total.unsigned_abs())),
                _ => Err(Error::internal("a count is not one integer")),
            }
        };
        let (mut rows, total) = futures::try_join!(self.fetch(plan.runnable()), total)?;
        let more = rows.len() as u64 > limit;
        rows.truncate(limit.try_into().unwrap_or(usize::MAX));
        let next = rows.last().filter(|_| more).map(|last| {
            let values = keyset.and_then(|keyset| {
                cursor::resumable(&plan.select.order, keyset.iter().map(|at| &last[*at]))
            });
            Cursor {
                skipped: skipped.saturating_add(limit),
                last: values,
            }
            .encode(read)
        });
        Ok(Page {
            rows: self.records(&plan, rows).await?,
            limit,
            offset: read.query.page.offset,
            next,
            total,
        })
    }

    /// A failure before the first row is returned here, and a later one in the stream.
    pub async fn export(&self, read: Read<'_>) -> Result<RowStream> {
        let plan = self
            .plan_list(read, read.query.page.limit, Cursors::Offset)?
            .plan;
        let mut source = self.stream(plan.runnable()).await?.fuse();
        let first = source.try_next().await?;
        let source = stream::iter(first.map(Ok)).chain(source).boxed();
        Ok(RowStream {
            names: Arc::clone(&plan.mapping.names),
            batches: self.clone().record_batches(plan, source).boxed(),
        })
    }

    pub async fn explain(&self, read: Read<'_>) -> Result<Vec<PlanStep>> {
        let limit = read
            .query
            .page
            .limit
            .unwrap_or(limits::DEFAULT_PAGE)
            .saturating_add(1);
        let ListPlan { plan, count, .. } = self.plan_list(read, Some(limit), Cursors::Keyset)?;
        let mut steps = self.explain_select(plan.runnable()).await?;
        if let Some(select) = &count {
            steps.extend(
                self.explain_select(Runnable {
                    select,
                    ..plan.runnable()
                })
                .await?,
            );
        }
        steps.extend(self.explain_stitches(&plan).await?);
        Ok(steps)
    }

    /// With an empty key, the only row of a SQL Action.
    pub async fn get(
        &self,
        dataset: &Dataset,
        arguments: &[Value],
        key: &[Value],
        view: RowProjection<'_>,
    ) -> Result<Row> {
        let key = dataset.typed_key(key)?;
        let mut lookup = KeyLookup::new(Binder::new(self, dataset, arguments), dataset, view)?;
        lookup.set_keys(std::slice::from_ref(&key));
        let rows = self.fetch(lookup.plan.runnable()).await?;
        single_row(dataset, &key, self.assemble_rows(&lookup, rows).await?)
    }

    /// Turns a look-up's rows into the rows of a response.
    pub(crate) async fn assemble_rows(
        &self,
        lookup: &KeyLookup,
        rows: Vec<caprail_sources::Row>,
    ) -> Result<Vec<Row>> {
        let key_and_version = |row: &caprail_sources::Row| {
            let version = (!lookup.versioned.is_empty())
                .then(|| Version::of(lookup.versioned.iter().map(|at| &row[*at])));
            (
                lookup.key.iter().map(|at| row[*at].clone()).collect(),
                version,
            )
        };
        let keys_and_versions: Vec<_> = rows.iter().map(key_and_version).collect();
        let records = self.records(&lookup.plan, rows).await?;
        Ok(records
            .into_iter()
            .zip(keys_and_versions)
            .map(|(record, (key, version))| Row {
                record,
                key,
                version,
            })
            .collect())
    }

    fn plan_list(&self, read: Read<'_>, limit: Option<u64>, cursors: Cursors) -> Result<ListPlan> {
        let Read {
            dataset,
            arguments,
            query,
        } = read;
        let mut binder = Binder::new(self, dataset, arguments);
        binder.filter_and_group(query)?;
        let count = query.page.count.then(|| Select {
            groups: Some(0),
            output: vec![Output::Value(Scalar::count())],
            ..binder.select().clone()
        });
        let cursor = Cursor::of(read)?;
        let unique = binder.sort(&query.sort, limit.is_some() || cursor.skipped > 0)?;
        let mapping = binder.members(&query.select)?;
        let order = binder.select().order.clone();
        let keyset = (unique && cursors == Cursors::Keyset).then(|| {
            order
                .into_iter()
                .map(|key| binder.ensure_output(key.by))
                .collect()
        });
        match &cursor.last {
            // A forged cursor must not probe a field that the caller may not filter on.
            Some(last) if keyset.is_some() => {
                binder.after(last).ok_or_else(cursor::wrong_query)?;
                binder.limit_offset(0, limit);
            }
            _ => binder.limit_offset(cursor.skipped, limit),
        }
        Ok(ListPlan {
            plan: binder.finish(mapping)?,
            count,
            skipped: cursor.skipped,
            keyset,
        })
    }
}

impl KeyLookup {
    pub fn new(mut binder: Binder, dataset: &Dataset, view: RowProjection<'_>) -> Result<Self> {
        let mapping = binder.members(view.select)?;
        let key_columns = dataset
            .key()
            .iter()
            .map(|name| binder.column(name))
            .collect::<Result<Vec<_>>>()?;
        let key = binder.ensure_fields(dataset.key())?;
        let versioned = binder.ensure_fields(view.versioned)?;
        let plan = binder.finish(mapping)?;
        Ok(Self {
            base_values: plan.values.len(),
            plan,
            key_columns,
            key,
            versioned,
        })
    }

    /// Keeps to these keys, and to one row more than they can have, which shows a key that is not one.
    pub fn set_keys(&mut self, keys: &[Vec<Value>]) {
        let QueryPlan { select, values, .. } = &mut self.plan;
        select.filter.clear();
        if !self.key_columns.is_empty() {
            values.truncate(self.base_values);
            select.filter.push(key_in(values, &self.key_columns, keys));
        }
        select.limit = Some(Scalar::integer(keys.len().next_power_of_two() as i64 + 1));
    }
}

/// The one row that a key finds.
pub(crate) fn single_row<T>(dataset: &Dataset, key: &[Value], mut rows: Vec<T>) -> Result<T> {
    let row = rows.pop().ok_or_else(|| dataset.no_row(key))?;
    if rows.is_empty() {
        return Ok(row);
    }
    let expected = if key.is_empty() {
        "is declared single"
    } else {
        "has a declared key"
    };
    Err(Error::new(
        ErrorKind::ExecutionFailed,
        format!("{} {expected}, but several rows match", dataset.name()),
    ))
}
