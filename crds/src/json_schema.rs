//! The manifests' JSON Schema, for editors. It is the CRDs' schema, with what only Kubernetes understands made plain.

use serde_json::{Value, json};

use crate::crd::schema;
use crate::{API_VERSION, Kind};

/// One schema for all three kinds, so that it suits a file which mixes them. It lets other groups' kinds through.
pub fn json_schema() -> Value {
    let kinds = Kind::ALL.map(|kind| {
        let mut spec = schema(kind)["properties"]["spec"].clone();
        standardize(&mut spec);
        json!({
            "if": {"properties": {"kind": {"const": kind.as_str()}}, "required": ["kind"]},
            "then": {"properties": {"spec": spec}, "required": ["metadata", "spec"]},
        })
    });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Caprail manifest",
        "if": {"properties": {"apiVersion": {"const": API_VERSION}}, "required": ["apiVersion"]},
        "then": {"properties": {"kind": {"enum": Kind::ALL.map(Kind::as_str)}}, "required": ["kind"], "allOf": kinds},
    })
}

/// Refuses unknown fields, as the API server does, and drops Kubernetes's own keywords.
fn standardize(schema: &mut Value) {
    let Some(keywords) = schema.as_object_mut() else {
        return;
    };
    if keywords.contains_key("properties")
        && !keywords.contains_key("x-kubernetes-preserve-unknown-fields")
    {
        keywords.insert("additionalProperties".into(), false.into());
    }
    keywords.retain(|keyword, _| {
        !keyword.starts_with("x-kubernetes") && keyword != "nullable" && keyword != "format"
    });
    for (keyword, value) in keywords {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(properties)) => {
                properties.values_mut().for_each(standardize)
            }
            ("items" | "additionalProperties", inner) => standardize(inner),
            _ => {}
        }
    }
}
