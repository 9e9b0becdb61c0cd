//! SQL Actions, and their rows in a form that can be compared with the oracle's.

use serde_json::{Value, json};

use crate::manifests;

/// A SQL Action. `parameters` are names and types, and none is required.
pub fn action(capability: &str, name: &str, sql: Value, parameters: &[(&str, &str)]) -> Value {
    let declared = |(name, ty): &(&str, &str)| json!({"name": name, "type": ty, "required": false});
    let parameters: Vec<_> = parameters.iter().map(declared).collect();
    manifests::resource(
        "Action",
        name,
        json!({"capability": capability, "sql": sql, "parameters": parameters}),
    )
}

/// Rows as lists of their values, with numbers to six places. The oracle computes in floats, and names columns its own way.
pub fn values(rows: &Value) -> Vec<Vec<Value>> {
    let rounded = |value: &Value| match value
        .as_f64()
        .or_else(|| value.as_str().filter(|text| text.len() > 15)?.parse().ok())
    {
        Some(number) => json!((number * 1e6).round() / 1e6 + 0.0),
        None => value
            .as_bool()
            .map_or_else(|| value.clone(), |flag| json!(f64::from(flag))),
    };
    let row = |row: &Value| {
        row.as_object()
            .expect("a row")
            .values()
            .map(rounded)
            .collect()
    };
    rows.as_array().expect("rows").iter().map(row).collect()
}
