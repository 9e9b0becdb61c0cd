//! What each database holds and does to a running server.

mod availability;
mod cancellation;
mod failover;
mod parameters;
mod pgbouncer;
mod pipelining;
mod prepared_limit;
mod refusals;
mod relay;
mod schema_changes;
mod tls;
mod types;

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Call, Kind, Launch, Server, eventually};
use serde_json::{Value, json};

const SERVERS: [Kind; 3] = [Kind::Postgres, Kind::MariaDb, Kind::Mysql];
const MYSQLS: [Kind; 2] = [Kind::MariaDb, Kind::Mysql];
const NDJSON: &str = "application/x-ndjson";
const ITEM: &str = "/t/rest/v1/items/1";
const ITEMS: &str = "CREATE TABLE items (id INTEGER PRIMARY KEY, name VARCHAR(20)); INSERT INTO items VALUES (1, 'tea')";

/// A source named `main`.
fn source(kind: Kind, url: &str) -> Value {
    let kind = if kind.is_mysql_family() {
        "mysql"
    } else {
        "postgres"
    };
    json!({"name": "main", kind: {"url": url}})
}

/// The Capability `t`, with these tables of a source named `main`.
fn tables(source: Value, names: &[&str]) -> Vec<Value> {
    let entity = |name| json!({"name": name, "source": "main", "table": name, "key": ["id"]});
    let entities: Vec<_> = names.iter().map(entity).collect();
    manifests::open(json!({"sources": [source], "entities": entities}), WRITES)
}

fn items(source: Value) -> Vec<Value> {
    tables(source, &["items"])
}

async fn serve_tables(source: Value, names: &[&str]) -> Server {
    let launch = Launch::new(&manifests::join(&tables(source, names)));
    launch
        .env("RUST_LOG", "info,caprail_sources=debug")
        .start()
        .await
}

async fn serve_items(source: Value) -> Server {
    serve_tables(source, &["items"]).await
}

/// Sends a request, and disconnects once its query runs.
async fn leave_during(call: Call, runs: impl AsyncFnMut() -> bool) {
    tokio::select! {
        response = call.into_future() => panic!("{}", response.text),
        () = eventually("the query runs", runs) => {}
    }
}
