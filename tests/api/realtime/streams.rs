//! What a stream of Server-Sent Events says, and when.

use std::collections::BTreeMap;

use caprail_tests::{Database, Kind, Subscriber, eventually, manifests};
use serde_json::json;

use super::delivery::Writer;
use super::{Fixture, NOTES, log_prefix, manifests_of, notes, subscribe};

#[tokio::test]
async fn writes_through_caprail_and_outside_it_are_events() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        fixture.insert(1, 0).await;
        let mut stream = fixture.subscribe("").await;
        let note = json!({"id": 2, "body": "two\nlines"});
        fixture
            .server
            .post("/t/rest/v1/notes", note)
            .await
            .expect(201);
        let outside = "
            BEGIN; UPDATE note SET stars = 9; ROLLBACK;
            UPDATE note SET secret = 'unseen' WHERE id = 1;
            UPDATE note SET stars = 5 WHERE id = 1;
            UPDATE note SET id = 3 WHERE id = 1;
            DELETE FROM note WHERE id = 2;";
        fixture.database.run(outside).await;
        let events = [
            r#"create {"id":2,"body":"two\nlines","stars":null}"#,
            r#"update {"id":1,"body":null,"stars":5}"#,
            r#"delete {"id":1}"#,
            r#"create {"id":3,"body":null,"stars":5}"#,
            r#"delete {"id":2}"#,
        ];
        stream.expect(&events).await;
    }
}

#[tokio::test]
async fn a_row_that_enters_or_leaves_the_filter_is_created_or_deleted() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        let mut stream = fixture.subscribe("range[stars]=3,4&fields=stars").await;
        fixture.insert(1, 1).await;
        let steps = [2, 3, 4, 5, 6, 3].map(|stars| format!("UPDATE note SET stars = {stars};"));
        fixture.database.run(&steps.concat()).await;
        let events = [
            r#"create {"stars":3}"#,
            r#"update {"stars":4}"#,
            r#"delete {"id":1}"#,
            r#"create {"stars":3}"#,
        ];
        stream.expect(&events).await;
    }
}

#[tokio::test]
async fn a_snapshot_and_the_changes_after_it_have_no_gap_and_no_repeat() {
    const ROWS: i64 = 1_100;
    for kind in Kind::ALL {
        // The first page is more than the socket's buffers hold, so the others are read after the rows have changed.
        let long = match kind {
            Kind::Sqlite => "hex(zeroblob(30000))",
            _ => "repeat('x', 60000)",
        };
        // There, no reader waits for a writer.
        let journal = if kind == Kind::Sqlite {
            "PRAGMA journal_mode = WAL;"
        } else {
            ""
        };
        let rows = Vec::from_iter((1..=ROWS).map(|id| format!("({id}, 'demo', 0)"))).join(",");
        let script = format!(
            "{journal} {NOTES} INSERT INTO note (id, tenant, stars) VALUES {rows};
             UPDATE note SET body = {long} WHERE id BETWEEN 4 AND 100"
        );
        let fixture = Fixture::on(kind, &script).await;
        let mut stream = fixture.subscribe("snapshot=true&filter[stars][lt]=2").await;
        let changes = "
            UPDATE note SET stars = 1 WHERE id % 100 = 1;
            UPDATE note SET stars = 2 WHERE id % 200 = 1;
            DELETE FROM note WHERE id % 100 = 2;
            UPDATE note SET id = id + 5000 WHERE id % 100 = 3;
            INSERT INTO note (id, tenant, stars) VALUES (9999, 'demo', 0);";
        fixture.database.run(changes).await;

        let (mut held, mut whole) = (BTreeMap::new(), false);
        while !held.contains_key(&9999) {
            let sent = stream.next().await;
            let row = sent.json();
            let (id, stars) = (row["id"].as_i64().unwrap_or(0), row["stars"].as_i64());
            match sent.event.as_str() {
                "create" => assert_eq!(held.insert(id, stars), None, "{kind:?}: {id} came twice"),
                "update" => assert_eq!(held.insert(id, stars), Some(Some(0)), "{kind:?}: {id}"),
                "delete" => assert!(held.remove(&id).is_some(), "{kind:?}: {id} never came"),
                _ => {
                    assert_eq!(sent.event, "ready", "{kind:?}: {}", sent.data);
                    let before = (1..=ROWS).map(|id| (id, Some(0)));
                    assert!(held.clone().into_iter().eq(before), "{kind:?}");
                    whole = true;
                }
            }
        }
        let held: Vec<_> = held
            .iter()
            .map(|(id, stars)| format!("{id}|{}", stars.unwrap()))
            .collect();
        let stored = fixture
            .database
            .rows("SELECT id, stars FROM note WHERE stars < 2 ORDER BY id");
        assert!(whole && held == stored.await, "{kind:?}");
    }
}

#[tokio::test]
async fn the_log_s_own_triggers_are_no_change_of_a_table() {
    let script = NOTES.replace("PRIMARY KEY", "PRIMARY KEY ON CONFLICT IGNORE");
    let fixture = Fixture::on(Kind::Sqlite, &script).await;
    fixture.insert(1, 1).await;
    // The first server saw the table before it had them.
    for server in [&fixture.server, &fixture.replica().await] {
        let again = server.post("/t/rest/v1/notes", json!({"id": 1})).await;
        again.expect_error(409, "has ignored the write");
    }
}

#[tokio::test]
async fn a_check_of_the_log_that_times_out_ends_no_stream() {
    let fixture = Fixture::notes(Kind::Postgres, |_| {}).await;
    let mut stream = fixture.subscribe("fields=id").await;
    let mut blocker = Writer::to(&fixture.database).await;
    blocker.run("BEGIN; LOCK TABLE caprail_live.tracked").await;
    let is_late = async || fixture.server.load_error("notes").await.is_some();
    eventually("a check has timed out", is_late).await;
    blocker.run("COMMIT").await;
    fixture.insert(1, 1).await;
    stream.expect(&[r#"create {"id":1}"#]).await;
}

#[tokio::test]
async fn a_stream_resumes_on_another_replica_without_its_snapshot() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        fixture.insert(1, 1).await;
        let mut first = fixture.subscribe("snapshot=true&fields=id").await;
        first.expect(&[r#"create {"id":1}"#, "ready {}"]).await;
        fixture.insert(2, 2).await;

        let other = fixture.replica().await;
        let again = other.get("/t/stream/v1/notes?snapshot=true&fields=id&after=stale");
        let mut second = Subscriber::open(again.header("last-event-id", &first.last_id)).await;
        fixture.insert(3, 3).await;
        second
            .expect(&[r#"create {"id":2}"#, r#"create {"id":3}"#])
            .await;
    }
}

#[tokio::test]
async fn a_position_past_retention_gets_a_reset() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |manifests| {
            manifests::spec(manifests, "Capability", "t")["entities"][0]["changes"]["retention"] =
                json!("1s");
        });
        let fixture = fixture.await;
        let mut early = fixture.subscribe("").await;
        early.block().await;
        fixture.insert(1, 1).await;
        let count = format!(
            "SELECT count(*), count(new_row) FROM {}changes",
            log_prefix(kind)
        );
        eventually("the log is pruned", async || {
            fixture.database.rows(&count).await == ["1|0"]
        })
        .await;

        let mut late = fixture
            .subscribe(&format!("fields=id&after={}", early.last_id))
            .await;
        late.expect(&["reset {}"]).await;
        let mut refilled = fixture
            .subscribe(&format!("fields=id&snapshot=true&after={}", early.last_id))
            .await;
        refilled
            .expect(&["reset {}", r#"create {"id":1}"#, "ready {}"])
            .await;
        fixture.insert(2, 2).await;
        late.expect(&[r#"create {"id":2}"#]).await;
    }
}

#[tokio::test]
async fn a_position_from_another_database_gets_a_reset() {
    let (one, other) = (
        Fixture::notes(Kind::Sqlite, |_| {}).await,
        Fixture::notes(Kind::Sqlite, |_| {}).await,
    );
    let mut stream = one.subscribe("").await;
    stream.block().await;
    let mut stranger = other.subscribe(&format!("after={}", stream.last_id)).await;
    stranger.expect(&["reset {}"]).await;
}

#[tokio::test]
async fn a_truncation_is_a_reset() {
    let fixture = Fixture::notes(Kind::Postgres, |_| {}).await;
    let mut stream = fixture.subscribe("fields=id").await;
    fixture.database.run("TRUNCATE note").await;
    stream.expect(&["reset {}"]).await;
    fixture.insert(1, 1).await;
    stream.expect(&[r#"create {"id":1}"#]).await;
}

#[tokio::test]
async fn json_that_postgres_cannot_parse_stops_no_stream() {
    let script = format!("{NOTES} ALTER TABLE note ADD extra json");
    let database = Database::with(Kind::Postgres, &script).await;
    let manifests = manifests_of(&database, json!([notes()]));
    let fixture = Fixture::start(database, manifests).await;
    let mut stream = fixture.subscribe("fields=body,extra").await;
    let nul = r#"INSERT INTO note (id, tenant, body, extra) VALUES (1, 'demo', '\u0000', '["\u0000\u0000"]')"#;
    fixture.database.run(nul).await;
    stream
        .expect(&[r#"create {"body":"\\u0000","extra":["\ufffd\ufffd"]}"#])
        .await;

    fixture
        .database
        .run(r#"INSERT INTO note (id, tenant, extra) VALUES (2, 'other', '["\ud800"]')"#)
        .await;
    stream.expect(&["reset {}"]).await;
    fixture.insert(3, 3).await;
    stream
        .expect(&[r#"create {"body":null,"extra":null}"#])
        .await;
}

#[tokio::test]
async fn a_new_column_resets_a_stream_and_then_shows_in_it() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        let mut stream = fixture.subscribe("").await;
        fixture
            .database
            .run("ALTER TABLE note ADD COLUMN mood INTEGER")
            .await;
        stream.expect(&["reset {}"]).await;
        let served = async || {
            fixture
                .server
                .get("/t/rest/v1/notes?fields=mood")
                .await
                .status
                == 200
        };
        eventually("the column is served", served).await;
        fixture
            .database
            .run("INSERT INTO note (id, tenant, mood) VALUES (1, 'demo', 7)")
            .await;
        let mut sent = stream.next().await;
        while sent.event == "reset" {
            sent = stream.next().await;
        }
        assert_eq!(sent.json()["mood"], 7, "{kind:?}: {sent:?}");
    }
}

#[tokio::test]
async fn rows_pass_through_post_steps_and_bring_their_relations() {
    for kind in Kind::ALL {
        let script = format!(
            "{NOTES} CREATE TABLE grade (stars INTEGER PRIMARY KEY, word TEXT); INSERT INTO grade VALUES (4, 'good');"
        );
        let database = Database::with(kind, &script).await;
        let mut notes = notes();
        notes["relations"] =
            json!([{"name": "grade", "entity": "grades", "join": {"stars": "stars"}}]);
        let grades = json!({"name": "grades", "source": "main", "table": "grade"});
        let mut all = manifests_of(&database, json!([notes, grades]));
        manifests::spec(&mut all, "Action", "notes")["pipeline"]["post"] = json!([
            {"rename": {"id": "number"}},
            {"compute": {"twice": "stars * 2"}},
            {"mask": ["body"]},
        ]);
        let fixture = Fixture::start(database, all).await;
        let mut stream = fixture.subscribe("expand=grade&filter[number]=1").await;
        fixture
            .database
            .run("INSERT INTO note VALUES (1, 'demo', 'private', 4, 's'); DELETE FROM note")
            .await;
        let created = r#"create {"number":1,"body":"***","stars":4,"twice":8,"grade":{"stars":4,"word":"good"}}"#;
        stream.expect(&[created, r#"delete {"number":1}"#]).await;

        for (path, status, cause) in [
            (
                "notes?filter[grade.word]=good",
                400,
                "cannot pass through a relation",
            ),
            ("notes?filter[secret]=s", 400, "no field 'secret'"),
            ("notes?filter[body]=private", 400, "not filterable"),
            ("notes?snapshop=true", 400, "did you mean 'snapshot'"),
            ("notes?after=yesterday", 400, "is not a position"),
            ("grades", 405, "declares changes"),
        ] {
            fixture
                .server
                .get(&format!("/t/stream/v1/{path}"))
                .await
                .expect_error(status, cause);
        }
    }
}

#[tokio::test]
async fn a_quiet_stream_has_heartbeats_that_move_its_position() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut stream = fixture.subscribe("").await;
    stream.block().await;
    let start = stream.last_id.clone();
    fixture
        .database
        .run("INSERT INTO note (id, tenant) VALUES (1, 'other')")
        .await;
    assert_eq!(stream.block().await.unwrap().event, "");
    assert_ne!(stream.last_id, start);
}

#[tokio::test]
async fn a_reader_that_stalls_is_cut_off_holds_up_nobody_and_loses_nothing() {
    const ROWS: i64 = 1_200;
    let script = format!("PRAGMA journal_mode = WAL; {NOTES}");
    let fixture = Fixture::on(Kind::Sqlite, &script).await;
    let (mut stalled, mut fast) = (
        fixture.subscribe("").await,
        fixture.subscribe("fields=id").await,
    );
    let flood = format!(
        "WITH RECURSIVE n (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < {ROWS})
         INSERT INTO note (id, tenant, body) SELECT id, 'demo', hex(zeroblob(5000)) FROM n"
    );
    fixture.database.run(&flood).await;
    for id in 1..=ROWS {
        assert_eq!(fast.next().await.json()["id"], id);
    }
    // The stall itself, which is to outlast the limit of 10 s.
    tokio::time::sleep(std::time::Duration::from_secs(12)).await;

    let (mut cuts, mut id) = (0, 1);
    while id <= ROWS {
        let sent = stalled.next().await;
        if sent.event == "error" {
            assert!(sent.data.contains("limit of 10 s"), "{sent:?}");
            assert_eq!(stalled.try_next().await, None);
            (stalled, cuts) = (
                subscribe(&fixture.server, &format!("after={}", stalled.last_id)).await,
                cuts + 1,
            );
        } else {
            assert_eq!(sent.json()["id"], id);
            id += 1;
        }
    }
    assert!(cuts > 0);
}
