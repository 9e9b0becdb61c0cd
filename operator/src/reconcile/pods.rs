//! Asks a Capability's pods what they serve, and has the kubelet refresh those that are stale.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use caprail_crds::{CapabilityReport, LoadWarning, Report};
use futures::future::join_all;
use kube::ResourceExt;
use kube::api::{DynamicObject, Patch, PatchParams};
use serde_json::json;

use super::context::Context;
use crate::builds::Builds;
use crate::labels::REFRESH_ANNOTATION;
use crate::queue::Key;
use crate::read_conditions::{condition, why_not_running};
use crate::render::{ADMIN_PORT, child_name};

const MAX_REPORT_BYTES: usize = 4 << 20;

/// The pods of one Capability by name, those that are stopping included.
pub struct Pods(pub Vec<Pod>);

pub struct Pod {
    pub object: Arc<DynamicObject>,
    /// Absent if it is not running yet, or did not respond.
    pub report: Option<CapabilityReport>,
    /// Whether it awaits a module that has been compiled.
    lacks_module: bool,
}

impl Pods {
    pub async fn poll(capability: &Key, builds: &Builds, context: &Context) -> Self {
        let replica_sets = format!("{}-", child_name(&capability.name));
        let mut pods = context.cluster.pods.of(capability);
        pods.retain(|pod| {
            let ended = matches!(
                pod.data["status"]["phase"].as_str(),
                Some("Succeeded" | "Failed")
            );
            // An evicted pod lingers for ever, and a deleted one only for a moment.
            (!ended || pod.metadata.deletion_timestamp.is_some())
                && pod
                    .owner_references()
                    .iter()
                    .any(|owner| owner.name.starts_with(&replica_sets))
        });
        let poll = async |object: Arc<DynamicObject>| {
            let report = report(&object, &context.http)
                .await
                .and_then(|mut all| all.capabilities.remove(&capability.name));
            let mut awaited = report.iter().flat_map(|report| &report.awaited);
            let lacks_module = awaited.any(|digest| builds.has_module(digest));
            Pod {
                object,
                report,
                lacks_module,
            }
        };
        Self(join_all(pods.into_iter().map(poll)).await)
    }

    pub fn ready(&self) -> usize {
        self.0.iter().filter(|pod| pod.is_ready()).count()
    }

    /// What any of them warns of.
    pub fn warnings(&self) -> BTreeSet<LoadWarning> {
        let reports = self.0.iter().flat_map(|pod| &pod.report);
        reports.flat_map(|report| report.warnings.clone()).collect()
    }

    /// Annotates each pod that serves another revision. The kubelet may see the annotation before
    /// the ConfigMap, so it is changed again each time that the wait has doubled.
    pub async fn refresh_stale(
        &self,
        revision: &str,
        waited: Duration,
        context: &Context,
    ) -> kube::Result<()> {
        let attempt = (waited.as_millis() / 500 + 1).ilog2();
        let mark = format!("{revision}.{attempt}");
        let patch = Patch::Merge(json!({"metadata": {"annotations": {REFRESH_ANNOTATION: mark}}}));
        for pod in &self.0 {
            if pod.is_stale(revision)
                && pod.object.annotations().get(REFRESH_ANNOTATION) != Some(&mark)
            {
                let Key { namespace, name } = Key::of(&pod.object);
                let pods = context
                    .cluster
                    .api(&context.cluster.pods.resource, &namespace);
                context.metrics.wrote("Pod");
                match pods
                    .patch_metadata(&name, &PatchParams::default(), &patch)
                    .await
                {
                    Err(kube::Error::Api(status)) if status.code == 404 => {}
                    result => drop(result?),
                }
            }
        }
        Ok(())
    }
}

impl Pod {
    pub fn is_terminating(&self) -> bool {
        self.object.metadata.deletion_timestamp.is_some()
    }

    pub fn is_ready(&self) -> bool {
        !self.is_terminating() && condition(&self.object, "Ready")["status"] == "True"
    }

    pub fn is_stale(&self, revision: &str) -> bool {
        self.report
            .as_ref()
            .is_some_and(|report| report.revision != revision || self.lacks_module)
    }

    /// What keeps it from serving, if that can be told.
    pub fn blocker(&self) -> Option<String> {
        if self.is_ready() && self.report.is_none() {
            let name = self.object.name_any();
            return Some(format!(
                "pod {name} gives the operator no report on its admin port"
            ));
        }
        why_not_running(&self.object)
    }
}

async fn report(pod: &DynamicObject, http: &reqwest::Client) -> Option<Report> {
    let status = &pod.data["status"];
    let address: IpAddr = status["podIP"]
        .as_str()
        .filter(|_| status["phase"] == "Running")?
        .parse()
        .ok()?;
    let url = format!("http://{}/status", SocketAddr::new(address, ADMIN_PORT));
    let fetch = async {
        let mut response = http.get(url).send().await?.error_for_status()?;
        let mut body = Vec::new();
        while body.len() < MAX_REPORT_BYTES
            && let Some(chunk) = response.chunk().await?
        {
            body.extend_from_slice(&chunk);
        }
        anyhow::Ok(serde_json::from_slice::<Report>(&body)?)
    };
    let report = fetch
        .await
        .inspect_err(|error| tracing::debug!(pod = pod.name_any(), %error, "a pod gave no report"));
    report
        .ok()
        .filter(|report| report.version == Report::VERSION)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_of_any_pod_is_reported_once() {
        let pod = |entities: &[&str]| {
            let warning = |name| json!({"component": {"entity": name}, "message": "has no key"});
            let warnings = Vec::from_iter(entities.iter().map(warning));
            let report = json!({"revision": "1", "faults": [], "warnings": warnings});
            Pod {
                object: Arc::new(serde_json::from_value(json!({"metadata": {}})).unwrap()),
                report: Some(serde_json::from_value(report).unwrap()),
                lacks_module: false,
            }
        };
        let pods = Pods(vec![pod(&[]), pod(&["teas"]), pod(&["pots", "teas"])]);
        assert_eq!(
            Vec::from_iter(pods.warnings().iter().map(ToString::to_string)),
            ["entity pots: has no key", "entity teas: has no key"]
        );
    }
}
