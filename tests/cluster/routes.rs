//! The Ingress and the HTTPRoute.

use caprail_tests::jwt;
use serde_json::{Value, json};

use crate::kubernetes::{repository, until};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP, TEAS};

const INGRESS: &str = "ingresses/shop-runtime";
const HTTP_ROUTE: &str = "httproutes/shop-runtime";

#[tokio::test]
async fn with_jwt_auth_the_route_also_reaches_the_oauth_metadata() {
    let sandbox = Sandbox::new("jwt").await;
    sandbox.apply(&[jwt::secret()]).await;
    shop::open(&sandbox, |spec| spec["auth"] = json!({"jwt": jwt::auth()})).await;

    sandbox.routed(TEAS, 401).await;
    sandbox
        .call(TEAS)
        .bearer(&jwt::token("demo", ""))
        .await
        .expect(200);
    let metadata = sandbox
        .call("/.well-known/oauth-protected-resource/shop/mcp/v1")
        .await;
    assert_eq!(
        metadata.expect(200).json()["authorization_servers"],
        json!([jwt::ISSUER])
    );
    sandbox.call("/status").await.expect(404);
}

/// No controller serves the HTTPRoute. With `$CAPRAIL_HTTPROUTE_CRD` naming the Gateway API's own
/// CRD, the API server validates it.
#[tokio::test]
async fn an_http_route_replaces_the_ingress_once_the_cluster_has_that_kind() {
    let sandbox = Sandbox::new("gateway").await;
    sandbox
        .kubectl(&[
            "delete",
            "crd",
            "httproutes.gateway.networking.k8s.io",
            "--ignore-not-found",
        ])
        .await;
    shop::open(&sandbox, |_| ()).await;
    sandbox.routed(TEAS, 200).await;

    let route = json!({"parentRefs": [{"name": "public"}], "hostnames": ["api.example.com"]});
    sandbox
        .edit(
            SHOP,
            json!({"route": {"ingress": null, "httpRoute": route}}),
        )
        .await;
    sandbox
        .expect(SHOP, "Reconciling", "this cluster has no HTTPRoute kind")
        .await;
    shop::assert_serves_teas(&sandbox).await;

    let bare = repository("tests/cluster/harness/config/httproute-crd.yaml");
    let crd = std::env::var("CAPRAIL_HTTPROUTE_CRD").unwrap_or(bare);
    sandbox
        .kubectl(&["apply", "--server-side", "--filename", &crd])
        .await;
    assert_eq!(
        sandbox.ready(SHOP).await["status"]["url"],
        "https://api.example.com/shop"
    );
    let spec = &sandbox.get(HTTP_ROUTE).await["spec"];
    assert_eq!(spec["parentRefs"][0]["name"], "public");
    assert_eq!(
        spec["rules"][0]["matches"][0]["path"],
        json!({"type": "PathPrefix", "value": "/shop"})
    );
    assert!(sandbox.get(INGRESS).await.is_null());

    let backend = &spec["rules"][0]["backendRefs"][0];
    let service = sandbox
        .get(&format!("services/{}", backend["name"].as_str().unwrap()))
        .await;
    let url = format!(
        "http://{}:{}{TEAS}",
        service["spec"]["clusterIP"].as_str().unwrap(),
        backend["port"]
    );
    let reach = async || {
        crate::kubernetes::http()
            .get(&url)
            .send()
            .await
            .map_err(|error| error.to_string())
    };
    assert_eq!(
        until("the route's backend responds", reach).await.status(),
        200
    );

    sandbox.edit(SHOP, json!({"route": null})).await;
    sandbox.wait(HTTP_ROUTE, "is pruned", Value::is_null).await;
}
