//! Changes reach running pods with no restart, and `Ready` means that they have.

use caprail_tests::manifests::resource;
use serde_json::json;

use crate::kubernetes::until;
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP, TEAS};

const POTS: &str = "/shop/rest/v1/pots";

async fn assert_every_pod(sandbox: &Sandbox, path: &str, status: u16) {
    for response in sandbox.in_each_pod(path).await {
        response.expect(status);
    }
}

#[tokio::test]
async fn once_a_change_is_ready_every_pod_serves_it_and_none_has_restarted() {
    let sandbox = Sandbox::new("reload").await;
    shop::open(&sandbox, |spec| spec["runtime"]["replicas"] = 2.into()).await;
    let pods = sandbox.pod_identities().await;
    assert_eq!(pods.len(), 2);

    sandbox
        .apply(&[shop::action("pots", json!({"entity": {"name": "pots"}}))])
        .await;
    sandbox.ready("actions/pots").await;
    shop::assert_serves(&sandbox, POTS, &["Kyusu"]).await;

    sandbox
        .edit("packages/all", json!({"actions": ["pots"]}))
        .await;
    sandbox.ready("packages/all").await;
    assert_every_pod(&sandbox, TEAS, 404).await;

    for (tenant, status) in [("other", 403), ("demo", 200)] {
        sandbox.edit(SHOP, json!({"enabledFor": [tenant]})).await;
        sandbox.ready(SHOP).await;
        assert_every_pod(&sandbox, POTS, status).await;
    }

    sandbox.delete("actions/pots").await;
    sandbox
        .expect("packages/all", "Reconciling", "no Action 'pots'")
        .await;
    sandbox.ready(SHOP).await;
    assert_every_pod(&sandbox, POTS, 404).await;
    assert_eq!(sandbox.pod_identities().await, pods);
}

#[tokio::test]
async fn an_action_that_moves_to_another_capability_leaves_the_first() {
    let sandbox = Sandbox::new("moved").await;
    shop::open(&sandbox, |_| ()).await;
    sandbox.routed(TEAS, 200).await;
    sandbox
        .edit("actions/teas", json!({"capability": "elsewhere"}))
        .await;
    sandbox.routed(TEAS, 404).await.expect_error(404, "teas");
}

#[tokio::test]
async fn tenants_that_yaml_would_misread_reach_the_pod_unchanged() {
    let sandbox = Sandbox::new("tenants").await;
    let tenants = ["no", "on", "y", "0123", "1e3"];
    let keys: serde_json::Map<_, _> = tenants
        .iter()
        .map(|tenant| {
            (
                tenant.to_string(),
                json!(format!("key-of-{tenant}-0123456789")),
            )
        })
        .collect();
    let whoami =
        json!({"sql": {"source": "main", "native": "SELECT CAST(:tenant AS TEXT) AS name"}});
    let secret = shop::object("Secret", "keys", json!({"stringData": keys}));
    sandbox
        .apply(&[secret, shop::action("whoami", whoami)])
        .await;
    let key = |tenant| json!({"name": tenant, "tenant": tenant, "keyFrom": shop::secret_key("keys", tenant)});
    shop::open(&sandbox, |spec| {
        spec["enabledFor"] = json!(tenants);
        spec["auth"] = json!({"apiKeys": tenants.map(key)});
    })
    .await;

    sandbox.routed(TEAS, 401).await;
    for tenant in tenants {
        let response = sandbox
            .call("/shop/rest/v1/whoami")
            .api_key(keys[tenant].as_str().unwrap())
            .await;
        assert_eq!(response.expect(200).column("name"), json!([tenant]));
    }
}

#[tokio::test]
async fn a_secret_may_come_late_and_change_with_no_restart() {
    let sandbox = Sandbox::new("secret").await;
    let key = json!({"name": "ci", "tenant": "demo", "keyFrom": shop::secret_key("keys", "ci")});
    sandbox
        .apply(&shop::manifests(&sandbox, |spec| {
            spec["auth"] = json!({"apiKeys": [key]})
        }))
        .await;
    sandbox.expect(SHOP, "Reconciling", "keys").await;
    let pods = sandbox.pod_identities().await;

    for key in ["the-first-key-0123456789", "the-second-key-0123456789"] {
        sandbox
            .apply(&[shop::object(
                "Secret",
                "keys",
                json!({"stringData": {"ci": key}}),
            )])
            .await;
        until("the key is accepted", async || {
            sandbox.refresh_secrets().await;
            let response = sandbox.call(TEAS).api_key(key).await;
            if response.status == 200 {
                Ok(())
            } else {
                Err(response.text)
            }
        })
        .await;
        sandbox.ready(SHOP).await;
    }
    sandbox
        .call(TEAS)
        .api_key("the-first-key-0123456789")
        .await
        .expect(401);
    assert_eq!(sandbox.pod_identities().await, pods);
}

#[tokio::test]
async fn actions_too_large_for_a_config_map_do_not_hold_back_a_change_of_access() {
    let sandbox = Sandbox::new("large").await;
    shop::open(&sandbox, |_| ()).await;
    let module = json!({"language": "wasm", "module": "A".repeat(600_000)});
    let function = json!({"capability": "shop", "function": module});
    for name in ["first", "second"] {
        let action = resource("Action", name, function.clone());
        sandbox
            .try_kubectl(&["create", "--filename=-"], &action.to_string())
            .await
            .unwrap();
        sandbox
            .expect(&format!("actions/{name}"), "Stalled", "make it smaller")
            .await;
    }
    sandbox.edit(SHOP, json!({"enabledFor": ["other"]})).await;
    sandbox.ready(SHOP).await;
    assert_every_pod(&sandbox, TEAS, 403).await;
}
