//! Whether every pod serves the wanted revision, and if not, what blocks the rollout.

use kube::api::DynamicObject;

use super::pods::{Pod, Pods};
use crate::read_conditions::condition;
use crate::readiness::Readiness;
use crate::status::{DesiredState, Rollout};

pub fn progress(
    desired: &DesiredState,
    deployment: Option<&DynamicObject>,
    pods: &Pods,
    revision: &str,
) -> Rollout {
    let wanted = deployment.map_or(0, |deployment| {
        deployment.data["spec"]["replicas"].as_u64().unwrap_or(1)
    });
    let Some(deployment) =
        deployment.filter(|_| matches!(desired, DesiredState::Run) && wanted > 0)
    else {
        return match pods.0.is_empty() {
            true => Rollout::NoPods,
            false => {
                Rollout::InProgress(Readiness::progressing("Stopping", "the pods are stopping"))
            }
        };
    };
    let active: Vec<_> = pods.0.iter().filter(|pod| !pod.is_terminating()).collect();
    let serves = |pod: &&&Pod| pod.is_ready() && pod.report.is_some() && !pod.is_stale(revision);
    let serving = active.iter().filter(serves).count() as u64;
    let status = &deployment.data["status"];
    let rolled_out = status["observedGeneration"].as_i64() >= deployment.metadata.generation
        && ["replicas", "updatedReplicas"]
            .iter()
            .all(|count| status[count] == wanted);
    if rolled_out
        && serving == wanted
        && active.len() as u64 == wanted
        && !pods.0.iter().any(|pod| pod.is_stale(revision))
    {
        let reports = active.iter().flat_map(|pod| &pod.report);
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
    let blocker = failure.or_else(|| active.iter().find_map(|pod| pod.blocker()));
    let message = format!("waiting for every pod to serve revision {revision}");
    let message = blocker.map_or(message.clone(), |blocker| format!("{message}; {blocker}"));
    Rollout::InProgress(
        match condition(deployment, "Progressing")["reason"] == "ProgressDeadlineExceeded" {
            true => Readiness::stalled("RolloutStuck", message),
            false => Readiness::progressing("Progressing", message),
        },
    )
}
