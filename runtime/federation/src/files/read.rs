//! A folder as a backend. It answers the plainest selects itself, from the tables that it holds in memory, since
//! planning one would take ten times as long as running it.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use caprail_model::{Comparison, Error};
use caprail_sources::plan::{Predicate, Rows, Scalar, Select, Term};
use caprail_sources::{
    Backend, Batches, Bindings, FileOptions, Secured, Shared, Table, TableSchema,
};
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{
    SortColumn, SortOptions, concat_batches, filter_record_batch, lexsort_to_indices,
    take_record_batch,
};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use futures::{StreamExt, TryStreamExt, stream};

use super::Folder;
use super::scan::Share;
use super::snapshot::Snapshot;
use crate::columns;
use crate::compute::{ExprCompiler, Label, Scope, physical};
use crate::error::{from_datafusion, to_datafusion};
use crate::execute::rows;
use crate::lower::{count_of, sort_options};
use crate::optimizer::{Node, outputs, row_numbers, used_columns};

/// What a select takes from its only input, a table of files. There is no other way to such rows, so only this applies
/// the tenant rule to them.
pub(crate) struct FileRead {
    /// The columns of the table that are in `scope` and `schema`, in its order.
    pub positions: Vec<usize>,
    pub scope: Scope,
    pub schema: SchemaRef,
    pub filter: Option<Expr>,
}

impl FileRead {
    pub fn of(select: &Select, table: &Table, bindings: Bindings) -> Result<Self> {
        let mut positions = used_columns(select);
        positions.extend(table.tenant_column.filter(|at| !positions.contains(at)));
        positions.sort_unstable();
        let columns = positions.iter().map(|at| select.from.column(*at));
        let (scope, schema) = Scope::of_table(columns.map(|it| (Label::of(&it), it.ty)));
        let values = bindings.values;
        let mut filter = (!select.filter.is_empty())
            .then(|| {
                ExprCompiler {
                    scope: &scope,
                    values,
                }
                .conjunction(&select.filter)
            })
            .transpose()?;
        if let Some(at) = table.tenant_column {
            let tenant = table.columns()[at].tenant_value(bindings.tenant);
            let (tenant, column) = ([tenant.map_err(to_datafusion)?], select.from.column(at));
            let parameter = Scalar::new(column.ty.clone(), Term::Parameter(0));
            let rule = Predicate::Compare(column, Comparison::Eq, parameter);
            let rule = ExprCompiler {
                scope: &scope,
                values: &tenant,
            }
            .condition(&rule)?;
            filter = Some(filter.into_iter().fold(rule, Expr::and));
        }
        Ok(Self {
            positions,
            scope,
            schema,
            filter,
        })
    }
}

fn table_of(select: &Select) -> caprail_model::Result<&Shared<Table>> {
    match &select.from.rows {
        Rows::Table(table) if select.joins.is_empty() => Ok(table),
        _ => Err(Error::internal("a folder is asked for more than a table")),
    }
}

impl Folder {
    pub fn of(backend: &Arc<dyn Backend>) -> Option<&Self> {
        (&**backend as &dyn Any).downcast_ref()
    }
}

#[async_trait]
impl Backend for Folder {
    async fn describe(
        &self,
        _: Option<&str>,
        name: &str,
        options: &FileOptions,
    ) -> caprail_model::Result<Option<TableSchema>> {
        self.table(name, options).await.map(Some)
    }

    async fn estimate(&self, table: &Table) -> caprail_model::Result<Option<u64>> {
        Ok(Some(self.snapshot(table).await?.rows))
    }

    fn evaluates(&self, node: Node) -> bool {
        let Node::Select(select) = node else {
            return !node.has_subquery();
        };
        let is_in_memory = |table: &Shared<Table>| {
            self.loaded(table)
                .is_some_and(|it| it.is_ok_and(|it| it.parquet_bytes() == 0))
        };
        select.groups.is_none()
            && row_numbers(select).is_empty()
            && !node.children().into_iter().any(Node::has_subquery)
            && table_of(select).is_ok_and(is_in_memory)
    }

    fn scan(self: Arc<Self>, plan: &Secured) -> caprail_model::Result<Batches> {
        let select = plan.select();
        let table = table_of(select)?.clone();
        let query = PlainQuery::of(plan, &table).map_err(from_datafusion)?;
        let answer = async move {
            let snapshot = self.snapshot(&table).await.map_err(to_datafusion)?;
            query.run(snapshot).await
        };
        Ok(rows(stream::once(answer).boxed(), select))
    }

    fn explain(&self, plan: &Secured) -> caprail_model::Result<String> {
        let (table, used) = (table_of(plan.select())?, used_columns(plan.select()));
        let names = Vec::from_iter(used.iter().map(|at| table.columns()[*at].name.as_str()));
        Ok(format!("SCAN {} ({})", table.name, names.join(", ")))
    }
}

/// A filter, an order and a page of one table.
struct PlainQuery {
    read: FileRead,
    order: Vec<(Expr, SortOptions)>,
    skip: usize,
    limit: usize,
    outputs: Vec<Computed>,
    schema: SchemaRef,
}

enum Computed {
    /// One of the columns that are read. It is not looked up by name, which would be slow among thousands.
    Column(usize),
    Expr(Box<Expr>),
}

impl PlainQuery {
    fn of(plan: &Secured, table: &Table) -> Result<Self> {
        let (select, values) = (plan.select(), plan.bindings().values);
        let read = FileRead::of(select, table, plan.bindings())?;
        let compiler = ExprCompiler {
            scope: &read.scope,
            values,
        };
        let order = (select.order.iter()).map(|key| {
            Ok((
                compiler.value(&key.by)?.comparable()?.expr,
                sort_options(key.direction),
            ))
        });
        let results = outputs(select).map(|output| match output.term {
            Term::Column(_, at) if output.ty == table.columns()[at].ty => Ok(Computed::Column(
                read.positions.partition_point(|it| *it < at),
            )),
            _ => Ok(Computed::Expr(
                compiler.value(output)?.convert(&output.ty)?.expr.into(),
            )),
        });
        Ok(Self {
            order: order.collect::<Result<_>>()?,
            skip: count_of(select.offset.as_ref(), values)?.unwrap_or(0),
            limit: count_of(select.limit.as_ref(), values)?.unwrap_or(usize::MAX),
            outputs: results.collect::<Result<_>>()?,
            schema: columns::schema(outputs(select).map(|output| &output.ty)),
            read,
        })
    }

    async fn run(self, snapshot: Arc<Snapshot>) -> Result<RecordBatch> {
        let FileRead {
            positions,
            schema,
            filter,
            ..
        } = self.read;
        let columns = DFSchema::try_from(schema.clone())?;
        let evaluate = |expr: &Expr, rows: &RecordBatch| -> Result<ArrayRef> {
            physical(expr, &columns)?
                .evaluate(rows)?
                .into_array(rows.num_rows())
        };
        let batches = snapshot.scan(positions, Vec::new(), Share::WHOLE);
        let kept: Vec<_> = (batches.map(|batch| match (batch?, &filter) {
            (batch, Some(filter)) => Ok(filter_record_batch(
                &batch,
                evaluate(filter, &batch)?.as_boolean(),
            )?),
            (batch, None) => Result::<_>::Ok(batch),
        }))
        .try_collect()
        .await?;
        let mut rows = match <[_; 1]>::try_from(kept) {
            Ok([only]) => only,
            Err(several) => concat_batches(&schema, &several)?,
        };
        let end = self.skip.saturating_add(self.limit).min(rows.num_rows());
        if !self.order.is_empty() && rows.num_rows() > 1 && rows.num_columns() > 0 {
            let key = |(by, options): &(Expr, _)| {
                let (values, options) = (evaluate(by, &rows)?, Some(*options));
                Ok(SortColumn { values, options })
            };
            let keys = self.order.iter().map(key).collect::<Result<Vec<_>>>()?;
            rows = take_record_batch(&rows, &lexsort_to_indices(&keys, Some(end))?)?;
        }
        let page = rows.slice(self.skip.min(end), end.saturating_sub(self.skip));
        let results = self.outputs.iter().map(|output| match output {
            Computed::Column(at) => Ok(page.column(*at).clone()),
            Computed::Expr(expr) => evaluate(expr, &page),
        });
        columns::batch(
            &self.schema,
            results.collect::<Result<_>>()?,
            page.num_rows(),
        )
    }
}
