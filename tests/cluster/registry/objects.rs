//! Creating, changing, enabling, deleting and restoring.

use futures::future::join_all;
use serde_json::{Value, json};

use super::Registry;
use crate::kubernetes::{run, until};
use crate::operator::NAMESPACE;
use crate::shop::{self, SHOP};

const ENABLEMENT: &str = "capabilities/shop/enablement";
const RESTORE: &str = "capabilities/shop/restore";

#[tokio::test]
async fn a_capability_is_created_enabled_deleted_and_restored() {
    let registry = Registry::new("registry-life").await;
    let (sandbox, admin) = (&registry.sandbox, registry.user("root", "admin").await);
    let phase = async |phase: &str| {
        sandbox
            .wait(SHOP, phase, |it| it["status"]["phase"] == phase)
            .await;
        sandbox.ready(SHOP).await
    };
    let manifests = shop::manifests(sandbox, |spec| spec["enabledFor"] = json!([]));
    sandbox.apply(&manifests[..1]).await;
    for (manifest, kind) in manifests[1..]
        .iter()
        .zip(["packages", "actions", "capabilities"])
    {
        let created = admin.call("POST", kind).json(manifest.clone()).await;
        let read = admin
            .get(created.expect(201).header("location").unwrap())
            .await;
        assert_eq!(read.expect(200).json()["spec"], manifest["spec"]);
    }
    phase("VALID").await;

    admin
        .put(ENABLEMENT, json!({"enabled_for": "all"}))
        .await
        .expect(200);
    assert_eq!(phase("ENABLED").await["spec"]["enabledFor"], json!(["*"]));
    shop::assert_serves_teas(sandbox).await;

    admin.call("DELETE", SHOP).await.expect(204);
    for call in [
        admin.get(SHOP),
        admin.call("DELETE", SHOP),
        admin.put(SHOP, json!({"spec": {}})),
        admin.put(ENABLEMENT, json!({"enabled_for": []})),
    ] {
        call.await.expect_error(404, "is deleted");
    }
    admin
        .create("capabilities", "shop", json!({}))
        .await
        .expect_error(409, "restore it");
    admin.finds("capabilities", &[]).await;
    admin.finds("capabilities?deleted=true", &["shop"]).await;
    phase("DELETED").await;

    admin.call("POST", RESTORE).await.expect(200);
    admin
        .call("POST", RESTORE)
        .await
        .expect_error(409, "is not deleted");
    phase("ENABLED").await;
    shop::assert_serves_teas(sandbox).await;

    admin
        .put(ENABLEMENT, json!({"enabled_for": []}))
        .await
        .expect(200);
    phase("DISABLED").await;
    for path in ["actions/teas", "packages/all"] {
        admin.call("DELETE", path).await.expect(204);
        assert_eq!(sandbox.get(path).await, Value::Null);
    }
}

#[tokio::test]
async fn a_function_is_created_listed_updated_and_deleted() {
    let registry = Registry::new("registry-function").await;
    let editor = registry.user("ada", "editor").await;
    let returning = |output: &str| {
        let source =
            format!("export function handle(input: string): string {{ return {output}; }}");
        json!({"capability": "shop", "function": {"language": "assemblyscript", "source": source}})
    };
    let (path, functions) = ("actions/echo", "actions?$filter=function ne null");
    let entity = json!({"capability": "shop", "entity": {"name": "teas"}});
    editor.create("actions", "teas", entity).await.expect(201);
    editor
        .create("actions", "echo", returning("input"))
        .await
        .expect(201);
    editor.finds(functions, &["echo"]).await;

    let edited = returning("'null'");
    editor.put(path, json!({"spec": edited})).await.expect(200);
    assert_eq!(registry.sandbox.get(path).await["spec"], edited);

    editor.call("DELETE", path).await.expect(204);
    editor.finds(functions, &[]).await;
}

#[tokio::test]
async fn of_concurrent_updates_from_one_version_exactly_one_wins() {
    let registry = Registry::new("registry-race").await;
    let editor = registry.user("ada", "editor").await;
    editor
        .create("capabilities", "shop", json!({}))
        .await
        .expect(201);
    let update = |metadata: &Value, n: usize| {
        let body = json!({"metadata": metadata, "spec": {"category": n.to_string()}});
        editor.put(SHOP, body).into_future()
    };

    let ready = registry.sandbox.ready(SHOP).await;
    let version = json!({"resourceVersion": ready["metadata"]["resourceVersion"]});
    let responses = join_all((0..8).map(|n| update(&version, n))).await;
    let (won, lost): (Vec<_>, Vec<_>) = responses
        .iter()
        .partition(|response| response.status == 200);
    assert_eq!(won.len(), 1, "{responses:?}");
    assert_eq!(
        registry.sandbox.get(SHOP).await["spec"],
        won[0].json()["spec"]
    );
    for response in lost {
        response.expect_error(409, "has changed since");
    }

    // Without a version none is refused, and each is a generation of its own.
    for response in join_all((10..14).map(|n| update(&json!({}), n))).await {
        response.expect(200);
    }
    assert_eq!(
        registry.sandbox.get(SHOP).await["metadata"]["generation"],
        6
    );
}

#[tokio::test]
async fn a_capability_is_not_deleted_while_another_extends_it() {
    let registry = Registry::new("registry-in-use").await;
    let admin = registry.user("root", "admin").await;
    let unprivileged = registry
        .user_with("blind", &["get", "update", "delete", "administer"])
        .await;
    admin
        .create("capabilities", "shop", json!({}))
        .await
        .expect(201);
    admin
        .create("capabilities", "outlet", json!({"extends": "shop"}))
        .await
        .expect(201);

    admin
        .call("DELETE", SHOP)
        .await
        .expect_error(409, "extended by outlet");
    unprivileged
        .call("DELETE", SHOP)
        .await
        .expect_error(409, "extended by another");
    admin.get(SHOP).await.expect(200);

    admin
        .call("DELETE", "capabilities/outlet")
        .await
        .expect(204);
    admin.call("DELETE", SHOP).await.expect(204);
}

#[tokio::test]
async fn a_wrong_request_is_refused_with_its_cause_and_stores_nothing() {
    let registry = Registry::new("registry-wrong").await;
    let admin = registry.user("root", "admin").await;
    admin
        .create("capabilities", "shop", json!({}))
        .await
        .expect(201);
    let post = |body: &str| admin.call("POST", "capabilities").json_text(body);
    let create = |spec| admin.create("capabilities", "new", spec);
    let contradictory =
        json!({"restrictions": {"requiredFilters": ["a"], "filterableProperties": ["b"]}});
    let function =
        json!({"capability": "shop", "function": {"language": "cobol", "source": "STOP RUN."}});
    for (call, status, cause) in [
        (post("{"), 400, "malformed"),
        (post("[]"), 400, "must be a manifest"),
        (post(r#"{"spec": {}}"#), 400, "needs metadata.name"),
        (
            post(r#"{"kind": "Action", "spec": {}}"#),
            400,
            "must be \"Capability\"",
        ),
        (
            post(r#"{"metadata": {"name": "a", "namespace": "default"}, "spec": {}}"#),
            400,
            "metadata.namespace",
        ),
        (
            post(&("[".repeat(100) + &"]".repeat(100))),
            400,
            "limit of 32",
        ),
        (
            create(json!({"description": "x".repeat(1 << 20)})),
            413,
            "limit of 1 MiB",
        ),
        (
            create(json!({"categroy": "a"})),
            422,
            "did you mean 'category'?",
        ),
        (create(contradictory), 422, "but it is not filterable"),
        (
            create(json!({})).query("dryRun", "All"),
            400,
            "takes no options",
        ),
        (
            admin.create("capabilities", "9.sales", json!({})),
            422,
            "name",
        ),
        (
            admin.create("capabilities", "shop", json!({})),
            409,
            "exists already",
        ),
        (admin.create("actions", "new", function), 415, "cobol"),
        (
            admin.put(SHOP, json!({"metadata": {"name": "new"}, "spec": {}})),
            400,
            "metadata.name",
        ),
        (
            admin.put("capabilities/new", json!({"spec": {}})),
            404,
            "not found",
        ),
        (
            admin.put(ENABLEMENT, json!({"enabled_for": "acme"})),
            400,
            "enabled_for",
        ),
        (
            admin.put(ENABLEMENT, json!({"enabled_for": [""]})),
            422,
            "enabledFor",
        ),
        (
            admin.put("actions/new/enablement", json!({"enabled_for": []})),
            404,
            "only a Capability",
        ),
        (admin.get("capabilities/shop%2Fstatus"), 404, "can be named"),
        (
            admin.get("capabilites"),
            404,
            "did you mean 'capabilities'?",
        ),
        (admin.call("PATCH", SHOP), 405, "PATCH"),
    ] {
        let response = call.await;
        response.expect_error(status, cause);
        assert_eq!(
            response.header("content-type"),
            Some("application/problem+json")
        );
        assert_eq!(response.json()["status"], status);
        assert_eq!(response.header("allow").is_some(), status == 405);
    }
    let stored = registry
        .sandbox
        .kubectl(&["get", "caprail", "--output=name"])
        .await;
    assert_eq!(stored.trim(), "capability.caprail.dev/shop");
    assert_eq!(registry.sandbox.get(SHOP).await["spec"], json!({}));
}

#[tokio::test]
async fn each_write_and_rejection_is_logged_with_its_user_and_without_its_token() {
    let registry = Registry::new("registry-log").await;
    let editor = registry.user("ada", "editor").await;
    editor
        .create("capabilities", "shop", json!({}))
        .await
        .expect(201);
    editor.get("/api/v1/capabilities").await.expect(403);
    until("both are logged", async || {
        let arguments = [
            "--namespace",
            NAMESPACE,
            "logs",
            "deployment/caprail-operator",
        ];
        let log = run("kubectl", &arguments).await;
        assert!(!log.contains(&editor.token));
        let lines = log.lines().flat_map(serde_json::from_str::<Value>);
        let own = lines.filter(|line| line["target"] == "audit" && line["user"] == editor.name);
        let statuses: Vec<_> = own.map(|line| line["status"].clone()).collect();
        (statuses == [201, 403])
            .then_some(())
            .ok_or(format!("{statuses:?}"))
    })
    .await;
}
