//! Definitions fall back to their last good version, and access rules never do.

use serde_json::json;

use crate::sandbox::Sandbox;
use crate::shop::{self, DEPLOYMENT, SHOP, TEAS};

const NAMES: &str = "/shop/rest/v1/names";

#[tokio::test]
async fn a_broken_edit_of_the_capability_leaves_the_last_good_definition_serving_in_new_pods_too() {
    let sandbox = Sandbox::new("fallback").await;
    let good = shop::open(&sandbox, |_| ()).await["spec"].clone();
    let teas = |source: &str, table: &str| json!({"entities": [{"name": "teas", "source": source, "table": table}]});

    for (edit, error) in [
        (
            teas("mian", "tea"),
            "spec.entities[teas].source: no source 'mian'; did you mean 'main'?",
        ),
        (teas("main", "tae"), "tae"),
    ] {
        sandbox.edit(SHOP, edit).await;
        assert_eq!(
            sandbox.expect(SHOP, "Stalled", error).await["status"]["phase"],
            "ENABLED"
        );
        shop::assert_serves_teas(&sandbox).await;
        sandbox.replace_pods().await;
        shop::assert_serves_teas(&sandbox).await;
    }

    sandbox.edit(SHOP, json!({"enabledFor": ["other"]})).await;
    sandbox.routed(TEAS, 403).await;

    sandbox.edit(SHOP, good).await;
    sandbox.ready(SHOP).await;
    shop::assert_serves_teas(&sandbox).await;
}

#[tokio::test]
async fn a_broken_action_keeps_its_last_good_version_and_blocks_no_other() {
    let sandbox = Sandbox::new("action").await;
    let query = |query: &str| json!({"sql": {"query": query}});
    sandbox
        .apply(&[shop::action(
            "names",
            query("SELECT name FROM teas ORDER BY name DESC"),
        )])
        .await;
    shop::open(&sandbox, |_| ()).await;
    sandbox.ready("actions/names").await;

    sandbox
        .edit("actions/names", query("SELECT nmae FROM teas"))
        .await;
    sandbox
        .apply(&[shop::action("pots", json!({"entity": {"name": "pots"}}))])
        .await;
    sandbox
        .expect("actions/names", "Stalled", "did you mean 'name'?")
        .await;
    sandbox.ready("actions/pots").await;
    sandbox
        .expect(SHOP, "Ready", "Actions that are not ready: 1")
        .await;

    sandbox.replace_pods().await;
    shop::assert_serves(&sandbox, NAMES, &["Sencha", "Assam"]).await;
    shop::assert_serves(&sandbox, "/shop/rest/v1/pots", &["Kyusu"]).await;

    sandbox
        .edit("actions/names", query("SELECT name FROM pots"))
        .await;
    sandbox.ready("actions/names").await;
    shop::assert_serves(&sandbox, NAMES, &["Kyusu"]).await;
}

#[tokio::test]
async fn a_broken_package_admits_nobody() {
    let sandbox = Sandbox::new("package").await;
    shop::open(&sandbox, |_| ()).await;
    sandbox
        .edit(
            "packages/all",
            json!({"restrictions": {"filterFunctions": ["contians"]}}),
        )
        .await;
    sandbox
        .expect("packages/all", "Stalled", "did you mean 'contains'?")
        .await;
    sandbox.ready(SHOP).await;
    for response in sandbox.in_each_pod(TEAS).await {
        response.expect(404);
    }
}

#[tokio::test]
async fn a_deployment_that_the_cluster_refuses_does_not_hold_back_a_change_of_access() {
    let sandbox = Sandbox::new("refused").await;
    shop::open(&sandbox, |_| ()).await;
    let generation = sandbox.get(DEPLOYMENT).await["metadata"]["generation"].clone();

    let resources = json!({"requests": {"cpu": 2}, "limits": {"cpu": 1}});
    sandbox
        .edit(
            SHOP,
            json!({"enabledFor": ["other"], "runtime": {"resources": resources}}),
        )
        .await;
    sandbox
        .expect(SHOP, "Stalled", "the cluster refused the Deployment")
        .await;
    sandbox.routed(TEAS, 403).await;
    assert_eq!(
        sandbox.get(DEPLOYMENT).await["metadata"]["generation"],
        generation
    );
}
