//! Finds the left joins whose unmatched rows a condition drops anyway. As inner joins, they can be filtered at their
//! source, and can filter the other side.

use caprail_sources::plan::{Alias, Predicate, Scalar, Select, Term};

use super::conjuncts;

/// The same select, with its conditions flattened and every such join made inner.
pub(crate) fn simplify_outer_joins(mut select: Select) -> Select {
    select.filter = conjuncts(select.filter);
    let mut required = select.filter.clone();
    for join in select.joins.iter_mut().rev() {
        join.on = conjuncts(std::mem::take(&mut join.on));
        join.optional &= !required
            .iter()
            .any(|predicate| rejects_nulls(predicate, join.input.alias));
        if !join.optional {
            required.extend(join.on.iter().cloned());
        }
    }
    select
}

/// Whether `predicate` is certainly not true where every column of `alias` is null.
pub(crate) fn rejects_nulls(predicate: &Predicate, alias: Alias) -> bool {
    match predicate {
        Predicate::And(terms) => terms.iter().any(|term| rejects_nulls(term, alias)),
        Predicate::Or(terms) => terms.iter().all(|term| rejects_nulls(term, alias)),
        Predicate::Compare(left, _, right)
        | Predicate::KeysetBound(left, _, right)
        | Predicate::CollationEqual(left, right) => is_null(left, alias) || is_null(right, alias),
        Predicate::In(scalar, _) | Predicate::Matches(scalar, ..) => is_null(scalar, alias),
        Predicate::Not(inner) | Predicate::NotTrue(inner) => {
            matches!(&**inner, Predicate::IsNull(scalar) if is_null(scalar, alias))
        }
        Predicate::IsNull(_) | Predicate::Exists(_) => false,
    }
}

fn is_null(scalar: &Scalar, alias: Alias) -> bool {
    match &scalar.term {
        Term::Column(of, _) => *of == alias,
        Term::Widen(inner) | Term::Exact(inner) | Term::Typed(inner, _) => is_null(inner, alias),
        Term::Arithmetic(left, _, right) => is_null(left, alias) || is_null(right, alias),
        Term::Call(_, operands) => operands.iter().any(|operand| is_null(operand, alias)),
        _ => false,
    }
}
