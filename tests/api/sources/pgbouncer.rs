//! PostgreSQL behind a pooler in transaction mode.

use std::os::unix::fs::PermissionsExt;

use caprail_tests::manifests;
use caprail_tests::{Database, DatabaseServer, Kind, Process, Server, eventually, free_port};
use futures::future::join_all;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::relay::Relay;
use super::{ITEM, ITEMS, NDJSON, items, leave_during, serve_tables};

/// It has one connection to each database of the shared server.
struct Pooler {
    process: Process,
    port: u16,
    _folder: TempDir,
}

impl Pooler {
    async fn start() -> Self {
        let backend = DatabaseServer::shared(Kind::Postgres).await.port();
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        std::fs::set_permissions(folder.path(), std::fs::Permissions::from_mode(0o755)).unwrap();
        let settings = folder.path().join("pgbouncer.ini");
        let text = format!(
            "[databases]\n* = host=127.0.0.1 port={backend} user=postgres\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        );
        std::fs::write(&settings, text).unwrap();
        let mut process = Process::start(
            DatabaseServer::command("pgbouncer").arg(&settings),
            Signal::KILL,
            folder.path(),
        );
        process.wait_for_line("process up").await;
        Self {
            process,
            port,
            _folder: folder,
        }
    }
}

fn source(database: &Database, address: &str) -> Value {
    let url = format!("{}?sslmode=disable", database.url_at(address));
    json!({"name": "main", "postgres": {"url": url, "preparedStatements": false}})
}

#[tokio::test]
async fn two_replicas_share_one_connection() {
    let database = Database::with(Kind::Postgres, ITEMS).await;
    let pooler = Pooler::start().await;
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
    let mut pooler = Pooler::start().await;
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
