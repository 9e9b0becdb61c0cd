//! What `serve` and `validate --live` say of a table whose stream could be wrong. They say the same.

use std::process::Command;

use caprail_tests::manifests::{self, resource};
use caprail_tests::{Database, Kind, program};
use serde_json::{Value, json};

use super::ddl::{additions, as_user, ddl};
use super::{Fixture, NOTES, manifests_of, notes};

#[derive(Clone, Copy, Debug)]
enum Verdict {
    Sound,
    Warning(&'static str),
    Refused(&'static str),
}

use Verdict::{Refused, Sound, Warning};

async fn assert_verdict(database: Database, manifests: Vec<Value>, verdict: Verdict) {
    let (folder, kind) = (tempfile::tempdir().unwrap(), database.kind);
    std::fs::write(folder.path().join("all.yaml"), manifests::join(&manifests)).unwrap();
    let before = additions(&database).await;
    let mut command = Command::new(program("caprail"));
    command.args(["validate", "--live", "--output", "json"]);
    let validated = command.arg(folder.path()).output().unwrap();
    let validated: Value = serde_json::from_slice(&validated.stdout).unwrap();
    assert_eq!(additions(&database).await, before, "{kind:?}");

    let fixture = Fixture::start(database, manifests).await;
    let status = fixture.server.admin("/status").await.json();
    for (faults, warnings) in [
        (&validated["faults"], &validated["warnings"]),
        (&status["capabilities"]["t"]["faults"], &status["warnings"]),
    ] {
        let (faults, warnings) = (faults.to_string(), warnings.to_string());
        let holds = match verdict {
            Sound => faults == "[]" && warnings == "[]",
            Warning(cause) => faults == "[]" && warnings.contains(cause),
            Refused(cause) => faults.contains(cause),
        };
        assert!(holds, "{kind:?}: not {verdict:?}: {faults} {warnings}");
    }
    let stream = fixture.server.get("/t/stream/v1/notes").open().await;
    let is_refused = matches!(verdict, Refused(cause) if !cause.contains("documents"));
    assert_eq!(stream.status(), if is_refused { 503 } else { 200 });
    // The foreign table has no server to be read from.
    if !matches!(verdict, Refused("foreign table")) {
        fixture.server.get("/t/rest/v1/notes").await.expect(200);
    }
}

/// Each case has a script that follows the creation of the table.
async fn assert_verdicts(kind: Kind, cases: &[(&str, Verdict)]) {
    for (script, verdict) in cases {
        let database = Database::with(kind, &format!("{NOTES} {script}")).await;
        let manifests = manifests_of(&database, json!([notes()]));
        assert_verdict(database, manifests, *verdict).await;
    }
}

#[tokio::test]
async fn on_postgres_tables() {
    let foreign = "
        CREATE FOREIGN DATA WRAPPER nowhere; CREATE SERVER far FOREIGN DATA WRAPPER nowhere;
        CREATE FOREIGN TABLE remote () INHERITS (note) SERVER far";
    let trigger = "
        CREATE FUNCTION rate() RETURNS trigger LANGUAGE plpgsql AS
            $$BEGIN UPDATE public.note SET stars = 0 WHERE id <> new.id; RETURN NULL; END$$;
        CREATE TRIGGER rate AFTER INSERT ON note FOR EACH ROW EXECUTE FUNCTION rate()";
    let deferrable = "ALTER TABLE note DROP CONSTRAINT note_pkey, ADD PRIMARY KEY (id) DEFERRABLE";
    let cases = [
        ("", Sound),
        (foreign, Refused("foreign table")),
        ("ALTER TABLE note SET UNLOGGED", Warning("unlogged")),
        (deferrable, Warning("deferrable")),
        (trigger, Warning("rows of its own table")),
    ];
    assert_verdicts(Kind::Postgres, &cases).await;
}

#[tokio::test]
async fn on_postgres_logs_that_an_administrator_has_installed() {
    let subscription = "
        CREATE SUBSCRIPTION copy CONNECTION '' PUBLICATION everything WITH (connect = false);
        INSERT INTO pg_subscription_rel (srsubid, srrelid, srsubstate)
            SELECT oid, 'note'::regclass, 'r' FROM pg_subscription";
    let namesake = format!(
        "CREATE SCHEMA archive; ALTER TABLE note SET SCHEMA archive; {NOTES} GRANT SELECT ON note TO PUBLIC"
    );
    let cases = [
        ("", Sound),
        (
            "ALTER TABLE note ENABLE ROW LEVEL SECURITY",
            Refused("row-level security"),
        ),
        (
            "REVOKE SELECT ON note FROM PUBLIC; GRANT SELECT (id, tenant, secret) ON note TO PUBLIC",
            Refused("all of its columns"),
        ),
        ("ALTER TABLE note DISABLE TRIGGER ALL", Refused("disabled")),
        (subscription, Warning("logical replication")),
        (&namesake, Refused("archive.note")),
        ("DROP SCHEMA caprail_live CASCADE", Refused("caprail ddl")),
    ];
    for (at, (script, verdict)) in cases.into_iter().enumerate() {
        let database = Database::with(Kind::Postgres, NOTES).await;
        let mut shared = notes();
        shared.as_object_mut().unwrap().remove("tenantColumn");
        let mut all = manifests_of(&database, json!([shared]));
        let user = format!("judged_{at}");
        let sources = as_user(&database, &user, "GRANT SELECT ON note TO PUBLIC").await;
        manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
        database.run(&ddl(&all, &[])).await;
        database.run(script).await;
        assert_verdict(database, all, verdict).await;
    }
}

#[tokio::test]
async fn on_tables_of_documents_that_the_user_may_not_create() {
    let database = Database::with(Kind::Postgres, NOTES).await;
    let mut all = manifests_of(&database, json!([notes()]));
    let grants = "GRANT SELECT ON note TO reader; REVOKE CREATE ON SCHEMA public FROM PUBLIC";
    let sources = as_user(&database, "reader", grants).await;
    manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
    database.run(&ddl(&all, &[])).await;
    let memos = json!({"capability": "t", "documents": {"source": "main", "pattern": "memos"}});
    all.push(resource("Action", "memos", memos));
    assert_verdict(database, all, Refused("the tables of documents")).await;
}

#[tokio::test]
async fn on_mysql_tables() {
    let key = |action: &str| {
        format!(
            "CREATE TABLE grade (stars int PRIMARY KEY);
             ALTER TABLE note ADD CONSTRAINT graded FOREIGN KEY (stars) REFERENCES grade (stars) {action}"
        )
    };
    let (restrict, cascade, null) = (
        key("ON DELETE RESTRICT"),
        key("ON DELETE CASCADE"),
        key("ON UPDATE SET NULL"),
    );
    let cases = [
        (restrict.as_str(), Sound),
        (&cascade, Warning("`graded` changes (ON DELETE CASCADE)")),
        (&null, Warning("ON UPDATE SET NULL")),
        ("ALTER TABLE note ENGINE = MyISAM", Refused("MyISAM")),
    ];
    for kind in [Kind::MariaDb, Kind::Mysql] {
        assert_verdicts(kind, &cases).await;
    }
}

#[tokio::test]
async fn on_mysql_users() {
    let (all, some) = ("ALL", "SELECT, UPDATE, DELETE, TRIGGER");
    let cases = [
        (Kind::Mysql, all, false, Refused("SUPER")),
        (Kind::Mysql, all, true, Sound),
        (Kind::Mysql, some, true, Warning("may insert")),
        (Kind::MariaDb, all, false, Warning("grant PROCESS")),
        (Kind::MariaDb, some, false, Refused("CREATE command denied")),
        (
            Kind::MariaDb,
            "SELECT, CREATE, TRIGGER",
            false,
            Refused("INSERT command denied"),
        ),
    ];
    for (at, (kind, privileges, is_installed, verdict)) in cases.into_iter().enumerate() {
        let database = Database::with(kind, NOTES).await;
        let mut all = manifests_of(&database, json!([notes()]));
        if is_installed {
            database.run(&ddl(&all, &[])).await;
        }
        let grants = format!("GRANT {privileges} ON * TO judged_{at}");
        let sources = as_user(&database, &format!("judged_{at}"), &grants).await;
        manifests::spec(&mut all, "Capability", "t")["sources"] = sources;
        assert_verdict(database, all, verdict).await;
    }
}

#[tokio::test]
async fn on_sqlite_tables() {
    let cases = [
        ("CREATE UNIQUE INDEX plain ON note (body)", Sound),
        (
            "CREATE UNIQUE INDEX starred ON note (body) WHERE stars > 0",
            Warning("'starred'"),
        ),
        (
            "CREATE UNIQUE INDEX folded ON note (tenant, lower(body))",
            Warning("'folded'"),
        ),
    ];
    assert_verdicts(Kind::Sqlite, &cases).await;
}

#[tokio::test]
async fn triggers_that_log_too_few_digits_of_a_float_are_a_warning() {
    for kind in [Kind::MariaDb, Kind::Mysql] {
        for is_outdated in [true, false] {
            let script = format!("{NOTES} ALTER TABLE note ADD weight FLOAT");
            let database = Database::with(kind, &script).await;
            let all = manifests_of(&database, json!([notes()]));
            let (script, mut verdict) = (ddl(&all, &[]), Sound);
            database.run(&script).await;
            if is_outdated {
                let insert = "SELECT trigger_name FROM information_schema.triggers
                              WHERE trigger_schema = DATABASE() AND event_manipulation = 'INSERT'";
                let name = database.rows(insert).await.concat();
                let released = format!(
                    "DROP TRIGGER {name};
                     CREATE TRIGGER {name} AFTER INSERT ON note FOR EACH ROW
                         INSERT INTO caprail_changes (tracked, logged_at, new_row)
                         VALUES ('note', 0, JSON_OBJECT('weight', CAST(NEW.weight AS CHAR) + 0e0))"
                );
                database.run(&released).await;
                verdict = Warning("six digits of a FLOAT");
            }
            assert_verdict(database, all, verdict).await;
        }
    }
}
