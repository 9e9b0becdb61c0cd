//! A DataFusion plan under construction, with what its columns stand for.

use std::collections::HashSet;
use std::sync::Arc;

use caprail_model::{Direction, Type};
use caprail_sources::plan::{Order, Predicate};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, SortExpr, WindowFrame, cast, ident,
};
use futures::StreamExt;

use super::estimate::RowEstimate;
use crate::columns;
use crate::compute::{Aggregates, ExprCompiler, Label, Scope, TypedExpr, fresh_name, physical};
use crate::context::QueryContext;
use crate::execute::{RecordBatches, StreamTable};

#[derive(Clone)]
pub(crate) struct Relation {
    pub plan: LogicalPlan,
    pub scope: Scope,
    pub(super) estimate: RowEstimate,
    pub(super) context: QueryContext,
    /// Whether the plan gives its rows in the order of the scope's [`Label::Order`] keys.
    is_sorted: bool,
}

impl Relation {
    pub(super) fn new(
        plan: LogicalPlan,
        scope: Scope,
        estimate: RowEstimate,
        context: QueryContext,
    ) -> Self {
        Self {
            plan,
            scope,
            estimate,
            context,
            is_sorted: false,
        }
    }

    pub(super) fn scan(table: impl TableProvider) -> Result<LogicalPlan> {
        LogicalPlanBuilder::scan("t", provider_as_source(Arc::new(table)), None)?.build()
    }

    /// The batches that `open` returns. They are sorted by those of the columns that are keys of the order.
    pub(super) fn of_stream(
        columns: Vec<(Label, Type)>,
        estimate: RowEstimate,
        context: &QueryContext,
        open: impl Fn() -> Result<RecordBatches> + Send + Sync + 'static,
    ) -> Result<Self> {
        let order = (columns.iter().enumerate()).filter_map(|(at, (label, _))| match label {
            Label::Order(direction) => Some((at, sort_options(*direction))),
            _ => None,
        });
        let order = order.collect();
        let (scope, schema) = Scope::of_table(columns);
        let plan = Self::scan(StreamTable::new(schema, estimate.likely(), order, open))?;
        Ok(Self {
            is_sorted: true,
            ..Self::new(plan, scope, estimate, context.clone())
        })
    }

    pub(super) fn compiler(&self) -> ExprCompiler<'_> {
        ExprCompiler {
            scope: &self.scope,
            values: &self.context.values,
        }
    }

    /// Adds operators to the plan.
    pub(super) fn then(
        self,
        add: impl FnOnce(LogicalPlanBuilder) -> Result<LogicalPlanBuilder>,
    ) -> Result<Self> {
        Ok(Self {
            plan: add(LogicalPlanBuilder::new(self.plan))?.build()?,
            is_sorted: false,
            ..self
        })
    }

    /// The rows that meet conditions whose subqueries are in scope.
    pub(super) fn keep(self, predicates: &[Predicate]) -> Result<Self> {
        if predicates.is_empty() {
            return Ok(self);
        }
        let condition = self.compiler().conjunction(predicates)?;
        self.then(|plan| plan.filter(condition))
    }

    /// The same, with a column of a new name for each expression in scope, and no other.
    pub(super) fn materialized(mut self) -> Result<Self> {
        let column = |(_, typed): &mut (Label, TypedExpr)| {
            let name = fresh_name();
            std::mem::replace(&mut typed.expr, ident(&name)).alias(name)
        };
        let columns: Vec<_> = self.scope.0.iter_mut().map(column).collect();
        self.then(|plan| plan.project(columns))
    }

    /// The scope is then the keys, followed by `results`, which are expressions over the `calls`.
    pub(super) fn aggregate(
        mut self,
        mut keys: Scope,
        calls: Aggregates,
        results: Vec<(Label, TypedExpr)>,
    ) -> Result<Self> {
        let mut columns: Vec<_> =
            (self.plan.schema().columns().into_iter().map(Expr::Column)).collect();
        for (_, key) in &mut keys.0 {
            let name = fresh_name();
            columns.push(std::mem::replace(&mut key.expr, ident(&name)).alias(name));
        }
        let by: Vec<_> = keys.0.iter().map(|(_, key)| key.expr.clone()).collect();
        if by.is_empty() {
            self.estimate = RowEstimate::exactly(1);
        }
        keys.0.extend(results);
        self.scope = keys;
        self.then(|plan| plan.project(columns)?.aggregate(by, calls.into_calls()))
    }

    /// Also returns each row's position in `order`, from 1, among those with the same values.
    pub(super) fn numbered(
        self,
        among: Vec<TypedExpr>,
        order: Vec<(TypedExpr, Direction)>,
    ) -> Result<(Self, TypedExpr)> {
        let name = fresh_name();
        let number = row_number()
            .partition_by(among.into_iter().map(|key| key.expr).collect())
            .order_by(sort_exprs(
                order.iter().map(|(key, direction)| (key, *direction)),
            ))
            .window_frame(WindowFrame::new(Some(true)))
            .build()?;
        let position = TypedExpr {
            expr: cast(ident(&name), DataType::Int64),
            ty: Type::Integer,
        };
        Ok((
            self.then(|plan| plan.window([number.alias(name)]))?,
            position,
        ))
    }

    /// Adds keys to the order, and sorts.
    pub(super) fn sorted_by(mut self, order: &[Order]) -> Result<Self> {
        for (key, direction) in self.sort_keys(order)? {
            self.scope.0.push((Label::Order(direction), key));
            self.is_sorted = false;
        }
        self.in_order()
    }

    /// Restores the order, which a join may have lost.
    pub(super) fn in_order(self) -> Result<Self> {
        let keys = sort_exprs(self.scope.0.iter().filter_map(|(label, key)| match label {
            Label::Order(direction) => Some((key, *direction)),
            _ => None,
        }));
        if self.is_sorted || keys.is_empty() {
            return Ok(self);
        }
        Ok(Self {
            is_sorted: true,
            ..self.then(|plan| plan.sort(keys))?
        })
    }

    pub(super) fn limit(mut self, skip: usize, limit: Option<usize>) -> Result<Self> {
        if skip == 0 && limit.is_none() {
            return Ok(self);
        }
        self.estimate.rows = (self.estimate.rows).min(limit.map_or(u64::MAX, |rows| rows as u64));
        Ok(Self {
            is_sorted: self.is_sorted,
            ..self.then(|plan| plan.limit(skip, limit))?
        })
    }

    /// The same, with exactly these types in scope.
    pub fn converted<'t>(mut self, types: impl IntoIterator<Item = &'t Type>) -> Result<Self> {
        let convert =
            |((label, typed), ty): ((Label, TypedExpr), _)| Ok((label, typed.convert(ty)?));
        let scope = self.scope.0.into_iter().zip(types).map(convert);
        self.scope = Scope(scope.collect::<Result<_>>()?);
        Ok(self)
    }

    /// Runs the plan. Each batch has a column for each expression in scope.
    ///
    /// Those are evaluated outside the plan, since DataFusion would share that work among threads, and lose the order.
    pub async fn stream(self) -> Result<RecordBatches> {
        let exprs = || self.scope.0.iter().map(|(_, typed)| &typed.expr);
        let used: HashSet<_> = (exprs().flat_map(Expr::column_refs).map(|it| it.name())).collect();
        let columns = self.plan.schema().columns().into_iter();
        let columns = columns.filter(|column| used.contains(column.name()));
        let columns: Vec<_> = columns.map(Expr::Column).collect();
        let plan = LogicalPlanBuilder::new(self.plan)
            .project(columns)?
            .build()?;
        let exprs =
            (exprs().map(|expr| physical(expr, plan.schema()))).collect::<Result<Vec<_>>>()?;
        let schema = columns::schema(self.scope.0.iter().map(|(_, typed)| &typed.ty));
        let batches = self.context.attempt.execute(plan).await?.map(move |batch| {
            let batch = batch?;
            let arrays = (exprs.iter()).map(|it| it.evaluate(&batch)?.into_array(batch.num_rows()));
            columns::batch(&schema, arrays.collect::<Result<_>>()?, batch.num_rows())
        });
        Ok(batches.boxed())
    }
}

/// Nulls are the smallest values.
pub(crate) fn sort_options(direction: Direction) -> SortOptions {
    let descending = direction == Direction::Descending;
    SortOptions::new(descending, !descending)
}

fn sort_exprs<'k>(keys: impl Iterator<Item = (&'k TypedExpr, Direction)>) -> Vec<SortExpr> {
    let keys = keys.filter(|(key, _)| !key.is_constant());
    keys.map(|(key, direction)| {
        let options = sort_options(direction);
        key.expr
            .clone()
            .sort(!options.descending, options.nulls_first)
    })
    .collect()
}
