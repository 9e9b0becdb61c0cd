//! An enum's labels in a JSON Schema.

use caprail_model::Field;
use serde_json::Value;

/// `schema` is the field's. If it allows null, so does the list.
pub fn with_labels(mut schema: Value, field: &Field) -> Value {
    if !field.labels.is_empty() {
        let null = schema["type"].is_array().then_some(Value::Null);
        let labels = field.labels.iter().map(|label| label.as_str().into());
        schema["enum"] = Value::Array(labels.chain(null).collect());
    }
    schema
}
