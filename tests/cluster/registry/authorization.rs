//! Who may do what.

use caprail_tests::Call;
use caprail_tests::manifests::resource;
use serde_json::{Value, json};

use super::Registry;
use crate::kubernetes::{http, until};
use crate::shop::SHOP;

const CREATED_BY: &str = "caprail.dev/created-by";

#[tokio::test]
async fn a_token_that_the_cluster_does_not_accept_gets_nothing() {
    let registry = Registry::new("registry-tokens").await;
    let viewer = registry.user("vi", "viewer").await;
    let arguments = ["create", "token", "vi", "--audience=another-service"];
    let elsewhere = registry.sandbox.kubectl(&arguments).await;
    let url = format!(
        "{}/api/v1/namespaces/{}/capabilities",
        registry.origin, viewer.namespace
    );
    let call = || Call::new(http().get(&url));

    let response = call().await;
    assert_eq!(
        response
            .expect_error(401, "Bearer TOKEN")
            .header("www-authenticate"),
        Some("Bearer")
    );
    for token in ["nonsense", elsewhere.trim()] {
        call()
            .bearer(token)
            .await
            .expect_error(401, "does not accept");
    }
    call().bearer(&viewer.token).await.expect(200);
}

#[tokio::test]
async fn a_caller_can_do_no_more_than_rbac_allows() {
    let registry = Registry::new("registry-rbac").await;
    let (sandbox, neighbour_sandbox) = (&registry.sandbox, registry.sandbox.neighbour().await);
    for each in [sandbox, &neighbour_sandbox] {
        each.apply(&[resource("Capability", "shop", json!({}))])
            .await;
    }
    let viewer = registry.user("vi", "viewer").await;
    let updater = registry.user_with("updater", &["get", "update"]).await;
    let enabler = registry
        .user_with("enabler", &["get", "delete", "enable"])
        .await;
    let other = format!(
        "/api/v1/namespaces/{}/capabilities",
        neighbour_sandbox.namespace
    );

    viewer.finds("capabilities", &["shop"]).await;
    for (call, cause) in [
        (
            viewer.create("capabilities", "new", json!({})),
            "cannot create",
        ),
        (
            viewer.put(SHOP, json!({"spec": {"category": "a"}})),
            "cannot update",
        ),
        (viewer.call("DELETE", SHOP), "the verb 'delete'"),
        (viewer.get(&other), "the verb 'list'"),
        (viewer.get(&format!("{other}/shop")), "cannot get"),
        (viewer.get("/api/v1/capabilities"), "across the cluster"),
        (updater.get("capabilities"), "the verb 'list'"),
        (updater.get("actions/any"), "cannot get"),
        (updater.call("DELETE", SHOP), "the verb 'delete'"),
        (enabler.call("DELETE", SHOP), "cannot update"),
        (
            enabler.put(&format!("{SHOP}/enablement"), json!({"enabled_for": "all"})),
            "cannot update",
        ),
    ] {
        call.await.expect_error(403, cause);
    }
    assert_eq!(sandbox.get(SHOP).await["metadata"]["generation"], 1);
    viewer.get(SHOP).await.expect(200);

    sandbox.kubectl(&["delete", "rolebinding", "vi"]).await;
    until("the viewer is refused", async || {
        let response = viewer.get("capabilities").await;
        (response.status == 403).then_some(()).ok_or(response.text)
    })
    .await;
}

#[tokio::test]
async fn every_way_to_change_the_tenants_needs_the_verb_enable() {
    let registry = Registry::new("registry-enable").await;
    let editor = registry.user("ada", "editor").await;
    let enabler = registry
        .user_with("enabler", &["get", "update", "enable"])
        .await;
    let spec = |tenants: &[&str]| json!({"enabledFor": tenants, "runtime": {"replicas": 0}});
    let update = |tenants: &[&str]| editor.put(SHOP, json!({"spec": spec(tenants)}));
    let (enablement, both) = (
        format!("{SHOP}/enablement"),
        json!({"enabled_for": ["a", "b"]}),
    );

    editor
        .create("capabilities", "shop", spec(&["a"]))
        .await
        .expect_error(403, "the verb 'enable'");
    editor
        .create("capabilities", "shop", spec(&[]))
        .await
        .expect(201);
    update(&["a"]).await.expect_error(403, "the verb 'enable'");
    editor
        .put(&enablement, both.clone())
        .await
        .expect_error(403, "the verb 'enable'");

    enabler.put(&enablement, both).await.expect(200);
    for tenants in [&[][..], &["a"], &["a", "b", "c"], &["*"]] {
        update(tenants).await.expect_error(403, "the verb 'enable'");
    }
    update(&["a", "b"]).await.expect(200);
    assert_eq!(registry.sandbox.get(SHOP).await["spec"], spec(&["a", "b"]));
}

#[tokio::test]
async fn only_its_creator_or_an_admin_changes_an_object_and_no_body_changes_the_creator() {
    let registry = Registry::new("registry-owners").await;
    let (ada, bob) = (
        registry.user("ada", "editor").await,
        registry.user("bob", "editor").await,
    );
    let admin = registry.user("root", "admin").await;
    let creator = async |path: &str| -> Value {
        registry.sandbox.get(path).await["metadata"]["annotations"][CREATED_BY].take()
    };
    for (kind, spec) in [
        (
            "actions",
            json!({"capability": "shop", "entity": {"name": "teas"}}),
        ),
        (
            "packages",
            json!({"capability": "shop", "protocols": ["rest"], "actions": ["*"]}),
        ),
        ("capabilities", json!({})),
    ] {
        let path = &format!("{kind}/shop");
        let forged = json!({"metadata": {"name": "shop", "annotations": {CREATED_BY: bob.name}}, "spec": spec});
        ada.call("POST", kind)
            .json(forged.clone())
            .await
            .expect(201);
        assert_eq!(creator(path).await, ada.name);

        bob.put(path, forged.clone())
            .await
            .expect_error(403, "the verb 'administer'");
        bob.call("DELETE", path)
            .await
            .expect_error(403, "the verb 'administer'");
        for (user, body) in [(&ada, forged), (&admin, json!({"spec": spec}))] {
            user.put(path, body).await.expect(200);
            assert_eq!(creator(path).await, ada.name);
        }
        admin.call("DELETE", path).await.expect(204);
    }
    let restore = format!("{SHOP}/restore");
    bob.call("POST", &restore)
        .await
        .expect_error(403, "the verb 'administer'");
    ada.call("POST", &restore).await.expect(200);

    let deleting =
        json!({"metadata": {"annotations": {"caprail.dev/deleted-at": "now"}}, "spec": {}});
    ada.put(SHOP, deleting)
        .await
        .expect_error(422, "is set by DELETE");

    // What came from kubectl has no owner, and nobody can claim it.
    registry
        .sandbox
        .apply(&[resource("Capability", "free", json!({}))])
        .await;
    let claim =
        json!({"metadata": {"annotations": {CREATED_BY: bob.name}}, "spec": {"category": "a"}});
    bob.put("capabilities/free", claim).await.expect(200);
    assert_eq!(creator("capabilities/free").await, Value::Null);
}
