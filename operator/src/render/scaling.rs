//! The children of a Capability that runs more than one pod.

use caprail_crds::Runtime;
use serde_json::{Value, json};

use super::renderer::Renderer;

pub fn autoscaler(renderer: &Renderer, runtime: &Runtime) -> Option<Value> {
    let autoscaling = runtime.autoscaling.as_ref()?;
    let utilization = autoscaling.target_cpu_utilization.unwrap_or(80);
    Some(json!({"spec": {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": renderer.name()},
        "minReplicas": autoscaling.min_replicas.unwrap_or(1),
        "maxReplicas": autoscaling.max_replicas,
        "metrics": [{
            "type": "Resource",
            "resource": {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": utilization}},
        }],
    }}))
}

/// Lets one pod go at a time. That never blocks a drain, even when an autoscaler is down to one.
pub fn disruption_budget(renderer: &Renderer, runtime: &Runtime) -> Option<Value> {
    let most = runtime
        .autoscaling
        .as_ref()
        .map(|autoscaling| autoscaling.max_replicas)
        .or(runtime.replicas)?;
    (most > 1).then(|| {
        json!({"spec": {
            "selector": {"matchLabels": renderer.selector()},
            "maxUnavailable": 1,
            "unhealthyPodEvictionPolicy": "AlwaysAllow",
        }})
    })
}
