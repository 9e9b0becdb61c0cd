//! The installed operator: its Helm release, its pods, and what it has written.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::kubernetes::{Api, address, harness, http, is_ready, items, run, state, until_equal};

pub const NAMESPACE: &str = "caprail-system";
pub const LEASE: &str = "leases/caprail-operator";

/// Whether the release differs from what the harness installed.
static ALTERED: AtomicBool = AtomicBool::new(false);

/// Upgrades the release to the harness's values, with these flags of helm's on top.
pub async fn upgrade(flags: &[&str]) {
    ALTERED.store(true, Ordering::Relaxed);
    harness(&[&["release"], flags].concat()).await;
    await_replicas().await;
}

pub async fn stop() {
    upgrade(&["--set=replicas=0"]).await;
}

/// Leaves the CRDs, as it does for users.
pub async fn uninstall() {
    ALTERED.store(true, Ordering::Relaxed);
    run(
        "helm",
        &["uninstall", "caprail", "--namespace", NAMESPACE, "--wait"],
    )
    .await;
}

/// Puts the release back as the harness installed it.
pub async fn restore() {
    if ALTERED.load(Ordering::Relaxed) {
        upgrade(&[]).await;
        ALTERED.store(false, Ordering::Relaxed);
    }
}

/// Waits until each replica is ready and no other pod is left, and gives them.
pub async fn await_replicas() -> Vec<Value> {
    let deployment = Api::connect()
        .get(NAMESPACE, "deployments/caprail-operator")
        .await;
    let replicas = deployment["spec"]["replicas"].as_u64().expect("a number");
    until_equal(
        "the operator's pods are ready",
        vec![true; replicas as usize],
        async || pods().await.iter().map(is_ready).collect(),
    )
    .await;
    pods().await
}

pub async fn pods() -> Vec<Value> {
    items(&Api::connect().get(NAMESPACE, "pods").await).to_vec()
}

/// The value of one series, such as `caprail_operator_leader`, in a pod of the operator or of a Capability.
pub async fn metric(pod: &Value, series: &str) -> Option<f64> {
    let url = format!("http://{}:9090/metrics", address(pod));
    let text = http().get(url).send().await.ok()?.text().await.ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

/// Every write that the operator has sent to a namespace, by the API server's own audit log.
pub fn writes(namespace: &str) -> Vec<String> {
    let log = fs::read_to_string(state("log/audit.jsonl")).expect("the audit log");
    let entries = log
        .lines()
        .filter(|line| line.contains(namespace))
        .flat_map(serde_json::from_str::<Value>);
    let describe = |entry: Value| {
        let (verb, code) = (&entry["verb"], &entry["responseStatus"]["code"]);
        format!("{code} {verb} {}", entry["requestURI"])
    };
    entries.map(describe).collect()
}

/// How many writes to a kind, such as `jobs`, got this status.
pub fn count_writes(namespace: &str, kind: &str, status: u16) -> usize {
    let mut writes = writes(namespace);
    writes.retain(|write| {
        write.starts_with(&status.to_string()) && write.contains(&format!("/{kind}"))
    });
    writes.len()
}
