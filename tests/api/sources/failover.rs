//! Standbys, addresses that move, and URLs with several hosts.

use std::cell::Cell;
use std::net::TcpListener;
use std::time::Duration;

use caprail_tests::manifests;
use caprail_tests::{
    Database, DatabaseOptions, DatabaseServer, Kind, Server, eventually, free_port,
};
use futures::future::join_all;
use serde_json::json;
use tokio_postgres::NoTls;

use super::relay::Relay;
use super::{ITEM, ITEMS, MYSQLS, NDJSON, SERVERS, items, serve_items, serve_tables, source};

/// A primary, its database after `script`, and a standby of it.
async fn replicated(script: &str) -> (DatabaseServer, Database, DatabaseServer) {
    let mut primary = DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let database = primary.database().await;
    database.run(&format!("{script}; CHECKPOINT")).await;
    let standby = primary.hot_standby().await;
    (primary, database, standby)
}

async fn create(server: &Server, id: usize) -> u16 {
    server
        .post("/t/rest/v1/items", json!({"id": id}))
        .await
        .status
}

/// The relay leads to a read-only server at first.
async fn follows_the_address(server: &Server, relay: &Relay, primary: u16) {
    let refused = server.post("/t/rest/v1/items", json!({"id": 2})).await;
    assert!(
        refused
            .expect_error(503, "read-only")
            .header("retry-after")
            .is_some()
    );
    server.delete(ITEM).await.expect_error(503, "read-only");
    for read in join_all((0..8).map(|_| server.get(ITEM).into_future())).await {
        read.expect(200);
    }
    relay.route(&[primary]);
    assert_eq!(create(server, 2).await, 503);
    assert_eq!(
        join_all((2..10).map(|id| create(server, id))).await,
        [201; 8]
    );
}

#[tokio::test]
async fn writes_follow_an_address_from_a_postgres_standby_to_the_primary() {
    let (primary, database, standby) = replicated(ITEMS).await;
    let relay = Relay::to(standby.port()).await;
    let server = serve_items(source(Kind::Postgres, &database.url_at(&relay.address))).await;
    follows_the_address(&server, &relay, primary.port()).await;
    assert_eq!(database.rows("SELECT count(*) FROM items").await, ["9"]);
}

#[tokio::test]
async fn writes_follow_a_mysql_primary_by_its_address_or_among_several_hosts() {
    for kind in MYSQLS {
        let former = DatabaseServer::dedicated(kind, DatabaseOptions::default()).await;
        let primary = DatabaseServer::shared(kind).await;
        // An administrator may write even to a read-only server.
        let script = format!(
            "CREATE DATABASE moved; USE moved; {ITEMS};
             CREATE USER mover@'127.0.0.1'; GRANT ALL ON moved.* TO mover@'127.0.0.1'"
        );
        let (old, new) = (former.database().await, primary.database().await);
        old.run(&format!("{script}; SET GLOBAL read_only = ON"))
            .await;
        new.run(&script).await;
        let serve =
            |hosts: &str| serve_items(source(kind, &format!("mysql://mover@{hosts}/moved")));

        let relay = Relay::to(former.port()).await;
        follows_the_address(&serve(&relay.address).await, &relay, primary.port()).await;

        let [former, primary, closed] =
            [former.port(), primary.port(), free_port()].map(|port| format!("127.0.0.1:{port}"));
        assert_eq!(
            create(&serve(&format!("{former},{primary}")).await, 10).await,
            201
        );
        serve(&format!("{former},{closed}"))
            .await
            .get(ITEM)
            .await
            .expect(200);
        assert_eq!(new.rows("SELECT count(*) FROM moved.items").await, ["10"]);
    }
}

#[tokio::test]
async fn writes_resume_when_a_standby_is_promoted_under_load() {
    let (mut primary, database, standby) = replicated(ITEMS).await;
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port(), primary.port());
    let url = format!("{}?target_session_attrs=primary", database.url_at(&hosts));
    let server = serve_items(source(Kind::Postgres, &url)).await;
    let (next, created, promoted) = (Cell::new(2), Cell::new(0), standby.copy_of(&database));
    let write = async || {
        loop {
            let response = server.post(
                "/t/rest/v1/items",
                json!({"id": next.replace(next.get() + 1)}),
            );
            match response.await {
                response if response.status == 201 => created.set(created.get() + 1),
                response if response.status == 503 => {}
                response => _ = response.expect_error(500, "lost while committing"),
            }
        }
    };
    let fail_over = async {
        eventually("rows are written", async || created.get() > 20).await;
        primary.stop();
        promoted.run("SELECT pg_promote()").await;
        created.set(0);
        eventually("writes resume", async || created.get() > 20).await;
    };
    tokio::select! {
        _ = join_all((0..4).map(|_| write())) => {}
        () = fail_over => {}
    }
    assert_eq!(create(&server, 0).await, 201);
    assert_eq!(
        promoted.rows("SELECT id FROM items WHERE id = 0").await,
        ["0"]
    );
}

#[tokio::test]
async fn target_session_attrs_chooses_among_the_hosts() {
    let view = "CREATE VIEW items AS SELECT 1 AS id, pg_is_in_recovery() AS standby";
    let (primary, database, standby) = replicated(view).await;
    let (primary, standby) = (primary.port(), standby.port());
    for (target, ports, expected) in [
        ("any", [standby, primary], Some(true)),
        ("primary", [standby, primary], Some(false)),
        ("read-write", [standby, primary], Some(false)),
        ("standby", [primary, standby], Some(true)),
        ("read-only", [primary, standby], Some(true)),
        ("prefer-standby", [primary, standby], Some(true)),
        ("prefer-standby", [primary, free_port()], Some(false)),
        ("standby", [primary, primary], None),
    ] {
        let hosts = ports.map(|port| format!("127.0.0.1:{port}")).join(",");
        let url = format!("{}?target_session_attrs={target}", database.url_at(&hosts));
        let server = serve_items(source(Kind::Postgres, &url)).await;
        match expected {
            Some(standby) => assert_eq!(server.get(ITEM).await.data()["standby"], standby, "{url}"),
            None => {
                server
                    .expect_load_error("main", &["target_session_attrs"])
                    .await
            }
        }
    }
}

#[tokio::test]
async fn a_silent_host_does_not_hide_the_next() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    for kind in SERVERS {
        let database = Database::with(kind, ITEMS).await;
        let port = DatabaseServer::shared(kind).await.port();
        let hosts = format!("{},127.0.0.1:{port}", silent.local_addr().unwrap());
        let server = serve_items(source(kind, &database.url_at(&hosts))).await;
        assert_eq!(create(&server, 2).await, 201, "{kind:?}");
    }
}

#[tokio::test]
async fn once_one_connection_is_found_silent_the_idle_ones_are_replaced() {
    for (kind, pause) in [
        (Kind::Postgres, "pg_sleep(0.3)::text"),
        (Kind::Mysql, "SLEEP(0.3)"),
    ] {
        let script = format!("{ITEMS}; CREATE VIEW slow AS SELECT 1 AS id, {pause} AS paused");
        let database = Database::with(kind, &script).await;
        let relay = Relay::to(DatabaseServer::shared(kind).await.port()).await;
        let source = source(kind, &database.url_at(&relay.address));
        let server = serve_tables(source, &["items", "slow"]).await;
        join_all((0..8).map(|_| server.get("/t/rest/v1/slow").into_future())).await;

        relay.silence();
        relay.route(&[free_port()]);
        drop(tokio::time::timeout(Duration::from_millis(300), server.get(ITEM)).await);
        server.wait_for_log("a query was not cancelled").await;
        relay.route(&[DatabaseServer::shared(kind).await.port()]);
        server.get(ITEM).await.expect(200);
    }
}

#[tokio::test]
async fn a_read_that_conflicts_with_a_standby_s_recovery_is_run_again() {
    let script = "CREATE TABLE stored (id INTEGER, n INTEGER); INSERT INTO stored VALUES (1, 0);
        CREATE VIEW items AS SELECT *, pg_advisory_xact_lock_shared(1)::text AS waited FROM stored";
    let (_primary, database, standby) = replicated(script).await;
    let copy = standby.copy_of(&database);
    let mut all = items(copy.source("main"));
    let native =
        json!({"capability": "t", "sql": {"source": "main", "native": "SELECT * FROM items"}});
    all.push(manifests::resource("Action", "native", native));
    let server = Server::start(&manifests::join(&all)).await;
    let (locker, socket) = tokio_postgres::connect(&copy.url, NoTls).await.unwrap();
    tokio::spawn(socket);

    let conflicts = || standby.log().matches("conflict with recovery").count();
    for (path, media_type) in [("items", "*/*"), ("items", NDJSON), ("native", "*/*")] {
        locker
            .batch_execute("SELECT pg_advisory_lock(1)")
            .await
            .unwrap();
        let read = server.get(&format!("/t/rest/v1/{path}")).accept(media_type);
        let (read, before) = (tokio::spawn(read.into_future()), conflicts());
        let waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'advisory'";
        eventually("the read waits", async || {
            !copy.rows(waiting).await.is_empty()
        })
        .await;
        database
            .run("BEGIN; LOCK stored; UPDATE stored SET n = n + 1; COMMIT")
            .await;
        eventually("the standby cancels it", async || conflicts() > before).await;
        locker
            .batch_execute("SELECT pg_advisory_unlock(1)")
            .await
            .unwrap();
        assert!(read.await.unwrap().expect(200).text.contains("\"id\":1"));
    }
}
