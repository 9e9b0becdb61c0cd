//! The record of executions, in each database that can be the state.

use caprail_tests::manifests::{self, spec};
use caprail_tests::{Database, Kind, Server, eventually, jwt};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{action, execute, modules, wait_for_error};

const KINDS: [Kind; 2] = [Kind::Sqlite, Kind::Postgres];
const ECHOES: &str = "/t/rest/v1/echo/executions";
const LOOPS: &str = "/t/rest/v1/loops/executions";

fn with_state_in(database: &Database, retention: &str) -> String {
    let state = json!({"source": "main", "retention": retention});
    let mut all = manifests::open(
        json!({"sources": [database.source("main")], "state": state}),
        &[],
    );
    spec(&mut all, "Capability", "t")["auth"]["jwt"] = jwt::auth();
    all.extend([
        jwt::secret(),
        action("echo", modules::echo()),
        action("loops", modules::endless("5m")),
    ]);
    manifests::join(&all)
}

fn each(list: &Value, member: &str) -> Vec<Value> {
    let items = list
        .as_array()
        .unwrap_or_else(|| panic!("{list} is no list"));
    items.iter().map(|item| item[member].clone()).collect()
}

async fn statuses(server: &Server) -> Vec<Value> {
    each(&server.get(LOOPS).await.json(), "status")
}

#[tokio::test]
async fn executions_are_listed_newest_first_in_pages_on_any_replica_and_to_their_tenant_alone() {
    for kind in KINDS {
        let database = Database::new(kind).await;
        let manifests = with_state_in(&database, "1h");
        let (one, other) = tokio::join!(Server::start(&manifests), Server::start(&manifests));
        let mut ids = Vec::new();
        for n in 0..5 {
            ids.insert(
                0,
                execute(&one, "echo", json!({"n": n}))
                    .await
                    .expect(200)
                    .json()["id"]
                    .take(),
            );
        }
        let stranger = jwt::token("o'hara", "");
        one.post("/t/rest/v1/echo/execute", json!({}))
            .bearer(&stranger)
            .await
            .expect(200);

        let (mut listed, mut next) = (Vec::new(), Some(format!("{ECHOES}?limit=2")));
        while let Some(path) = next {
            let page = other.get(&path).await;
            assert!(!page.text.contains("input"), "{}", page.text);
            listed.push(each(&page.json(), "id"));
            next = page
                .header("link")
                .map(|link| link.split(['<', '>']).nth(1).unwrap().into());
        }
        assert_eq!(listed, Vec::from_iter(ids.chunks(2)), "{kind:?}");
        assert_eq!(
            each(&other.get(&format!("{ECHOES}?offset=4")).await.json(), "id"),
            ids[4..]
        );

        let id = ids[0].as_str().unwrap();
        let detail = other.get(&format!("{ECHOES}/{id}")).await.json();
        assert_eq!(
            (&detail["input"], &detail["status"]),
            (&json!({"n": 4}), &json!("COMPLETED"))
        );
        let times = ["createdAt", "startedAt", "completedAt"];
        let times = times.map(|name| {
            chrono::DateTime::parse_from_rfc3339(detail[name].as_str().unwrap()).unwrap()
        });
        assert!(times.is_sorted(), "{detail}");

        other
            .get(&format!("{ECHOES}/{id}"))
            .bearer(&stranger)
            .await
            .expect_error(404, "no execution");
        other
            .get(&format!("{LOOPS}/{id}"))
            .await
            .expect_error(404, "no execution");
        other
            .get(&format!("{ECHOES}/x"))
            .await
            .expect_error(404, "no execution 'x'");
        other
            .get(&format!("{ECHOES}?after=x"))
            .await
            .expect_error(400, "no cursor");
        other
            .get(&format!("{ECHOES}?limit=1001"))
            .await
            .expect_error(400, "exceeds maximum 1000");
        assert_eq!(
            each(&other.get(ECHOES).bearer(&stranger).await.json(), "id").len(),
            1
        );
        let stored =
            "SELECT tenant, count(*) FROM caprail_executions GROUP BY tenant ORDER BY tenant";
        assert_eq!(database.rows(stored).await, ["demo|5", "o'hara|1"]);
    }
}

async fn only_the_crashed_replicas_execution_fails(kind: Kind) {
    let database = Database::new(kind).await;
    let manifests = with_state_in(&database, "1h");
    let (survivor, crashing) = (
        Server::start(&manifests).await,
        Server::start(&manifests).await,
    );
    let watch = async {
        eventually("the first runs", async || {
            statuses(&crashing).await == ["RUNNING"]
        })
        .await;
        let call = reqwest::Client::builder().no_proxy().build().unwrap();
        tokio::spawn(call.post(crashing.url("/t/rest/v1/loops/execute")).send());
        eventually("both run", async || {
            statuses(&crashing).await == ["RUNNING"; 2]
        })
        .await;
        crashing.process.signal(Signal::KILL);

        // The survivor's is the older, so without renewals its lease would have run out first.
        let successor = Server::start(&manifests).await;
        eventually("one has ended", async || {
            statuses(&successor).await != ["RUNNING"; 2]
        })
        .await;
        let listed = successor.get(LOOPS).await.json();
        assert_eq!(each(&listed, "status"), ["FAILED", "RUNNING"], "{kind:?}");
        let failed = successor
            .get(&format!("{LOOPS}/{}", listed[0]["id"].as_str().unwrap()))
            .await;
        failed.expect_error(200, "the execution was interrupted");
    };
    tokio::select! {
        ended = execute(&survivor, "loops", json!({})) => panic!("it ended: {}", ended.text),
        () = watch => {}
    }
}

#[tokio::test]
async fn a_crash_fails_its_own_executions_and_not_those_of_another_replica() {
    futures::future::join_all(KINDS.map(only_the_crashed_replicas_execution_fails)).await;
}

#[tokio::test]
async fn executions_past_their_retention_are_deleted() {
    for kind in KINDS {
        let database = Database::new(kind).await;
        let server = Server::start(&with_state_in(&database, "1h")).await;
        for minutes in [61, 59] {
            execute(&server, "echo", json!({"age": minutes}))
                .await
                .expect(200);
            let micros = minutes * 60_000_000_i64;
            let age = format!(
                "UPDATE caprail_executions SET created_at = created_at - {micros} WHERE input LIKE '%{minutes}%'"
            );
            database.run(&age).await;
        }
        let inputs = async || database.rows("SELECT input FROM caprail_executions").await;
        eventually("one is deleted", async || inputs().await.len() < 2).await;
        assert_eq!(inputs().await, [r#"{"age":59}"#]);
    }
}

#[tokio::test]
async fn tables_of_a_later_format_are_reported_and_left_alone() {
    let later = "
        CREATE TABLE caprail_formats (name TEXT PRIMARY KEY, version BIGINT NOT NULL);
        INSERT INTO caprail_formats VALUES ('executions', 2);";
    for kind in KINDS {
        let database = Database::with(kind, later).await;
        let server = Server::start(&with_state_in(&database, "1h")).await;
        wait_for_error(&server, "caprail_executions has format version 2").await;
        execute(&server, "echo", json!({}))
            .await
            .expect_error(500, "its log has the cause");
        assert_eq!(
            database.rows("SELECT version FROM caprail_formats").await,
            ["2"]
        );
    }
}

#[tokio::test]
async fn a_table_that_is_dropped_is_made_again() {
    for kind in KINDS {
        let database = Database::new(kind).await;
        let server = Server::start(&with_state_in(&database, "1h")).await;
        execute(&server, "echo", json!({})).await.expect(200);
        database.run("DROP TABLE caprail_executions").await;
        let id = execute(&server, "echo", json!({})).await.expect(200).json()["id"].take();
        assert_eq!(each(&server.get(ECHOES).await.json(), "id"), [id]);
    }
}
