//! Pushes a select's conditions down into the select that it reads from, and drops that one's unused outputs.

use caprail_sources::plan::{Alias, Output, Predicate, Rows, Scalar, Select, Term};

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
        let substitution = Substitution {
            alias,
            columns: &columns,
        };
        let movable = inner.groups != Some(0);
        select.filter.retain(|predicate| {
            let mut moved = predicate.clone();
            let stays = !movable || substitution.predicate(&mut moved).is_none();
            inner.filter.extend((!stays).then_some(moved));
            stays
        });
    }
    if inner.groups.is_none() {
        let used = columns_of(Node::Select(&select).children());
        for (at, output) in inner.output.iter_mut().enumerate() {
            if !used
                .iter()
                .any(|column| column.term == Term::Column(alias, at))
            {
                *output = Output::Value(Scalar::integer(0));
            }
        }
    }
    select.from.rows = Rows::Select(Box::new(push_down(inner)));
    select
}

/// Replaces the columns of `alias` with what they stand for. It gives up on any other column, and on a subquery, whose
/// aliases could shadow those of the replacement.
struct Substitution<'a> {
    alias: Alias,
    columns: &'a [Scalar],
}

impl Substitution<'_> {
    fn predicate(&self, predicate: &mut Predicate) -> Option<()> {
        match predicate {
            Predicate::And(terms) | Predicate::Or(terms) => {
                terms.iter_mut().try_for_each(|term| self.predicate(term))
            }
            Predicate::Not(inner) | Predicate::NotTrue(inner) => self.predicate(inner),
            Predicate::Compare(left, _, right)
            | Predicate::KeysetBound(left, _, right)
            | Predicate::CollationEqual(left, right) => self.scalars([left, right]),
            Predicate::IsNull(scalar) | Predicate::Matches(scalar, ..) => self.scalars([scalar]),
            Predicate::In(scalar, items) => self.scalars([scalar].into_iter().chain(items)),
            Predicate::Exists(_) => None,
        }
    }

    fn scalars<'s>(&self, scalars: impl IntoIterator<Item = &'s mut Scalar>) -> Option<()> {
        scalars
            .into_iter()
            .try_for_each(|scalar| self.scalar(scalar))
    }

    fn scalar(&self, scalar: &mut Scalar) -> Option<()> {
        match &mut scalar.term {
            Term::Column(alias, at) if *alias == self.alias => {
                *scalar = self.columns.get(*at)?.clone();
                Some(())
            }
            Term::Parameter(_) | Term::Integer(_) => Some(()),
            Term::Arithmetic(left, _, right) => self.scalars([&mut **left, &mut **right]),
            Term::Call(_, operands) | Term::Coalesce(operands) => self.scalars(operands),
            Term::Widen(inner) | Term::Exact(inner) | Term::Typed(inner, _) => self.scalar(inner),
            Term::Case(branches, otherwise) => {
                for (when, then) in branches {
                    self.predicate(when)?;
                    self.scalar(then)?;
                }
                self.scalars(otherwise.as_deref_mut())
            }
            Term::Column(..) | Term::Aggregate(..) | Term::Subquery(_) | Term::RowNumber { .. } => {
                None
            }
        }
    }
}
