//! Separates a subquery from the conditions that tie it to the outer rows.

use caprail_model::Comparison;
use caprail_sources::plan::{Alias, Input, Output, Predicate, Rows, Scalar, Select};

use super::{Node, conjuncts};

/// The rows of `select` for all outer rows, with no outputs, and the conditions that match them to one of those.
pub(crate) fn without_correlation(select: &Select) -> Option<(Select, Vec<Predicate>)> {
    let is_correlated = |term: &mut Predicate| !Node::Predicate(term).is_bound_by(select);
    let mut rows = Select {
        joins: select.joins.clone(),
        filter: conjuncts(select.filter.clone()),
        ..Select::of(select.from.clone())
    };
    let mut on: Vec<_> = rows.filter.extract_if(.., is_correlated).collect();
    for join in rows.joins.iter_mut().filter(|join| !join.optional) {
        join.on = conjuncts(std::mem::take(&mut join.on));
        on.extend(join.on.extract_if(.., is_correlated));
    }
    let is_separate = Node::Select(&rows).columns().is_empty()
        && !on.iter().any(|term| Node::Predicate(term).has_subquery());
    is_separate.then_some((rows, on))
}

/// For a subquery that is correlated only through equalities: an input with at most one row for each outer row, and
/// what matches it to that. Its last columns are the `aggregates`. `alias` must shadow no outer one.
pub(crate) fn decorrelated(
    select: &Select,
    aggregates: &[Scalar],
    alias: Alias,
) -> Option<(Input, Vec<Predicate>)> {
    let (mut inner, on) = without_correlation(select)?;
    let keys = on.iter().map(|predicate| equijoin_key(predicate, select));
    let (outer, own): (Vec<_>, Vec<_>) = keys.collect::<Option<_>>()?;
    inner.output = (own.iter().chain(aggregates).cloned().map(Output::Value)).collect();
    if inner.output.is_empty() {
        inner.output.push(Output::Value(Scalar::integer(1)));
        inner.limit = Some(Scalar::integer(1));
    } else {
        inner.groups = Some(own.len());
    }
    if !Node::Select(&inner).columns().is_empty() {
        return None;
    }
    let input = Input {
        alias,
        rows: Rows::Select(Box::new(inner)),
    };
    let matched = |(at, outer)| Predicate::Compare(outer, Comparison::Eq, input.column(at));
    let on = outer.into_iter().enumerate().map(matched).collect();
    Some((input, on))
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
