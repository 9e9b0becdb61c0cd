//! Reads the conditions in any object's status, and what they say about a pod.

use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::Value;

/// The condition of a type in any object's status, or null.
pub fn condition<'a>(object: &'a DynamicObject, name: &str) -> &'a Value {
    let mut conditions = object.data["status"]["conditions"]
        .as_array()
        .into_iter()
        .flatten();
    conditions
        .find(|condition| condition["type"] == name)
        .unwrap_or(&Value::Null)
}

/// Why a pod is not running, unless all it needs is time.
pub fn why_not_running(pod: &DynamicObject) -> Option<String> {
    let name = pod.name_any();
    let waiting = &pod.data["status"]["containerStatuses"][0]["state"]["waiting"];
    match waiting["reason"].as_str() {
        Some("ContainerCreating") => None,
        Some(reason) => Some(format!("pod {name} is in {reason}")),
        None => {
            let cause = condition(pod, "PodScheduled")["message"].as_str()?;
            Some(format!("pod {name} cannot be scheduled: {cause}"))
        }
    }
}
