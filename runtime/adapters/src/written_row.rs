//! The result of a write, as every protocol shows it.

use caprail_model::{Row, Value};

/// The row, or null if the caller cannot read it.
pub fn value(row: Row) -> Value {
    match row.is_unreadable() {
        true => Value::Null,
        false => row.record.into(),
    }
}

/// Each row keeps its place, so that the caller can match it to its input.
pub fn values(rows: Vec<Row>) -> Vec<Value> {
    rows.into_iter().map(value).collect()
}
