//! Sources that become unreachable and recover.

use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Server, eventually};
use futures::future::join_all;
use mysql_async::Conn;
use mysql_async::prelude::Queryable;
use serde_json::json;

use super::{ITEM, ITEMS, MYSQLS, SERVERS, serve_items};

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
    for kind in SERVERS {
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
    for kind in MYSQLS {
        let database = Database::with(kind, ITEMS).await;
        let server = serve_items(database.source("main")).await;
        let mut killer = Conn::from_url(format!("{}?prefer_socket=false", database.url))
            .await
            .unwrap();
        for id in 2..4 {
            join_all((0..4).map(|_| server.get(ITEM).into_future())).await;
            let others = "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()";
            for session in killer.query::<u64, _>(others).await.unwrap() {
                // It may have ended by itself.
                drop(killer.query_drop(format!("KILL {session}")).await);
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
}
