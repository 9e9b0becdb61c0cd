//! Parameters, and conditions that find rows by lists of values.

use caprail_model::{Comparison, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};

/// Adds a value of type `ty`, or a null, to a plan's parameters.
pub(crate) fn parameter(values: &mut Vec<Value>, value: Value, ty: &Type) -> Scalar {
    // A decimal's own scale, so that no source rounds it to its neighbour's.
    let ty = match &value {
        Value::Decimal(number) => Type::Decimal {
            precision: None,
            scale: number.scale().try_into().ok(),
        },
        _ => ty.clone(),
    };
    let scalar = Scalar {
        ty,
        nullable: value.is_null(),
        term: Term::Parameter(values.len()),
    };
    values.push(value);
    scalar
}

/// The columns hold one of the keys, each of which has the columns' types.
pub(crate) fn key_in(
    values: &mut Vec<Value>,
    columns: &[Scalar],
    keys: &[Vec<Value>],
) -> Predicate {
    if let ([column], [_, _, ..]) = (columns, keys) {
        return in_list(
            values,
            column.clone(),
            keys.iter().flatten().cloned().collect(),
        );
    }
    let mut equals = |key: &Vec<Value>| {
        let parts = columns.iter().zip(key);
        let parts = parts.map(|(column, value)| {
            Predicate::Compare(
                column.clone(),
                Comparison::Eq,
                parameter(values, value.clone(), &column.ty),
            )
        });
        Predicate::And(parts.collect())
    };
    Predicate::Or(
        padded(keys.iter().collect())
            .into_iter()
            .map(&mut equals)
            .collect(),
    )
}

/// `items` is not empty.
pub(super) fn in_list(values: &mut Vec<Value>, scalar: Scalar, items: Vec<Value>) -> Predicate {
    let items = padded(items)
        .into_iter()
        .map(|item| parameter(values, item, &scalar.ty))
        .collect();
    Predicate::In(scalar, items)
}

/// Repeats the last item up to a power of two, so that lists of all lengths share a few statements.
fn padded<T: Clone>(mut items: Vec<T>) -> Vec<T> {
    if let Some(last) = items.last().cloned() {
        items.resize(items.len().next_power_of_two(), last);
    }
    items
}
