//! No request is lost while pods, the operator or the API server come and go.

use std::cell::Cell;
use std::time::{Duration, Instant};

use caprail_tests::manifests::resource;
use futures::future::join_all;
use serde_json::{Value, json};

use crate::kubernetes::{Paused, condition, is_terminating, name, until_equal};
use crate::operator;
use crate::sandbox::Sandbox;
use crate::shop::{self, DEPLOYMENT, Postgres, SHOP, TEAS};

const CALLERS: usize = 4;
/// Between one caller's requests. It leaves a small machine the time to start pods.
const PAUSE: Duration = Duration::from_millis(40);
const LONGEST_LOAD: Duration = Duration::from_secs(600);

/// Runs `disturbance` under a constant load, and asserts that every request got its rows.
async fn losing_no_request(sandbox: &Sandbox, disturbance: impl Future<Output = ()>) {
    sandbox.routed(TEAS, 200).await;
    let (start, over, succeeded) = (Instant::now(), Cell::new(false), Cell::new(0));
    let caller = async || {
        while !over.get() {
            assert!(start.elapsed() < LONGEST_LOAD, "the disturbance never ends");
            assert_eq!(
                sandbox.call(TEAS).await.expect(200).column("id"),
                json!([1, 2])
            );
            succeeded.set(succeeded.get() + 1);
            tokio::time::sleep(PAUSE).await;
        }
    };
    tokio::join!(join_all((0..CALLERS).map(|_| caller())), async {
        disturbance.await;
        over.set(true);
    });
    assert!(
        succeeded.get() > 20,
        "only {} requests were sent",
        succeeded.get()
    );
}

/// Waits until the old pods have ended, which is when they would drop a request.
async fn await_two_pods(sandbox: &Sandbox, is_new: impl Fn(&Value) -> bool) {
    let stays = |pod: &Value| is_new(pod) && !is_terminating(pod);
    until_equal("only two new pods are left", vec![true; 2], async || {
        sandbox.pods().await.iter().map(stays).collect()
    })
    .await;
    sandbox.ready(SHOP).await;
}

#[tokio::test]
async fn a_deleted_pod_a_rollout_a_broken_edit_and_an_upgrade_lose_no_request() {
    let sandbox = Sandbox::exclusive("rollout").await;
    shop::open(&sandbox, |spec| spec["runtime"]["replicas"] = 2.into()).await;
    let selector = sandbox.get(DEPLOYMENT).await["spec"]["selector"].to_string();
    losing_no_request(&sandbox, async {
        let deleted = sandbox.pods().await.remove(0);
        sandbox.delete(&format!("pods/{}", name(&deleted))).await;
        await_two_pods(&sandbox, |pod| name(pod) != name(&deleted)).await;

        let labels = json!({"team": "sales", "app.kubernetes.io/name": "mine"});
        let edit =
            json!({"metadata": {"labels": labels}, "spec": {"runtime": {"podLabels": labels}}});
        sandbox.patch(SHOP, edit).await;
        await_two_pods(&sandbox, |pod| pod["metadata"]["labels"]["team"] == "sales").await;

        sandbox
            .edit("actions/teas", json!({"entity": {"name": "taes"}}))
            .await;
        sandbox
            .expect("actions/teas", "Reconciling", "did you mean 'teas'?")
            .await;

        operator::upgrade(&["--set=image.tag=next,runtime.image.tag=next"]).await;
        let is_next =
            |pod: &Value| pod["spec"]["containers"][0]["image"] == "localhost/caprail:next";
        await_two_pods(&sandbox, is_next).await;
    })
    .await;
    assert_eq!(
        sandbox.get(DEPLOYMENT).await["spec"]["selector"].to_string(),
        selector
    );
}

#[tokio::test]
async fn a_rotated_database_secret_loses_no_request_and_restarts_no_pod() {
    let sandbox = Sandbox::new("rotation").await;
    let postgres = Postgres::start().await;
    postgres.create_role(&sandbox, "spring").await;
    let role =
        json!({"sql": {"source": "main", "native": "SELECT CAST(current_user AS TEXT) AS name"}});
    sandbox.apply(&[shop::action("role", role)]).await;
    shop::open(&sandbox, |spec| {
        spec["sources"] = json!([Postgres::source()]);
        spec["runtime"]["replicas"] = 2.into();
    })
    .await;
    let pods = sandbox.pod_identities().await;

    losing_no_request(&sandbox, async {
        let mut old = "spring";
        for new in ["summer", "autumn"] {
            postgres.create_role(&sandbox, new).await;
            until_equal(
                "both pods use the new role",
                vec![json!([new]); 2],
                async || {
                    sandbox.refresh_secrets().await;
                    let responses = sandbox.in_each_pod("/shop/rest/v1/role").await;
                    responses
                        .iter()
                        .map(|response| response.column("name"))
                        .collect()
                },
            )
            .await;
            let sessions = format!("SELECT pid FROM pg_stat_activity WHERE usename = '{old}'");
            until_equal("the old role has no connection", 0, async || {
                postgres.database.rows(&sessions).await.len()
            })
            .await;
            postgres.database.run(&format!("DROP ROLE {old}")).await;
            old = new;
        }
        tokio::time::sleep(20 * PAUSE).await;
    })
    .await;
    assert_eq!(sandbox.pod_identities().await, pods);
}

#[tokio::test]
async fn pods_keep_serving_without_the_api_server_and_the_operator_resumes_after_it() {
    let sandbox = Sandbox::exclusive("outage").await;
    shop::open(&sandbox, |_| ()).await;
    let pod = &operator::pods().await[0];
    losing_no_request(&sandbox, async {
        let _outage = Paused::new("kube-apiserver").await;
        until_equal("the operator stops leading", Some(0.0), async || {
            operator::metric(pod, "caprail_operator_leader").await
        })
        .await;
    })
    .await;

    sandbox.edit(SHOP, json!({"enabledFor": ["other"]})).await;
    sandbox.routed(TEAS, 403).await;
}

#[tokio::test]
async fn with_the_operator_stopped_pods_serve_changes_read_as_in_progress_and_namespaces_go() {
    let sandbox = Sandbox::exclusive("stopped").await;
    shop::open(&sandbox, |_| ()).await;
    losing_no_request(&sandbox, async {
        operator::stop().await;
        let _outage = Paused::new("kube-apiserver").await;
        tokio::time::sleep(Duration::from_secs(3)).await;
    })
    .await;

    sandbox
        .apply(&[resource("Capability", "new", json!({}))])
        .await;
    sandbox.edit(SHOP, json!({"category": "tea"})).await;
    let (new, edited) = (
        sandbox.get("capabilities/new").await,
        sandbox.get(SHOP).await,
    );
    assert_eq!(new["status"], json!({"observedGeneration": -1}));
    let observed = &edited["status"]["observedGeneration"];
    assert!(observed.as_i64() < edited["metadata"]["generation"].as_i64());
    assert_eq!(condition(&edited, "Ready")["observedGeneration"], *observed);
    for name in ["capability/new", "capability/shop"] {
        let wait = ["wait", "--for=condition=Ready", name, "--timeout=2s"];
        let error = sandbox.try_kubectl(&wait, "").await.unwrap_err();
        assert!(error.contains("timed out"), "{error}");
    }

    sandbox
        .kubectl(&["delete", "namespace", &sandbox.namespace, "--timeout=3m"])
        .await;
}
