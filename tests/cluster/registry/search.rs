//! Searching the operator's cache.

use caprail_tests::manifests::resource;
use serde_json::json;

use super::{Registry, User};
use crate::kubernetes::state;

#[tokio::test]
async fn a_search_follows_the_cluster_and_keeps_to_its_namespace() {
    let registry = Registry::new("registry-search").await;
    let (sandbox, neighbour_sandbox) = (&registry.sandbox, registry.sandbox.neighbour().await);
    let viewer = registry.user("vi", "viewer").await;
    let category = &sandbox.namespace;
    let capability = |name, description| {
        resource(
            "Capability",
            name,
            json!({"category": category, "description": description}),
        )
    };
    neighbour_sandbox
        .apply(&[capability("far", "Orders")])
        .await;
    sandbox
        .apply(&[
            capability("crm", "Leads and orders"),
            capability("shop", "Orders"),
            resource("Capability", "hr", json!({})),
            resource(
                "Action",
                "teas",
                json!({"capability": "shop", "entity": {"name": "teas"}}),
            ),
            resource(
                "Package",
                "all",
                json!({"capability": "shop", "protocols": ["odata"], "actions": ["*"]}),
            ),
        ])
        .await;

    let in_category = format!("$filter=category eq '{category}'");
    for (search, names) in [
        ("capabilities".into(), &["crm", "hr", "shop"][..]),
        (
            format!("capabilities?{in_category}&$orderby=name desc"),
            &["shop", "crm"],
        ),
        ("capabilities?$search=ORDERS NOT leads".into(), &["shop"]),
        (
            "capabilities?$filter=phase eq 'VALID' and createdAt le now()&$skip=1&$top=1".into(),
            &["hr"],
        ),
        (
            "actions?$filter=capability eq 'shop' and entity ne null".into(),
            &["teas"],
        ),
        ("packages?$filter='odata' in protocols".into(), &["all"]),
    ] {
        viewer.finds(&search, names).await;
    }
    let selected = viewer
        .get("capabilities?$select=name,description&$top=1")
        .await;
    let row = json!({"name": "crm", "description": "Leads and orders"});
    assert_eq!(
        selected.expect(200).json(),
        json!({"@odata.count": 3, "value": [row]})
    );
    assert_eq!(
        viewer
            .get("capabilities/crm?$select=name,description")
            .await
            .json(),
        row
    );
    viewer
        .get("capabilities?$filter=nmae eq 'a'")
        .await
        .expect_error(400, "did you mean 'name'?");

    sandbox.delete("capabilities/crm").await;
    viewer.finds("capabilities", &["hr", "shop"]).await;
    let administrator = User {
        token: std::fs::read_to_string(state("token")).unwrap(),
        ..viewer
    };
    administrator
        .finds(
            &format!("/api/v1/capabilities?{in_category}"),
            &["far", "shop"],
        )
        .await;
}
