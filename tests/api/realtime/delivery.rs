//! No committed change is lost, repeated, or delivered out of order for its row.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use caprail_tests::seed::seeded;
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, eventually};
use mysql_async::prelude::Queryable;
use rand::Rng;
use rustix::process::Signal;
use serde_json::json;

use super::{Fixture, NOTES, manifests_of, notes, subscribe};

const WRITERS: u64 = 6;
const ROWS: i64 = 12;

/// A connection that can leave a transaction open.
pub(super) enum Writer {
    Postgres(tokio_postgres::Client),
    Mysql(mysql_async::Conn),
    Sqlite(rusqlite::Connection),
}

impl Writer {
    pub async fn to(Database { kind, url, .. }: &Database) -> Self {
        match kind {
            Kind::Postgres => {
                let (client, socket) = tokio_postgres::connect(url, tokio_postgres::NoTls)
                    .await
                    .unwrap();
                tokio::spawn(socket);
                Self::Postgres(client)
            }
            Kind::MariaDb | Kind::Mysql => {
                let url = format!("{url}?prefer_socket=false");
                Self::Mysql(mysql_async::Conn::from_url(url).await.unwrap())
            }
            Kind::Sqlite => {
                let connection = rusqlite::Connection::open(url).unwrap();
                connection.busy_timeout(Duration::from_secs(60)).unwrap();
                Self::Sqlite(connection)
            }
        }
    }

    pub async fn run(&mut self, sql: &str) {
        match self {
            Self::Postgres(client) => client.batch_execute(sql).await.unwrap(),
            Self::Mysql(connection) => connection.query_drop(sql).await.unwrap(),
            Self::Sqlite(connection) => {
                tokio::task::block_in_place(|| connection.execute_batch(sql)).unwrap()
            }
        }
    }
}

#[tokio::test]
async fn a_change_that_commits_after_a_later_one_was_streamed_still_arrives() {
    for kind in [Kind::Postgres, Kind::MariaDb, Kind::Mysql] {
        let fixture = Fixture::notes(kind, |_| {}).await;
        let mut stream = fixture.subscribe("fields=id").await;
        let mut slow = Writer::to(&fixture.database).await;
        slow.run("BEGIN; INSERT INTO note (id, tenant) VALUES (10, 'demo')")
            .await;
        fixture.insert(11, 0).await;
        stream.expect(&[r#"create {"id":11}"#]).await;
        let after_eleven = format!("fields=id&after={}", stream.last_id);

        slow.run("COMMIT").await;
        stream.expect(&[r#"create {"id":10}"#]).await;
        let other = fixture.replica().await;
        subscribe(&other, &after_eleven)
            .await
            .expect(&[r#"create {"id":10}"#])
            .await;
    }
}

#[tokio::test]
async fn changes_with_one_timestamp_can_each_be_resumed_after() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        let mut stream = fixture.subscribe("fields=id").await;
        let three = "INSERT INTO note (id, tenant) VALUES (1, 'demo'), (2, 'demo'), (3, 'demo')";
        fixture.database.run(three).await;
        for id in 1..=3 {
            assert_eq!(stream.next().await.json(), json!({"id": id}), "{kind:?}");
            stream = fixture
                .subscribe(&format!("fields=id&after={}", stream.last_id))
                .await;
        }
    }
}

#[tokio::test]
async fn a_restart_of_the_database_loses_no_change() {
    let mut database_server =
        DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let database = database_server.database().await;
    database.run(NOTES).await;
    let manifests = manifests_of(&database, json!([notes()]));
    let fixture = Fixture::start(database, manifests).await;
    let mut stream = fixture.subscribe("fields=id").await;
    database_server.stop();
    fixture
        .server
        .wait_for_log("a change log cannot be read")
        .await;
    database_server.start().await;
    fixture.insert(1, 1).await;
    let mut sent = stream.next().await;
    if sent.event == "error" {
        let served = async || {
            fixture
                .server
                .get("/t/stream/v1/notes")
                .open()
                .await
                .status()
                == 200
        };
        eventually("streams are served again", served).await;
        sent = fixture
            .subscribe(&format!("fields=id&after={}", stream.last_id))
            .await
            .next()
            .await;
    }
    assert_eq!(sent.data, r#"{"id":1}"#);
}

/// Adds a star to two rows in each transaction, which it holds open for a while and sometimes rolls back.
async fn write(mut writer: Writer, seed: u64, stop: Arc<AtomicBool>) {
    let mut rng = seeded(seed);
    while !stop.load(Ordering::Relaxed) {
        // In the order of the keys, so that no two writers deadlock.
        let low = rng.random_range(1..ROWS);
        writer.run("BEGIN").await;
        for id in [low, rng.random_range(low + 1..=ROWS)] {
            writer
                .run(&format!(
                    "UPDATE note SET stars = stars + 1 WHERE id = {id}"
                ))
                .await;
            tokio::time::sleep(Duration::from_millis(rng.random_range(0..20))).await;
        }
        writer
            .run(if rng.random_bool(0.2) {
                "ROLLBACK"
            } else {
                "COMMIT"
            })
            .await;
        tokio::time::sleep(Duration::from_millis(rng.random_range(0..60))).await;
    }
}

async fn assert_every_change_arrives(kind: Kind) {
    let fixture = Fixture::notes(kind, |_| {}).await;
    for id in 1..=ROWS {
        fixture.insert(id, 0).await;
    }
    let mut servers = [fixture.replica().await, fixture.replica().await];
    let mut stream = subscribe(&servers[0], "").await;
    stream.block().await;
    let (stop, mut writers) = (Arc::new(AtomicBool::new(false)), Vec::new());
    for seed in 0..WRITERS {
        writers.push(tokio::spawn(write(
            Writer::to(&fixture.database).await,
            seed,
            stop.clone(),
        )));
    }

    let mut stars: BTreeMap<i64, i64> = (1..=ROWS).map(|id| (id, 0)).collect();
    let mut count = |sent: caprail_tests::ServerSentEvent| {
        let row = sent.json();
        let Some(known) = stars.get_mut(&row["id"].as_i64().expect(&sent.data)) else {
            return false;
        };
        *known += 1;
        assert_eq!(row["stars"], *known, "{kind:?}: {sent:?}");
        true
    };
    for round in 0..8 {
        for _ in 0..40 {
            count(stream.next().await);
        }
        // The subscriber is cut off in every round, and in every other its server is killed too.
        if round % 2 == 1 {
            servers[0].process.signal(Signal::KILL);
            servers[0] = fixture.replica().await;
        }
        servers.swap(0, 1);
        stream = subscribe(&servers[0], &format!("after={}", stream.last_id)).await;
    }
    stop.store(true, Ordering::Relaxed);
    futures::future::try_join_all(writers).await.unwrap();
    fixture.insert(ROWS + 1, 0).await;
    while count(stream.next().await) {}

    let seen: Vec<_> = stars
        .iter()
        .map(|(id, stars)| format!("{id}|{stars}"))
        .collect();
    let stored = format!("SELECT id, stars FROM note WHERE id <= {ROWS} ORDER BY id");
    assert_eq!(seen, fixture.database.rows(&stored).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn overlapping_writers_cut_subscribers_and_killed_servers_on_postgres() {
    assert_every_change_arrives(Kind::Postgres).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn overlapping_writers_cut_subscribers_and_killed_servers_on_mariadb() {
    assert_every_change_arrives(Kind::MariaDb).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn overlapping_writers_cut_subscribers_and_killed_servers_on_mysql() {
    assert_every_change_arrives(Kind::Mysql).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn overlapping_writers_cut_subscribers_and_killed_servers_on_sqlite() {
    assert_every_change_arrives(Kind::Sqlite).await;
}

#[tokio::test]
async fn a_trigger_that_changes_the_written_row_is_logged_after_its_cause() {
    let sqlite = "CREATE TRIGGER after_note AFTER INSERT ON note BEGIN UPDATE note SET stars = 5 WHERE id = new.id; END";
    let postgres = "
        CREATE FUNCTION rate() RETURNS trigger LANGUAGE plpgsql AS
            $$BEGIN UPDATE note SET stars = 5 WHERE id = new.id; RETURN NULL; END$$;
        CREATE TRIGGER after_note AFTER INSERT ON note FOR EACH ROW EXECUTE FUNCTION rate()";
    for (kind, trigger) in [(Kind::Sqlite, sqlite), (Kind::Postgres, postgres)] {
        let fixture = Fixture::notes(kind, |_| {}).await;
        fixture.database.run(trigger).await;
        // A server looks at the triggers when it starts, and every few seconds.
        let server = fixture.replica().await;
        let mut subscriber = super::subscribe(&server, "fields=stars").await;
        fixture.insert(1, 0).await;
        subscriber
            .expect(&[r#"create {"stars":0}"#, r#"update {"stars":5}"#])
            .await;
    }
}
