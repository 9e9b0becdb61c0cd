//! Binds a canonical query to a plan: names become columns, relations become joins, and values become parameters.
//! Nothing here does I/O.

mod aggregate;
mod condition;
mod expr;
mod keys;
mod order;
mod output;
mod paths;
mod rule;

use std::sync::Arc;

use caprail_model::{Error, Name, Path, Query, Result, Type, Value};
use caprail_sources::plan::{ALL_ROWS, Alias, Input, Rows, Scalar, Select};
use caprail_sources::walk::inputs;
use caprail_sources::{SourceType, lineage};

use crate::executor::{ExecutionTarget, Runnable};
use crate::{Catalog, Dataset, TenantExecutor};

pub(crate) use keys::{key_in, parameter};
pub(crate) use output::{Member, ResidualPaging, RowMapping, Stitch};

/// A select, and how to make records of its rows.
#[derive(Clone)]
pub(crate) struct QueryPlan {
    pub select: Select,
    pub values: Vec<Value>,
    pub route: ExecutionTarget,
    pub mapping: RowMapping,
    /// The expansions that are fetched by further selects, at whatever depth they lie.
    pub stitches: Vec<Stitch>,
}

impl QueryPlan {
    pub fn runnable(&self) -> Runnable<'_> {
        Runnable {
            select: &self.select,
            values: &self.values,
            route: &self.route,
        }
    }
}

/// Builds one select, with those inside it.
pub(crate) struct Binder<'a> {
    catalog: &'a Catalog,
    /// A query has an executor, which routes it, and a rule has its state.
    executor: Option<&'a TenantExecutor>,
    rule: Option<rule::RuleState<'a>>,
    values: Vec<Value>,
    aliases: Alias,
    sources: Vec<Name>,
    /// Some rows come from a plan that only federation can run.
    federated: bool,
    /// The select being built. Conditions refer to it.
    frame: Frame<'a>,
    /// The selects around it that a condition may refer to, innermost last.
    outer: Vec<Frame<'a>>,
    stitches: Vec<Stitch>,
}

struct Frame<'a> {
    select: Select,
    /// The rows that paths start from.
    row: Input,
    dataset: &'a Dataset,
    /// The to-one relations that are joined, by the alias that they start from and their name.
    joined: Vec<(Alias, &'a Name, Input)>,
    /// Once rows are grouped, the path that each column goes by, and whether it is sent as text.
    columns: Option<Vec<(Path, bool)>>,
}

impl<'a> Frame<'a> {
    fn new(select: Select, row: Input, dataset: &'a Dataset) -> Self {
        Self {
            select,
            row,
            dataset,
            joined: Vec::new(),
            columns: None,
        }
    }
}

impl<'a> Binder<'a> {
    /// Starts from every row of a dataset.
    pub fn new(executor: &'a TenantExecutor, dataset: &'a Dataset, arguments: &[Value]) -> Self {
        let row = Input {
            alias: 0,
            rows: dataset.0.rows.clone(),
        };
        let mut sources = dataset.0.sources.clone();
        if let Some(table) = dataset.table() {
            executor.catalog.add_rule_sources(table, &mut sources);
        }
        Self {
            catalog: &executor.catalog,
            executor: Some(executor),
            rule: None,
            values: arguments
                .iter()
                .chain(&dataset.0.constants)
                .cloned()
                .collect(),
            aliases: 0,
            sources,
            federated: needs_federation(&row.rows),
            frame: Frame::new(Select::of(row.clone()), row, dataset),
            outer: Vec::new(),
            stitches: Vec::new(),
        }
    }

    /// Keeps the rows that meet the query's filter, and groups them if it says so.
    pub fn filter_and_group(&mut self, query: &Query) -> Result<()> {
        self.filter(query.filter.as_ref())?;
        query
            .aggregation
            .as_ref()
            .map_or(Ok(()), |aggregation| self.aggregate(aggregation))
    }

    pub fn select(&mut self) -> &mut Select {
        &mut self.frame.select
    }

    /// How many tables have been reached through relations so far.
    pub fn inputs(&self) -> Alias {
        self.aliases
    }

    pub fn route(&self) -> Result<ExecutionTarget> {
        if self.federated {
            Ok(ExecutionTarget::Federated)
        } else {
            self.executor()?.route(&self.sources)
        }
    }

    fn executor(&self) -> Result<&'a TenantExecutor> {
        self.executor
            .ok_or_else(|| Error::internal("a rule is bound as a query"))
    }

    /// For rows that a write has just been authorized for. Their rules no longer bear on where the select runs.
    pub fn with_own_source(mut self) -> Self {
        self.sources.truncate(1);
        self
    }

    pub fn finish(self, mapping: RowMapping) -> Result<QueryPlan> {
        Ok(QueryPlan {
            route: self.route()?,
            select: self.frame.select,
            values: self.values,
            mapping,
            stitches: self.stitches,
        })
    }

    /// The type that the source compares a value of the current rows as, if that is served as text.
    fn source_type(&self, scalar: &Scalar) -> Option<Arc<SourceType>> {
        let scope = Vec::from_iter(inputs(&self.frame.select));
        lineage::source_type(scalar, &scope).cloned()
    }

    /// `value` has type `ty`, or is null.
    pub fn parameter(&mut self, value: Value, ty: &Type) -> Scalar {
        parameter(&mut self.values, value, ty)
    }

    /// Skips `offset` rows, and keeps at most `limit`.
    pub fn limit_offset(&mut self, offset: u64, limit: Option<u64>) {
        let bounded = |count: u64| i64::try_from(count).unwrap_or(i64::MAX).min(ALL_ROWS);
        self.frame.select.limit = limit.map(|limit| Scalar::integer(bounded(limit)));
        self.frame.select.offset =
            (offset > 0).then(|| self.parameter(bounded(offset).into(), &Type::Integer));
    }

    fn input(&mut self, rows: Rows) -> Input {
        if let Rows::Table(table) = &rows {
            if !self.sources.contains(&table.source) {
                self.sources.push(table.source.clone());
            }
            self.catalog.add_rule_sources(table, &mut self.sources);
        }
        self.aliases += 1;
        Input {
            alias: self.aliases,
            rows,
        }
    }
}

/// Whether some of the rows come from a plan that no database can run.
fn needs_federation(rows: &Rows) -> bool {
    match rows {
        Rows::Extension(_) => true,
        Rows::Select(select) => {
            needs_federation(&select.from.rows)
                || select
                    .joins
                    .iter()
                    .any(|join| needs_federation(&join.input.rows))
        }
        Rows::Table(_) | Rows::Native(_) => false,
    }
}
