//! The pods of a Capability. They meet the `restricted` Pod Security level and get no API token.
//!
//! Nothing here depends on a definition or on access, except for which Secrets they name. So those
//! reload in place, and only a change to the pod itself rolls it.

use std::collections::BTreeSet;

use caprail_crds::{DataVolume, Runtime};
use serde_json::{Value, json};

use super::child::{LAST_GOOD, MANIFESTS, modules_name};
use super::renderer::{Renderer, unless_empty};
use super::workers::{TOKEN_VARIABLE, Workers};

pub const ADMIN_PORT: u16 = 9090;
const HTTP_PORT: u16 = 8080;
const CONFIG: &str = "/etc/caprail/config";
const MODULES: &str = "/etc/caprail/modules";
const SECRETS: &str = "/etc/caprail/secrets";
const DATA: &str = "/data";
const USER: u32 = 65532;
/// How long a pod keeps serving after it has left the Service, while proxies learn of that.
const DRAIN_SECONDS: u32 = 5;
/// The longest that a query may run, and a margin.
const FINISH_SECONDS: u32 = 35;

pub fn deployment(renderer: &Renderer, runtime: &Runtime, workers: Option<&Workers>) -> Value {
    let (volumes, mounts): (Vec<_>, Vec<_>) = volumes(renderer, runtime).into_iter().unzip();
    json!({"spec": {
        "replicas": runtime.replicas,
        "revisionHistoryLimit": 2,
        "selector": {"matchLabels": renderer.selector()},
        "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxUnavailable": 0, "maxSurge": "25%"}},
        "template": {
            "metadata": {
                "labels": renderer.labels(&runtime.pod_labels),
                "annotations": unless_empty(&runtime.pod_annotations),
            },
            "spec": {
                "automountServiceAccountToken": false,
                "enableServiceLinks": false,
                "serviceAccountName": runtime.service_account_name,
                "imagePullSecrets": unless_empty(&runtime.image_pull_secrets),
                "nodeSelector": unless_empty(&runtime.node_selector),
                "tolerations": unless_empty(&runtime.tolerations),
                "affinity": runtime.affinity,
                "topologySpreadConstraints": unless_empty(&runtime.topology_spread_constraints),
                "priorityClassName": runtime.priority_class_name,
                "terminationGracePeriodSeconds": DRAIN_SECONDS + FINISH_SECONDS,
                "securityContext": pod_security(),
                "containers": [container(renderer, runtime, workers, mounts)],
                "volumes": volumes,
            },
        },
    }})
}

fn container(
    renderer: &Renderer,
    runtime: &Runtime,
    workers: Option<&Workers>,
    mounts: Vec<Value>,
) -> Value {
    let probe = |path: &str, period: u32, failures: u32| {
        json!({
            "httpGet": {"path": path, "port": "admin"},
            "periodSeconds": period,
            "timeoutSeconds": 5,
            "failureThreshold": failures,
        })
    };
    let mut arguments = vec![
        "serve".into(),
        format!("{CONFIG}/{MANIFESTS}"),
        format!("--last-good={CONFIG}/{LAST_GOOD}"),
        format!("--capability={}", renderer.key.name),
        format!("--modules-dir={MODULES}"),
        format!("--secrets-dir={SECRETS}"),
        format!("--data-dir={DATA}"),
        format!("--listen=0.0.0.0:{HTTP_PORT}"),
        format!("--admin-listen=0.0.0.0:{ADMIN_PORT}"),
        "--log-format=json".into(),
    ];
    let mut env = Vec::from_iter(renderer.settings.env.iter().map(|variable| json!(variable)));
    let mut ports = vec![
        json!({"name": "http", "containerPort": HTTP_PORT}),
        json!({"name": "admin", "containerPort": ADMIN_PORT}),
    ];
    if let Some(workers) = workers {
        arguments.extend(workers.arguments());
        env.retain(|variable| variable["name"] != TOKEN_VARIABLE);
        env.push(workers.token_variable());
        ports.push(workers.container_port());
    }
    let default_resources = json!({"requests": {"cpu": "50m", "memory": "64Mi"}});
    json!({
        "name": "runtime",
        "image": renderer.settings.image,
        "imagePullPolicy": renderer.settings.pull_policy,
        "args": arguments,
        "env": unless_empty(env),
        "ports": ports,
        "startupProbe": probe("/readyz", 1, 300),
        "readinessProbe": probe("/readyz", 5, 3),
        "livenessProbe": probe("/healthz", 10, 6),
        "lifecycle": {"preStop": {"sleep": {"seconds": DRAIN_SECONDS}}},
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "resources": runtime.resources.as_ref().map_or(default_resources, |resources| json!(resources)),
        "securityContext": container_security(),
        "volumeMounts": mounts,
    })
}

pub fn pod_security() -> Value {
    json!({
        "runAsNonRoot": true,
        "runAsUser": USER,
        "runAsGroup": USER,
        "fsGroup": USER,
        "fsGroupChangePolicy": "OnRootMismatch",
        "seccompProfile": {"type": "RuntimeDefault"},
    })
}

pub fn container_security() -> Value {
    json!({
        "allowPrivilegeEscalation": false,
        "readOnlyRootFilesystem": true,
        "capabilities": {"drop": ["ALL"]},
    })
}

/// Each volume, with its mount.
fn volumes(renderer: &Renderer, runtime: &Runtime) -> Vec<(Value, Value)> {
    let volume = |name: &str, path: &str, mut source: Value| {
        source["name"] = name.into();
        (source, json!({"name": name, "mountPath": path}))
    };
    let data = match &runtime.data {
        Some(DataVolume {
            config_map: Some(map),
            ..
        }) => json!({"configMap": map}),
        Some(DataVolume {
            persistent_volume_claim: Some(claim),
            ..
        }) => json!({"persistentVolumeClaim": claim}),
        _ => json!({"emptyDir": {}}),
    };
    let mut volumes = vec![
        volume(
            "config",
            CONFIG,
            json!({"configMap": {"name": renderer.name()}}),
        ),
        // Optional and always there, so that a Capability's first function rolls no pod.
        volume(
            "modules",
            MODULES,
            json!({"configMap": {"name": modules_name(&renderer.key.name), "optional": true}}),
        ),
        volume("data", DATA, data),
        volume("tmp", "/tmp", json!({"emptyDir": {}})),
    ];
    let resolved = renderer.resolved;
    let keys = resolved
        .definition
        .secrets()
        .chain(renderer.last_good.secrets())
        .chain(resolved.access.auth.secrets());
    let secrets: BTreeSet<_> = keys.map(|key| &key.name).collect();
    for (index, name) in secrets.into_iter().enumerate() {
        // Optional, so that an absent Secret is one load error in a status and not a pod that never starts.
        let source = json!({"secret": {"secretName": name, "optional": true}});
        volumes.push(volume(
            &format!("secret-{index}"),
            &format!("{SECRETS}/{name}"),
            source,
        ));
    }
    volumes
}
