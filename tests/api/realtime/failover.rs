//! A database that has lost its last commits, and uses their sequence numbers again.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use caprail_tests::{
    Database, DatabaseOptions, DatabaseServer, Kind, Response, Server, Subscriber, eventually,
};
use futures::future::join_all;
use serde_json::{Value, json};

use super::relay::Relay;
use super::{DOCUMENT_KINDS, Fixture, NOTES, each, log_prefix, manifests_of, notes, subscribe};

const CHATS: &str = "users/ada/chats";

/// The stars of each note, as a subscriber knows them.
type Replica = RefCell<BTreeMap<i64, i64>>;

/// Keeps `replica` up to date as a client would: it resumes whenever its stream ends.
async fn follow(server: &Server, replica: &Replica) {
    let mut path = "/t/stream/v1/notes?snapshot=true".to_owned();
    loop {
        let mut opened = None;
        eventually("the stream is served", async || {
            opened = Subscriber::try_open(server.get(&path)).await.ok();
            opened.is_some()
        })
        .await;
        let mut stream = opened.unwrap();
        while let Some(sent) = stream.try_next().await {
            let (row, mut replica) = (sent.json(), replica.borrow_mut());
            let number = |field: &str| row[field].as_i64().unwrap();
            match sent.event.as_str() {
                "create" | "update" => drop(replica.insert(number("id"), number("stars"))),
                "delete" => drop(replica.remove(&number("id"))),
                "reset" => replica.clear(),
                _ => {}
            }
        }
        path = format!("/t/stream/v1/notes?snapshot=true&after={}", stream.last_id);
    }
}

/// Creates, updates and deletes notes of its own through the server, and counts the writes that succeed.
async fn write(server: &Server, first: i64, written: &Cell<u32>, stop: &Cell<bool>) {
    for id in (first..).take_while(|_| !stop.get()) {
        let note = |id: i64| format!("/t/rest/v1/notes/{id}");
        for call in [
            server.post("/t/rest/v1/notes", json!({"id": id, "stars": 0})),
            server.patch(&note(id - 1), json!({"stars": id})),
            server.delete(&note(id - id % 3 - 3)),
        ] {
            written.set(written.get() + u32::from(call.await.status < 300));
        }
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
}

#[tokio::test]
async fn a_standby_is_promoted_under_writers_and_a_subscriber() {
    let mut primary = DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let on_primary = primary.database().await;
    on_primary.run(NOTES).await;
    let (address, replication) = (
        Relay::to(primary.port()).await,
        Relay::to(primary.port()).await,
    );
    let standby = primary.standby(replication.port).await;
    let on_standby = on_primary.at_port(standby.port());
    let database = on_primary.at_port(address.port);
    let manifests = manifests_of(&database, json!([notes()]));
    let fixture = Fixture::start(database, manifests).await;

    let (replica, written, stop) = (Replica::default(), Cell::new(0), Cell::new(false));
    let more_writes = async || {
        let before = written.get();
        eventually("writes succeed", async || written.get() > before + 30).await;
    };
    let failover = async {
        more_writes().await;
        let is_replicated = async || on_standby.rows("SELECT id FROM note").await.len() > 3;
        eventually("the standby has notes", is_replicated).await;
        drop(replication);
        more_writes().await;
        fixture.insert(1, 1).await;
        let has_it = async || replica.borrow().contains_key(&1);
        eventually("the subscriber has a note that will be lost", has_it).await;

        primary.stop();
        on_standby.run("SELECT pg_promote()").await;
        let lost = on_standby.rows("SELECT id FROM note WHERE id = 1").await;
        assert_eq!(lost, [""; 0]);
        // So many that the new log is the longer one when the server first sees it.
        let early =
            "INSERT INTO note (id, tenant, stars) SELECT generate_series(2, 480), 'demo', 2";
        on_standby.run(early).await;
        address.move_to(standby.port());
        more_writes().await;
        stop.set(true);
    };
    let scenario = async {
        let writers = (1..=3).map(|n| write(&fixture.server, n * 1_000_000, &written, &stop));
        tokio::join!(failover, join_all(writers));
        fixture.insert(999, 0).await;
        let has_last = async || replica.borrow().contains_key(&999);
        eventually("the subscriber has the last note", has_last).await;
        let stored = on_standby.rows("SELECT id, stars FROM note ORDER BY id");
        let stored = stored.await;
        let is_equal = async || {
            let replica = replica.borrow();
            let held = replica.iter().map(|(id, stars)| format!("{id}|{stars}"));
            held.eq(stored.iter().cloned())
        };
        eventually("the subscriber's rows are the table's", is_equal).await;
    };
    tokio::select! {
        () = scenario => {}
        () = follow(&fixture.server, &replica) => {}
    }
}

/// Leaves the notes and their log as a backup that was taken at `head` would, and then runs `later`, all in one step.
async fn restore(database: &Database, head: &str, later: &str) {
    let log = log_prefix(database.kind);
    let script = format!(
        "BEGIN;
         DELETE FROM note WHERE id > 1;
         DELETE FROM {log}changes WHERE seq > {head} OR seq IS NULL;
         UPDATE {log}log SET head = {head};
         {later}
         COMMIT"
    );
    database.run(&script).await;
}

#[tokio::test]
async fn a_restore_resets_the_subscribers_that_saw_what_it_lost() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        fixture.insert(1, 0).await;
        let head = format!("SELECT head FROM {}log", log_prefix(kind));
        let mut connected = fixture.subscribe("fields=id&snapshot=true").await;
        connected.expect(&[r#"create {"id":1}"#, "ready {}"]).await;
        let (backup, head) = (
            connected.last_id.clone(),
            fixture.database.rows(&head).await.concat(),
        );
        // The new history is shorter than the lost one, as long, and longer.
        for count in 1..=3 {
            restore(&fixture.database, &head, "").await;
            let mut connected = fixture.subscribe("fields=id").await;
            fixture.insert(2, 0).await;
            fixture.insert(3, 0).await;
            let lost = [r#"create {"id":2}"#, r#"create {"id":3}"#];
            connected.expect(&lost).await;
            let position = connected.last_id.clone();

            let insert = |id| format!("INSERT INTO note (id, tenant) VALUES ({id}, 'demo');");
            let later: String = (10..10 + count).map(insert).collect();
            restore(&fixture.database, &head, &later).await;
            connected.expect(&["reset {}"]).await;
            let resume =
                async |after: &str| fixture.subscribe(&format!("fields=id&after={after}")).await;
            resume(&position).await.expect(&["reset {}"]).await;
            resume(&backup).await.expect(&[r#"create {"id":10}"#]).await;
        }
    }
}

#[tokio::test]
async fn a_position_outlives_the_pruning_of_the_change_before_it() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        let mut stream = fixture.subscribe("fields=id").await;
        fixture.insert(1, 0).await;
        stream.expect(&[r#"create {"id":1}"#]).await;
        let changes = format!("{}changes", log_prefix(kind));
        // Older by 50 days, which leaves the bits of the time that a position has.
        let age = format!("UPDATE {changes} SET logged_at = logged_at - 4294967296");
        fixture.database.run(&age).await;
        fixture.insert(2, 0).await;

        let other = fixture.replica().await;
        let images = format!("SELECT count(new_row) FROM {changes}");
        let is_pruned = async || fixture.database.rows(&images).await == ["1"];
        eventually("the first change is pruned", is_pruned).await;
        let mut resumed = subscribe(&other, &format!("fields=id&after={}", stream.last_id)).await;
        resumed.expect(&[r#"create {"id":2}"#]).await;
    }
}

async fn pull(server: &Server, checkpoint: &Value) -> Response {
    let body = json!({"collection": CHATS, "checkpoint": checkpoint});
    server.post("/t/docs/v1/replication/pull", body).await
}

async fn put(server: &Server, id: &str) {
    let body = json!({"path": format!("{CHATS}/{id}"), "data": {}});
    let response = server.post("/t/docs/v1/document/replace", body).await;
    assert!(response.status < 300, "{}", response.text);
}

async fn checkpoint(server: &Server, after: &Value) -> Value {
    pull(server, after).await.expect(200).json()["checkpoint"].take()
}

#[tokio::test]
async fn a_restore_expires_the_checkpoints_that_saw_what_it_lost() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let (database, server, other) =
            (&fixture.database, &fixture.server, fixture.replica().await);
        let tables = match kind {
            Kind::Sqlite => {
                "SELECT name FROM sqlite_schema WHERE name GLOB 'caprail_*_v1*' AND type = 'table'"
            }
            _ => "SELECT tablename FROM pg_tables WHERE tablename LIKE 'caprail%v1%'",
        };
        put(server, "kept").await;
        let backup = checkpoint(server, &Value::Null).await;
        let mut restore = String::new();
        for (at, table) in database.rows(tables).await.iter().enumerate() {
            let copy = format!("CREATE TABLE backup{at} AS SELECT * FROM {table}");
            database.run(&copy).await;
            restore +=
                &format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM backup{at};");
        }
        for (writer, count) in [(server, 1), (server, 2), (server, 3), (&other, 3)] {
            database.run(&restore).await;
            put(server, "lost").await;
            put(server, "kept").await;
            let lost = checkpoint(server, &backup).await;

            database.run(&restore).await;
            // Each overwrites the one before, so no document has the numbers that were used again.
            for _ in 0..count {
                put(writer, "kept").await;
            }
            let refused = pull(server, &lost).await;
            refused.expect_error(410, "may have been lost");
            assert_eq!(each(&pull(server, &backup).await, "id"), json!(["kept"]));
        }
    }
}

#[tokio::test]
async fn a_checkpoint_holds_while_replicas_take_turns_and_old_terms_are_purged() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let servers = [&fixture.server, &fixture.replica().await];
        let mut held = Value::Null;
        for turn in 0..4 {
            put(servers[turn % 2], "a").await;
            put(servers[turn % 2], "b").await;
            assert_eq!(
                each(&pull(servers[0], &held).await, "id"),
                json!(["a", "b"])
            );
            held = checkpoint(servers[1], &held).await;
        }
        let terms = "FROM caprail_collections_v1 WHERE collection <> 'users/ada/chats'";
        let count = async || {
            fixture
                .database
                .rows(&format!("SELECT count(*) {terms}"))
                .await
        };
        assert_eq!(count().await, ["4"], "{kind:?}");

        let age = "UPDATE caprail_collections_v1 SET oldest = 1 WHERE oldest > 0";
        fixture.database.run(age).await;
        put(servers[0], "c").await;
        assert_eq!(count().await, ["3"], "{kind:?}");
        assert_eq!(each(&pull(servers[1], &held).await, "id"), json!(["c"]));
    }
}
