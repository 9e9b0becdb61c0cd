//! Marks what a plan compares as a [`SourceType`], so that it means the same wherever it is evaluated.
//!
//! A database finds a column's type by itself. Once the column has left it, only the mark tells it from text.

use std::sync::Arc;

use caprail_model::{Aggregate, Comparison};
use caprail_sources::plan::{Input, Order, Predicate, Scalar, Select, Term};
use caprail_sources::rewrite::NodeMut;
use caprail_sources::{SourceType, lineage};

use super::inputs;

pub(crate) fn mark_source_types(mut select: Select) -> Select {
    mark(NodeMut::Select(&mut select), &[]);
    select
}

fn mark(mut node: NodeMut, outer: &[&Input]) {
    let own: Vec<Input> = match &node {
        NodeMut::Select(select) => inputs(select).cloned().collect(),
        _ => Vec::new(),
    };
    let scope: Vec<_> = outer.iter().copied().chain(&own).collect();
    for child in node.children() {
        mark(child, &scope);
    }
    match node {
        NodeMut::Select(select) => mark_order(&mut select.order, &scope),
        NodeMut::Scalar(scalar) => match &mut scalar.term {
            Term::RowNumber { order, .. } => mark_order(order, &scope),
            Term::Aggregate(Aggregate::Min | Aggregate::Max, Some(of)) => {
                mark_operands(vec![&mut **of], false, &scope);
            }
            _ => {}
        },
        NodeMut::Predicate(predicate) => match predicate {
            Predicate::Compare(left, comparison, right)
            | Predicate::KeysetBound(left, comparison, right) => {
                let is_equality = matches!(comparison, Comparison::Eq | Comparison::Ne);
                mark_operands(vec![left, right], is_equality, &scope);
            }
            Predicate::In(left, items) => {
                mark_operands([left].into_iter().chain(items).collect(), true, &scope);
            }
            _ => {}
        },
    }
}

fn mark_order(order: &mut [Order], scope: &[&Input]) {
    for key in order {
        mark_operands(vec![&mut key.by], false, scope);
    }
}

fn mark_operands(operands: Vec<&mut Scalar>, is_equality: bool, scope: &[&Input]) {
    if let Some(ty) = common_type(&operands, is_equality, scope) {
        for operand in operands {
            *operand = operand.clone().typed(Some(&ty));
        }
    }
}

/// The type of all the operands that are not parameters. Two columns are equal by their text, as join keys are.
fn common_type(
    operands: &[&mut Scalar],
    is_equality: bool,
    scope: &[&Input],
) -> Option<Arc<SourceType>> {
    let types: Vec<_> = (operands.iter())
        .filter(|operand| !matches!(operand.term, Term::Parameter(_)))
        .map(|operand| lineage::source_type(operand, scope))
        .collect::<Option<_>>()?;
    let (first, others) = types.split_first()?;
    let by_text = is_equality && (first.is_labelled() || !others.is_empty());
    let alike = others.iter().all(|other| other.compares_with(first));
    (alike && !by_text).then(|| Arc::clone(first))
}
