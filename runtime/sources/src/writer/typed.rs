//! Compares the values of a [`SourceType`] as that type, though the rest of a statement passes them on as text.

use std::sync::Arc;

use caprail_model::Comparison;

use super::predicate::{Side, comparison_sign};
use super::{DELIMITER, Writer};
use crate::dialect::Operand;
use crate::statement::Slot;
use crate::{Column, SourceType};

/// The most labels that a range of an enum is spelled out with.
const LISTED_LABELS: usize = 64;

/// What a [`Side`] of such a type has beside its text.
pub(super) struct Typed<'a> {
    pub ty: &'a Arc<SourceType>,
    /// The column's SQL, if the side is a column of a real table, which may have an index.
    pub stored: Option<(String, &'a Column)>,
}

impl Writer<'_> {
    /// The form that compares and sorts as the type does. `None` for a side of no such type.
    pub(super) fn typed(&self, side: &Side) -> Option<String> {
        let Typed { ty, stored } = side.typed.as_ref()?;
        Some(match stored {
            Some((stored, _)) => self.dialect.stored_as_type(stored, ty),
            None => self.dialect.text_as_type(&side.canonical, ty),
        })
    }

    /// Compares `subject` with one side, or tests it for equality with any of several.
    ///
    /// `as_text` is the same test on their texts. It is the result unless all are of one type, or are parameters.
    pub(super) fn test_as_type(
        &mut self,
        subject: &Side,
        comparison: Comparison,
        others: &[&Side],
        as_text: String,
    ) -> String {
        let Some(Typed { ty, stored }) = &subject.typed else {
            return as_text;
        };
        let is_equality = matches!(comparison, Comparison::Eq | Comparison::Ne);
        let by_label = ty.is_labelled() && self.dialect.compares_labels_as_text();
        if by_label && is_equality {
            let stored = stored.as_ref().filter(|_| comparison == Comparison::Eq);
            let indexed = stored.and_then(|(stored, column)| self.in_list(stored, column, others));
            return both(indexed, as_text);
        }
        let sides = [subject].into_iter().chain(others.iter().copied());
        let operands: Option<Vec<_>> = sides.map(|side| self.operand(side, ty)).collect();
        let test = match operands.as_deref() {
            Some([left, right]) => {
                let operator = self.dialect.operator(comparison_sign(comparison), ty);
                format!("{left} {operator} {right}")
            }
            Some([left, list @ ..]) => self.dialect.in_list_as_type(left, list, ty),
            _ => return as_text,
        };
        match (stored, others) {
            // Text that is no value of the type is sent as null. It differs from every value, which is not unknown.
            _ if is_equality && (self.negated || comparison == Comparison::Ne) => {
                format!("COALESCE({test}, {as_text})")
            }
            (Some((stored, _)), [bound]) if by_label => {
                both(self.label_range(stored, ty, comparison, bound), test)
            }
            _ => test,
        }
    }

    fn operand(&mut self, side: &Side, ty: &Arc<SourceType>) -> Option<String> {
        if let Some(at) = self.value_position(side) {
            let marker = self.marker(Slot::Typed(at, ty.clone()));
            return Some(self.dialect.parameter_as_type(&marker, ty));
        }
        side.typed.as_ref().filter(|own| own.ty.compares_with(ty))?;
        self.typed(side)
    }

    /// The tenant is no such value: only one spelling of it may own a row.
    fn value_position(&self, side: &Side) -> Option<usize> {
        let slot: usize = side.parameter()?.sql.trim_matches(DELIMITER).parse().ok()?;
        match self.slots.get(slot)? {
            Slot::Value(at) => Some(*at),
            _ => None,
        }
    }

    /// A test that an index answers, if all the sides are parameters.
    fn in_list(&self, stored: &str, column: &Column, sides: &[&Side]) -> Option<String> {
        let item = |parameter: Operand| {
            let converted = (column.collation.as_ref())
                .and_then(|it| self.dialect.parameter_for_collation(parameter.sql, it));
            converted.unwrap_or_else(|| parameter.sql.into())
        };
        let items = sides.iter().map(|side| side.parameter().map(item));
        let items = items.collect::<Option<Vec<_>>>()?;
        Some(format!("{stored} IN ({})", items.join(", ")))
    }

    /// MySQL uses an enum's index for a list of labels, but not for a range.
    fn label_range(
        &mut self,
        stored: &str,
        ty: &Arc<SourceType>,
        comparison: Comparison,
        bound: &Side,
    ) -> Option<String> {
        let (at, labels) = (self.value_position(bound)?, ty.labels()?);
        if labels.len() > LISTED_LABELS || labels.iter().any(|label| label.contains('?')) {
            return None;
        }
        let markers: Vec<_> = (0..=labels.len())
            .map(|rank| self.marker(Slot::Label(rank, comparison, at, ty.clone())))
            .collect();
        Some(format!("{stored} IN ({})", markers.join(", ")))
    }
}

fn both(indexed: Option<String>, test: String) -> String {
    match indexed {
        Some(indexed) => format!("({indexed} AND {test})"),
        None => test,
    }
}
