//! Tells a value that a caller has sent back from one that it has changed.
//!
//! A read may show less than a column holds: 2 as `true`, a shape without its reference system, JSON's `null` as SQL's.
//! To write what was shown would lose the rest, so an update leaves such a column alone.

use std::collections::BTreeMap;

use caprail_model::{Decimal, Name, Record, Value};

use crate::FieldInfo;
use crate::read::as_text;

/// `sent` is as loosely typed as it came, since a stored value, such as `0000-00-00`, need not be of its field's type.
pub(super) fn is_unchanged(sent: &Value, stored: &Value, field: &FieldInfo) -> bool {
    let as_string = || {
        let mut shown = stored.clone();
        as_text(&mut shown);
        shown == *sent
    };
    is_alike(sent, stored)
        || field.as_string && as_string()
        || (sent.coerce(&field.ty)).is_ok_and(|typed| is_alike(&typed, stored))
}

/// Equal as JSON, which a client may have parsed and written again.
fn is_alike(left: &Value, right: &Value) -> bool {
    match (left, right) {
        _ if left == right => true,
        (Value::Json(json), other) | (other, Value::Json(json)) => {
            Value::from_json(json.as_bytes()).is_ok_and(|document| is_alike(&document, other))
        }
        (Value::List(left), Value::List(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(a, b)| is_alike(a, b))
        }
        (Value::Record(left), Value::Record(right)) => {
            left.names().len() == right.names().len()
                && sorted(left)
                    .zip(sorted(right))
                    .all(|(a, b)| a.0 == b.0 && is_alike(a.1, b.1))
        }
        _ => match number(left).zip(number(right)) {
            Some((left, right)) => left.trimmed() == right.trimmed(),
            None => left.to_json() == right.to_json(),
        },
    }
}

fn sorted(record: &Record) -> impl Iterator<Item = (&Name, &Value)> {
    BTreeMap::from_iter(record.iter()).into_iter()
}

fn number(value: &Value) -> Option<Decimal> {
    match value {
        Value::Integer(number) => Some((*number).into()),
        Value::Decimal(number) => Some(number.clone()),
        Value::Float(number) => Decimal::from_float(*number),
        _ => None,
    }
}
