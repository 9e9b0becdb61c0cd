//! What every child is rendered from, and the metadata that all of them have.

use std::collections::BTreeMap;

use caprail_crds::{API_VERSION, Definition, Resolved};
use kube::api::ApiResource;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::child::{Child, child_name};
use crate::labels::{CAPABILITY_LABEL, HASH_ANNOTATION, MANAGED_BY};
use crate::queue::Key;
use crate::settings::RuntimeSettings;

/// All that a Capability's children depend on.
#[derive(Clone, Copy)]
pub struct Renderer<'a> {
    pub key: &'a Key,
    pub uid: &'a str,
    pub resolved: &'a Resolved,
    /// The text of `manifests.yaml`.
    pub manifests: &'a str,
    pub last_good: &'a Definition,
    pub settings: &'a RuntimeSettings,
}

impl Renderer<'_> {
    pub(super) fn name(&self) -> String {
        child_name(&self.key.name)
    }

    /// A Deployment's selector cannot be edited, so nothing that can change may ever enter this.
    pub(super) fn selector(&self) -> Value {
        json!({"app.kubernetes.io/name": "caprail-runtime", CAPABILITY_LABEL: self.key.name})
    }

    /// `labels`, with the operator's own on top.
    pub(super) fn labels(&self, labels: &BTreeMap<String, String>) -> Value {
        let mut labels = json!(labels);
        labels[MANAGED_BY[0]] = MANAGED_BY[1].into();
        for (name, value) in self.selector().as_object().into_iter().flatten() {
            labels[name] = value.clone();
        }
        labels
    }

    pub(super) fn complete(&self, child: Child, body: Value) -> Value {
        self.owned(child.resource(), child.name(&self.key.name), body)
    }

    pub(super) fn owned(&self, resource: ApiResource, name: String, mut body: Value) -> Value {
        body["apiVersion"] = resource.api_version.into();
        body["kind"] = resource.kind.into();
        let metadata = &mut body["metadata"];
        metadata["name"] = name.into();
        metadata["namespace"] = self.key.namespace.as_str().into();
        metadata["labels"] = self.labels(&BTreeMap::new());
        metadata["ownerReferences"] = json!([{
            "apiVersion": API_VERSION,
            "kind": "Capability",
            "name": self.key.name,
            "uid": self.uid,
            "controller": true,
            "blockOwnerDeletion": true,
        }]);
        drop_nulls(&mut body);
        body.sort_all_objects();
        let hash = Sha256::digest(body.to_string());
        let hash: String = hash
            .iter()
            .take(8)
            .map(|byte| format!("{byte:02x}"))
            .collect();
        body["metadata"]["annotations"][HASH_ANNOTATION] = hash.into();
        body
    }
}

/// Lets a template write an absent option as null.
fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => fields.retain(|_, field| {
            drop_nulls(field);
            !field.is_null()
        }),
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// A list or a map for a template, or null if it is empty.
pub(super) fn unless_empty(collection: impl serde::Serialize) -> Value {
    Some(json!(collection))
        .filter(|value| *value != json!([]) && *value != json!({}))
        .unwrap_or_default()
}
