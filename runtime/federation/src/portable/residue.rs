//! The part of a query that only DataFusion can run.

use std::any::Any;
use std::sync::Arc;

use caprail_model::{Error, Name, Type};
use caprail_sources::Shared;
use caprail_sources::plan::{ExtensionNode, Select};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{ScalarValue, internal_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::functions::string::expr_fn::rtrim;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, merge_schema, split_conjunction};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::physical_plan::execute_stream;
use futures::StreamExt;

use super::catalog::SESSION;
use super::leaf::Leaf;
use super::origin::stored_type;
use crate::backend::Run;
use crate::columns::{self, ANY_SCALE, carrier, model_type, recast};
use crate::execute::BatchStream;
use crate::failure::carry;
use crate::shape::{Hint, Node};

#[derive(Debug)]
pub(crate) struct Residue {
    plan: LogicalPlan,
    types: Vec<Type>,
    /// The source of each table that it reads.
    sources: Vec<Name>,
    /// What it reads, before any filter of its own has been pushed into them.
    pub leaves: Vec<Select>,
}

impl ExtensionNode for Residue {
    fn column_type(&self, index: usize) -> &Type {
        &self.types[index]
    }

    fn sources(&self) -> &[Name] {
        &self.sources
    }
}

impl Residue {
    pub(super) fn new(plan: LogicalPlan) -> Result<Self> {
        let plan = with_trimmed_text(plan)?;
        let mut leaves = Vec::new();
        plan.apply_with_subqueries(|part| {
            check_negated_subqueries(part)?;
            if let LogicalPlan::TableScan(scan) = part {
                leaves.extend(Leaf::of(scan).map(|leaf| leaf.relation.clone().into_select()));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let sources = leaves
            .iter()
            .flat_map(|leaf| Node::Select(leaf).reads())
            .collect();
        let types = (0..plan.schema().fields().len())
            .map(|at| column_type(&plan, at))
            .collect();
        Ok(Self {
            plan,
            types,
            sources,
            leaves,
        })
    }

    pub fn of(extension: &Shared<dyn ExtensionNode>) -> Result<&Self> {
        let any: &dyn Any = &*extension.0;
        any.downcast_ref()
            .ok_or_else(|| carry(Error::internal("rows come from a plan of another kind")))
    }

    /// Finds now what DataFusion would refuse on every request, such as a subquery that it cannot turn into a join.
    pub(super) async fn check(&self) -> Result<()> {
        let plan = with_values(self.plan.clone(), |_, ty| {
            ScalarValue::new_one(ty).or_else(|_| ScalarValue::new_default(ty))
        })?;
        match SESSION.create_physical_plan(&plan).await {
            // Constants are folded, and the made-up values need not suit the functions that they reach.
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

    /// The columns at `positions`, of at least the rows that meet `hints`.
    pub async fn read(
        &self,
        run: &Run,
        positions: &[usize],
        hints: &[Hint],
    ) -> Result<BatchStream> {
        let value = |at: usize, ty: &DataType| {
            columns::scalar(
                run.values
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
                hint.on(
                    Expr::Column(names[hint.column].clone()),
                    schema.field(hint.column).data_type(),
                )
            });
        if let Some(condition) = conjunction(conditions) {
            plan = plan.filter(condition)?;
        }
        let plan = plan
            .project(positions.iter().map(|at| Expr::Column(names[*at].clone())))?
            .build()?;

        let mut session = SESSION.clone();
        session.config_mut().set_extension(Arc::new(run.clone()));
        session.mark_start_execution();
        let batches = execute_stream(
            session.create_physical_plan(&plan).await?,
            session.task_ctx(),
        )?;
        let types: Vec<_> = positions.iter().map(|at| self.types[*at].clone()).collect();
        let schema = columns::schema(&types);
        let converted = batches.map(move |batch| {
            let batch = batch?;
            let arrays = batch
                .columns()
                .iter()
                .zip(&types)
                .map(|(array, ty)| recast(array, ty, &carrier(ty)));
            columns::batch(&schema, arrays.collect::<Result<_>>()?, batch.num_rows())
        });
        Ok(converted.boxed())
    }
}

/// DataFusion heeds the nulls of `NOT IN (subquery)` only where every row must meet it.
fn check_negated_subqueries(part: &LogicalPlan) -> Result<()> {
    let is_membership = |expr: &Expr| Ok(matches!(expr, Expr::InSubquery(_)));
    let is_negated = |expr: &Expr| match expr {
        Expr::InSubquery(membership) => Ok(membership.negated),
        Expr::Not(inner) => inner.exists(is_membership),
        _ => Ok(false),
    };
    for condition in part.expressions().iter().flat_map(split_conjunction) {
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
        let Expr::Placeholder(mark) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let position = mark.id[1..].parse::<usize>().ok().zip(mark.field.as_ref());
        let (number, field) = position
            .ok_or_else(|| internal_datafusion_err!("{} is not a declared parameter", mark.id))?;
        Ok(Transformed::yes(lit(value(number - 1, field.data_type())?)))
    })
}

/// A decimal with no declared scale has a long one here, which must not show where it becomes text.
fn with_trimmed_text(plan: LogicalPlan) -> Result<LogicalPlan> {
    rewritten(plan, |expr, operator| {
        let schema = || merge_schema(&operator.inputs());
        Ok(match &expr {
            Expr::Cast(cast)
                if cast.field.data_type().is_string()
                    && cast
                        .expr
                        .get_type(&schema())
                        .is_ok_and(|ty| ty == ANY_SCALE) =>
            {
                Transformed::yes(rtrim(vec![rtrim(vec![expr, lit("0")]), lit(".")]))
            }
            _ => Transformed::no(expr),
        })
    })
}

/// Applies `rewrite` to each expression, which it is given with its operator. Columns keep their names.
fn rewritten(
    plan: LogicalPlan,
    rewrite: impl Fn(Expr, &LogicalPlan) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    let replaced = plan.transform_up_with_subqueries(|part| {
        let (names, operator) = (NamePreserver::new(&part), part.clone());
        part.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr
                .transform_up(|expr| rewrite(expr, &operator))?
                .update_data(|expr| name.restore(expr)))
        })
    });
    Ok(replaced?.data)
}
