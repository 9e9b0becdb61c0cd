//! What a caller is told when the database refuses a statement.

use caprail_tests::manifests;
use caprail_tests::{Database, Kind, Server};
use serde_json::{Value, json};

use super::{ITEM, ITEMS, MYSQLS, NDJSON, SERVERS, items, serve_items, serve_tables, source};

const MESSAGE: &str = "Project has open tasks";

/// Triggers that refuse a delete, and an insert of each id from 10. The statuses are those of the inserts.
fn raising(kind: Kind) -> (String, Vec<u16>) {
    let (raises, script): (&[_], _) = match kind {
        Kind::Postgres => (
            &[
                ("RAISE EXCEPTION '{m}'", 422),
                (
                    "RAISE EXCEPTION '{m}' USING ERRCODE = 'PT402', DETAIL = 'secret'",
                    422,
                ),
                ("RAISE EXCEPTION '{m}' USING ERRCODE = '22023'", 422),
                ("RAISE EXCEPTION '{m}' USING ERRCODE = '08006'", 422),
                ("RAISE foreign_key_violation USING MESSAGE = '{m}'", 422),
                ("RAISE unique_violation USING MESSAGE = '{m}'", 409),
                ("RAISE insufficient_privilege USING MESSAGE = '{m}'", 403),
            ],
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 IF TG_OP = 'DELETE' THEN RAISE '{m}'; END IF; {cases} RETURN NEW;
             END $$;
             CREATE TRIGGER adding BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION refuse();
             CREATE CONSTRAINT TRIGGER removing AFTER DELETE ON items INITIALLY DEFERRED
                 FOR EACH ROW EXECUTE FUNCTION refuse()",
        ),
        Kind::MariaDb | Kind::Mysql => (
            &[
                ("SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '{m}'", 422),
                ("SIGNAL SQLSTATE '23000' SET MESSAGE_TEXT = '{m}'", 422),
                (
                    "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '{m}', MYSQL_ERRNO = 1001",
                    422,
                ),
                (
                    "SIGNAL SQLSTATE 'HY000' SET MESSAGE_TEXT = '{m}', MYSQL_ERRNO = 30001",
                    422,
                ),
                (
                    "SIGNAL SQLSTATE '99001' SET MESSAGE_TEXT = '{m}', MYSQL_ERRNO = 1062",
                    422,
                ),
            ],
            "CREATE TRIGGER adding BEFORE INSERT ON items FOR EACH ROW BEGIN {cases} END;
             CREATE TRIGGER removing BEFORE DELETE ON items
                 FOR EACH ROW SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '{m}'",
        ),
        Kind::Sqlite => (
            &[
                ("RAISE(ABORT, '{m}')", 422),
                ("RAISE(FAIL, '{m}')", 422),
                ("RAISE(ROLLBACK, '{m}')", 422),
            ],
            "CREATE TRIGGER adding AFTER INSERT ON items BEGIN {cases} END;
             CREATE TRIGGER removing BEFORE DELETE ON items BEGIN SELECT RAISE(ABORT, '{m}'); END",
        ),
    };
    let cases = raises.iter().zip(10..).map(|((raise, _), id)| match kind {
        Kind::Sqlite => format!("SELECT {raise} WHERE NEW.id = {id};"),
        _ => format!("IF NEW.id = {id} THEN {raise}; END IF;"),
    });
    let script = script.replace("{cases}", &cases.collect::<String>());
    let statuses = raises.iter().map(|(_, status)| *status);
    (script.replace("{m}", MESSAGE), statuses.collect())
}

fn with_raised_messages(mut source: Value, passes: bool) -> Value {
    let mut members = source.as_object_mut().unwrap().values_mut();
    members.find(|member| member.is_object()).unwrap()["raisedMessages"] = json!(passes);
    source
}

#[tokio::test]
async fn a_trigger_s_message_is_passed_on_only_if_the_source_says_so() {
    for kind in Kind::ALL {
        let (triggers, statuses) = raising(kind);
        let check =
            "CREATE TABLE checked (id INTEGER PRIMARY KEY, CONSTRAINT secret CHECK (id > 0))";
        let database = Database::with(kind, &format!("{ITEMS}; {check}; {triggers}")).await;
        for passes in [false, true] {
            let source = with_raised_messages(database.source("main"), passes);
            let server = serve_tables(source, &["items", "checked"]).await;
            let create = |id: usize| server.post("/t/rest/v1/items", json!({"id": id}));
            let inserts = statuses
                .iter()
                .zip(10..)
                .map(|(status, id)| (create(id), *status));
            for (call, status) in inserts.chain([(server.delete(ITEM), 422)]) {
                let text = call.await.expect(status).text.clone();
                assert_eq!(text.contains(MESSAGE), passes, "{kind:?}: {text}");
                assert!(!text.contains("secret"), "{text}");
            }

            create(1).await.expect_error(409, "must be unique");
            let broken = server.post("/t/rest/v1/checked", json!({"id": -1})).await;
            assert!(!broken.expect(422).text.contains("secret"));
            assert_eq!(database.rows("SELECT id FROM items").await, ["1"]);
        }
    }
}

#[tokio::test]
async fn a_function_s_message_is_passed_on_from_a_read_and_its_accidents_are_not() {
    let script = format!(
        "CREATE FUNCTION refuse() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE '{MESSAGE}'; END $$;
         CREATE FUNCTION fail() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
             RETURN 'secret'::text::int; EXCEPTION WHEN OTHERS THEN RAISE;
         END $$;
         CREATE VIEW refused AS SELECT refuse() AS id; CREATE VIEW failed AS SELECT fail() AS id"
    );
    let database = Database::with(Kind::Postgres, &script).await;
    for passes in [false, true] {
        let source = with_raised_messages(database.source("main"), passes);
        let server = serve_tables(source, &["refused", "failed"]).await;
        for media_type in ["*/*", NDJSON] {
            let refused = server.get("/t/rest/v1/refused").accept(media_type).await;
            assert_eq!(refused.expect(422).text.contains(MESSAGE), passes);
            let failed = server.get("/t/rest/v1/failed").accept(media_type).await;
            assert!(!failed.expect(400).text.contains("secret"));
        }
    }
}

#[tokio::test]
async fn a_missing_grant_is_403() {
    for kind in SERVERS {
        let database = Database::with(kind, ITEMS).await;
        let (user, administrator) = match kind {
            Kind::Postgres => ("only_reads", "postgres@"),
            _ => ("only_reads@'127.0.0.1'", "root@"),
        };
        database
            .run(&format!(
                "CREATE USER {user}; GRANT SELECT ON items TO {user}"
            ))
            .await;
        let url = database.url.replace(administrator, "only_reads@");
        let server = serve_items(source(kind, &url)).await;
        server.get(ITEM).await.expect(200);
        for call in [
            server.post("/t/rest/v1/items", json!({"id": 2})),
            server.patch(ITEM, json!({"name": "rum"})),
            server.delete(ITEM),
        ] {
            call.await.expect_error(403, "a policy or a grant");
        }
    }
}

#[tokio::test]
async fn text_that_a_postgres_type_cannot_parse_is_422() {
    let script = "CREATE EXTENSION ltree; CREATE EXTENSION hstore;
        CREATE TABLE items (
            id INTEGER PRIMARY KEY, path ltree, paths ltree[], pattern lquery, pairs hstore,
            words tsvector, search tsquery, selector jsonpath
        );
        INSERT INTO items (id) VALUES (1)";
    let database = Database::with(Kind::Postgres, script).await;
    let server = serve_items(database.source("main")).await;
    for (field, value) in [
        ("path", json!("a..b")),
        ("path", json!("a".repeat(2000))),
        ("paths", json!(["a..b"])),
        ("pattern", json!("(1")),
        ("pairs", json!("a=b")),
        ("words", json!("'a")),
        ("words", json!("a".repeat(3000))),
        ("search", json!("a & &")),
        ("selector", json!("$.[")),
    ] {
        let created = server.post("/t/rest/v1/items", json!({"id": 2, field: value}));
        created.await.expect_error(422, "range or form");
        let updated = server.patch(ITEM, json!({field: value}));
        updated.await.expect_error(422, "range or form");
    }
}

#[tokio::test]
async fn a_character_that_a_mysql_column_cannot_hold_is_422() {
    let script = "CREATE TABLE items (
            id INTEGER PRIMARY KEY, western VARCHAR(9) CHARSET latin1, basic TEXT CHARSET utf8mb3
        );
        INSERT INTO items (id) VALUES (1)";
    for kind in MYSQLS {
        let database = Database::with(kind, script).await;
        let server = serve_items(database.source("main")).await;
        for field in ["western", "basic"] {
            let created = server.post("/t/rest/v1/items", json!({"id": 2, field: "😀"}));
            created.await.expect_error(422, "range or form");
            let updated = server.patch(ITEM, json!({field: "😀"}));
            updated.await.expect_error(422, "range or form");
        }
        assert_eq!(database.rows("SELECT * FROM items").await, ["1|NULL|NULL"]);
    }
}

#[tokio::test]
async fn a_materialized_view_without_data_says_so_until_it_is_refreshed() {
    let script = "CREATE MATERIALIZED VIEW items AS SELECT 1 AS id WITH NO DATA";
    let database = Database::with(Kind::Postgres, script).await;
    let server = serve_items(database.source("main")).await;
    for media_type in ["*/*", NDJSON] {
        let response = server.get("/t/rest/v1/items").accept(media_type).await;
        response.expect_error(503, "REFRESH MATERIALIZED VIEW");
    }
    database.run("REFRESH MATERIALIZED VIEW items").await;
    server.get(ITEM).await.expect(200);
}

#[tokio::test]
async fn a_query_that_tries_to_write_is_no_sign_of_a_failover() {
    let database = Database::with(Kind::Postgres, &format!("{ITEMS}; CREATE SEQUENCE ids")).await;
    let mut all = items(database.source("main"));
    let sql = json!({"source": "main", "native": "SELECT nextval('ids') AS id"});
    all.push(manifests::resource(
        "Action",
        "next",
        json!({"capability": "t", "sql": sql}),
    ));
    let server = Server::start(&manifests::join(&all)).await;
    server.get("/t/rest/v1/next").await.expect(405);
}
