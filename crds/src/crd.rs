//! The CustomResourceDefinitions: the derived schemas, and what a derive cannot say.

use std::sync::LazyLock;

use kube::CustomResourceExt;
use serde_json::{Value, json};

use crate::spec::rules::Rule;
use crate::{Action, Capability, Kind, Package};

/// The CustomResourceDefinition of a kind, as it is installed.
pub fn custom_resource_definition(kind: Kind) -> Value {
    let (derived, name_rule) = match kind {
        Kind::Capability => (Capability::crd(), Some(Rule::CapabilityName)),
        Kind::Action => (Action::crd(), Some(Rule::ActionName)),
        Kind::Package => (Package::crd(), None),
    };
    let mut crd = json!(derived);
    let version = &mut crd["spec"]["versions"][0];
    version["additionalPrinterColumns"] = columns(kind);
    let root = &mut version["schema"]["openAPIV3Schema"];
    if let Some(rule) = name_rule {
        root["x-kubernetes-validations"] = json!([rule.validation()]);
    }
    // Without this, kstatus takes an object that no operator has seen for a finished one.
    root["properties"]["status"]["default"] = json!({"observedGeneration": -1});
    normalize(root, false);
    if let Some(names) = crd["spec"]["names"].as_object_mut() {
        names.retain(|_, value| *value != json!([]));
    }
    crd
}

/// The schema that the API server holds objects of a kind to.
pub(crate) fn schema(kind: Kind) -> &'static Value {
    static SCHEMAS: LazyLock<[Value; 3]> = LazyLock::new(|| {
        Kind::ALL.map(|kind| {
            custom_resource_definition(kind)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
                .take()
        })
    });
    &SCHEMAS[kind as usize]
}

fn columns(kind: Kind) -> Value {
    let column =
        |name: &str, kind: &str, path: &str| json!({"name": name, "type": kind, "jsonPath": path});
    let ready = |field: &str| format!(".status.conditions[?(@.type==\"Ready\")].{field}");
    let wide = |mut column: Value| {
        column["priority"] = 1.into();
        column
    };
    let mut columns = match kind {
        Kind::Capability => vec![
            column("Phase", "string", ".status.phase"),
            column("Actions", "integer", ".status.actions"),
            column("Pods", "integer", ".status.readyReplicas"),
            column("URL", "string", ".status.url"),
            wide(column("Revision", "string", ".status.revision")),
        ],
        Kind::Action => vec![
            column("Capability", "string", ".spec.capability"),
            column("Build", "string", ".status.build"),
        ],
        Kind::Package => vec![
            column("Capability", "string", ".spec.capability"),
            column("Protocols", "string", ".spec.protocols"),
        ],
    };
    columns.extend([
        column("Ready", "string", &ready("status")),
        column("Reason", "string", &ready("reason")),
        column("Age", "date", ".metadata.creationTimestamp"),
        wide(column("Message", "string", &ready("message"))),
    ]);
    columns.into()
}

/// Kubernetes documents these itself, at a length that would bury the rest of the schema.
const KUBERNETES_FIELDS: [&str; 4] = [
    "affinity",
    "conditions",
    "tolerations",
    "topologySpreadConstraints",
];

/// Drops `nullable`, so that the API server treats a null as absent, and the descriptions that come from Kubernetes.
fn normalize(schema: &mut Value, from_kubernetes: bool) {
    let Some(schema) = schema.as_object_mut() else {
        return;
    };
    if schema.contains_key("x-kubernetes-preserve-unknown-fields") {
        schema.insert("nullable".into(), true.into());
    } else {
        schema.shift_remove("nullable");
    }
    // The API server returns 1.0 as 1, which GitOps tools would show as a difference.
    for bound in ["minimum", "maximum"] {
        if let Some(bound) = schema.get_mut(bound) {
            *bound = bound.as_f64().map(|number| number as i64).into();
        }
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    for (keyword, value) in schema {
        let children: Vec<_> = match (keyword.as_str(), value) {
            ("properties", Value::Object(properties)) => properties
                .iter_mut()
                .map(|(name, child)| (KUBERNETES_FIELDS.contains(&name.as_str()), child))
                .collect(),
            ("items" | "additionalProperties", child) => vec![(false, child)],
            _ => continue,
        };
        for (is_kubernetes_field, child) in children {
            if from_kubernetes && let Some(child) = child.as_object_mut() {
                child.shift_remove("description");
            }
            normalize(child, from_kubernetes || is_kubernetes_field);
        }
    }
}
