//! Whether every pod serves the wanted revision, and if not, what holds it up.

use kube::api::DynamicObject;

use super::pods::{Pod, Pods};
use crate::status::{Intent, Rollout, Verdict, condition};

pub fn progress(
    intent: &Intent,
    deployment: Option<&DynamicObject>,
    pods: &Pods,
    revision: &str,
) -> Rollout {
    let wanted = deployment.map_or(0, |deployment| {
        deployment.data["spec"]["replicas"].as_u64().unwrap_or(1)
    });
    let Some(deployment) = deployment.filter(|_| matches!(intent, Intent::Run) && wanted > 0)
    else {
        return match pods.0.is_empty() {
            true => Rollout::NoPods,
            false => Rollout::Underway(Verdict::progressing("Stopping", "the pods are stopping")),
        };
    };
    let staying: Vec<_> = pods.0.iter().filter(|pod| !pod.is_leaving()).collect();
    let serves = |pod: &&&Pod| pod.is_ready() && pod.report.is_some() && !pod.is_behind(revision);
    let serving = staying.iter().filter(serves).count() as u64;
    let status = &deployment.data["status"];
    let rolled_out = status["observedGeneration"].as_i64() >= deployment.metadata.generation
        && ["replicas", "updatedReplicas"]
            .iter()
            .all(|count| status[count] == wanted);
    if rolled_out
        && serving == wanted
        && staying.len() as u64 == wanted
        && !pods.0.iter().any(|pod| pod.is_behind(revision))
    {
        let reports = staying.iter().flat_map(|pod| &pod.report);
        let mut errors: Vec<_> = reports
            .flat_map(|report| report.errors.iter().cloned())
            .collect();
        errors.sort();
        errors.dedup_by(|a, b| a.component == b.component);
        return Rollout::Serving(errors);
    }

    let failure = condition(deployment, "ReplicaFailure")["message"]
        .as_str()
        .map(str::to_owned);
    let hindrance = failure.or_else(|| staying.iter().find_map(|pod| pod.hindrance()));
    let message = format!("waiting for every pod to serve revision {revision}");
    let message = hindrance.map_or(message.clone(), |hindrance| {
        format!("{message}; {hindrance}")
    });
    Rollout::Underway(
        match condition(deployment, "Progressing")["reason"] == "ProgressDeadlineExceeded" {
            true => Verdict::stalled("RolloutStuck", message),
            false => Verdict::progressing("Progressing", message),
        },
    )
}
