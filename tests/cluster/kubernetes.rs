//! The cluster that the harness started, through its API and through a user's tools.

use std::fmt::Debug;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use reqwest::{Certificate, Client, Method};
use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

/// The node: its API server, its ingress controller, and a database that a test starts.
pub const NODE: &str = "10.88.0.1";

/// A file of the running cluster. Only the harness names that folder, so no other cluster is ever used.
pub fn state(file: &str) -> PathBuf {
    let folder = std::env::var_os("CAPRAIL_CLUSTER_DIR");
    Path::new(&folder.expect("these tests are run by tests/cluster/run")).join(file)
}

pub fn repository(path: &str) -> String {
    format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A client for the Ingress and for pods. It keeps no connection, so each request is routed anew.
pub fn http() -> Client {
    let builder = Client::builder().no_proxy().tls_built_in_root_certs(false);
    builder
        .pool_max_idle_per_host(0)
        .timeout(Duration::from_secs(60))
        .build()
        .expect("a client")
}

/// The API server, as its administrator.
#[derive(Clone)]
pub struct Api {
    client: Client,
    token: String,
}

impl Api {
    pub fn connect() -> Self {
        let authority = fs::read(state("authority.crt")).expect("the cluster's authority");
        let authority = Certificate::from_pem(&authority).expect("a certificate");
        let builder = Client::builder().no_proxy().tls_built_in_root_certs(false);
        Self {
            client: builder
                .add_root_certificate(authority)
                .build()
                .expect("a client"),
            token: fs::read_to_string(state("token")).expect("the cluster's token"),
        }
    }

    /// The object or the list at `path`, such as `capabilities/shop` or `pods`; null if there is none.
    pub async fn get(&self, namespace: &str, path: &str) -> Value {
        self.send(Method::GET, namespace, path, None).await
    }

    /// Each version of the objects of a kind since `earlier` was read. Polling would miss the short-lived ones.
    pub async fn history(&self, namespace: &str, kind: &str, earlier: &Value) -> Vec<Value> {
        let version = earlier["metadata"]["resourceVersion"]
            .as_str()
            .expect("a version");
        let watch = format!("{kind}?watch=true&timeoutSeconds=2&resourceVersion={version}");
        let events = self
            .text(Method::GET, namespace, &watch, None)
            .await
            .expect("the kind exists");
        let object = |line| serde_json::from_str::<Value>(line).expect("JSON")["object"].take();
        events.lines().map(object).collect()
    }

    /// Sends a JSON merge patch.
    pub async fn patch(&self, namespace: &str, path: &str, patch: Value) {
        let patched = self.send(Method::PATCH, namespace, path, Some(patch)).await;
        assert!(!patched.is_null(), "there is no {path} to patch");
    }

    pub async fn delete(&self, namespace: &str, path: &str) {
        let deleted = self.send(Method::DELETE, namespace, path, None).await;
        assert!(!deleted.is_null(), "there is no {path} to delete");
    }

    async fn send(
        &self,
        method: Method,
        namespace: &str,
        path: &str,
        body: Option<Value>,
    ) -> Value {
        let text = self.text(method, namespace, path, body).await;
        text.map_or(Value::Null, |text| {
            serde_json::from_str(&text).expect("JSON")
        })
    }

    async fn text(
        &self,
        method: Method,
        namespace: &str,
        path: &str,
        body: Option<Value>,
    ) -> Option<String> {
        let group = match path.split(['/', '?']).next().unwrap_or_default() {
            "capabilities" | "actions" | "packages" => "apis/caprail.dev/v1alpha1",
            "deployments" | "replicasets" => "apis/apps/v1",
            "horizontalpodautoscalers" => "apis/autoscaling/v2",
            "httproutes" => "apis/gateway.networking.k8s.io/v1",
            "ingresses" | "networkpolicies" => "apis/networking.k8s.io/v1",
            "jobs" => "apis/batch/v1",
            "leases" => "apis/coordination.k8s.io/v1",
            "poddisruptionbudgets" => "apis/policy/v1",
            _ => "api/v1",
        };
        let url = format!("https://{NODE}:6443/{group}/namespaces/{namespace}/{path}");
        let mut request = self.client.request(method, url).bearer_auth(&self.token);
        if let Some(body) = body {
            request = request
                .header("content-type", "application/merge-patch+json")
                .body(body.to_string());
        }
        let response = request.send().await.expect("the API server responds");
        let status = response.status();
        let text = response.text().await.expect("a body");
        if status == 404 {
            return None;
        }
        assert!(status.is_success(), "{path}: {status}: {text}");
        Some(text)
    }
}

/// Runs kubectl, helm or the harness with `input`. Returns what it printed, or its error output.
pub async fn try_run(program: &str, arguments: &[&str], input: &str) -> Result<String, String> {
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("KUBECONFIG", state("kubeconfig"));
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command
        .spawn()
        .unwrap_or_else(|cause| panic!("{program} did not start: {cause}"));
    let mut stdin = child.stdin.take().expect("a pipe");
    stdin
        .write_all(input.as_bytes())
        .await
        .expect("the input is taken");
    drop(stdin);
    let output = child.wait_with_output().await.expect("it ends");
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    match output.status.success() {
        true => Ok(text(&output.stdout)),
        false => Err(text(&output.stderr) + &text(&output.stdout)),
    }
}

/// Runs a program that must succeed.
pub async fn run(program: &str, arguments: &[&str]) -> String {
    let output = try_run(program, arguments, "").await;
    output.unwrap_or_else(|error| panic!("{program} {arguments:?}: {error}"))
}

/// Runs a verb of `harness/cluster`.
pub async fn harness(arguments: &[&str]) -> String {
    run(&repository("tests/cluster/harness/cluster"), arguments).await
}

/// Sends a signal, such as `KILL`, to a pod's container.
pub async fn signal(pod: &Value, signal: &str) {
    let tasks = ["enter", "ctr", "--namespace=k8s.io", "tasks"];
    harness(&[&tasks[..], &["kill", "--signal", signal, container(pod)]].concat()).await;
}

pub async fn kill(pod: &Value) {
    signal(pod, "KILL").await;
}

/// One of the node's programs, stopped until this is dropped.
pub struct Paused(&'static str);

impl Paused {
    pub async fn new(program: &'static str) -> Self {
        harness(&["signal", program, "STOP"]).await;
        Self(program)
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        let resume = ["signal", self.0, "CONT"];
        clean_up(|| harness(&resume));
    }
}

/// Runs `work` to its end from a `drop`, which cannot await. Its failure fails a test that has not failed already.
pub fn clean_up<F: Future>(work: impl FnOnce() -> F + Send) {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        drop(runtime.expect("a runtime").block_on(work()));
    };
    let outcome = std::thread::scope(|scope| scope.spawn(run).join());
    assert!(
        outcome.is_ok() || std::thread::panicking(),
        "cleaning up failed"
    );
}

/// Polls until `look` gives `Ok`. If it never does, panics with the last thing that it saw.
pub async fn until<T>(what: &str, mut look: impl AsyncFnMut() -> Result<T, String>) -> T {
    let start = std::time::Instant::now();
    loop {
        match look().await {
            Ok(found) => return found,
            Err(seen) => assert!(
                start.elapsed().as_secs() < 180,
                "gave up waiting until {what}: {seen}"
            ),
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

/// Polls until `look` gives what is wanted.
pub async fn until_equal<T: PartialEq + Debug>(
    what: &str,
    wanted: T,
    mut look: impl AsyncFnMut() -> T,
) {
    until(what, async || match look().await {
        seen if seen == wanted => Ok(()),
        seen => Err(format!("{seen:?}")),
    })
    .await;
}

/// The condition of a type in an object's status, or null.
pub fn condition<'a>(object: &'a Value, name: &str) -> &'a Value {
    let mut conditions = object["status"]["conditions"]
        .as_array()
        .into_iter()
        .flatten();
    conditions
        .find(|condition| condition["type"] == name)
        .unwrap_or(&Value::Null)
}

pub fn name(object: &Value) -> &str {
    object["metadata"]["name"].as_str().expect("a name")
}

pub fn address(pod: &Value) -> &str {
    pod["status"]["podIP"].as_str().expect("a pod's address")
}

/// The id by which containerd knows a pod's one container.
pub fn container(pod: &Value) -> &str {
    let id = pod["status"]["containerStatuses"][0]["containerID"].as_str();
    id.expect("a container").trim_start_matches("containerd://")
}

pub fn is_ready(pod: &Value) -> bool {
    !is_terminating(pod) && condition(pod, "Ready")["status"] == "True"
}

pub fn is_terminating(object: &Value) -> bool {
    !object["metadata"]["deletionTimestamp"].is_null()
}

pub fn items(list: &Value) -> &[Value] {
    list["items"].as_array().map_or(&[], Vec::as_slice)
}

/// Asserts that every field of `sent` is in `stored`, equal.
#[track_caller]
pub fn assert_subset(stored: &Value, sent: &Value, path: &str) {
    match sent {
        Value::Object(fields) => fields.iter().for_each(|(name, field)| {
            assert_subset(&stored[name], field, &format!("{path}.{name}"))
        }),
        Value::Array(list) => {
            assert_eq!(stored.as_array().map(Vec::len), Some(list.len()), "{path}");
            list.iter().enumerate().for_each(|(index, item)| {
                assert_subset(&stored[index], item, &format!("{path}[{index}]"))
            });
        }
        _ => assert_eq!(stored, sent, "{path}"),
    }
}
