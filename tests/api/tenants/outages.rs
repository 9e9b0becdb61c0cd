//! Tenants stay apart, and are served, while some of a Capability is broken.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, Kind, Server, free_port, jwt};
use serde_json::json;

#[tokio::test]
async fn a_reference_that_cannot_be_checked_is_not_written() {
    let script = "
        CREATE TABLE sale (id INTEGER PRIMARY KEY, tenant TEXT);
        CREATE TABLE line (id INTEGER PRIMARY KEY, tenant TEXT, keyed INTEGER REFERENCES sale, joined INTEGER);
        INSERT INTO sale VALUES (2, 'other');";
    let database = Database::with(Kind::Sqlite, script).await;
    let entities = json!([
        {
            "name": "sales", "source": "main", "table": "sale", "tenantColumn": "tenant",
            "fields": [{"name": "remark", "column": "dropped"}],
        },
        {
            "name": "lines", "source": "main", "table": "line", "tenantColumn": "tenant",
            "relations": [{"name": "sale", "entity": "sales", "join": {"joined": "id"}}],
        },
    ]);
    let spec = json!({"sources": [database.source("main")], "entities": entities});
    let server = Server::start(&manifests::join(&manifests::open(spec, WRITES))).await;
    for field in ["keyed", "joined"] {
        server
            .post("/t/rest/v1/lines", json!({field: 2}))
            .await
            .expect(503);
    }
    server
        .post("/t/rest/v1/lines", json!({"id": 7}))
        .await
        .expect(201);
    assert_eq!(database.rows("SELECT id FROM line").await, ["7"]);
}

#[tokio::test]
async fn a_tenant_s_own_database_serves_though_the_shared_one_has_never_been_reachable() {
    let script = "CREATE TABLE note (id int PRIMARY KEY); INSERT INTO note VALUES (1)";
    let own = Database::with(Kind::Postgres, script).await;
    let source = json!({
        "name": "main",
        "postgres": {"url": format!("postgres://nobody@127.0.0.1:{}/none", free_port())},
        "tenants": [{"tenant": "acme", "url": own.url}],
    });
    let entity = json!({"name": "notes", "source": "main", "table": "note"});
    let spec = json!({"sources": [source], "entities": [entity], "auth": {"jwt": jwt::auth()}});
    let all = [manifests::open(spec, WRITES), vec![jwt::secret()]].concat();
    let server = Server::start(&manifests::join(&all)).await;
    let notes = || server.get("/t/rest/v1/notes");
    assert_eq!(
        notes().bearer(&jwt::token("acme", "")).await.column("id"),
        json!([1])
    );
    notes().await.expect(503);
}
