//! A query whose caller has left is stopped, and nothing else is.

use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Server, eventually};
use mysql_async::Conn;
use mysql_async::prelude::Queryable;

use super::relay::Relay;
use super::{MYSQLS, NDJSON, SERVERS, leave_during, serve_tables, source};

/// Unlike `SLEEP`, a join does not notice that its client is gone.
const SCRIPT: &str = "
    CREATE TABLE digits (n INTEGER);
    INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
    CREATE TABLE numbers AS SELECT a.n * 100 + b.n * 10 + c.n AS n FROM digits a, digits b, digits c;
    CREATE VIEW slow AS
        SELECT 1 AS id, SUM(a.n * b.n + c.n * d.n) AS total FROM numbers a, numbers b, numbers c, numbers d;
    CREATE VIEW broken AS SELECT 1 AS id, (SELECT n FROM digits) AS n";
const SLOW: &str = "/t/rest/v1/slow";

/// The sessions that run the join.
async fn running(database: &Database) -> Vec<String> {
    let query = match database.kind {
        Kind::Postgres => {
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database()
             AND state = 'active' AND query LIKE '%\"slow\"%' AND pid <> pg_backend_pid()"
        }
        _ => {
            "SELECT id FROM information_schema.processlist WHERE db = DATABASE()
             AND command = 'Execute' AND info LIKE '%`slow`%'"
        }
    };
    database.rows(query).await
}

async fn ends(database: &Database) {
    eventually("the query has ended", async || {
        running(database).await.is_empty()
    })
    .await;
}

async fn kills(database: &Database) -> String {
    database
        .rows("SHOW GLOBAL STATUS LIKE 'Com_kill'")
        .await
        .concat()
}

#[tokio::test]
async fn a_caller_that_leaves_cancels_its_query_at_the_source() {
    for kind in SERVERS {
        let database = Database::with(kind, SCRIPT).await;
        let server = serve_tables(database.source("main"), &["slow"]).await;
        for media_type in ["application/json", NDJSON] {
            let call = server.get(SLOW).accept(media_type);
            leave_during(call, async || !running(&database).await.is_empty()).await;
            ends(&database).await;
        }
        assert!(
            !server.log().contains("TIMEOUT"),
            "it ended only at the time limit"
        );
    }
}

#[tokio::test]
async fn mysql_kills_no_idle_session_and_none_on_another_server() {
    for kind in MYSQLS {
        let start = || DatabaseServer::dedicated(kind, DatabaseOptions::default());
        let (first, second) = (start().await, start().await);
        let (own, other) = (first.database().await, second.database().await);
        own.run(SCRIPT).await;
        other.run(SCRIPT).await;
        let relay = Relay::to(first.port()).await;
        let serve = async || -> Server {
            relay.route(&[first.port()]);
            serve_tables(
                source(kind, &own.url_at(&relay.address)),
                &["slow", "broken"],
            )
            .await
        };

        let server = serve().await;
        for _ in 0..5 {
            server.get("/t/rest/v1/broken").await.expect(500);
            server
                .get("/t/rest/v1/broken")
                .accept(NDJSON)
                .await
                .expect(500);
        }
        let mut session = String::new();
        leave_during(server.get(SLOW), async || {
            session = running(&own).await.concat();
            if !session.is_empty() {
                occupy(&other, session.parse().unwrap()).await;
                relay.route(&[second.port()]);
            }
            !session.is_empty()
        })
        .await;
        server.wait_for_log("a query was not cancelled").await;
        assert_eq!([kills(&own).await, kills(&other).await], ["Com_kill|0"; 2]);
        own.run(&format!("KILL {session}")).await;
        ends(&own).await;
        drop(server);

        let server = serve().await;
        leave_during(server.get(SLOW), async || {
            let runs = !running(&own).await.is_empty();
            if runs {
                relay.route(&[second.port(), first.port()]);
            }
            runs
        })
        .await;
        ends(&own).await;
        assert_eq!(kills(&other).await, "Com_kill|0");
    }
}

/// Starts a stranger's long query in the session of this number.
async fn occupy(database: &Database, session: u32) {
    let url = format!("{}?prefer_socket=false", database.url);
    loop {
        let mut conn = Conn::from_url(&url).await.unwrap();
        assert!(conn.id() <= session);
        if conn.id() == session {
            tokio::spawn(async move { conn.query_drop("DO SLEEP(600)").await });
            return;
        }
    }
}
