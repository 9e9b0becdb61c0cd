//! What the API server refuses, and what the operator does with an object that got past it.

use caprail_tests::manifests::resource;
use serde_json::json;

use crate::kubernetes::{repository, until};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};

#[tokio::test]
async fn a_malformed_object_is_refused_with_the_rule() {
    let sandbox = Sandbox::new("admission").await;
    let source = |source| json!({"sources": [source]});
    let tenant = json!({"tenant": "a", "url": "mysql://a:secret@db/a"});
    for (kind, name, spec, rule) in [
        (
            "Capability",
            "a".repeat(80).as_str(),
            json!({}),
            "a DNS label of at most 50 characters",
        ),
        ("Capability", "9.sales", json!({}), "starting with a letter"),
        (
            "Capability",
            "a",
            source(json!({"name": "a"})),
            "set exactly one of postgres, mysql, sqlite, files",
        ),
        (
            "Capability",
            "a",
            source(json!({"name": "a", "postgres": {"url": "postgres://a:secret@db"}})),
            "may not hold a password",
        ),
        (
            "Capability",
            "a",
            source(json!({"name": "a", "mysql": {"url": "mysql://db"}, "tenants": [tenant]})),
            "may not hold a password",
        ),
        (
            "Capability",
            "a",
            json!({"enabledfor": []}),
            "unknown field \"spec.enabledfor\"",
        ),
        (
            "Capability",
            "a",
            json!({"runtime": {"replicas": 1, "autoscaling": {"maxReplicas": 2}}}),
            "not both",
        ),
        (
            "Action",
            "a",
            json!({"capability": "a"}),
            "set exactly one of entity, sql",
        ),
        (
            "Action",
            "a.b",
            json!({"capability": "a", "entity": {"name": "a"}}),
            "set spec.name",
        ),
        (
            "Package",
            "a",
            json!({"capability": "a", "protocols": ["rest"]}),
            "set actions, selector or both",
        ),
    ] {
        let error = sandbox
            .try_apply(&[resource(kind, name, spec)])
            .await
            .unwrap_err();
        assert!(error.contains(rule), "{error}");
    }
}

#[tokio::test]
async fn every_field_of_the_three_kinds_is_accepted_and_reads_back_equal() {
    let sandbox = Sandbox::new("fields").await;
    let text = std::fs::read_to_string(repository("crds/tests/every-field.yaml")).unwrap();
    for sent in caprail_tests::manifests::parse(&text) {
        let create = [
            "create",
            "--dry-run=server",
            "--output=json",
            "--filename=-",
        ];
        let stored = sandbox
            .try_kubectl(&create, &sent.to_string())
            .await
            .unwrap();
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&stored).unwrap()["spec"],
            sent["spec"]
        );
    }
    let explained = sandbox
        .kubectl(&["explain", "capability.spec.entities.tenantColumn"])
        .await;
    assert!(explained.contains("names each row's tenant"), "{explained}");
}

/// As a newer or an older CRD would let it in.
#[tokio::test]
async fn a_stored_action_that_cannot_be_deserialised_blocks_no_other() {
    let sandbox = Sandbox::exclusive("unreadable").await;
    let schema = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/entity/properties/operations/items/enum";
    let allow = async |operations| {
        let patch = json!([{"op": "replace", "path": schema, "value": operations}]).to_string();
        sandbox
            .kubectl(&[
                "patch",
                "crd/actions.caprail.dev",
                "--field-manager=helm",
                "--type=json",
                "--patch",
                &patch,
            ])
            .await;
    };
    allow(json!(["list", "get", "create", "update", "delete", "brew"])).await;
    let odd = [shop::action(
        "odd",
        json!({"entity": {"name": "pots", "operations": ["brew"]}}),
    )];
    until("the wider schema is in force", async || {
        sandbox.try_apply(&odd).await
    })
    .await;
    allow(json!(["list", "get", "create", "update", "delete"])).await;

    shop::open(&sandbox, |_| ()).await;
    sandbox
        .expect("actions/odd", "Stalled", "'brew' is not allowed")
        .await;
    sandbox
        .expect(SHOP, "Ready", "Actions that are not ready: 1")
        .await;
    shop::assert_serves_teas(&sandbox).await;
}
