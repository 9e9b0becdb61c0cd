//! Turns a subquery that is correlated only through equalities into a grouped select, which its own source can run.

use caprail_model::Comparison;
use caprail_sources::plan::{Alias, Input, Output, Predicate, Rows, Scalar, Select};

use super::{Node, conjuncts};

/// At most one row for each outer row.
pub(crate) struct Decorrelated {
    pub input: Input,
    /// What matches it to an outer row.
    pub on: Vec<Predicate>,
    /// Its column for each of the aggregates.
    pub aggregates: Vec<Scalar>,
}

/// The `aggregates` of `select`'s rows, for each outer row that has any. `alias` must shadow no outer one.
pub(crate) fn decorrelated(
    select: &Select,
    aggregates: &[Scalar],
    alias: Alias,
) -> Option<Decorrelated> {
    let mut inner = Select {
        joins: select.joins.clone(),
        ..Select::of(select.from.clone())
    };
    let mut outer_sides = Vec::new();
    for predicate in conjuncts(select.filter.clone()) {
        if Node::Predicate(&predicate).is_bound_by(select) {
            inner.filter.push(predicate);
        } else {
            let (outer, own) = equijoin_key(&predicate, select)?;
            outer_sides.push(outer);
            inner.output.push(Output::Value(own));
        }
    }
    let keys = outer_sides.len();
    inner
        .output
        .extend(aggregates.iter().cloned().map(Output::Value));
    if inner.output.is_empty() {
        inner.output.push(Output::Value(Scalar::integer(1)));
        inner.limit = Some(Scalar::integer(1));
    } else {
        inner.groups = Some(keys);
    }
    if !Node::Select(&inner).columns().is_empty() {
        return None;
    }
    let input = Input {
        alias,
        rows: Rows::Select(Box::new(inner)),
    };
    let matched = |(at, outer)| Predicate::Compare(outer, Comparison::Eq, input.column(at));
    let on = outer_sides.into_iter().enumerate().map(matched).collect();
    let aggregates = (keys..keys + aggregates.len())
        .map(|at| input.column(at))
        .collect();
    Some(Decorrelated {
        input,
        on,
        aggregates,
    })
}

/// The sides of an equality between something outside `select` and something inside it, in that order.
pub(crate) fn equijoin_key(predicate: &Predicate, select: &Select) -> Option<(Scalar, Scalar)> {
    let (Predicate::Compare(left, Comparison::Eq, right) | Predicate::CollationEqual(left, right)) =
        predicate
    else {
        return None;
    };
    let is_split = |(outside, inside): &(&Scalar, &Scalar)| {
        let (outside, inside) = (Node::Scalar(outside), Node::Scalar(inside));
        !outside.columns().is_empty()
            && !outside.references(select)
            && inside.references(select)
            && inside.is_bound_by(select)
    };
    let (outside, inside) = [(left, right), (right, left)].into_iter().find(is_split)?;
    (!Node::Predicate(predicate).has_subquery()).then(|| (outside.clone(), inside.clone()))
}
