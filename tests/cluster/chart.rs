//! Installing the operator, and the permissions that come with it.

use caprail_tests::manifests::{join, parse, resource};
use serde_json::{Value, json};

use crate::kubernetes::{assert_subset, items, repository, run, try_run, until};
use crate::operator::{self, NAMESPACE};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};

const OPERATOR: &str = "system:serviceaccount:caprail-system:caprail-operator";

async fn may(sandbox: &Sandbox, user: &str, verb: &str, resource: &str) -> bool {
    let response = sandbox
        .try_kubectl(&["auth", "can-i", verb, resource, "--as", user], "")
        .await;
    assert!(
        response
            .as_ref()
            .err()
            .is_none_or(|error| error.trim_end().ends_with("no")),
        "{response:?}"
    );
    response.is_ok()
}

/// Binds each of the chart's roles to the user of its name.
async fn bind_roles(sandbox: &Sandbox) {
    for role in ["viewer", "editor", "admin"] {
        sandbox
            .kubectl(&[
                "create",
                "rolebinding",
                role,
                &format!("--clusterrole=caprail-{role}"),
                "--user",
                role,
            ])
            .await;
    }
}

#[tokio::test]
async fn the_chart_reads_back_as_it_was_applied() {
    let _sandbox = Sandbox::new("chart").await;
    let text = run(
        "helm",
        &["get", "manifest", "caprail", "--namespace", NAMESPACE],
    )
    .await;
    let stored = try_run("kubectl", &["get", "--output=json", "--filename=-"], &text)
        .await
        .unwrap();
    let stored: Value = serde_json::from_str(&stored).unwrap();
    let sent = parse(&text);
    assert_eq!(items(&stored).len(), sent.len());
    for (stored, sent) in items(&stored).iter().zip(&sent) {
        assert_subset(
            stored,
            sent,
            &format!("{} {}", sent["kind"], sent["metadata"]["name"]),
        );
    }
}

#[tokio::test]
async fn a_misspelt_value_is_refused() {
    let chart = repository("charts/caprail");
    let error = try_run("helm", &["template", &chart, "--set", "image.tga=1"], "")
        .await
        .unwrap_err();
    assert!(error.contains("tga"), "{error}");
}

#[tokio::test]
async fn the_operator_cannot_read_secrets_or_run_pods_of_its_own() {
    let sandbox = Sandbox::new("rights").await;
    assert!(may(&sandbox, OPERATOR, "patch", "deployments").await);
    for (verb, resource) in [
        ("get", "secrets"),
        ("list", "secrets"),
        ("watch", "secrets"),
        ("patch", "secrets"),
        ("delete", "secrets"),
        ("create", "pods"),
        ("create", "rolebindings"),
    ] {
        assert!(
            !may(&sandbox, OPERATOR, verb, resource).await,
            "it may {verb} {resource}"
        );
    }
}

#[tokio::test]
async fn each_user_role_adds_to_the_one_below() {
    let sandbox = Sandbox::new("roles").await;
    bind_roles(&sandbox).await;
    for (user, expected) in [
        ("viewer", [true, false, false]),
        ("editor", [true, true, false]),
        ("admin", [true; 3]),
    ] {
        for (verb, expected) in ["list", "create", "enable"].into_iter().zip(expected) {
            assert_eq!(
                may(&sandbox, user, verb, "capabilities.caprail.dev").await,
                expected,
                "{user} {verb}"
            );
        }
    }
}

#[tokio::test]
async fn with_the_policy_only_an_admin_changes_whom_a_capability_is_enabled_for() {
    let sandbox = Sandbox::exclusive("policy").await;
    bind_roles(&sandbox).await;
    operator::upgrade(&["--set=enablementPolicy.enabled=true"]).await;
    let apply = async |user: &str, mut spec: Value| {
        spec["runtime"] = json!({"replicas": 0});
        sandbox
            .try_kubectl(
                &["apply", "--as", user, "--filename=-"],
                &join(&[resource("Capability", "shop", spec)]),
            )
            .await
    };
    let error = until("the policy is in force", async || {
        let Err(error) = apply("editor", json!({"enabledFor": ["a"]})).await else {
            sandbox.delete(SHOP).await;
            return Err("the editor enabled it".into());
        };
        Ok(error)
    });
    assert!(error.await.contains("needs the verb 'enable'"));

    apply("editor", json!({})).await.unwrap();
    assert!(
        apply("editor", json!({"enabledFor": ["a"]}))
            .await
            .unwrap_err()
            .contains("needs the verb 'enable'")
    );
    apply("admin", json!({"enabledFor": ["a"]})).await.unwrap();
    apply("editor", json!({"enabledFor": ["a"], "category": "tea"}))
        .await
        .unwrap();
    assert!(
        apply("editor", json!({}))
            .await
            .unwrap_err()
            .contains("needs the verb 'enable'")
    );
}

#[tokio::test]
async fn a_confined_operator_sees_only_its_namespaces() {
    let first = Sandbox::exclusive("confined").await;
    let (second, outside) = (first.neighbour().await, first.neighbour().await);
    operator::upgrade(&[&format!(
        "--set=namespaces={{{},{}}}",
        first.namespace, second.namespace
    )])
    .await;
    outside
        .apply(&[resource("Capability", "shop", json!({}))])
        .await;
    second
        .apply(&[resource("Capability", "shop", json!({}))])
        .await;

    shop::open(&first, |_| ()).await;
    second.ready(SHOP).await;
    assert_eq!(
        outside.get(SHOP).await["status"],
        json!({"observedGeneration": -1})
    );
    assert!(!may(&outside, OPERATOR, "list", "configmaps").await);
    operator::restore().await;
    outside.ready(SHOP).await;
}

#[tokio::test]
async fn an_uninstall_keeps_the_crds_and_plain_kubectl_can_apply_them_twice() {
    let sandbox = Sandbox::exclusive("uninstall").await;
    shop::open(&sandbox, |_| ()).await;
    operator::uninstall().await;
    assert_eq!(sandbox.get(SHOP).await["status"]["phase"], "ENABLED");
    shop::assert_serves_teas(&sandbox).await;

    let crds = repository("crds");
    sandbox.kubectl(&["delete", "--filename", &crds]).await;
    for verb in ["created", "unchanged"] {
        let output = sandbox.kubectl(&["apply", "--filename", &crds]).await;
        assert_eq!(output.matches(verb).count(), 3, "{output}");
    }
    sandbox.kubectl(&["delete", "--filename", &crds]).await;
}
