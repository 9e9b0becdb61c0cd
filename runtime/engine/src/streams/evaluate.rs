//! Evaluates a bound filter on one image without asking the database, where every database would say the same.
//!
//! It knows nothing of collations, patterns or functions. For those it returns `None`, and the database decides.

use std::cmp::Ordering;

use caprail_model::{Comparison, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};
use caprail_sources::{Column, Storage};

/// SQLite compares decimals as floats, which keep this many digits.
const FLOAT_DIGITS: usize = 15;

/// A row, and the parameters of the filter.
#[derive(Clone, Copy)]
pub(super) struct RowContext<'a> {
    pub columns: &'a [Column],
    pub row: &'a [Value],
    pub values: &'a [Value],
}

impl RowContext<'_> {
    pub fn evaluate_all(self, predicates: &[Predicate]) -> Option<bool> {
        short_circuit(false, predicates.iter().map(|it| self.evaluate(it)))
    }

    /// Unknown counts as false, which is right under every operator that is evaluated here.
    fn evaluate(self, predicate: &Predicate) -> Option<bool> {
        match predicate {
            Predicate::And(terms) => self.evaluate_all(terms),
            Predicate::Or(terms) => short_circuit(true, terms.iter().map(|it| self.evaluate(it))),
            Predicate::NotTrue(inner) => self.evaluate(inner).map(|holds| !holds),
            Predicate::IsNull(Scalar {
                term: Term::Column(_, at),
                ..
            }) => Some(self.row[*at].is_null()),
            Predicate::Compare(left, comparison, right) => self.compare(left, *comparison, right),
            Predicate::In(left, items) => {
                let equal = |item| self.compare(left, Comparison::Eq, item);
                short_circuit(true, items.iter().map(equal))
            }
            _ => None,
        }
    }

    fn compare(self, left: &Scalar, comparison: Comparison, right: &Scalar) -> Option<bool> {
        let (Term::Column(_, at), Term::Parameter(bound)) = (&left.term, &right.term) else {
            return None;
        };
        let column = &self.columns[*at];
        let order = match (&self.row[*at], &self.values[*bound]) {
            (Value::Null, _) | (_, Value::Null) => return Some(false),
            _ if column.storage == Storage::Dynamic => return None,
            (Value::Text(stored), Value::Text(given)) => {
                let exact = column.is_free_text || column.ty == Type::Uuid;
                return (exact && comparison == Comparison::Eq).then(|| stored == given);
            }
            (stored, given) => order(stored, given)?,
        };
        Some(comparison.holds(order))
    }
}

fn order(stored: &Value, given: &Value) -> Option<Ordering> {
    match (stored, given) {
        (Value::Boolean(a), Value::Boolean(b)) => Some(a.cmp(b)),
        (Value::Integer(a), Value::Integer(b)) => Some(a.cmp(b)),
        (Value::Float(a), Value::Float(b)) => a.partial_cmp(b),
        (Value::Date(a), Value::Date(b)) => Some(a.cmp(b)),
        // A database rounds a parameter to microseconds.
        (Value::Timestamp(a), Value::Timestamp(b)) if b.timestamp_subsec_nanos() % 1000 == 0 => {
            Some(a.cmp(b))
        }
        (Value::Decimal(a), Value::Decimal(b))
            if a.as_str().len().max(b.as_str().len()) <= FLOAT_DIGITS =>
        {
            a.to_float().partial_cmp(&b.to_float())
        }
        _ => None,
    }
}

/// The result of terms of which any that equals `decisive` decides the whole.
fn short_circuit(decisive: bool, results: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut certain = true;
    for result in results {
        if result == Some(decisive) {
            return result;
        }
        certain &= result.is_some();
    }
    certain.then_some(!decisive)
}
