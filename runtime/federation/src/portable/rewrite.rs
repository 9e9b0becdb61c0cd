//! Gives the model's meaning to what DataFusion computes, where its own would differ.

use caprail_model::{Aggregate, Function, Type};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions::string::expr_fn::rtrim;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    self as logical, Distinct, DistinctOn, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder,
    lit,
};

use super::source_types;
use crate::columns::{ANY_SCALE, model_type};
use crate::compute::{Aggregates, ExactAggregate, Operation, TypedExpr, choose};

pub(super) fn with_exact_meaning(plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = with_own_orders(rewritten(plan, exact_text)?)?;
    // Not in subqueries, which DataFusion makes joins of only in the shape that they were written in.
    let summed = plan.transform_up(|node| match &node {
        LogicalPlan::Aggregate(aggregate)
            if aggregate.aggr_expr.iter().any(|it| plain_sum(it).is_some()) =>
        {
            with_columnar_sums(aggregate).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(summed?.data)
}

/// `lower` is the model's. A decimal with no declared scale has a long one here, which must not show where it becomes text.
fn exact_text(expr: Expr, operator: &LogicalPlan) -> Result<Transformed<Expr>> {
    let type_of = |expr: &Expr| expr.get_type(&merge_schema(&operator.inputs()));
    Ok(match &expr {
        Expr::Cast(cast)
            if cast.field.data_type().is_string()
                && type_of(&cast.expr).is_ok_and(|ty| ty == ANY_SCALE) =>
        {
            Transformed::yes(rtrim(vec![rtrim(vec![expr, lit("0")]), lit(".")]))
        }
        Expr::ScalarFunction(call) if call.name() == "lower" => {
            let (text, ty) = (call.args[0].clone(), Type::Text);
            let text = vec![TypedExpr { expr: text, ty }];
            let lowered = TypedExpr::call(Operation::Call(Function::ToLower), text, &Type::Text)?;
            Transformed::yes(lowered.into_sql(&type_of(&expr).unwrap_or(DataType::Utf8))?)
        }
        _ => Transformed::no(expr),
    })
}

fn with_own_orders(plan: LogicalPlan) -> Result<LogicalPlan> {
    let sorted = plan.transform_up_with_subqueries(|mut node| {
        let operator = node.clone();
        match &mut node {
            LogicalPlan::Sort(sort) => source_types::sort(&mut sort.expr, &operator)?,
            // The first keys must stay the expressions that the rows are distinct on.
            LogicalPlan::Distinct(Distinct::On(DistinctOn {
                on_expr,
                sort_expr: Some(keys),
                ..
            })) => {
                let others = keys.get_mut(on_expr.len()..).unwrap_or_default();
                source_types::sort(others, &operator)?;
            }
            _ => return Ok(Transformed::no(node)),
        }
        Ok(Transformed::yes(node))
    });
    rewritten(sorted?.data, source_types::in_own_order)
}

/// Adds up a column at a time where that is exact, and not a value at a time.
fn with_columnar_sums(aggregate: &logical::Aggregate) -> Result<LogicalPlan> {
    let (input, mut calls) = (aggregate.input.schema(), Aggregates::default());
    let keys = aggregate.schema.fields().len() - aggregate.aggr_expr.len();
    let mut results = Vec::from_iter(
        aggregate
            .schema
            .columns()
            .into_iter()
            .take(keys)
            .map(Expr::Column),
    );
    let mut others = Vec::new();
    for (call, (table, field)) in aggregate
        .aggr_expr
        .iter()
        .zip(aggregate.schema.iter().skip(keys))
    {
        let Some((function, of, filter)) = plain_sum(call) else {
            others.push(call.clone());
            results.push((table, field).into());
            continue;
        };
        let mut of = TypedExpr::from_sql(of.clone(), &of.get_type(input)?)?;
        if let Some(filter) = filter {
            of = choose(vec![(filter.clone(), of.expr)], None, &of.ty)?;
        }
        let result = calls
            .of(function, of)?
            .convert(&model_type(field.data_type()))?;
        results.push(
            result
                .into_sql(field.data_type())?
                .alias_qualified(table.cloned(), field.name()),
        );
    }
    let plan = LogicalPlanBuilder::new_from_arc(aggregate.input.clone());
    let calls = others.into_iter().chain(calls.into_calls());
    plan.aggregate(aggregate.group_expr.clone(), calls)?
        .project(results)?
        .build()
}

/// The function, the operand and the filter of a sum or an average of all values.
fn plain_sum(call: &Expr) -> Option<(Aggregate, &Expr, Option<&Expr>)> {
    match call {
        Expr::Alias(alias) => plain_sum(&alias.expr),
        Expr::AggregateFunction(call) if !call.params.distinct => {
            let exact = call.func.inner().downcast_ref::<ExactAggregate>()?;
            Some((
                exact.function,
                call.params.args.first()?,
                call.params.filter.as_deref(),
            ))
        }
        _ => None,
    }
}

/// Applies `rewrite` to each expression, which it is given with its operator. Columns keep their names.
pub(super) fn rewritten(
    plan: LogicalPlan,
    rewrite: impl Fn(Expr, &LogicalPlan) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    let replaced = plan.transform_up_with_subqueries(|node| {
        let (names, operator) = (NamePreserver::new(&node), node.clone());
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr
                .transform_up(|expr| rewrite(expr, &operator))?
                .update_data(|expr| name.restore(expr)))
        })
    });
    Ok(replaced?.data)
}
