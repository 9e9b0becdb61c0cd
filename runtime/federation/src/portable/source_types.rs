//! Makes DataFusion compare and sort the columns of a [`SourceType`] as their database does, and not as text.

use std::sync::Arc;

use caprail_sources::SourceType;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::plan_err;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, SortExpr};

use super::lineage::stored_column;
use crate::compute::ExactFunction;
use crate::compute::source_type::sort_key_operation;

/// Rewrites one expression of `operator`, but not those within it.
pub(super) fn in_own_order(mut expr: Expr, operator: &LogicalPlan) -> Result<Transformed<Expr>> {
    let before = expr.clone();
    match &mut expr {
        Expr::BinaryExpr(binary) => {
            let operands = vec![&mut *binary.left, &mut *binary.right];
            match binary.op {
                Operator::Eq | Operator::NotEq => compare(operands, true, operator)?,
                Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq => {
                    compare(operands, false, operator)?;
                }
                _ => {}
            }
        }
        Expr::Between(between) => {
            let operands = vec![&mut *between.expr, &mut *between.low, &mut *between.high];
            compare(operands, false, operator)?;
        }
        Expr::InList(list) => {
            let operands = [&mut *list.expr].into_iter().chain(&mut list.list);
            compare(operands.collect(), true, operator)?;
        }
        Expr::AggregateFunction(call) => {
            if let Some(of) = extreme_of(call.func.name(), &call.params.args, operator) {
                call.params.order_by = vec![of.clone().sort(call.func.name() == "min", false)];
                call.func = first_value_udaf();
            }
            sort(&mut call.params.order_by, operator)?;
        }
        Expr::WindowFunction(call) => {
            if let Some(of) = extreme_of(call.fun.name(), &call.params.args, operator) {
                return plan_err!(
                    "over a window, min and max would compare {of} as text; use first_value with ORDER BY"
                );
            }
            sort(&mut call.params.order_by, operator)?;
        }
        _ => {}
    }
    let changed = expr != before;
    Ok(Transformed::new_transformed(expr, changed))
}

pub(super) fn sort(keys: &mut [SortExpr], operator: &LogicalPlan) -> Result<()> {
    (keys.iter_mut()).try_for_each(|key| compare(vec![&mut key.expr], false, operator))
}

fn extreme_of<'e>(
    function: &str,
    arguments: &'e [Expr],
    operator: &LogicalPlan,
) -> Option<&'e Expr> {
    let is_typed = |of: &&Expr| source_type(of, operator).is_some();
    (arguments.first()).filter(|of| matches!(function, "min" | "max") && is_typed(of))
}

/// Puts sort keys in the place of operands of one type, and of the constants beside them.
fn compare(operands: Vec<&mut Expr>, is_equality: bool, operator: &LogicalPlan) -> Result<()> {
    let is_constant = |operand: &Expr| !operand.any_column_refs() && !operand.contains_outer();
    let types: Option<Vec<_>> = (operands.iter())
        .filter(|operand| !is_constant(operand))
        .map(|operand| source_type(operand, operator))
        .collect();
    let Some((ty, others)) = types.as_deref().and_then(<[_]>::split_first) else {
        return Ok(());
    };
    let by_text = is_equality && (ty.is_labelled() || !others.is_empty());
    if by_text || !others.iter().all(|other| other.compares_with(ty)) {
        return Ok(());
    }
    for operand in operands {
        let key = ExactFunction::of(
            sort_key_operation(ty, is_constant(operand))?,
            DataType::Utf8,
        );
        *operand = key.call(vec![operand.clone()]);
    }
    Ok(())
}

fn source_type(expr: &Expr, operator: &LogicalPlan) -> Option<Arc<SourceType>> {
    let Expr::Column(column) = expr else {
        return None;
    };
    operator.inputs().into_iter().find_map(|input| {
        let at = input.schema().maybe_index_of_column(column)?;
        stored_column(input, at)?.source_type.clone()
    })
}
