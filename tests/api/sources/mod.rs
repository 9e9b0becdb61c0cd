//! What each database holds and does to a running server.

mod availability;
mod pipelining;
mod schema_changes;
mod tls;
mod types;

use caprail_tests::Server;
use caprail_tests::manifests::{self, WRITES};
use serde_json::{Value, json};

const ITEMS: &str = "CREATE TABLE items (id INTEGER PRIMARY KEY, name VARCHAR(20)); INSERT INTO items VALUES (1, 'tea')";

/// The Capability `t`, with the table `items` of a source named `main`.
fn items(source: Value) -> Vec<Value> {
    let entity = json!({"name": "items", "source": "main", "table": "items", "key": ["id"]});
    manifests::open(json!({"sources": [source], "entities": [entity]}), WRITES)
}

async fn serve_items(source: Value) -> Server {
    Server::start(&manifests::join(&items(source))).await
}
