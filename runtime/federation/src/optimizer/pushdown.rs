//! Pushes a select's conditions down into the select that it reads from, and drops that one's unused outputs.

use caprail_sources::plan::{Alias, Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::rewrite::NodeMut;

use super::{Node, columns_of, outputs, row_numbers};

pub(crate) fn push_down(mut select: Select) -> Select {
    let Rows::Select(inner) = &select.from.rows else {
        return select;
    };
    let (alias, mut inner) = (select.from.alias, (**inner).clone());
    if inner.limit.is_none() && inner.offset.is_none() && row_numbers(&inner).is_empty() {
        // A condition on groups holds before grouping only if it reads nothing but their keys.
        let columns: Vec<_> = outputs(&inner)
            .take(inner.groups.unwrap_or(usize::MAX))
            .cloned()
            .collect();
        let movable = inner.groups != Some(0);
        select.filter.retain(|predicate| {
            let moved = substituted(predicate, alias, &columns).filter(|_| movable);
            moved.map(|moved| inner.filter.push(moved)).is_none()
        });
    }
    if inner.groups.is_none() {
        let used = used_columns(&select);
        for (at, output) in inner.output.iter_mut().enumerate() {
            if used.binary_search(&at).is_err() {
                *output = Output::Value(Scalar::integer(0));
            }
        }
    }
    select.from.rows = Rows::Select(Box::new(push_down(inner)));
    select
}

/// The positions of the columns that a select takes from its first input, in order.
pub(crate) fn used_columns(select: &Select) -> Vec<usize> {
    let used = columns_of(Node::Select(select).children()).into_iter();
    let mut positions = Vec::from_iter(used.filter_map(|column| match column.term {
        Term::Column(alias, at) if alias == select.from.alias => Some(at),
        _ => None,
    }));
    positions.sort_unstable();
    positions
}

/// Replaces the columns of `alias` with what they stand for. It gives up on any other column, and on a subquery, whose
/// aliases could shadow those of the replacement.
fn substituted(predicate: &Predicate, alias: Alias, columns: &[Scalar]) -> Option<Predicate> {
    let mut predicate = predicate.clone();
    let substitute = &mut |node: NodeMut| match node {
        NodeMut::Select(_) => Err(()),
        NodeMut::Predicate(_) => Ok(()),
        NodeMut::Scalar(scalar) => match scalar.term {
            Term::Column(of, at) if of == alias => columns
                .get(at)
                .map(|column| *scalar = column.clone())
                .ok_or(()),
            Term::Column(..) | Term::Aggregate(..) | Term::RowNumber { .. } => Err(()),
            _ => Ok(()),
        },
    };
    NodeMut::Predicate(&mut predicate)
        .each_upward(substitute)
        .ok()?;
    Some(predicate)
}
