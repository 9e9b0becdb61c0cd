//! The result of a write, as every protocol shows it.

use caprail_model::{ActionView, Row, Value};

/// The row, or null if the caller may not read it.
pub fn value(action: &ActionView, row: Row) -> Value {
    match action.hides(&row) {
        true => Value::Null,
        false => row.record.into(),
    }
}

/// Each row keeps its place, so that the caller can match it to its input.
pub fn values(action: &ActionView, rows: Vec<Row>) -> Vec<Value> {
    rows.into_iter().map(|row| value(action, row)).collect()
}
