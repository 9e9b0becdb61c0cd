use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use caprail_tests::{Database, Kind, Server, eventually};
use futures::future::join_all;
use rustix::process::Signal;
use serde_json::json;

use super::{ITEMS, SCRIPT, manifests_of};

#[tokio::test]
async fn a_kill_during_writes_loses_none_that_was_acknowledged_and_leaves_none_half_done() {
    for kind in Kind::ALL {
        let database = Database::with(kind, SCRIPT).await;
        let manifests = manifests_of(&database, &["items"]);
        let server = Server::start(&manifests).await;
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let (next, written) = (AtomicUsize::new(1), AtomicUsize::new(0));

        // Each request writes a pair of rows, n and -n, until the server is gone.
        let writer = async || {
            let mut acknowledged = Vec::new();
            loop {
                let id = next.fetch_add(1, Relaxed) as i64;
                let request = client.post(server.url(ITEMS));
                match request.json(&json!([{"id": id}, {"id": -id}])).send().await {
                    Ok(response) if response.status() == 201 => acknowledged.push(id),
                    Ok(_) => continue,
                    Err(_) => return acknowledged,
                }
                written.fetch_add(1, Relaxed);
            }
        };
        let killer = async {
            eventually("many are written", async || written.load(Relaxed) >= 60).await;
            server.process.signal(Signal::KILL);
        };
        let (acknowledged, ()) = tokio::join!(join_all((0..6).map(|_| writer())), killer);

        let restarted = Server::start(&manifests).await;
        let stored = database.rows("SELECT id FROM items").await;
        let stored: BTreeSet<i64> = stored.iter().map(|id| id.parse().unwrap()).collect();
        for id in acknowledged.concat() {
            assert!(stored.contains(&id), "{kind:?} lost {id}");
        }
        assert!(stored.iter().all(|id| stored.contains(&-id)), "{stored:?}");
        let after = restarted.post(ITEMS, json!({"id": 1_000_000}));
        after.await.expect(201);
    }
}
