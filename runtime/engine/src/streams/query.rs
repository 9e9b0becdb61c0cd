//! What one subscription sees of the log: its query, bound to the images just as a list binds it to the rows.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use caprail_model::limits::QUERY_TIME;
use caprail_model::{
    Comparison, Direction, Error, ErrorKind, Name, Query, Record, Result, Type, Value,
};
use caprail_sources::changes::{MetadataColumn, TrackedTable};
use caprail_sources::plan::{Input, Order, Output, Predicate, Rows, Select, Term};
use caprail_sources::{Row, Secured};
use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;

use super::dependencies::Dependency;
use super::reader::Batch;
use super::{DatasetLog, LogReader, evaluate};
use crate::TenantExecutor;
use crate::bind::{Binder, QueryPlan, parameter};

/// A change, with those of its images that meet the filter.
#[derive(Clone)]
pub(crate) struct RowChange {
    pub seq: i64,
    pub old: Option<Image>,
    pub new: Option<Image>,
}

#[derive(Clone)]
pub(crate) struct Image {
    pub key: Vec<Value>,
    pub record: Record,
}

/// The changes in a batch, for each query that the database had to evaluate. `None` if it failed.
pub(super) type ResultCache = Mutex<HashMap<QueryId, Arc<OnceCell<Option<Vec<RowChange>>>>>>;

type QueryId = [u8; 32];

pub(crate) struct SubscriptionQuery {
    pub(super) executor: TenantExecutor,
    pub(super) log: Arc<DatasetLog>,
    reader: Arc<LogReader>,
    /// Of every image that meets the filter. Its last two outputs are the sequence number and the side.
    pub(super) plan: QueryPlan,
    /// The outputs that hold the key.
    key: Vec<usize>,
    /// The column behind each output, unless some output is more than a column.
    columns: Option<Vec<usize>>,
    id: QueryId,
    pub(super) dependencies: Vec<Dependency>,
}

impl SubscriptionQuery {
    pub fn new(
        executor: &TenantExecutor,
        log: Arc<DatasetLog>,
        query: &Query,
        watched_fields: &[Name],
    ) -> Result<Self> {
        let images = &log.tracked.images;
        let reader = executor.catalog.source(&images.source)?;
        let reader = reader.opened_for(executor.tenant())?.reader()?.clone();
        if let Some(at) = images.tenant_column {
            images.columns()[at].tenant_value(executor.tenant())?;
        }
        let mut binder = Binder::new(executor, &log.images, &[]);
        let inputs = binder.inputs();
        binder.filter_and_group(query)?;
        if binder.inputs() > inputs {
            return Err(Error::bad_request(
                "a stream's filter cannot pass through a relation, since a change to a related row is no event; \
                 filter on the entity's own fields",
            ));
        }
        let mapping = binder.members(&query.select)?;
        let key = binder.ensure_fields(log.images.key())?;
        binder.ensure_fields(watched_fields)?;
        order_by_seq(binder.select(), &log.tracked);
        let plan = binder.finish(mapping)?;
        let columns = plan.select.output.iter().map(|output| match output {
            Output::Value(scalar) => match scalar.term {
                Term::Column(_, at) => Some(at),
                _ => None,
            },
            _ => None,
        });
        // Where rules or a database's policies decide what is seen, results are shared only by one caller's streams.
        let is_personal = executor.catalog.has_rules() || executor.catalog.applies_policies();
        let reader_of_rows = is_personal.then_some(&executor.caller);
        Ok(Self {
            dependencies: Dependency::all_of(executor, &log.images)?,
            id: Sha256::digest(format!(
                "{:?}",
                (executor.tenant(), reader_of_rows, query, watched_fields)
            ))
            .into(),
            columns: columns.collect(),
            executor: executor.clone(),
            log,
            reader,
            plan,
            key,
        })
    }

    pub(super) fn reader(&self) -> &LogReader {
        &self.reader
    }

    pub(super) fn tracked(&self) -> &TrackedTable {
        &self.log.tracked
    }

    /// The tables whose changes decide what the subscriber sees.
    pub(super) fn tables(&self) -> impl Iterator<Item = &TrackedTable> {
        let dependencies = self.dependencies.iter().map(Dependency::tracked);
        dependencies.chain([self.tracked()])
    }

    /// The changes in a batch. The database is asked only where the batch alone does not determine them, and then once
    /// for all who have the same query. `None` if that failed.
    pub(super) async fn changes_in(&self, batch: &Batch) -> Option<Vec<RowChange>> {
        if let Some(rows) = self.filter_in_memory(&batch.images) {
            return match rows.is_empty() {
                true => Some(Vec::new()),
                false => Box::pin(self.changes(rows)).await.ok(),
            };
        }
        let result = {
            let mut results = batch.results.lock().unwrap_or_else(PoisonError::into_inner);
            results.entry(self.id).or_default().clone()
        };
        let read_once = async || {
            let changes = self.read(batch.after.seq, batch.through.seq).await.ok()?;
            let now = self.reader.caught_up().await.ok()?;
            now.state
                .is_complete_after(self.tracked(), batch.after.seq)
                .then_some(changes)
        };
        Box::pin(result.get_or_init(read_once)).await.clone()
    }

    /// The rows that the plan would give, if that is certain.
    fn filter_in_memory(&self, images: &[Row]) -> Option<Vec<Row>> {
        let (columns, mut rows) = (self.columns.as_ref()?, Vec::new());
        let plan = self
            .executor
            .secure(&self.plan.select, &self.plan.values)
            .ok()?;
        // The rules may have gone into a select of their own, which only the database can run.
        if plan.select().from != self.plan.select.from {
            return None;
        }
        for image in images {
            let context = evaluate::RowContext {
                columns: self.tracked().images.columns(),
                row: image,
                values: plan.bindings().values,
            };
            if context.evaluate_all(&plan.select().filter)? {
                rows.push(columns.iter().map(|at| image[*at].clone()).collect());
            }
        }
        Some(rows)
    }

    /// The changes whose sequence numbers are in `(after, through]`.
    pub(super) async fn read(&self, after: i64, through: i64) -> Result<Vec<RowChange>> {
        let (mut select, mut values) = (self.plan.select.clone(), self.plan.values.clone());
        restrict_to_span(&mut select, &mut values, self.tracked(), after, through);
        self.changes(self.fetch(&select, &values).await?).await
    }

    /// Whether the database refuses some value among the images, whatever the query.
    pub(super) async fn is_unreadable(&self, after: i64, through: i64) -> bool {
        let (select, values) = select_images(self.tracked(), after, through);
        let read = self.fetch(&select, &values).await;
        read.is_err_and(|error| {
            matches!(error.kind, ErrorKind::BadRequest | ErrorKind::Unprocessable)
        })
    }

    /// Runs a select over the log or its table, once this subscriber has a permit.
    pub(super) async fn fetch(&self, select: &Select, values: &[Value]) -> Result<Vec<Row>> {
        self.fetch_secured(&self.executor.secure(select, values)?)
            .await
    }

    /// For a select whose rows the subscriber does not get.
    pub(super) async fn fetch_trusted(
        &self,
        select: &Select,
        values: &[Value],
    ) -> Result<Vec<Row>> {
        self.fetch_secured(&Secured::trusted(
            select,
            self.executor.internal_bindings(values),
        ))
        .await
    }

    async fn fetch_secured(&self, plan: &Secured<'_>) -> Result<Vec<Row>> {
        let _permit = self.reader.query_permit().await?;
        let rows = self.executor.fetch_secured(plan, &self.plan.route);
        let late = |_| {
            Error::new(
                ErrorKind::Timeout,
                "the source did not respond to a stream's query in time",
            )
        };
        tokio::time::timeout(QUERY_TIME, rows).await.map_err(late)?
    }

    /// Makes images of the plan's rows.
    pub(super) async fn images(&self, rows: Vec<Row>) -> Result<Vec<Image>> {
        images(&self.executor, &self.plan, &self.key, rows).await
    }

    /// Pairs the rows of each change. One that altered nothing which the subscriber may see is left out.
    async fn changes(&self, mut rows: Vec<Row>) -> Result<Vec<RowChange>> {
        let at = self.plan.select.output.len() - 2;
        let mut positions = Vec::new();
        for change in rows.chunk_by(|a, b| a[at] == b[at]) {
            let unseen = matches!(change, [old, new] if old[..at] == new[..at]);
            positions.extend(change.iter().map(|row| match row[at..] {
                [Value::Integer(seq), Value::Integer(side)] if !unseen => Some((seq, side)),
                _ => None,
            }));
        }
        let mut kept = positions.iter();
        rows.retain(|_| kept.next().is_some_and(Option::is_some));
        let mut changes: Vec<RowChange> = Vec::new();
        for ((seq, side), image) in positions
            .into_iter()
            .flatten()
            .zip(self.images(rows).await?)
        {
            let earlier = changes.pop_if(|earlier| earlier.seq == seq);
            let (old, new) = match side {
                0 => (Some(image), None),
                _ => (earlier.and_then(|earlier| earlier.old), Some(image)),
            };
            changes.push(RowChange { seq, old, new });
        }
        Ok(changes)
    }
}

/// `key` holds the positions of the key among the plan's outputs.
pub(super) async fn images(
    executor: &TenantExecutor,
    plan: &QueryPlan,
    key: &[usize],
    rows: Vec<Row>,
) -> Result<Vec<Image>> {
    let key = |row: &Row| key.iter().map(|at| row[*at].clone()).collect();
    let keys: Vec<_> = rows.iter().map(key).collect();
    let records = executor.records(plan, rows).await?;
    let images = keys.into_iter().zip(records);
    Ok(images.map(|(key, record)| Image { key, record }).collect())
}

/// Every column of the images whose sequence numbers are in `(after, through]`.
pub(super) fn select_images(
    tracked: &TrackedTable,
    after: i64,
    through: i64,
) -> (Select, Vec<Value>) {
    let rows = Rows::Table(tracked.images.clone());
    let (mut select, mut values) = (Select::of(Input { alias: 0, rows }), Vec::new());
    let columns = 0..tracked.column(MetadataColumn::Seq);
    select.output = columns
        .map(|at| Output::Value(select.from.column(at)))
        .collect();
    order_by_seq(&mut select, tracked);
    restrict_to_span(&mut select, &mut values, tracked, after, through);
    (select, values)
}

/// Adds the sequence number and the side, as outputs and as the order.
fn order_by_seq(select: &mut Select, tracked: &TrackedTable) {
    for metadata in [MetadataColumn::Seq, MetadataColumn::Side] {
        let by = select.from.column(tracked.column(metadata));
        select.output.push(Output::Value(by.clone()));
        let direction = Direction::Ascending;
        select.order.push(Order { by, direction });
    }
}

fn restrict_to_span(
    select: &mut Select,
    values: &mut Vec<Value>,
    tracked: &TrackedTable,
    after: i64,
    through: i64,
) {
    let seq = select.from.column(tracked.column(MetadataColumn::Seq));
    for (comparison, bound) in [(Comparison::Gt, after), (Comparison::Le, through)] {
        let bound = parameter(values, bound.into(), &Type::Integer);
        select
            .filter
            .push(Predicate::Compare(seq.clone(), comparison, bound));
    }
}
