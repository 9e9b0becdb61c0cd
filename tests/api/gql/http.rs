//! GraphQL over HTTP.

use caprail_tests::chinook::Chinook;
use caprail_tests::{DatabaseOptions, DatabaseServer, Kind, Server, Store, conformance, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, data, error, execute};

#[tokio::test]
async fn all_61_audits_of_graphql_http_pass() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let output =
        conformance::run(conformance::node("graphql_audits.cjs").arg(chinook.url(CHINOOK))).await;
    let audits: Vec<Value> = serde_json::from_str(&output).unwrap();
    let failed: Vec<_> = audits
        .iter()
        .filter(|audit| audit["status"] != "ok")
        .collect();
    assert!(failed.is_empty(), "{failed:#?}");
    assert_eq!(audits.len(), 61);
}

#[tokio::test]
async fn a_malformed_http_request_has_its_own_status() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let body = json!({"query": "{ __typename }"});
    let stranger = chinook.post(CHINOOK, body.clone()).bearer("wrong").await;
    assert_eq!(
        error(stranger.expect(401), "")["extensions"]["code"],
        "UNAUTHORIZED"
    );
    let form = chinook
        .call("POST", CHINOOK)
        .header("content-type", "text/plain");
    form.body(body.to_string())
        .await
        .expect_error(415, "application/json");
    chinook
        .put(CHINOOK, body.clone())
        .await
        .expect_error(405, "GET, POST");
    chinook
        .post(CHINOOK, json!([body]))
        .await
        .expect_error(400, "one JSON object");
    chinook
        .get("/chinook/gql/v1/tracks")
        .await
        .expect_error(404, "served at /chinook/gql/v1");
}

#[tokio::test]
async fn an_unreachable_source_gives_503() {
    let mut postgres = DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let database = postgres.database().await;
    database.run("CREATE TABLE t (id int PRIMARY KEY)").await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{"name": "items", "source": "main", "table": "t"}],
    });
    let manifests = manifests::join(&manifests::open(spec, manifests::READS));
    let server = Server::start(&manifests).await;
    assert_eq!(
        data(&execute(&server, OPEN, "{ items { id } }").await)["items"],
        json!([])
    );
    postgres.stop();
    let started_during_outage = Server::start(&manifests).await;
    for server in [server, started_during_outage] {
        let response = execute(&server, OPEN, "{ items_page { total } }").await;
        assert!(
            response
                .expect_error(503, "SERVICE_UNAVAILABLE")
                .header("retry-after")
                .is_some()
        );
        let tool = server.post("/t/mcp/v1/tools/list_items", json!({})).await;
        tool.expect_error(503, "SERVICE_UNAVAILABLE");
    }
}
