//! The builds of a Capability's functions: a Job for each source, and one ConfigMap for all the results.
//!
//! Both go by the digest of the source, and the operator remembers nothing. So a restart loses no Job, unchanged
//! code is never compiled again, and the result of an old source cannot be taken for that of a new one.

pub mod results;

use std::collections::BTreeMap;
use std::sync::Arc;

use caprail_crds::Compilation;
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::Value;

use crate::cluster::Cluster;
use crate::labels::{BUILD_LABEL, is_child};
use crate::queue::Key;
use crate::read_conditions::{condition, why_not_running};
use crate::render::{COMPILER, Child, modules_name};

/// The state of one source's build.
#[derive(Clone, Debug, PartialEq)]
pub enum Build {
    /// With what it waits for.
    Pending(String),
    Compiling,
    Ready,
    Failed(String),
}

/// The builds that something blocks, each with the state to report instead of the one that the caches show.
pub type BlockedBuilds = BTreeMap<String, Build>;

/// One snapshot of a Capability's Jobs and results, each under its digest.
pub struct Builds {
    pub store: Option<Arc<DynamicObject>>,
    pub results: BTreeMap<String, Compilation>,
    pub jobs: BTreeMap<String, Job>,
}

pub struct Job {
    pub object: Arc<DynamicObject>,
    pub pods: Vec<Arc<DynamicObject>>,
}

impl Builds {
    pub fn cached(capability: &DynamicObject, cluster: &Cluster) -> Self {
        let (key, uid) = (Key::of(capability), capability.uid().unwrap_or_default());
        let store = cluster.children[&Child::ConfigMap].get(&key.sibling(&modules_name(&key.name)));
        let store = store.filter(|store| is_child(store, &key, &uid));
        let job = |object: Arc<DynamicObject>| {
            let digest = object
                .labels()
                .get(BUILD_LABEL)
                .filter(|_| is_owned(&object, &uid))?;
            let (mut pods, uid) = (cluster.pods.of(&key), object.uid()?);
            pods.retain(|pod| is_owned(pod, &uid));
            Some((digest.clone(), Job { object, pods }))
        };
        Self {
            results: store.as_deref().map(results::read).unwrap_or_default(),
            store,
            jobs: cluster.jobs.of(&key).into_iter().filter_map(job).collect(),
        }
    }

    /// Changes whenever the results do.
    pub fn version(&self) -> Option<String> {
        self.store.as_ref()?.resource_version()
    }

    pub fn has_module(&self, digest: &str) -> bool {
        matches!(self.results.get(digest), Some(Compilation::Module(_)))
    }

    pub fn of(&self, digest: &str) -> Build {
        match (self.results.get(digest), self.jobs.get(digest)) {
            (Some(Compilation::Module(_)), _) => Build::Ready,
            (Some(Compilation::Error(message)), _) => Build::Failed(message.clone()),
            (None, Some(job)) => job.progress(),
            (None, None) => Build::Pending("waiting for a compile Job".into()),
        }
    }
}

impl Job {
    fn progress(&self) -> Build {
        let name = self.object.name_any();
        if self.is("Failed") {
            let cause = condition(&self.object, "Failed")["message"].as_str();
            return Build::Failed(format!(
                "the compile Job {name} failed: {}; delete it to try again now",
                cause.unwrap_or("see its pods")
            ));
        }
        let runs = |pod: &Arc<DynamicObject>| compiler_state(pod)["running"].is_object();
        if self.pods.iter().any(runs) || self.finished_pod().is_some() {
            return Build::Compiling;
        }
        let blocker = self.pods.iter().find_map(|pod| why_not_running(pod));
        let detail = blocker
            .map(|cause| format!("; {cause}"))
            .unwrap_or_default();
        Build::Pending(format!("waiting for the compile Job {name}{detail}"))
    }

    pub fn is(&self, state: &str) -> bool {
        condition(&self.object, state)["status"] == "True"
    }

    /// Goes by the container, since an injected sidecar would keep its pod from ever succeeding.
    pub fn finished_pod(&self) -> Option<&DynamicObject> {
        let mut pods = self.pods.iter().map(Arc::as_ref);
        pods.find(|pod| compiler_state(pod)["terminated"]["exitCode"] == 0)
    }
}

fn compiler_state(pod: &DynamicObject) -> &Value {
    let mut statuses = pod.data["status"]["containerStatuses"]
        .as_array()
        .into_iter()
        .flatten();
    let compiler = statuses.find(|status| status["name"] == COMPILER);
    compiler.map_or(&Value::Null, |status| &status["state"])
}

fn is_owned(object: &DynamicObject, uid: &str) -> bool {
    object
        .owner_references()
        .iter()
        .any(|owner| owner.uid == uid)
}
