//! The Job that compiles one function. It has no API token and no volume, so all that it can write is its log.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_crds::COMPILE_TIME;
use k8s_openapi::api::batch::v1::Job;
use kube::api::ApiResource;
use serde_json::{Value, json};

use super::child::{Child, modules_name};
use super::deployment::{container_security, pod_security};
use super::renderer::{Renderer, unless_empty};
use crate::labels::{BUILD_LABEL, CAPABILITY_LABEL, MANAGED_BY};
use crate::settings::CompilerSettings;

/// The name of the container.
pub const COMPILER: &str = "compiler";
/// With the longest name of a Capability, this much of a digest fills the 63 characters of a Job's.
const NAME_DIGITS: usize = 12;
/// Linux takes up to 128 KiB in one argument. A multiple of 3, so that the parts' base64 can be joined.
const PART_BYTES: usize = 48 << 10;
/// A Job that failed is deleted after this long, and so tried again.
const TTL_SECONDS: u32 = 600;

impl Renderer<'_> {
    /// The ConfigMap with this content.
    pub fn modules(&self, content: Value) -> Value {
        self.owned(
            Child::ConfigMap.resource(),
            modules_name(&self.key.name),
            content,
        )
    }

    /// The source is in the arguments, in base64, where Kubernetes finds no `$(NAME)` to expand.
    pub fn compile_job(&self, digest: &str, source: &str, settings: &CompilerSettings) -> Value {
        let runtime = self.resolved.hosting.clone().unwrap_or_default().runtime;
        let parts = source.as_bytes().chunks(PART_BYTES);
        // Not the runtime's own labels, by which the Service would select the pod.
        let labels = json!({
            "app.kubernetes.io/name": "caprail-compiler",
            MANAGED_BY[0]: MANAGED_BY[1],
            CAPABILITY_LABEL: self.key.name,
            BUILD_LABEL: digest,
        });
        let container = json!({
            "name": COMPILER,
            "image": settings.image,
            "imagePullPolicy": settings.pull_policy,
            "args": parts.map(|part| BASE64_STANDARD.encode(part)).collect::<Vec<_>>(),
            "resources": {
                "requests": {"cpu": "100m", "memory": "256Mi"},
                "limits": {"cpu": "2", "memory": "1Gi"},
            },
            "securityContext": container_security(),
        });
        let spec = json!({
            "backoffLimit": 2,
            // As long again for finding a node and pulling the image.
            "activeDeadlineSeconds": 2 * COMPILE_TIME.as_secs(),
            "ttlSecondsAfterFinished": TTL_SECONDS,
            "template": {
                "metadata": {"labels": labels},
                "spec": {
                    "restartPolicy": "Never",
                    "automountServiceAccountToken": false,
                    "enableServiceLinks": false,
                    "terminationGracePeriodSeconds": 1,
                    "imagePullSecrets": unless_empty(&runtime.image_pull_secrets),
                    "nodeSelector": unless_empty(&runtime.node_selector),
                    "tolerations": unless_empty(&runtime.tolerations),
                    "securityContext": pod_security(),
                    "containers": [container],
                },
            },
        });
        let name = format!("{}-{digest:.NAME_DIGITS$}", self.key.name);
        let mut job = self.owned(ApiResource::erase::<Job>(&()), name, json!({"spec": spec}));
        job["metadata"]["labels"] = labels;
        job
    }
}
