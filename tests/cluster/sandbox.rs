//! One test's own namespace, which enforces the `restricted` Pod Security level.

use std::any::Any;

use caprail_tests::{Call, Response, manifests};
use serde_json::{Value, json};
use tokio::sync::{RwLock, RwLockWriteGuard};

use crate::kubernetes::{
    self, Api, NODE, address, clean_up, condition, http, is_ready, is_terminating, items, until,
};
use crate::operator;

/// Tests share the operator, except those that stop it or change what is installed.
static CLUSTER_LOCK: RwLock<()> = RwLock::const_new(());

pub struct Sandbox {
    pub namespace: String,
    pub api: Api,
    _guard: Box<dyn Any>,
}

/// The whole cluster.
struct ExclusiveAccess {
    _guard: RwLockWriteGuard<'static, ()>,
}

impl Sandbox {
    pub async fn new(name: &str) -> Self {
        Self::create(name, Box::new(CLUSTER_LOCK.read().await)).await
    }

    /// For a test that has the whole cluster to itself. The release is put back after it, pass or fail.
    pub async fn exclusive(name: &str) -> Self {
        let _guard = CLUSTER_LOCK.write().await;
        Self::create(name, Box::new(ExclusiveAccess { _guard })).await
    }

    /// A second namespace for the same test.
    pub async fn neighbour(&self) -> Self {
        Self::create("neighbour", Box::new(())).await
    }

    async fn create(name: &str, guard: Box<dyn Any>) -> Self {
        let namespace = format!("{name}-{:04x}", rand::random::<u16>());
        let sandbox = Self {
            namespace,
            api: Api::connect(),
            _guard: guard,
        };
        let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
        let metadata = json!({"name": sandbox.namespace, "labels": labels});
        sandbox
            .apply(&[json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})])
            .await;
        sandbox
    }

    /// The host that this test's Ingress matches.
    pub fn host(&self) -> String {
        format!("{}.test", self.namespace)
    }

    pub async fn try_kubectl(&self, arguments: &[&str], input: &str) -> Result<String, String> {
        kubernetes::try_run(
            "kubectl",
            &[&["--namespace", &self.namespace], arguments].concat(),
            input,
        )
        .await
    }

    pub async fn kubectl(&self, arguments: &[&str]) -> String {
        let output = self.try_kubectl(arguments, "").await;
        output.unwrap_or_else(|error| panic!("kubectl {arguments:?}: {error}"))
    }

    pub async fn try_apply(&self, objects: &[Value]) -> Result<String, String> {
        self.try_kubectl(&["apply", "--filename", "-"], &manifests::join(objects))
            .await
    }

    pub async fn apply(&self, objects: &[Value]) {
        self.try_apply(objects)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
    }

    pub async fn get(&self, path: &str) -> Value {
        self.api.get(&self.namespace, path).await
    }

    pub async fn history(&self, kind: &str, earlier: &Value) -> Vec<Value> {
        self.api.history(&self.namespace, kind, earlier).await
    }

    pub async fn patch(&self, path: &str, patch: Value) {
        self.api.patch(&self.namespace, path, patch).await;
    }

    /// Merges `spec` into an object's.
    pub async fn edit(&self, path: &str, spec: Value) {
        self.patch(path, json!({"spec": spec})).await;
    }

    pub async fn delete(&self, path: &str) {
        self.api.delete(&self.namespace, path).await;
    }

    /// Waits for an object, or its absence, to pass a test.
    pub async fn wait(&self, path: &str, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let look = async || {
            let object = self.get(path).await;
            if holds(&object) {
                Ok(object)
            } else {
                Err(format!("{:#}", object.get("status").unwrap_or(&object)))
            }
        };
        until(&format!("{path} {what}"), look).await
    }

    /// Waits until an object's present generation has this one true condition, with `text` in its message.
    pub async fn expect(&self, path: &str, name: &str, text: &str) -> Value {
        let holds = |object: &Value| {
            let found = condition(object, name);
            let says = found["message"]
                .as_str()
                .is_some_and(|message| message.contains(text));
            object["status"]["observedGeneration"] == object["metadata"]["generation"]
                && found["status"] == "True"
                && says
        };
        let object = self
            .wait(path, &format!("is {name} with {text:?}"), holds)
            .await;
        for other in ["Ready", "Reconciling", "Stalled"] {
            assert_eq!(
                condition(&object, other)["status"] == "True",
                other == name,
                "{object:#}"
            );
        }
        object
    }

    pub async fn ready(&self, path: &str) -> Value {
        self.expect(path, "Ready", "").await
    }

    /// The runtime pods, those that are stopping included.
    pub async fn pods(&self) -> Vec<Value> {
        items(
            &self
                .get("pods?labelSelector=app.kubernetes.io/name=caprail-runtime")
                .await,
        )
        .to_vec()
    }

    /// What tells a pod from its replacement, and from itself restarted.
    pub async fn pod_identities(&self) -> Vec<(Value, Value)> {
        let pod_identity = |pod: &Value| {
            (
                pod["metadata"]["uid"].clone(),
                pod["status"]["containerStatuses"][0]["restartCount"].clone(),
            )
        };
        self.pods().await.iter().map(pod_identity).collect()
    }

    /// Deletes the pods, and waits for new ones, which have only what was stored.
    pub async fn replace_pods(&self) {
        let mut old = self.pods().await;
        old.retain(|pod| !is_terminating(pod));
        for pod in &old {
            self.delete(&format!("pods/{}", kubernetes::name(pod)))
                .await;
        }
        let look = async || {
            let mut pods = self.pods().await;
            pods.retain(is_ready);
            pods.len()
        };
        kubernetes::until_equal("new pods are ready", old.len(), look).await;
    }

    /// Has the kubelet refresh the pods' Secrets now. By itself it would take a minute or two.
    pub async fn refresh_secrets(&self) {
        let touch =
            json!({"metadata": {"annotations": {"nudge": rand::random::<u32>().to_string()}}});
        for pod in self.pods().await.iter().filter(|pod| !is_terminating(pod)) {
            self.patch(&format!("pods/{}", kubernetes::name(pod)), touch.clone())
                .await;
        }
    }

    /// A GET through the ingress controller.
    pub fn call(&self, path: &str) -> Call {
        Call::new(http().get(format!("http://{NODE}{path}"))).header("host", &self.host())
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        let call = Call::new(http().post(format!("http://{NODE}{path}")));
        call.header("host", &self.host()).json(body)
    }

    /// Waits for the ingress controller, which learns of pods and routes in its own time.
    pub async fn routed(&self, path: &str, status: u16) -> Response {
        let look = async || {
            let response = self.call(path).await;
            if response.status == status {
                Ok(response)
            } else {
                Err(format!("{} {}", response.status, response.text))
            }
        };
        until(&format!("{path} returns {status}"), look).await
    }

    /// Where each pod that is not stopping listens. There is at least one.
    pub async fn origins(&self) -> Vec<String> {
        let mut pods = self.pods().await;
        pods.retain(|pod| !is_terminating(pod));
        assert!(!pods.is_empty(), "no pod runs");
        let origin = |pod: &Value| format!("http://{}:8080", address(pod));
        pods.iter().map(origin).collect()
    }

    /// The response of each of them, right now.
    pub async fn in_each_pod(&self, path: &str) -> Vec<Response> {
        let mut responses = Vec::new();
        for origin in self.origins().await {
            responses.push(Call::new(http().get(format!("{origin}{path}"))).await);
        }
        responses
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let delete = [
            "delete",
            "namespace",
            &self.namespace,
            "--wait=false",
            "--ignore-not-found",
        ];
        clean_up(|| kubernetes::run("kubectl", &delete));
    }
}

impl Drop for ExclusiveAccess {
    fn drop(&mut self) {
        clean_up(operator::restore);
    }
}
