use caprail_tests::{Database, Kind, Launch, Response, Server, eventually, jwt};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{ITEMS, SCRIPT, manifests_of};

const ITEM: &str = "/t/rest/v1/items/0";

#[track_caller]
fn assert_shed(response: &Response, limit: &str) {
    assert_eq!(
        response.expect_error(503, limit).header("retry-after"),
        Some("1")
    );
}

async fn serve_items() -> (Server, Database) {
    let database = Database::with(Kind::Sqlite, SCRIPT).await;
    let server = Server::start(&manifests_of(&database, &["items"])).await;
    (server, database)
}

async fn other_tenant_is_served(server: &Server) {
    let response = server.get(ITEM).bearer(&jwt::token("other", "")).await;
    assert_eq!(response.data()["name"], "tea");
}

/// An anonymous write that the server has admitted, and whose body of `length` bytes it now waits for.
async fn begin_write(server: &Server, length: usize) -> TcpStream {
    let head = format!(
        "POST {ITEMS} HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\ncontent-length: {length}\r\n\r\n"
    );
    let address = server.url("").replace("http://", "");
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut interim = [0; 25];
    stream.read_exact(&mut interim).await.unwrap();
    assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

#[tokio::test]
async fn one_tenant_s_slow_queries_leave_connections_for_another_and_its_excess_is_shed() {
    let slow = "CREATE VIEW slow AS SELECT 1 AS id, pg_sleep(600)::text AS paused";
    let database = Database::with(Kind::Postgres, &format!("{SCRIPT}{slow}")).await;
    let server = Server::start(&manifests_of(&database, &["items", "slow"])).await;

    let request = |_| server.get("/t/rest/v1/slow").into_future();
    let mut flood: FuturesUnordered<_> = (0..60).map(request).collect();
    while flood.len() > 12 {
        assert_shed(&flood.next().await.unwrap(), "limit of 16 connections");
    }
    let asleep = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    assert_eq!(database.rows(asleep).await, ["12"]);
    other_tenant_is_served(&server).await;

    drop(flood);
    server.get(ITEM).await.expect(200);
}

#[tokio::test]
async fn past_its_limit_of_concurrent_requests_a_tenant_alone_is_shed() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();
    let (server, _database) = serve_items().await;

    let under_way = futures::stream::iter(0..768).map(|_| begin_write(&server, 10));
    let under_way: Vec<_> = under_way.buffer_unordered(64).collect().await;
    assert_shed(&server.get(ITEM).await, "limit of 1024 requests");
    other_tenant_is_served(&server).await;

    drop(under_way);
    eventually("the limit admits a request", async || {
        server.get(ITEM).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn large_bodies_are_shed_before_they_fill_the_memory_and_other_ones_pass() {
    let (server, _database) = serve_items().await;
    let before = server.peak_memory();
    let unfinished = vec![b' '; 8 << 20];
    let mut uploads = Vec::new();
    for _ in 0..32 {
        uploads.push(begin_write(&server, unfinished.len() + 1).await);
        // A refused upload may find the connection closed.
        drop(uploads.last_mut().unwrap().write_all(&unfinished).await);
    }
    let large = || server.post(ITEMS, json!({"id": 1, "name": "x".repeat(900_000)}));
    assert_shed(&large().await, "limit of 32 MiB");
    server.post(ITEMS, json!({"id": 2})).await.expect(201);
    let other = server.post(ITEMS, json!({"id": 3, "name": "x".repeat(900_000)}));
    other.bearer(&jwt::token("other", "")).await.expect(201);
    let grown = server.peak_memory().saturating_sub(before) >> 20;
    assert!(grown < 128, "it grew by {grown} MiB for 256 MiB of uploads");

    drop(uploads);
    eventually("the limit admits a request", async || {
        large().await.status == 201
    })
    .await;
}

/// 100 rows of 160 kB each: a response with all of them is far more than the kernel buffers.
const HEAVY: &str =
    "CREATE VIEW heavy AS SELECT id, repeat('x', 160000) AS text FROM generate_series(1, 100) id";
const ALL_HEAVY: &str = "/t/rest/v1/heavy";

async fn serve_heavy(arguments: &[&str]) -> (Server, Database) {
    let database = Database::with(Kind::Postgres, &format!("{SCRIPT}{HEAVY}")).await;
    let launch = Launch::new(&manifests_of(&database, &["items", "heavy"]));
    (launch.args(arguments).start().await, database)
}

#[tokio::test]
async fn a_tenant_that_leaves_its_responses_unread_is_shed_before_they_fill_the_memory() {
    let (server, database) = serve_heavy(&[]).await;
    let mut unread = Vec::new();
    for _ in 0..4 {
        unread.push(
            server
                .get(ALL_HEAVY)
                .open()
                .await
                .error_for_status()
                .unwrap(),
        );
    }
    let limit = "limit of 64 MiB of unread responses";
    assert_shed(&server.get(ALL_HEAVY).await, limit);
    assert_shed(&server.post(ITEMS, json!({"id": 1})).await, limit);
    assert_eq!(database.rows("SELECT id FROM items").await, ["0"]);
    server.get(ITEM).await.expect(200);
    let graphql = |query| server.post("/t/gql/v1", json!({"query": query}));
    assert_eq!(
        graphql("{ items { id } }").await.data(),
        json!({"items": [{"id": 0}]})
    );
    assert_shed(&graphql("{ heavy { text } }").await, limit);
    assert_shed(
        &graphql("mutation { delete_items(id: 0) { id } }").await,
        limit,
    );
    let tool = |name| server.post(&format!("/t/mcp/v1/tools/{name}"), json!({"id": 0}));
    tool("get_items").await.expect(200);
    assert_shed(&tool("delete_items").await, limit);
    assert_eq!(database.rows("SELECT id FROM items").await, ["0"]);
    let other = server.get(ALL_HEAVY).bearer(&jwt::token("other", ""));
    other.await.expect(200);

    assert!(unread.pop().unwrap().bytes().await.unwrap().len() > 16_000_000);
    eventually("the limit admits a request", async || {
        server.post(ITEMS, json!({"id": 1})).await.status == 201
    })
    .await;
}

#[tokio::test]
async fn an_export_that_nobody_reads_is_cut_off_and_frees_its_source() {
    let (server, database) = serve_heavy(&["--send-timeout", "1s"]).await;
    database
        .run(
            &HEAVY
                .replace("CREATE", "CREATE OR REPLACE")
                .replace("100)", "2000)"),
        )
        .await;
    let export = server.get(ALL_HEAVY).accept("text/csv").open().await;
    assert_eq!(export.status(), 200);
    let exporting = "SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND state <> 'idle' AND query LIKE '%FROM \"heavy%' AND pid <> pg_backend_pid()";
    eventually("the export has ended", async || {
        database.rows(exporting).await.is_empty()
    })
    .await;
    assert!(export.bytes().await.is_err());
}
