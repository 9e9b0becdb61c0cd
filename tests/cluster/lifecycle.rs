//! A Capability's phases, and what callers get in each.

use caprail_tests::manifests::resource;
use serde_json::{Value, json};

use crate::kubernetes::{condition, items};
use crate::sandbox::Sandbox;
use crate::shop::{self, DEPLOYMENT, Postgres, SHOP, TEAS};

async fn assert_idle(sandbox: &Sandbox, capability: Value, phase: &str) {
    assert_eq!(capability["status"]["phase"], phase);
    assert_eq!(sandbox.pods().await, [] as [Value; 0]);
    for child in [
        DEPLOYMENT,
        "services/shop-runtime",
        "ingresses/shop-runtime",
    ] {
        assert!(sandbox.get(child).await.is_null(), "{child} exists");
    }
    sandbox.routed(TEAS, 404).await;
}

async fn assert_enabled(sandbox: &Sandbox) {
    let status = &sandbox.expect(SHOP, "Ready", "every pod serves").await["status"];
    assert_eq!(status["phase"], "ENABLED");
    assert_eq!(status["url"], format!("http://{}/shop", sandbox.host()));
    assert_eq!(
        (
            &status["enabledTenants"],
            &status["actions"],
            &status["readyReplicas"]
        ),
        (&json!(["demo"]), &json!(1), &json!(1))
    );
    let sencha = sandbox
        .routed(&format!("{TEAS}?filter[name]=Sencha"), 200)
        .await;
    assert_eq!(sencha.data(), json!([{"id": 2, "name": "Sencha"}]));
    sandbox.ready("actions/teas").await;
    assert_eq!(
        sandbox.ready("packages/all").await["status"]["actions"],
        json!(["teas"])
    );
}

/// DRAFT, VALID, ENABLED, DISABLED, ENABLED.
async fn walk(sandbox: &Sandbox, source: Value) {
    let manifests = shop::manifests(sandbox, |spec| {
        spec["sources"] = json!([source]);
        spec["enabledFor"] = json!([]);
        spec["restrictions"] = json!({"requiredFilters": ["name"], "filterableProperties": ["id"]});
    });
    sandbox.apply(&manifests).await;
    let draft = sandbox
        .expect(
            SHOP,
            "Stalled",
            "a filter on 'name' is required, but it is not filterable",
        )
        .await;
    assert_idle(sandbox, draft, "DRAFT").await;

    sandbox.edit(SHOP, json!({"restrictions": null})).await;
    assert_idle(sandbox, sandbox.ready(SHOP).await, "VALID").await;

    let before = sandbox.get("capabilities").await;
    sandbox.edit(SHOP, json!({"enabledFor": ["demo"]})).await;
    assert_enabled(sandbox).await;
    let versions = sandbox.history("capabilities", &before).await;
    let starting = versions
        .iter()
        .find(|shop| shop["status"]["phase"] == "ENABLED");
    assert_eq!(
        condition(starting.unwrap(), "Reconciling")["reason"],
        "Progressing"
    );

    sandbox.edit(SHOP, json!({"enabledFor": []})).await;
    assert_idle(sandbox, sandbox.ready(SHOP).await, "DISABLED").await;

    sandbox.edit(SHOP, json!({"enabledFor": ["demo"]})).await;
    assert_enabled(sandbox).await;

    let events = sandbox
        .get("events?fieldSelector=involvedObject.kind=Capability")
        .await;
    for (kind, reason) in [
        ("Warning", "Invalid"),
        ("Normal", "Valid"),
        ("Normal", "Serving"),
        ("Normal", "Disabled"),
    ] {
        let found = items(&events)
            .iter()
            .any(|event| event["type"] == kind && event["reason"] == reason);
        assert!(found, "no {kind} Event {reason}: {events:#}");
    }
}

#[tokio::test]
async fn a_capability_on_sqlite_walks_through_its_phases() {
    let sandbox = Sandbox::new("sqlite").await;
    walk(
        &sandbox,
        json!({"name": "main", "sqlite": {"script": "shop.sql"}}),
    )
    .await;
}

#[tokio::test]
async fn a_capability_on_postgres_walks_through_its_phases_with_a_password_from_a_secret() {
    let sandbox = Sandbox::new("postgres").await;
    let postgres = Postgres::start().await;
    postgres.create_role(&sandbox, "reader").await;

    walk(&sandbox, Postgres::source()).await;
    let config = sandbox.get("configmaps/shop-runtime").await;
    assert!(!config.to_string().contains(Postgres::PASSWORD));

    drop(postgres);
    sandbox.routed(TEAS, 503).await;
    let outage = sandbox.expect(SHOP, "Reconciling", "source main").await;
    assert_eq!(outage["status"]["phase"], "ENABLED");
}

#[tokio::test]
async fn resources_may_come_in_any_order() {
    let sandbox = Sandbox::new("order").await;
    let manifests = shop::manifests(&sandbox, |spec| spec["extends"] = "base".into());
    let [data, members @ .., capability] = &manifests[..] else {
        panic!("the shop has four objects")
    };

    sandbox.apply(members).await;
    for member in ["actions/teas", "packages/all"] {
        sandbox
            .expect(member, "Reconciling", "no Capability 'shop'")
            .await;
    }
    sandbox.apply(std::slice::from_ref(capability)).await;
    let draft = sandbox
        .expect(SHOP, "Reconciling", "spec.extends: no Capability 'base'")
        .await;
    assert_idle(&sandbox, draft, "DRAFT").await;

    sandbox
        .apply(&[resource("Capability", "base", json!({}))])
        .await;
    let draft = sandbox
        .wait(SHOP, "misses only its data", |shop| {
            !shop["status"].to_string().contains("extends")
        })
        .await;
    sandbox
        .expect(SHOP, "Reconciling", "no ConfigMap 'shop-data'")
        .await;
    assert_idle(&sandbox, draft, "DRAFT").await;

    sandbox.apply(std::slice::from_ref(data)).await;
    assert_enabled(&sandbox).await;
}

#[tokio::test]
async fn a_soft_deleted_capability_stops_until_it_is_restored() {
    let sandbox = Sandbox::new("deleted").await;
    shop::open(&sandbox, |_| ()).await;
    let mark = |time: Value| json!({"metadata": {"annotations": {"caprail.dev/deleted-at": time}}});

    sandbox
        .patch(SHOP, mark("2026-01-01T00:00:00Z".into()))
        .await;
    assert_idle(
        &sandbox,
        sandbox.expect(SHOP, "Ready", "restore").await,
        "DELETED",
    )
    .await;

    sandbox.patch(SHOP, mark(Value::Null)).await;
    assert_enabled(&sandbox).await;

    sandbox.delete(SHOP).await;
    sandbox
        .expect("actions/teas", "Reconciling", "no Capability 'shop'")
        .await;
    for child in [
        DEPLOYMENT,
        "configmaps/shop-runtime",
        "services/shop-runtime",
        "ingresses/shop-runtime",
    ] {
        sandbox.wait(child, "is collected", Value::is_null).await;
    }
}

#[tokio::test]
async fn a_derived_capability_follows_a_base_that_has_no_pods_of_its_own() {
    let sandbox = Sandbox::new("derived").await;
    let mut runtime = Value::Null;
    let base = shop::manifests(&sandbox, |spec| {
        spec["enabledFor"] = json!([]);
        runtime = spec["runtime"].clone();
    });
    sandbox.apply(&base).await;
    sandbox
        .expect("actions/teas", "Reconciling", "none runs")
        .await;

    let lite = json!({"extends": "shop", "auth": {"anonymous": {"tenant": "a"}}, "enabledFor": ["a"], "runtime": runtime});
    let package = json!({"capability": "lite", "protocols": ["rest"], "actions": ["*"]});
    sandbox
        .apply(&[
            resource("Package", "lite", package),
            resource("Capability", "lite", lite),
        ])
        .await;
    sandbox
        .expect("actions/teas", "Ready", "in Capability lite")
        .await;

    sandbox
        .apply(&[shop::action("pots", json!({"entity": {"name": "pots"}}))])
        .await;
    sandbox.ready("actions/pots").await;
    shop::assert_serves(&sandbox, "/lite/rest/v1/pots", &["Kyusu"]).await;

    sandbox.edit(SHOP, json!({"extends": "lite"})).await;
    sandbox
        .expect(
            "capabilities/lite",
            "Stalled",
            "forms a cycle, lite -> shop -> lite",
        )
        .await;
    shop::assert_serves(&sandbox, "/lite/rest/v1/pots", &["Kyusu"]).await;
}
