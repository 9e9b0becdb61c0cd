//! Replication of documents: pull and push.

use std::collections::BTreeMap;

use caprail_tests::{Kind, Response, conformance, eventually};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{DOCUMENT_KINDS, Fixture, each};

const CHATS: &str = "users/ada/chats";

async fn pull(fixture: &Fixture, checkpoint: &Value, limit: u64) -> Response {
    fixture
        .docs(
            "replication/pull",
            json!({"collection": CHATS, "checkpoint": checkpoint, "limit": limit}),
        )
        .await
}

/// The conflicts of changes that are each given as an action, an id and a base version.
async fn push(fixture: &Fixture, changes: &[(&str, &str, Option<i64>)]) -> Value {
    let changes = changes.iter().map(
        |(action, id, base)| json!({"action": action, "document": {"id": id}, "baseVersion": base}),
    );
    let body = json!({"collection": CHATS, "changes": changes.collect::<Vec<_>>()});
    let conflicts = fixture
        .docs("replication/push", body)
        .await
        .expect(200)
        .json()["conflicts"]
        .take();
    let conflicts = conflicts.as_array().unwrap().iter();
    conflicts
        .map(|it| json!([it["id"], it["version"], it["deleted"]]))
        .collect()
}

#[tokio::test]
async fn a_stale_change_is_a_conflict_and_the_rest_of_its_push_goes_ahead() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let first = [
            ("create", "a", None),
            ("create", "b", None),
            ("update", "a", Some(1)),
            ("delete", "b", Some(1)),
        ];
        assert_eq!(push(&fixture, &first).await, json!([]));
        let stale = [
            ("update", "a", Some(1)),
            ("create", "a", None),
            ("delete", "a", Some(1)),
            ("update", "b", Some(1)),
            ("update", "never", Some(3)),
            ("delete", "absent", Some(1)),
            ("create", "c", None),
        ];
        let conflicts = json!([
            ["a", 2, false],
            ["a", 2, false],
            ["a", 2, false],
            ["b", 2, true],
            ["never", 0, true]
        ]);
        assert_eq!(push(&fixture, &stale).await, conflicts, "{kind:?}");
        let all = pull(&fixture, &Value::Null, 10).await;
        assert_eq!(
            (each(&all, "id"), each(&all, "version")),
            (json!(["a", "b", "c"]), json!([2, 2, 1]))
        );
    }
}

#[tokio::test]
async fn changes_with_one_timestamp_all_arrive_in_pages_of_one() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let mut checkpoint = pull(&fixture, &Value::Null, 1).await.json()["checkpoint"].take();
        push(
            &fixture,
            &[
                ("create", "c", None),
                ("create", "a", None),
                ("create", "b", None),
            ],
        )
        .await;
        for expected in [
            json!(["c"]),
            json!(["a"]),
            json!(["b"]),
            json!([]),
            json!([]),
        ] {
            let page = pull(&fixture, &checkpoint, 1).await;
            assert_eq!(each(&page, "id"), expected, "{kind:?}");
            checkpoint = page.json()["checkpoint"].take();
        }
    }
}

#[tokio::test]
async fn a_replica_that_pulls_beside_racing_writers_misses_nothing() {
    let fixture = Fixture::chats(Kind::Postgres, json!({})).await;
    let writers = (0..8).map(async |writer| {
        for step in 0..15 {
            let body = json!({"path": format!("{CHATS}/{writer}-{}", step % 10), "data": {}});
            assert!(fixture.docs("document/replace", body).await.status < 300);
        }
    });
    let (mut versions, mut checkpoint) = (BTreeMap::new(), Value::Null);
    let puller = eventually("the replica has every write", async || {
        let mut page = pull(&fixture, &checkpoint, 7).await.json();
        for document in page["documents"].as_array().unwrap() {
            versions.insert(
                document["id"].to_string(),
                document["version"].as_i64().unwrap(),
            );
        }
        checkpoint = page["checkpoint"].take();
        versions.values().sum::<i64>() == 8 * 15
    });
    tokio::join!(join_all(writers), puller);
}

#[tokio::test]
async fn a_checkpoint_older_than_a_purged_tombstone_is_told_to_start_again() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({"retention": "200ms"})).await;
        push(
            &fixture,
            &[
                ("create", "a", None),
                ("create", "b", None),
                ("create", "c", None),
            ],
        )
        .await;
        let before = pull(&fixture, &Value::Null, 10).await.json()["checkpoint"].take();
        push(&fixture, &[("delete", "c", Some(1))]).await;
        let after = pull(&fixture, &before, 10).await.json()["checkpoint"].take();

        let write = json!({"path": format!("{CHATS}/d"), "data": {}});
        let purged = async || {
            fixture.docs("document/replace", write.clone()).await;
            pull(&fixture, &before, 10).await.status != 200
        };
        eventually("the tombstone is purged", purged).await;
        let refused = pull(&fixture, &before, 10).await;
        assert_eq!(
            refused.expect_error(410, "pull again without").json()["code"],
            "CheckpointExpired"
        );
        assert_eq!(each(&pull(&fixture, &after, 10).await, "id"), json!(["d"]));

        // A new replica's first pages are older than the tombstone, which it never needed.
        let first = pull(&fixture, &Value::Null, 1).await.json()["checkpoint"].take();
        assert_eq!(
            each(&pull(&fixture, &first, 10).await, "id"),
            json!(["b", "d"])
        );
    }
}

#[tokio::test]
async fn two_rxdb_replicas_converge_after_conflicting_offline_edits() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let other = fixture.replica().await;
        let urls = [&fixture.server, &other].map(|server| server.url("/t/docs/v1"));
        conformance::run(conformance::node("rxdb_replicas.cjs").args(urls).arg(CHATS)).await;
        let stored = fixture
            .docs("query/execute", json!({"collection": CHATS}))
            .await;
        assert_eq!(
            each(&stored, "text"),
            json!(["left wins", "only left", "only right"])
        );
    }
}
