//! Sources that become unreachable and recover, callers that disconnect, and a pooler in between.

use std::os::unix::fs::PermissionsExt;

use caprail_tests::manifests;
use caprail_tests::{
    Database, DatabaseOptions, DatabaseServer, Kind, Process, Server, eventually, free_port,
};
use futures::future::join_all;
use rustix::process::Signal;
use serde_json::json;

use super::{ITEMS, items, serve_items};

const ITEM: &str = "/t/rest/v1/items/1";

async fn assert_unavailable(server: &Server) {
    let response = server.get(ITEM).await;
    response.expect_error(503, "SERVICE_UNAVAILABLE");
    assert!(response.header("retry-after").is_some());
    assert!(!response.text.contains("127.0.0.1"), "{}", response.text);
}

async fn recovers(server: &Server) {
    eventually("the source serves again", async || {
        server.get(ITEM).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn an_unreachable_server_gives_503_until_it_is_back() {
    for kind in [Kind::Postgres, Kind::MariaDb] {
        let mut database_server = DatabaseServer::dedicated(kind, DatabaseOptions::default()).await;
        let database = database_server.database().await;
        database.run(ITEMS).await;
        let server = serve_items(database.source("main")).await;
        server.get(ITEM).await.expect(200);

        database_server.stop();
        assert_unavailable(&server).await;
        server
            .post("/t/rest/v1/items", json!({"id": 2}))
            .await
            .expect(503);
        let late = serve_items(database.source("main")).await;
        assert_unavailable(&late).await;

        database_server.start().await;
        server.get(ITEM).await.expect(200);
        recovers(&late).await;
    }
}

#[tokio::test]
async fn a_sqlite_file_that_is_moved_away_or_replaced_is_noticed() {
    let database = Database::with(Kind::Sqlite, ITEMS).await;
    let server = serve_items(database.source("main")).await;
    server.get(ITEM).await.expect(200);

    let other = Database::with(Kind::Sqlite, &ITEMS.replace("tea", "coffee")).await;
    std::fs::remove_file(&database.url).unwrap();
    assert_unavailable(&server).await;
    std::fs::rename(&other.url, &database.url).unwrap();
    recovers(&server).await;
    assert_eq!(server.get(ITEM).await.data()["name"], "coffee");
}

#[tokio::test]
async fn connections_that_died_while_idle_cost_no_request() {
    let database = Database::with(Kind::MariaDb, ITEMS).await;
    let server = serve_items(database.source("main")).await;
    for id in 2..4 {
        join_all((0..4).map(|_| server.get(ITEM).into_future())).await;
        let others = "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()";
        for connection in database.rows(others).await {
            database.run(&format!("BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR 1094 BEGIN END; KILL {connection}; END")).await;
        }
        match id {
            2 => server.get(ITEM).await.expect(200),
            _ => server
                .post("/t/rest/v1/items", json!({"id": id}))
                .await
                .expect(201),
        };
    }
}

#[tokio::test]
async fn a_caller_that_leaves_cancels_its_query_at_the_source() {
    for (kind, pause, running) in [
        (
            Kind::Postgres,
            "pg_sleep(600)::text",
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
        ),
        (
            Kind::MariaDb,
            "SLEEP(600)",
            "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
        ),
    ] {
        let database = Database::with(
            kind,
            &format!("CREATE VIEW items AS SELECT 1 AS id, {pause} AS paused"),
        )
        .await;
        let server = serve_items(database.source("main")).await;
        tokio::select! {
            response = server.get("/t/rest/v1/items").into_future() => panic!("{}", response.text),
            () = eventually("the query runs", async || !database.rows(running).await.is_empty()) => {}
        }
        eventually("the query has ended", async || {
            database.rows(running).await.is_empty()
        })
        .await;
        assert!(
            !server.log().contains("TIMEOUT"),
            "it ended only at the time limit"
        );
    }
}

#[tokio::test]
async fn two_replicas_share_one_connection_behind_pgbouncer_in_transaction_mode() {
    let database = Database::with(Kind::Postgres, ITEMS).await;
    let (backend, port) = (
        DatabaseServer::shared(Kind::Postgres).await.port(),
        free_port(),
    );
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(folder.path(), std::fs::Permissions::from_mode(0o755)).unwrap();
    let settings = folder.path().join("pgbouncer.ini");
    let text = format!(
        "[databases]\n* = host=127.0.0.1 port={backend} user=postgres\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
         auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
    );
    std::fs::write(&settings, text).unwrap();
    let mut pooler = Process::start(
        DatabaseServer::command("pgbouncer").arg(&settings),
        Signal::KILL,
        folder.path(),
    );
    pooler.wait_for_line("process up").await;

    let url = database
        .url
        .replace(&format!(":{backend}/"), &format!(":{port}/"));
    let mut all =
        items(json!({"name": "main", "postgres": {"url": url, "preparedStatements": false}}));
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
