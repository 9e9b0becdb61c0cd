//! `caprail ddl`, and sources whose user may not set them up.

use std::process::Command;

use caprail_tests::manifests::{self, resource};
use caprail_tests::{Database, Kind, Server, eventually, program};
use serde_json::{Value, json};

use super::delivery::Writer;
use super::{Fixture, NOTES, manifests_of, notes};

pub(super) fn ddl(manifests: &[Value], flags: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("all.yaml"), manifests::join(manifests)).unwrap();
    let mut command = Command::new(program("caprail"));
    let output = command
        .arg("ddl")
        .arg(folder.path())
        .args(flags)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The names of all that Caprail has added to a database.
pub(super) async fn additions(database: &Database) -> Vec<String> {
    let query = match database.kind {
        Kind::Sqlite => "SELECT name FROM sqlite_schema WHERE name LIKE 'caprail%'",
        Kind::Postgres => {
            "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'caprail%'
             UNION ALL SELECT tgname FROM pg_trigger WHERE NOT tgisinternal"
        }
        Kind::MariaDb | Kind::Mysql => {
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name <> 'note'
             UNION ALL SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema = DATABASE()"
        }
    };
    database.rows(query).await
}

/// The same database, reached as a new user that has only these grants.
pub(super) async fn as_user(database: &Database, user: &str, grants: &str) -> Value {
    database.run(&format!("CREATE USER {user}; {grants}")).await;
    let (scheme, rest) = database.url.split_once("://").unwrap();
    let url = format!("{scheme}://{user}@{}", rest.split_once('@').unwrap().1);
    let kind = match database.kind {
        Kind::Postgres => "postgres",
        _ => "mysql",
    };
    json!([{"name": "main", kind: {"url": url}}])
}

#[tokio::test]
async fn the_printed_scripts_install_the_log_and_leave_no_trace_of_it() {
    for kind in Kind::ALL {
        let database = Database::with(kind, NOTES).await;
        let manifests = manifests_of(&database, json!([notes()]));
        let script = ddl(&manifests, &[]);
        assert_eq!(
            additions(&database).await,
            [""; 0],
            "printing changes nothing"
        );
        database.run(&script).await;
        assert!(additions(&database).await.len() >= 3);

        let fixture = Fixture::start(database, manifests).await;
        let mut stream = fixture.subscribe("fields=id").await;
        fixture.insert(1, 1).await;
        stream.expect(&[r#"create {"id":1}"#]).await;
        let Fixture {
            server, database, ..
        } = fixture;
        drop(server);

        // What is installed is found in the database, so it goes even if nothing declares it any more.
        database
            .run(&ddl(&manifests_of(&database, json!([])), &["--remove"]))
            .await;
        assert_eq!(additions(&database).await, [""; 0], "{kind:?}");
        database.run("DELETE FROM note").await;
    }
}

#[tokio::test]
async fn a_user_without_the_privilege_serves_lists_and_streams_once_an_administrator_has_run_the_script()
 {
    let database = Database::with(Kind::Postgres, NOTES).await;
    let mut all = manifests_of(&database, json!([notes()]));
    let sources = as_user(&database, "modest", "GRANT SELECT ON note TO modest").await;
    manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
    let documents =
        json!({"source": "main", "pattern": "memos", "indexes": [{"fields": [{"field": "a"}]}]});
    all.push(resource(
        "Action",
        "memos",
        json!({"capability": "t", "documents": documents}),
    ));
    let fixture = Fixture::start(database, all).await;
    fixture.server.get("/t/rest/v1/notes").await.expect(200);
    fixture.server.get("/t/stream/v1/notes").await.expect(503);
    assert!(
        fixture
            .server
            .admin("/status")
            .await
            .text
            .contains("caprail ddl")
    );

    fixture.database.run(&ddl(&fixture.manifests, &[])).await;
    let recovered = async || {
        !fixture
            .server
            .admin("/status")
            .await
            .text
            .contains("caprail ddl")
    };
    eventually("the errors are gone", recovered).await;
    let mut stream = fixture.subscribe("fields=id").await;
    let outsider = "
        CREATE USER outsider; GRANT INSERT ON note TO outsider; SET ROLE outsider;
        INSERT INTO note (id, tenant) VALUES (1, 'demo')";
    fixture.database.run(outsider).await;
    stream.expect(&[r#"create {"id":1}"#]).await;
    fixture
        .docs("document/create", json!({"path": "memos/a", "data": {}}))
        .await
        .expect(201);
}

#[tokio::test]
async fn what_cannot_be_logged_faithfully_is_an_error_that_says_why() {
    let script = format!(
        "{NOTES} CREATE VIEW seen AS SELECT * FROM note; CREATE TABLE heap (a int);
         ALTER TABLE note ENABLE ROW LEVEL SECURITY;"
    );
    let database = Database::with(Kind::Postgres, &script).await;
    let view =
        json!({"name": "seen", "source": "main", "table": "seen", "key": ["id"], "changes": {}});
    let heap = json!({"name": "heap", "source": "main", "table": "heap", "changes": {}});
    let mut all = manifests_of(&database, json!([notes(), view, heap]));
    let sources = as_user(
        &database,
        "policed",
        "GRANT SELECT ON note, seen, heap TO policed",
    )
    .await;
    manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
    let mut sound = all.clone();
    sound.retain(|manifest| manifest["kind"] != "Action");
    sound[0]["spec"]["entities"] = json!([notes()]);
    database.run(&ddl(&sound, &[])).await;
    let server = Server::start(&manifests::join(&all)).await;
    for entity in ["notes", "seen"] {
        server
            .get(&format!("/t/stream/v1/{entity}"))
            .await
            .expect(503);
    }
    let status = server.admin("/status").await.text;
    for cause in ["row-level security", "it is a view", "needs a key"] {
        assert!(status.contains(cause), "no '{cause}' in {status}");
    }
}

#[tokio::test]
async fn a_log_of_a_later_format_is_left_alone() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    fixture
        .database
        .run("UPDATE caprail_log SET format = 2")
        .await;
    let other = fixture.replica().await;
    assert!(
        other
            .admin("/status")
            .await
            .text
            .contains("format version 2")
    );
    other.get("/t/stream/v1/notes").await.expect(503);
    assert_eq!(
        fixture
            .database
            .rows("SELECT format FROM caprail_log")
            .await,
        ["2"]
    );
}

#[tokio::test]
async fn triggers_that_mysql_would_not_let_the_user_create_are_not_dropped() {
    let database = Database::with(Kind::Mysql, NOTES).await;
    let mut all = manifests_of(&database, json!([notes()]));
    database.run(&ddl(&all, &[])).await;
    let installed = additions(&database).await;
    let sources = as_user(&database, "owner", "GRANT ALL ON * TO owner").await;
    manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
    let fixture = Fixture::start(database, all).await;
    let mut stream = fixture.subscribe("").await;

    fixture.database.run("ALTER TABLE note ADD mood INT").await;
    assert_eq!(stream.next().await.event, "error");
    let is_reported = async || fixture.server.load_error("notes").await.is_some();
    eventually("the status has the error", is_reported).await;
    (fixture
        .server
        .expect_load_error("notes", &["SUPER", "caprail ddl"]))
    .await;
    assert_eq!(additions(&fixture.database).await, installed);

    fixture.database.run(&ddl(&fixture.manifests, &[])).await;
    let server = fixture.replica().await;
    let mut stream =
        super::subscribe(&server, &format!("fields=mood&after={}", stream.last_id)).await;
    let note = "INSERT INTO note (id, tenant, mood) VALUES (1, 'demo', 7)";
    fixture.database.run(note).await;
    stream.expect(&["reset {}", r#"create {"mood":7}"#]).await;
}

#[tokio::test]
async fn an_installation_gives_way_to_an_open_transaction_and_is_tried_again() {
    for kind in [Kind::Postgres, Kind::MariaDb, Kind::Mysql] {
        let database = Database::with(kind, NOTES).await;
        let mut open = Writer::to(&database).await;
        open.run("BEGIN; INSERT INTO note (id, tenant) VALUES (1, 'demo')")
            .await;
        let all = manifests_of(&database, json!([notes()]));
        let fixture = Fixture::start(database, all).await;
        // The database itself ended the wait, so nothing is left queued ahead of other programs.
        (fixture
            .server
            .expect_load_error("notes", &["ock", "timeout"]))
        .await;
        assert_eq!(fixture.database.rows("SELECT id FROM note").await, [""; 0]);

        open.run("COMMIT").await;
        let is_installed = async || fixture.server.load_error("notes").await.is_none();
        eventually("the log is installed", is_installed).await;
        let mut stream = fixture.subscribe("fields=id").await;
        fixture.insert(2, 0).await;
        stream.expect(&[r#"create {"id":2}"#]).await;
    }
}
