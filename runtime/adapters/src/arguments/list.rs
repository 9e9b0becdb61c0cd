//! List coercion.

use caprail_model::Value;

/// The items of a list. As in GraphQL, any other value is a list of one, and null is none.
pub fn items(value: Value) -> Vec<Value> {
    match value {
        Value::List(items) => items,
        Value::Null => Vec::new(),
        single => vec![single],
    }
}
