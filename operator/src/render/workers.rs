//! What `runtime.distributed` adds: how the pods find each other, and the token by which they know each other.
//!
//! The operator may create Secrets, and neither read nor delete them. So the token's Secret belongs to the workers'
//! Service, with which it is garbage-collected, and its name is from that Service's UID, so no older Secret has it.

use std::collections::BTreeMap;

use caprail_crds::Distributed;
use serde_json::{Value, json};

use super::child::Child;
use super::renderer::Renderer;

pub const TOKEN_VARIABLE: &str = "CAPRAIL_WORKER_TOKEN";
const TOKEN_KEY: &str = "token";
const PORT: u16 = 9091;
const PORT_NAME: &str = "workers";

/// The pods of a Capability, as each other's workers.
pub struct Workers<'a> {
    pub renderer: &'a Renderer<'a>,
    pub spec: &'a Distributed,
    pub service_uid: String,
}

impl Renderer<'_> {
    /// It is headless, so its name resolves to the address of each ready pod.
    pub fn worker_service(&self) -> Value {
        let spec = json!({
            "clusterIP": "None",
            "selector": self.selector(),
            "ports": [{"name": PORT_NAME, "port": PORT, "targetPort": PORT_NAME}],
        });
        self.complete(Child::WorkerService, json!({"spec": spec}))
    }
}

impl Workers<'_> {
    pub fn secret(&self, token: &str) -> Value {
        let owner = json!({
            "apiVersion": "v1",
            "kind": "Service",
            "name": self.service_name(),
            "uid": self.service_uid,
        });
        json!({
            "apiVersion": "v1",
            "kind": "Secret",
            "metadata": {
                "name": self.secret_name(),
                "namespace": self.renderer.key.namespace,
                "labels": self.renderer.labels(&BTreeMap::new()),
                "ownerReferences": [owner],
            },
            "immutable": true,
            "stringData": {TOKEN_KEY: token},
        })
    }

    pub fn token_variable(&self) -> Value {
        let key = json!({"name": self.secret_name(), "key": TOKEN_KEY});
        json!({"name": TOKEN_VARIABLE, "valueFrom": {"secretKeyRef": key}})
    }

    pub(super) fn arguments(&self) -> Vec<String> {
        let (service, namespace) = (self.service_name(), &self.renderer.key.namespace);
        let mut arguments = vec![
            format!("--worker-listen=0.0.0.0:{PORT}"),
            format!("--workers={service}.{namespace}.svc:{PORT}"),
        ];
        let above = self.spec.above.as_ref();
        arguments.extend(above.map(|size| format!("--distribute-above={size}")));
        arguments
    }

    pub(super) fn container_port(&self) -> Value {
        json!({"name": PORT_NAME, "containerPort": PORT})
    }

    /// A peer with no namespace selector is in the policy's own namespace.
    pub(super) fn ingress_rule(&self) -> Value {
        json!({
            "ports": [{"port": PORT_NAME}],
            "from": [{"podSelector": {"matchLabels": self.renderer.selector()}}],
        })
    }

    fn service_name(&self) -> String {
        Child::WorkerService.name(&self.renderer.key.name)
    }

    fn secret_name(&self) -> String {
        format!("{}-{:.8}", self.service_name(), self.service_uid)
    }
}
