//! A fragment of a select, which is read as a unit: any select of one database, or the filtered rows of other inputs.

use std::sync::Arc;

use caprail_model::{Direction, Error, Name, Type, Value};
use caprail_sources::plan::{Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::{Backend, Table};
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, stream};
use tracing::Instrument;

use super::estimate::RowEstimate;
use super::{Relation, count_of, lower};
use crate::Folder;
use crate::columns::{self, DECIMAL128_DIGITS, batch_of_rows};
use crate::compute::{Label, Scope};
use crate::context::QueryContext;
use crate::error::to_datafusion;
use crate::execute::{RecordBatches, spooled};
use crate::files::{FileRead, FileTable};
use crate::optimizer::{Node, PruningHint, outputs, push_down, used_columns};
use crate::portable::LocalPlan;

/// So few rows are read to their end even for a page, since abandoning them would cost their connection.
const SPOOLED_ROWS: u64 = 8192;

#[derive(Clone)]
pub(super) struct Fragment {
    pub select: Select,
    pub context: QueryContext,
    /// The source that runs all of `select`, if one can.
    pub target: Option<(Name, Arc<dyn Backend>)>,
    /// Whether the order of `select` is that of the whole query, so that its rows are numbered in it.
    pub gives_order: bool,
    /// Whether it is restricted to the keys of a few rows.
    is_restricted: bool,
}

impl Fragment {
    pub fn new(select: Select, context: &QueryContext) -> Result<Self> {
        Ok(Self {
            target: context.pushdown_target(&select)?,
            select,
            context: context.clone(),
            gives_order: false,
            is_restricted: false,
        })
    }

    /// Whether it could evaluate `node` as it reads its rows.
    pub fn can_evaluate(&self, node: Node) -> bool {
        node.is_bound_by(&self.select)
            && match &self.target {
                Some((source, backend)) => {
                    (!node.has_subquery() || node.sole_source().as_ref() == Some(source))
                        && backend.evaluates(node)
                }
                None => !node.has_subquery(),
            }
    }

    /// Whether any of its rows come from another process, which is worth sending keys to.
    pub fn reads_remotely(&self) -> bool {
        let is_remote = |source: &Name| self.context.remote(source).is_ok_and(|it| it.is_some());
        Node::Select(&self.select).sources().iter().any(is_remote)
    }

    /// Keeps only the rows in which `key` is one of `values`, which have its type.
    pub fn restrict(&mut self, key: &Scalar, mut values: Vec<Value>) {
        self.is_restricted = true;
        let Some(last) = values.last().cloned() else {
            return self.select.filter.push(Predicate::constant(false));
        };
        // A few lengths of list mean a few prepared statements.
        values.resize(values.len().next_power_of_two(), last);
        let items = (values.into_iter()).map(|value| self.context.bind(value, key));
        let restriction = Predicate::In(key.clone(), items.collect());
        self.select.filter.push(restriction);
    }

    pub async fn estimate(&self) -> Result<RowEstimate> {
        RowEstimate::of(&self.select, &self.context).await
    }

    /// A relation whose scope is its outputs, and then the row's number if it gives the order.
    pub async fn lower(mut self) -> Result<Relation> {
        let estimate = self.estimate().await?;
        let is_plain = self.select.joins.is_empty()
            && !(self.select.filter.iter()).any(|term| Node::Predicate(term).has_subquery());
        if self.target.is_none() && !is_plain {
            return lower(self.select, self.context).await;
        }
        self.select = push_down(self.select);
        if let Some((source, backend)) = self.target.take() {
            return self.ask(source, backend, estimate);
        }
        let Self {
            select, context, ..
        } = &self;
        let mut relation = match &select.from.rows {
            Rows::Table(table) => self.scan_files(table, estimate).await?,
            Rows::Select(inner) => {
                let mut rows = lower((**inner).clone(), context.clone())
                    .await?
                    .materialized()?;
                (rows.scope, rows.context) = (self.as_input(rows.scope), context.clone());
                rows.keep(&select.filter)?
            }
            Rows::Extension(extension) => {
                let hints = PruningHint::all(&select.filter, &context.values);
                let (plan, scope) = LocalPlan::of(extension)?
                    .lower(context, &used_columns(select), &hints)
                    .await?;
                let rows = Relation::new(plan, self.as_input(scope), estimate, context.clone());
                rows.materialized()?.keep(&select.filter)?
            }
            Rows::Native(_) => return Err(no_backend()),
        };
        (relation.scope, relation.estimate) = (relation.outputs(select)?, estimate);
        relation.limit(0, count_of(select.limit.as_ref(), &context.values)?)
    }

    /// Labels the columns of its input.
    fn as_input(&self, Scope(columns): Scope) -> Scope {
        let label = |(at, (_, typed))| {
            (
                Label::Value(Term::Column(self.select.from.alias, at)),
                typed,
            )
        };
        Scope(columns.into_iter().enumerate().map(label).collect())
    }

    async fn scan_files(&self, table: &Table, estimate: RowEstimate) -> Result<Relation> {
        let Self {
            select, context, ..
        } = self;
        let backend = context.backend(&table.source)?;
        let read = FileRead::of(select, table, context.bindings())?;
        if context.explains(&table.source, &*backend, select)? {
            let nothing = || Ok(stream::empty().boxed());
            return Relation::of_stream(read.scope.columns(), estimate, context, nothing);
        }
        let snapshot = Folder::of(&backend).ok_or_else(no_backend)?.snapshot(table);
        let plan = Relation::scan(FileTable {
            snapshot: snapshot.await.map_err(to_datafusion)?,
            positions: read.positions,
            schema: read.schema,
        })?;
        let relation = Relation::new(plan, read.scope, estimate, context.clone());
        match read.filter {
            Some(condition) => relation.then(|plan| plan.filter(condition)),
            None => Ok(relation),
        }
    }

    /// The answer of the source that runs it.
    fn ask(
        self,
        source: Name,
        backend: Arc<dyn Backend>,
        estimate: RowEstimate,
    ) -> Result<Relation> {
        let Self {
            mut select,
            context,
            gives_order,
            ..
        } = self;
        let mut columns = remote_columns(&select);
        let schema = columns::schema(columns.iter().map(|(_, ty)| ty));
        columns.extend(gives_order.then_some((Label::Order(Direction::Ascending), Type::Integer)));
        // A statement needs a column, even if only its rows are counted.
        if select.output.is_empty() {
            select.output.push(Output::Value(Scalar::integer(1)));
        }
        let is_empty =
            select.groups.is_none() && select.filter.contains(&Predicate::constant(false));
        if context.explains(&source, &*backend, &select)? || is_empty {
            return Relation::of_stream(
                columns,
                estimate,
                &context,
                || Ok(stream::empty().boxed()),
            );
        }
        // To wait for a second connection while holding one could deadlock the pool.
        let keeps_connection = estimate.rows > SPOOLED_ROWS
            && !self.is_restricted
            && context.reads_only_in(&select, &source);
        let asker = context.clone();
        Relation::of_stream(columns, estimate, &context, move || {
            let rows = backend
                .clone()
                .scan(&asker.part(&select))
                .map_err(to_datafusion)?;
            let schema = schema.clone();
            let batches =
                rows.map(move |rows| batch_of_rows(&schema, &rows.map_err(to_datafusion)?));
            let batches = match keeps_connection {
                true => read_ahead(batches.boxed()),
                false => spooled(batches.boxed()),
            };
            Ok(if gives_order {
                numbered(batches)
            } else {
                batches
            })
        })
    }
}

/// The outputs of a select that a database may have computed. SQLite stores more digits than a column declares.
pub(super) fn remote_columns(select: &Select) -> Vec<(Label, Type)> {
    let column = |output: &Scalar| {
        let mut ty = output.ty.clone();
        if let Type::Decimal {
            precision: Some(digits),
            ..
        } = &mut ty
        {
            *digits = DECIMAL128_DIGITS.max(*digits);
        }
        (Label::of(output), ty)
    };
    outputs(select).map(column).collect()
}

/// The same batches. Reading starts now, so that sources work at the same time, and stays two batches ahead.
fn read_ahead(mut batches: RecordBatches) -> RecordBatches {
    let mut receiver = RecordBatchReceiverStreamBuilder::new(columns::schema([]), 2);
    let sender = receiver.tx();
    let forward = async move {
        while let Some(batch) = batches.next().await {
            if sender.send(batch).await.is_err() {
                break;
            }
        }
        Ok(())
    };
    receiver.spawn(forward.in_current_span());
    receiver.build().boxed()
}

/// Adds a last column that counts the rows.
fn numbered(batches: RecordBatches) -> RecordBatches {
    let mut next = 0;
    let number = move |batch: Result<_>| {
        let batch: RecordBatch = batch?;
        let first = next;
        next += batch.num_rows() as i64;
        let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(first..next));
        let names = batch
            .schema_ref()
            .fields()
            .iter()
            .map(|it| it.name().as_str());
        let arrays = batch.columns().iter().cloned().chain([numbers]);
        Ok(RecordBatch::try_from_iter(
            names.chain(["number"]).zip(arrays),
        )?)
    };
    batches.map(number).boxed()
}

fn no_backend() -> DataFusionError {
    to_datafusion(Error::internal(
        "a source cannot read one of its own tables",
    ))
}
