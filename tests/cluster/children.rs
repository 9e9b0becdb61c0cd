//! The operator writes what differs, and only what is its own.

use std::time::Duration;

use caprail_tests::manifests::resource;
use serde_json::{Value, json};

use crate::kubernetes::{assert_subset, until};
use crate::operator;
use crate::sandbox::Sandbox;
use crate::shop::{self, DEPLOYMENT, SHOP, TEAS};

const SERVICE: &str = "services/shop-runtime";
const CONFIG: &str = "configmaps/shop-runtime";

/// Wakes these Capabilities, and waits until the operator has made that many more passes.
async fn reconcile_again(sandbox: &Sandbox, names: &[&str]) {
    let pod = &operator::pods().await[0];
    let passes = async || {
        operator::metric(pod, r#"caprail_operator_reconciles_total{result="ok"}"#)
            .await
            .unwrap_or_default()
    };
    for name in names {
        let before = passes().await;
        let touch =
            json!({"metadata": {"annotations": {"touched": rand::random::<u32>().to_string()}}});
        sandbox.patch(&format!("capabilities/{name}"), touch).await;
        until("it is reconciled", async || {
            if passes().await > before {
                Ok(())
            } else {
                Err(String::new())
            }
        })
        .await;
    }
}

#[tokio::test]
async fn converged_capabilities_cost_no_write_even_in_another_process() {
    let sandbox = Sandbox::exclusive("converged").await;
    let invalid = json!({"entities": [{"name": "a", "source": "absent", "table": "a"}]});
    let others = [
        ("invalid", invalid),
        ("valid", json!({})),
        ("waiting", json!({"extends": "absent"})),
    ];
    sandbox
        .apply(&others.map(|(name, spec)| resource("Capability", name, spec)))
        .await;
    shop::open(&sandbox, |spec| {
        spec["runtime"]["resources"] =
            json!({"limits": {"cpu": 1, "memory": "1024Mi"}, "requests": {"cpu": "0.05"}});
        spec["runtime"]["autoscaling"] = json!({"maxReplicas": 2});
    })
    .await;
    sandbox.ready("packages/all").await;
    let names = ["shop", "invalid", "valid", "waiting"];
    reconcile_again(&sandbox, &names).await;
    let (writes, pods) = (
        operator::writes(&sandbox.namespace),
        sandbox.pod_identities().await,
    );
    assert!(
        writes.len() > 10,
        "the audit log misses the operator's writes: {writes:?}"
    );

    tokio::time::sleep(Duration::from_secs(5)).await;
    reconcile_again(&sandbox, &names).await;
    assert_eq!(
        operator::writes(&sandbox.namespace)[writes.len()..],
        [""; 0]
    );

    operator::upgrade(&["--set=image.tag=next"]).await;
    reconcile_again(&sandbox, &names).await;
    assert_eq!(
        operator::writes(&sandbox.namespace)[writes.len()..],
        [""; 0]
    );
    assert_eq!(sandbox.pod_identities().await, pods);
}

#[tokio::test]
async fn the_same_actions_in_another_order_give_the_same_bytes() {
    let first = Sandbox::new("bytes").await;
    let second = first.neighbour().await;
    let mut actions =
        ["a", "b", "c"].map(|name| shop::action(name, json!({"entity": {"name": "pots"}})));
    let mut rendered = Vec::new();
    for sandbox in [&first, &second] {
        sandbox.apply(&actions).await;
        actions.reverse();
        let status = &shop::open(sandbox, |spec| spec["route"] = Value::Null).await["status"];
        let template = sandbox.get(DEPLOYMENT).await["spec"]["template"].to_string();
        rendered.push((
            sandbox.get(CONFIG).await["data"].take(),
            template,
            status["revision"].clone(),
        ));
    }
    assert_eq!(rendered[0], rendered[1]);
}

#[tokio::test]
async fn children_that_are_edited_or_deleted_are_repaired() {
    let sandbox = Sandbox::new("repair").await;
    shop::open(&sandbox, |_| ()).await;
    for (child, damage) in [
        (CONFIG, json!({"data": {"manifests.yaml": ""}})),
        (CONFIG, json!({"metadata": {"labels": null}})),
        (SERVICE, json!({"spec": {"selector": {"extra": "label"}}})),
        (DEPLOYMENT, json!({"spec": {"revisionHistoryLimit": 9}})),
    ] {
        let contents =
            |object: &Value| json!([object["metadata"]["labels"], object["data"], object["spec"]]);
        let before = contents(&sandbox.get(child).await);
        sandbox.patch(child, damage).await;
        sandbox
            .wait(child, "is repaired", |object| contents(object) == before)
            .await;
    }
    for child in [CONFIG, SERVICE, "ingresses/shop-runtime", DEPLOYMENT] {
        let old = sandbox.get(child).await["metadata"]["uid"].take();
        sandbox.delete(child).await;
        sandbox
            .wait(child, "is back", |object| {
                !object.is_null() && object["metadata"]["uid"] != old
            })
            .await;
    }
    sandbox.ready(SHOP).await;
    sandbox.routed(TEAS, 200).await;
}

#[tokio::test]
async fn a_service_with_another_owner_is_left_alone_and_named_in_the_status() {
    let sandbox = Sandbox::new("stranger").await;
    let body = json!({"spec": {"selector": {"app": "stranger"}, "ports": [{"port": 80}]}});
    sandbox
        .apply(&[shop::object("Service", "shop-runtime", body)])
        .await;
    let stranger = sandbox.get(SERVICE).await;

    sandbox.apply(&shop::manifests(&sandbox, |_| ())).await;
    sandbox
        .expect(
            SHOP,
            "Reconciling",
            "Service shop-runtime exists and does not belong",
        )
        .await;
    assert!(
        sandbox.get("ingresses/shop-runtime").await.is_null(),
        "callers are routed to the stranger"
    );
    sandbox.edit(SHOP, json!({"enabledFor": []})).await;
    sandbox.ready(SHOP).await;
    sandbox.edit(SHOP, json!({"enabledFor": ["demo"]})).await;
    sandbox.expect(SHOP, "Reconciling", "does not belong").await;
    assert_eq!(sandbox.get(SERVICE).await, stranger);

    sandbox.delete(SERVICE).await;
    sandbox.ready(SHOP).await;
    sandbox.routed(TEAS, 200).await;
}

#[tokio::test]
async fn pods_have_probes_no_api_token_and_the_settings_asked_for() {
    let sandbox = Sandbox::new("pods").await;
    sandbox
        .apply(&[shop::object("ServiceAccount", "reader", json!({}))])
        .await;
    let linux = json!({"matchExpressions": [{"key": "kubernetes.io/os", "operator": "In", "values": ["linux"]}]});
    let settings = json!({
        "serviceAccountName": "reader",
        "imagePullSecrets": [{"name": "registry"}],
        "nodeSelector": {"kubernetes.io/hostname": "node"},
        "affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [linux]}}},
        "topologySpreadConstraints": [{"maxSkew": 1, "topologyKey": "zone", "whenUnsatisfiable": "ScheduleAnyway"}],
    });
    let toleration = json!({"key": "spot", "operator": "Exists"});
    shop::open(&sandbox, |spec| {
        let runtime = &mut spec["runtime"];
        runtime
            .as_object_mut()
            .unwrap()
            .extend(settings.as_object().unwrap().clone());
        runtime["tolerations"] = json!([toleration]);
        runtime["podLabels"] = json!({"team": "sales"});
        runtime["podAnnotations"] = json!({"example.com/owner": "sales"});
    })
    .await;

    let pod = &sandbox.pods().await[0];
    let metadata =
        json!({"labels": {"team": "sales"}, "annotations": {"example.com/owner": "sales"}});
    assert_subset(pod, &json!({"metadata": metadata, "spec": settings}), "pod");
    assert_eq!(pod["spec"]["tolerations"][0], toleration);
    assert!(
        !pod["spec"]["volumes"]
            .to_string()
            .contains("serviceAccountToken")
    );
    for probe in ["startupProbe", "readinessProbe", "livenessProbe"] {
        assert!(
            pod["spec"]["containers"][0][probe].is_object(),
            "no {probe}"
        );
    }

    sandbox
        .edit(
            SHOP,
            json!({"runtime": {"nodeSelector": {"disk": "absent"}}}),
        )
        .await;
    sandbox
        .expect(SHOP, "Reconciling", "cannot be scheduled")
        .await;
    sandbox.routed(TEAS, 200).await;
}
