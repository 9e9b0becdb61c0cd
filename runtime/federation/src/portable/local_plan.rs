//! The part of a query that cannot be pushed down to a source, and that DataFusion runs locally.

use std::any::Any;
use std::collections::VecDeque;

use caprail_model::{Error, Name, Type, Value};
use caprail_sources::plan::{ExtensionNode, Select};
use caprail_sources::{Column, Shared};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{ScalarValue, internal_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};

use super::catalog::SESSION;
use super::leaf::Leaf;
use super::lineage::{stored_column, stored_type};
use super::rewrite::{rewritten, with_exact_meaning};
use crate::columns::{self, model_type};
use crate::compute::{Label, Scope, TypedExpr};
use crate::context::QueryContext;
use crate::error::to_datafusion;
use crate::optimizer::{Node, PruningHint};

#[derive(Debug)]
pub(crate) struct LocalPlan {
    plan: LogicalPlan,
    types: Vec<Type>,
    stored_columns: Vec<Option<Column>>,
    /// The source of each table that it reads.
    sources: Vec<Name>,
    /// What it reads, before any filter of its own has been pushed into them.
    leaves: Vec<Select>,
}

impl ExtensionNode for LocalPlan {
    fn column_type(&self, index: usize) -> &Type {
        &self.types[index]
    }

    fn stored_column(&self, index: usize) -> Option<&Column> {
        self.stored_columns[index].as_ref()
    }

    fn sources(&self) -> &[Name] {
        &self.sources
    }

    fn tables(&self) -> Vec<Shared<caprail_sources::Table>> {
        self.leaves
            .iter()
            .flat_map(|leaf| Node::Select(leaf).tables())
            .collect()
    }
}

impl LocalPlan {
    pub(super) fn new(plan: LogicalPlan) -> Result<Self> {
        let stored_columns = (0..plan.schema().fields().len())
            .map(|at| stored_column(&plan, at).cloned())
            .collect();
        let plan = with_exact_meaning(plan)?;
        let mut leaves = Vec::new();
        plan.apply_with_subqueries(|node| {
            check_negated_subqueries(node)?;
            if let LogicalPlan::TableScan(scan) = node {
                leaves.extend(Leaf::of(scan).map(|leaf| leaf.relation.clone().into_select()));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let sources = leaves
            .iter()
            .flat_map(|leaf| Node::Select(leaf).table_sources())
            .collect();
        let types = (0..plan.schema().fields().len())
            .map(|at| column_type(&plan, at))
            .collect();
        Ok(Self {
            plan,
            types,
            stored_columns,
            sources,
            leaves,
        })
    }

    pub fn of(extension: &Shared<dyn ExtensionNode>) -> Result<&Self> {
        let any: &dyn Any = &*extension.0;
        any.downcast_ref()
            .ok_or_else(|| to_datafusion(Error::internal("rows come from a plan of another kind")))
    }

    /// Finds at load what DataFusion would refuse on every request, such as a subquery that it cannot turn into a join.
    pub(super) async fn check(&self) -> Result<()> {
        let plan = with_values(self.plan.clone(), |_, ty| {
            ScalarValue::new_one(ty).or_else(|_| ScalarValue::new_default(ty))
        })?;
        match SESSION.create_physical_plan(&plan).await {
            // Constants are folded, and the dummy values need not suit the functions that they reach.
            Err(failure)
                if matches!(
                    failure.find_root(),
                    DataFusionError::ArrowError(..) | DataFusionError::Execution(_)
                ) =>
            {
                Ok(())
            }
            planned => planned.map(drop),
        }
    }

    /// A plan of at least the rows that meet `hints`, of which only the columns that are `used` have values.
    pub async fn lower(
        &self,
        context: &QueryContext,
        used: &[usize],
        hints: &[PruningHint],
    ) -> Result<(LogicalPlan, Scope)> {
        let value = |at: usize, ty: &DataType| {
            columns::scalar(
                context
                    .values
                    .get(at)
                    .ok_or_else(|| internal_datafusion_err!("a parameter has no value"))?,
                ty,
            )
        };
        let mut plan = LogicalPlanBuilder::new(with_values(self.plan.clone(), value)?);
        let (names, schema) = (self.plan.schema().columns(), self.plan.schema());
        // Text may be pushed on to a database, whose order is not the one that the caller's rows are sorted in.
        let conditions = hints
            .iter()
            .filter(|hint| !hint.orders_text())
            .filter_map(|hint| {
                hint.to_expr(
                    Expr::Column(names[hint.column].clone()),
                    schema.field(hint.column).data_type(),
                )
            });
        if let Some(condition) = conjunction(conditions) {
            plan = plan.filter(condition)?;
        }
        let plan = plan.project(used.iter().map(|at| Expr::Column(names[*at].clone())))?;
        // The optimizer tells each leaf what is needed of it.
        let plan =
            with_leaves_lowered(context.attempt.session.optimize(&plan.build()?)?, context).await?;
        let column = |(at, ty): (usize, &Type)| {
            let typed = match used.contains(&at) {
                true => TypedExpr::from_sql(
                    Expr::Column(names[at].clone()),
                    schema.field(at).data_type(),
                )?
                .convert(ty)?,
                false => TypedExpr::constant(&Value::Null, ty)?,
            };
            Ok((Label::Unnamed, typed))
        };
        let scope = self
            .types
            .iter()
            .enumerate()
            .map(column)
            .collect::<Result<_>>()?;
        Ok((plan, Scope(scope)))
    }
}

async fn with_leaves_lowered(plan: LogicalPlan, context: &QueryContext) -> Result<LogicalPlan> {
    let (mut scans, mut lowered) = (Vec::new(), VecDeque::new());
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            scans.push(scan.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    for scan in &scans {
        lowered.push_back(Leaf::lower(scan, context).await?);
    }
    let replaced = plan.transform_down_with_subqueries(|node| {
        let is_leaf = matches!(node, LogicalPlan::TableScan(_));
        Ok(match lowered.pop_front_if(|_| is_leaf) {
            Some(leaf) => Transformed::new(leaf, true, TreeNodeRecursion::Jump),
            None => Transformed::no(node),
        })
    });
    Ok(replaced?.data)
}

/// DataFusion respects the nulls of `NOT IN (subquery)` only where every row must meet it.
fn check_negated_subqueries(node: &LogicalPlan) -> Result<()> {
    let is_in_subquery = |expr: &Expr| Ok(matches!(expr, Expr::InSubquery(_)));
    let is_negated = |expr: &Expr| match expr {
        Expr::InSubquery(in_subquery) => Ok(in_subquery.negated),
        Expr::Not(inner) => inner.exists(is_in_subquery),
        _ => Ok(false),
    };
    for condition in node.expressions().iter().flat_map(split_conjunction) {
        if !matches!(condition, Expr::InSubquery(_)) && condition.exists(is_negated)? {
            return plan_err!(
                "NOT IN (subquery) cannot stand inside another condition here; use NOT EXISTS"
            );
        }
    }
    Ok(())
}

/// DataFusion sees a uuid or JSON as text. Passed on unchanged, it keeps its type.
fn column_type(plan: &LogicalPlan, at: usize) -> Type {
    match (
        model_type(plan.schema().field(at).data_type()),
        stored_type(plan, at),
    ) {
        (Type::Text, Some(own @ (Type::Uuid | Type::Json))) => own.clone(),
        (ty, _) => ty,
    }
}

fn with_values(
    plan: LogicalPlan,
    value: impl Fn(usize, &DataType) -> Result<ScalarValue>,
) -> Result<LogicalPlan> {
    rewritten(plan, |expr, _| {
        let Expr::Placeholder(placeholder) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let position = placeholder.id[1..]
            .parse::<usize>()
            .ok()
            .zip(placeholder.field.as_ref());
        let (number, field) = position.ok_or_else(|| {
            internal_datafusion_err!("{} is not a declared parameter", placeholder.id)
        })?;
        Ok(Transformed::yes(lit(value(number - 1, field.data_type())?)))
    })
}
