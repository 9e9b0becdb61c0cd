//! Translates the operators of a logical plan into selects. Each returns `None` unless it means exactly the same.

use std::sync::Arc;

use caprail_model::{Comparison, Direction, Type, Value};
use caprail_sources::Shared;
use caprail_sources::plan::{Alias, Input, Join, Order, Predicate, Rows, Scalar, Term};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchemaRef, NullEquality, plan_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::functions_window::rank::dense_rank;
use datafusion::logical_expr::{
    self as logical, Distinct, Expr, ExprFunctionExt, JoinType, LogicalPlan, LogicalPlanBuilder,
    SortExpr,
};

use super::condition::compared;
use super::leaf::Leaf;
use super::local_plan::LocalPlan;
use super::relation::Relation;
use crate::optimizer::{Node, aggregates, conjuncts};

/// The columns that an expression can name.
pub(super) struct Scope {
    pub schema: DFSchemaRef,
    pub columns: Vec<Scalar>,
}

pub(super) struct Translator {
    /// The position of the first constant among the parameters.
    first_constant: usize,
    pub constants: Vec<Value>,
    /// Whether every date that the query reads is in a database that knows `infinity`.
    pub knows_infinity: bool,
    aliases: Alias,
    /// Those of the queries around the current expression, and last its own.
    pub scopes: Vec<Scope>,
    /// Whether what does not translate may become a [`LocalPlan`], rather than failing all that is above it.
    allow_local_plan: bool,
    failure: Option<DataFusionError>,
}

impl Translator {
    pub fn new(first_constant: usize) -> Self {
        Self {
            first_constant,
            constants: Vec::new(),
            knows_infinity: false,
            aliases: 0,
            scopes: Vec::new(),
            allow_local_plan: false,
            failure: None,
        }
    }

    pub fn translate(&mut self, plan: &LogicalPlan) -> Result<Relation> {
        self.allow_local_plan = true;
        let relation = self.relation(plan);
        relation.ok_or_else(|| {
            self.failure
                .take()
                .unwrap_or_else(|| plan_datafusion_err!("the query cannot be planned"))
        })
    }

    /// `plan` with no [`LocalPlan`] in it.
    pub fn pushed_down(&mut self, plan: &LogicalPlan) -> Option<Relation> {
        let allow_local_plan = std::mem::replace(&mut self.allow_local_plan, false);
        let relation = self.relation(plan);
        self.allow_local_plan = allow_local_plan;
        relation
    }

    pub fn constant(&mut self, value: Value, ty: Type) -> Scalar {
        let (nullable, at) = (
            value.is_null(),
            self.constants
                .iter()
                .position(|known| *known == value)
                .unwrap_or(self.constants.len()),
        );
        self.constants
            .extend((at == self.constants.len()).then_some(value));
        Scalar {
            ty,
            nullable,
            term: Term::Parameter(self.first_constant + at),
        }
    }

    /// Translates expressions over `columns`, which `schema` names.
    pub fn over<T>(
        &mut self,
        schema: &DFSchemaRef,
        columns: &[Scalar],
        translate: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        self.scopes.push(Scope {
            schema: schema.clone(),
            columns: columns.to_vec(),
        });
        let translated = translate(self);
        self.scopes.pop();
        translated
    }

    /// The same rows, in a form that takes further clauses.
    pub fn extensible(&mut self, relation: Relation) -> Option<Relation> {
        if relation.is_extensible() {
            Some(relation)
        } else {
            self.nested(relation)
        }
    }

    /// A select that is read from cannot be correlated.
    fn nested(&mut self, relation: Relation) -> Option<Relation> {
        (!relation.is_correlated()).then(|| relation.nested(self.alias()))
    }

    fn alias(&mut self) -> Alias {
        self.aliases += 1;
        self.aliases
    }

    pub fn extensible_input(&mut self, plan: &LogicalPlan) -> Option<Relation> {
        let relation = self.relation(plan)?;
        self.extensible(relation)
    }

    fn relation(&mut self, plan: &LogicalPlan) -> Option<Relation> {
        let translated = match plan {
            LogicalPlan::TableScan(scan) => Leaf::of(scan)
                .and_then(|leaf| leaf.entity.as_ref())
                .map(|entity| {
                    let input = Input {
                        alias: self.alias(),
                        rows: Rows::Table(entity.table.clone()),
                    };
                    Relation::of(input, entity.fields.iter().map(|field| field.column))
                }),
            LogicalPlan::SubqueryAlias(alias) => return self.relation(&alias.input),
            LogicalPlan::Projection(projection) => self.projection(projection),
            LogicalPlan::Filter(filter) => self.filter(filter),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Aggregate(aggregate) => self.aggregate(
                &aggregate.input,
                &aggregate.group_expr,
                &aggregate.aggr_expr,
            ),
            LogicalPlan::Distinct(Distinct::All(input)) => self.aggregate(
                input,
                &Vec::from_iter(input.schema().columns().into_iter().map(Expr::Column)),
                &[],
            ),
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct),
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                self.sort(sort).or_else(|| self.ranked(sort))
            }
            LogicalPlan::Limit(limit) => self.limit(limit),
            _ => None,
        };
        translated.or_else(|| self.local_plan(plan))
    }

    fn local_plan(&mut self, plan: &LogicalPlan) -> Option<Relation> {
        if !self.allow_local_plan {
            return None;
        }
        let local_plan = self
            .with_leaves(plan.clone())
            .and_then(LocalPlan::new)
            .map_err(|failure| self.failure = Some(failure))
            .ok()?;
        let input = Input {
            alias: self.alias(),
            rows: Rows::Extension(Shared(Arc::new(local_plan))),
        };
        Some(Relation::of(input, 0..plan.schema().fields().len()))
    }

    /// Replaces each largest subtree of `plan` that translates with a leaf that runs it.
    fn with_leaves(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if let Some(hoisted) = self.with_hoisted_subqueries(&plan) {
            return hoisted;
        }
        let mut replace = |node: LogicalPlan| match self.pushed_down(&node) {
            Some(relation) => Leaf::plan(relation, node.schema()),
            None => self.with_leaves(node),
        };
        Ok(plan
            .map_children(|node| replace(node).map(Transformed::yes))?
            .data)
    }

    fn projection(&mut self, projection: &logical::Projection) -> Option<Relation> {
        let mut input = self.relation(&projection.input)?;
        // One row of aggregates takes any expression over them. Groups must stay the first outputs.
        if input.select.groups.is_some_and(|groups| groups > 0) {
            input = self.nested(input)?;
        }
        let columns = self.over(projection.input.schema(), &input.columns, |this| {
            projection
                .expr
                .iter()
                .map(|expr| this.output(expr))
                .collect()
        })?;
        let relation = Relation { columns, ..input };
        // Without an aggregate among its outputs, it would have a row for each row of its input.
        (relation.select.groups.is_none()
            || !aggregates(&relation.clone().into_select()).is_empty())
        .then_some(relation)
    }

    fn filter(&mut self, filter: &logical::Filter) -> Option<Relation> {
        let mut input = self.extensible_input(&filter.input)?;
        let predicate = self.over(filter.input.schema(), &input.columns, |this| {
            this.filter_condition(&filter.predicate)
        })?;
        input.select.filter.extend(conjuncts(vec![predicate]));
        Some(input)
    }

    fn join(&mut self, join: &logical::Join) -> Option<Relation> {
        let (optional, swapped) = match join.join_type {
            _ if join.null_equality != NullEquality::NullEqualsNothing => return None,
            JoinType::Inner => (false, false),
            JoinType::Left => (true, false),
            JoinType::Right => (true, true),
            _ => return None,
        };
        let (kept, other) = if swapped {
            (&join.right, &join.left)
        } else {
            (&join.left, &join.right)
        };
        let (mut kept, mut other) = (self.extensible_input(kept)?, self.extensible_input(other)?);
        // A computed column of an unmatched row must be null, whatever it would compute from nulls.
        let stored = other
            .columns
            .iter()
            .all(|column| matches!(column.term, Term::Column(..)));
        if !other.select.joins.is_empty() || optional && !stored {
            other = self.nested(other)?;
        }
        other
            .columns
            .iter_mut()
            .for_each(|column| column.nullable |= optional);
        let (left, right) = if swapped {
            (&other.columns, &kept.columns)
        } else {
            (&kept.columns, &other.columns)
        };
        let mut on = other.select.filter;
        for (a, b) in &join.on {
            let a = self.over(join.left.schema(), left, |this| this.operand(a))?;
            on.push(compared(
                a,
                Comparison::Eq,
                self.over(join.right.schema(), right, |this| this.operand(b))?,
            )?);
        }
        let columns = [left.as_slice(), right].concat();
        if let Some(filter) = &join.filter {
            on.extend(conjuncts(vec![self.over(
                &join.schema,
                &columns,
                |this| this.filter_condition(filter),
            )?]));
        }
        kept.select.order.clear();
        kept.select.joins.push(Join {
            input: other.select.from,
            optional,
            on,
        });
        Some(Relation { columns, ..kept })
    }

    fn aggregate(
        &mut self,
        plan: &LogicalPlan,
        groups: &[Expr],
        aggregates: &[Expr],
    ) -> Option<Relation> {
        let mut input = self.extensible_input(plan)?;
        let columns: Vec<_> = self.over(plan.schema(), &input.columns, |this| {
            groups
                .iter()
                .chain(aggregates)
                .map(|expr| this.scalar(expr))
                .collect()
        })?;
        let groupable = |key: &Scalar| key.ty.is_ordered() && !Node::Scalar(key).has_subquery();
        (input.select.groups, input.select.order) = (Some(groups.len()), Vec::new());
        columns[..groups.len()]
            .iter()
            .all(groupable)
            .then_some(Relation { columns, ..input })
    }

    fn sort(&mut self, sort: &logical::Sort) -> Option<Relation> {
        let mut input = self.extensible_input(&sort.input)?;
        let keys: Vec<_> = self.over(sort.input.schema(), &input.columns, |this| {
            sort.expr.iter().map(|key| this.sort_keys(key)).collect()
        })?;
        input.select.order = keys.concat();
        Some(input)
    }

    /// Where only DataFusion can compare the keys, it ranks the rows, and they are sorted by their rank.
    fn ranked(&mut self, sort: &logical::Sort) -> Option<Relation> {
        let rank = dense_rank()
            .order_by(sort.expr.clone())
            .build()
            .ok()?
            .alias("\0rank");
        let plan = LogicalPlanBuilder::new_from_arc(sort.input.clone())
            .window([rank])
            .and_then(LogicalPlanBuilder::build)
            .ok()?;
        let mut ranked = self.local_plan(&plan)?;
        ranked.select.order = vec![Order {
            by: ranked.columns.pop()?,
            direction: Direction::Ascending,
        }];
        Some(ranked)
    }

    /// A local plan has no order, so it also gives the keys that its rows are to be sorted by.
    fn distinct_on(&mut self, distinct: &logical::DistinctOn) -> Option<Relation> {
        let keys = distinct.sort_expr.as_ref()?.get(..distinct.on_expr.len())?;
        let name = |at: usize| format!("\0key{at}");
        let key_columns =
            (keys.iter().enumerate()).map(|(at, key)| key.expr.clone().alias(name(at)));
        let plan = LogicalPlanBuilder::new_from_arc(distinct.input.clone())
            .distinct_on(
                distinct.on_expr.clone(),
                distinct
                    .select_expr
                    .iter()
                    .cloned()
                    .chain(key_columns)
                    .collect(),
                distinct.sort_expr.clone(),
            )
            .and_then(LogicalPlanBuilder::build)
            .ok()?;
        let mut relation = self.local_plan(&plan)?;
        let order: Vec<_> = self.over(plan.schema(), &relation.columns, |this| {
            let by_name = |(at, key): (usize, &SortExpr)| key.with_expr(logical::ident(name(at)));
            (keys.iter().enumerate().map(by_name))
                .map(|key| this.sort_keys(&key))
                .collect()
        })?;
        relation.select.order = order.concat();
        relation.columns.truncate(distinct.select_expr.len());
        Some(relation)
    }

    fn sort_keys(&mut self, key: &SortExpr) -> Option<Vec<Order>> {
        let by = self.scalar(&key.expr).filter(|by| by.ty.is_ordered())?;
        let direction = if key.asc {
            Direction::Ascending
        } else {
            Direction::Descending
        };
        // Nulls go to the other end if they are first sorted apart.
        let is_null = Term::Case(
            vec![(Predicate::IsNull(by.clone()), Scalar::integer(1))],
            Some(Box::new(Scalar::integer(0))),
        );
        let nulls_key = (key.nulls_first != key.asc && by.nullable).then_some(Order {
            by: Scalar {
                term: is_null,
                ..Scalar::integer(0)
            },
            direction,
        });
        Some(
            nulls_key
                .into_iter()
                .chain([Order { by, direction }])
                .collect(),
        )
    }

    fn limit(&mut self, limit: &logical::Limit) -> Option<Relation> {
        let mut input = self.extensible_input(&limit.input)?;
        let mut count = |expr: &Option<Box<Expr>>| match expr {
            None => Some(None),
            Some(expr) => {
                let count = self.scalar(expr).filter(|count| count.ty == Type::Integer);
                count
                    .filter(|count| matches!(count.term, Term::Integer(0..) | Term::Parameter(_)))
                    .map(Some)
            }
        };
        (input.select.offset, input.select.limit) = (count(&limit.skip)?, count(&limit.fetch)?);
        Some(input)
    }
}
