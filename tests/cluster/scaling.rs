//! Replicas, autoscalers and disruption budgets.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;
use crate::shop::{self, DEPLOYMENT, SHOP};

const AUTOSCALER: &str = "horizontalpodautoscalers/shop-runtime";
const BUDGET: &str = "poddisruptionbudgets/shop-runtime";

#[tokio::test]
async fn the_replicas_that_an_autoscaler_set_survive_an_edit() {
    let sandbox = Sandbox::new("autoscaled").await;
    shop::open(&sandbox, |spec| {
        spec["runtime"]["autoscaling"] = json!({"maxReplicas": 8, "targetCPUUtilization": 60})
    })
    .await;
    let autoscaler = &sandbox.get(AUTOSCALER).await["spec"];
    assert_eq!(autoscaler["scaleTargetRef"]["name"], "shop-runtime");
    assert_eq!(
        autoscaler["metrics"][0]["resource"]["target"]["averageUtilization"],
        60
    );

    // The cluster has no metrics server, so this stands in for the autoscaler's own write.
    sandbox
        .edit(&format!("{DEPLOYMENT}/scale"), json!({"replicas": 5}))
        .await;
    sandbox
        .edit(SHOP, json!({"runtime": {"podLabels": {"edited": "yes"}}}))
        .await;
    let is_edited = |deployment: &Value| {
        deployment["spec"]["template"]["metadata"]["labels"]["edited"] == "yes"
    };
    assert_eq!(
        sandbox.wait(DEPLOYMENT, "is edited", is_edited).await["spec"]["replicas"],
        5
    );
}

#[tokio::test]
async fn the_budget_and_the_autoscaler_come_and_go_with_the_spec() {
    let sandbox = Sandbox::new("scaling").await;
    shop::open(&sandbox, |spec| spec["runtime"]["replicas"] = 2.into()).await;
    sandbox
        .wait(BUDGET, "allows one disruption", |budget| {
            budget["status"]["disruptionsAllowed"] == 1
        })
        .await;
    let pods = sandbox.pod_identities().await;

    sandbox
        .edit(
            SHOP,
            json!({"runtime": {"replicas": null, "autoscaling": {"maxReplicas": 3}}}),
        )
        .await;
    sandbox.ready(SHOP).await;
    assert_eq!(sandbox.get(AUTOSCALER).await["spec"]["maxReplicas"], 3);
    assert_eq!(
        sandbox.pod_identities().await,
        pods,
        "handing over to the autoscaler lost a pod"
    );

    sandbox
        .edit(
            SHOP,
            json!({"runtime": {"replicas": 0, "autoscaling": null}}),
        )
        .await;
    assert_eq!(
        sandbox.expect(SHOP, "Ready", "no pods").await["status"]["phase"],
        "ENABLED"
    );
    assert!(sandbox.get(AUTOSCALER).await.is_null() && sandbox.get(BUDGET).await.is_null());
}
