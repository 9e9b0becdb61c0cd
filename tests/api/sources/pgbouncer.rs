//! PostgreSQL behind a pooler in transaction mode.

use caprail_tests::{Database, Kind, Pooler, Server, eventually, manifests, sql_actions};
use futures::future::join_all;
use serde_json::{Value, json};

use super::relay::Relay;
use super::{ITEM, ITEMS, NDJSON, items, leave_during, serve_tables};

fn source(database: &Database, address: &str) -> Value {
    let url = format!("{}?sslmode=disable", database.url_at(address));
    json!({"name": "main", "postgres": {"url": url, "preparedStatements": false}})
}

#[tokio::test]
async fn two_replicas_share_one_connection() {
    let database = Database::with(Kind::Postgres, ITEMS).await;
    let pooler = Pooler::start("postgres").await;
    let mut all = items(source(&database, &format!("127.0.0.1:{}", pooler.port)));
    let native = json!({"capability": "t", "sql": {"source": "main", "native": "SELECT name FROM items WHERE id = 1"}});
    all.push(manifests::resource("Action", "names", native));
    let replicas = [
        Server::start(&manifests::join(&all)).await,
        Server::start(&manifests::join(&all)).await,
    ];

    join_all((2..42).map(async |id| {
        let replica = &replicas[id % 2];
        replica
            .post("/t/rest/v1/items", json!({"id": id}))
            .await
            .expect(201);
        assert_eq!(replica.get(ITEM).await.data()["name"], "tea");
        assert_eq!(
            replica.get("/t/rest/v1/names").await.column("name"),
            json!(["tea"])
        );
    }))
    .await;
    assert_eq!(database.rows("SELECT count(*) FROM items").await, ["41"]);
}

#[tokio::test]
async fn only_a_running_query_gets_a_cancel_request_and_the_pooler_survives_it() {
    let views =
        "CREATE VIEW broken AS SELECT 1 AS id, (SELECT generate_series(0, id)) AS n FROM items;
        CREATE VIEW slow AS SELECT 1 AS id, pg_sleep(600)::text AS paused";
    let database = Database::with(Kind::Postgres, &format!("{ITEMS}; {views}")).await;
    let mut pooler = Pooler::start("postgres").await;
    let relay = Relay::to(pooler.port).await;
    let server = serve_tables(
        source(&database, &relay.address),
        &["items", "broken", "slow"],
    )
    .await;

    for _ in 0..10 {
        server.get("/t/rest/v1/broken").await.expect(500);
        server
            .get("/t/rest/v1/broken")
            .accept(NDJSON)
            .await
            .expect(500);
        server
            .post("/t/rest/v1/items", json!({"id": 1}))
            .await
            .expect(409);
        server.get(ITEM).await.expect(200);
    }
    assert_eq!(relay.cancel_requests(), 0);

    let running = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    for media_type in ["application/json", NDJSON].repeat(3) {
        let call = server.get("/t/rest/v1/slow").accept(media_type);
        leave_during(call, async || !database.rows(running).await.is_empty()).await;
        eventually("the query has ended", async || {
            assert_eq!(
                pooler.process.exit_status(),
                None,
                "{}",
                pooler.process.log()
            );
            database.rows(running).await.is_empty()
        })
        .await;
    }
    assert!(relay.cancel_requests() >= 6);
    server.get(ITEM).await.expect(200);
}

#[tokio::test]
async fn a_native_command_with_a_user_s_types_leaves_nothing_prepared() {
    let script = "
        CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN rank AS int;
        CREATE TABLE items (id int PRIMARY KEY, mood mood, moods mood[], rank rank DEFAULT 3)";
    let database = Database::with(Kind::Postgres, script).await;
    let pooler = Pooler::start("postgres").await;
    let mut all = items(source(&database, &format!("127.0.0.1:{}", pooler.port)));
    let native = "INSERT INTO items VALUES (:id, :mood, '{sad}') RETURNING mood, moods, rank";
    let sql = json!({"source": "main", "native": native, "writes": true});
    let parameters = [("id", "integer"), ("mood", "string")];
    all.push(sql_actions::action("t", "add", sql, &parameters));
    let mut replicas = Vec::new();
    for id in 1..=2 {
        let replica = Server::start(&manifests::join(&all)).await;
        let add = || replica.post("/t/rest/v1/add", json!({"id": id, "mood": "glad"}));
        let rows = json!([{"mood": "glad", "moods": ["sad"], "rank": 3}]);
        assert_eq!(add().await.data()["rows"], rows);
        add().await.expect(409);
        replicas.push(replica);
    }
    let pooled = database.at_port(pooler.port);
    let left = pooled.rows("SELECT name FROM pg_prepared_statements").await;
    assert_eq!(left, [""; 0]);
}
