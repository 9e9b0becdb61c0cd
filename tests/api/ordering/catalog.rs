//! What a table declares of its keys, nulls and collations, where that is not the whole truth.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Pooler, Server, program};
use serde_json::json;

use super::{THINGS, capability, entity, ids, paged, serve, serve_things};

#[tokio::test]
async fn postgres_18_has_unchecked_not_nulls_and_temporal_keys() {
    let options = DatabaseOptions {
        postgres_version: Some(18),
        ..DatabaseOptions::default()
    };
    let postgres = DatabaseServer::dedicated(Kind::Postgres, options).await;
    let database = postgres.database().await;
    let script = "
        CREATE TABLE things (id int PRIMARY KEY, rank int);
        INSERT INTO things VALUES (1, NULL), (2, 5), (3, NULL), (4, 7);
        ALTER TABLE things ADD CONSTRAINT ranked NOT NULL rank NOT VALID;
        CREATE EXTENSION btree_gist;
        CREATE TABLE prices (item int, valid daterange, PRIMARY KEY (item, valid WITHOUT OVERLAPS));
        CREATE TABLE sales (id int PRIMARY KEY, item int, during daterange,
                            FOREIGN KEY (item, PERIOD during) REFERENCES prices (item, PERIOD valid));
        INSERT INTO prices VALUES (1, '[2024-01-01,2025-01-01)')";
    database.run(script).await;
    let mut by_period = json!({"name": "dated", "source": "main", "table": "sales"});
    by_period["relations"] =
        json!([{"name": "price", "entity": "prices", "join": {"item": "item", "during": "valid"}}]);
    let entities = json!([
        entity("things"),
        entity("prices"),
        entity("sales"),
        by_period
    ]);
    let server = serve(&capability(&database, entities)).await;
    for (sort, expected) in [("rank", [1, 3, 2, 4]), ("-rank", [4, 2, 1, 3])] {
        assert_eq!(
            paged(&server, &format!("{THINGS}?sort={sort}&limit=1"), "id").await,
            expected
        );
    }
    expect_warning(&server, "relation 'price' is left out").await;
    server
        .get("/t/rest/v1/dated?expand=price")
        .await
        .expect_error(400, "no relation 'price'");
    let sale = json!({"id": 1, "item": 1, "during": "[2024-03-01,2024-04-01)"});
    server.post("/t/rest/v1/sales", sale).await.expect(201);

    let folder = tempfile::tempdir().unwrap();
    let mut init = std::process::Command::new(program("caprail"));
    init.args(["init", &database.url, "--name", "t", "--out", "out"]);
    assert!(init.current_dir(&folder).output().unwrap().status.success());
    for file in std::fs::read_dir(folder.path().join("out")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        assert!(!text.contains("relations:"), "{text}");
    }
}

async fn expect_warning(server: &Server, text: &str) {
    let warnings = server.admin("/status").await.json()["warnings"].to_string();
    assert!(warnings.contains(text), "{warnings}");
}

#[tokio::test]
async fn a_type_whose_order_is_out_of_reach_is_text_and_draws_a_warning() {
    for (kind, setup, declaration) in [
        (
            Kind::Postgres,
            "CREATE SCHEMA far; CREATE EXTENSION citext SCHEMA far;",
            "far.citext",
        ),
        (
            Kind::Mysql,
            "",
            "ENUM('a', 'B', 'c', '👍', '👎') COLLATE utf8mb4_bin",
        ),
    ] {
        let script = format!(
            "{setup} CREATE TABLE things (id INTEGER PRIMARY KEY, name {declaration});
             INSERT INTO things VALUES (1, 'a'), (2, 'B'), (3, 'c')"
        );
        let database = Database::with(kind, &script).await;
        let server = serve_things(&database).await;
        expect_warning(&server, "field 'name' is compared and sorted as text").await;
        let mut found = paged(&server, &format!("{THINGS}?sort=name&limit=1"), "id").await;
        found.sort();
        assert_eq!(found, [1, 2, 3], "{kind:?}");
    }
}

#[tokio::test]
async fn a_null_where_none_is_declared_loses_no_row() {
    let sqlite = "
        CREATE TABLE things (code TEXT PRIMARY KEY, id INTEGER);
        INSERT INTO things VALUES (NULL, 1), (NULL, 2), ('a', 3), ('b', 4)";
    let postgres = "
        CREATE DOMAIN code AS text NOT NULL;
        CREATE TABLE codes (id int, code code);
        INSERT INTO codes VALUES (3, 'a'), (4, 'b');
        CREATE VIEW things AS SELECT id, code FROM generate_series(1, 4) id LEFT JOIN codes USING (id)";
    for (kind, script, key) in [
        (Kind::Sqlite, sqlite, "code"),
        (Kind::Postgres, postgres, "id"),
    ] {
        let database = Database::with(kind, script).await;
        let mut things = entity("things");
        things["key"] = json!([key]);
        let server = serve(&capability(&database, json!([things]))).await;
        for sort in ["code", "-code"] {
            let mut found = paged(&server, &format!("{THINGS}?sort={sort}&limit=1"), "id").await;
            found.sort();
            assert_eq!(found, [1, 2, 3, 4], "{kind:?} {sort}");
        }
    }
}

#[tokio::test]
async fn a_table_with_system_versioning_has_its_declared_key() {
    let script = "CREATE TABLE things (id INTEGER PRIMARY KEY) WITH SYSTEM VERSIONING; INSERT INTO things VALUES (1)";
    let database = Database::with(Kind::MariaDb, script).await;
    let server = serve_things(&database).await;
    server.get(&format!("{THINGS}/1")).await.expect(200);
}

#[tokio::test]
async fn columns_of_two_collations_are_joined_and_compared() {
    let (general, unicode) = ("COLLATE utf8mb4_general_ci", "COLLATE utf8mb4_unicode_ci");
    for (kind, first, second) in [
        (Kind::Postgres, r#"COLLATE "C""#, r#"COLLATE "en-x-icu""#),
        (Kind::MariaDb, general, unicode),
        (Kind::Mysql, general, unicode),
        (Kind::Mysql, "CHARACTER SET latin1", "CHARACTER SET cp1251"),
    ] {
        let script = format!(
            "CREATE TABLE things (id INTEGER PRIMARY KEY, code VARCHAR(9) {first} UNIQUE, up VARCHAR(9) {second});
             INSERT INTO things VALUES (1, '?', 'ж'), (2, 'b', '?'), (3, 'c', 'c')"
        );
        let database = Database::with(kind, &script).await;
        let mut things = entity("things");
        things["relations"] = json!([
            {"name": "parents", "entity": "things", "join": {"up": "code"}},
            {"name": "children", "entity": "things", "join": {"code": "up"}},
        ]);
        let server = serve(&capability(&database, json!([things]))).await;
        for (relation, expected) in [
            ("parents", json!([null, 1, 3])),
            ("children", json!([2, null, 3])),
        ] {
            let found = server.get(THINGS).query("expand", relation).await;
            let related = found.expect(200).column(relation);
            let related = Vec::from_iter(
                related
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|rows| &rows[0]["id"]),
            );
            assert_eq!(json!(related), expected, "{kind:?} {first} {relation}");
        }
        for filter in [
            "code eq up",
            "code ge up and up ge code",
            "tolower(code) eq up",
            "concat(code, up) eq 'cc'",
        ] {
            let filter = format!("id gt 1 and {filter}");
            let found = server
                .get("/t/odata/v1/things")
                .query("$filter", &filter)
                .await;
            let rows = json!([{"id": 3, "code": "c", "up": "c"}]);
            assert_eq!(
                found.expect(200).json()["value"],
                rows,
                "{kind:?} {first} {filter}"
            );
        }
    }
}

#[tokio::test]
async fn mysql_sorts_rows_with_long_documents_and_rows_without_a_key() {
    let script = "
        CREATE TABLE things (id INTEGER PRIMARY KEY, name VARCHAR(9), body JSON);
        INSERT INTO things SELECT id, name, JSON_ARRAY(REPEAT('x', 300000))
        FROM (SELECT 1 AS id, 'b' AS name UNION SELECT 2, 'c' UNION SELECT 3, 'a') given;
        CREATE TABLE notes (body TEXT);
        INSERT INTO notes SELECT CONCAT(REPEAT('a', 9000), name) FROM things";
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let database = Database::with(kind, script).await;
        let entities = json!([entity("things"), entity("notes")]);
        let spec = json!({"sources": [database.source("main")], "entities": entities});
        let server = serve(&manifests::open(spec, &["list"])).await;
        assert_eq!(
            ids(&server.get(THINGS).query("sort", "name").await),
            [3, 1, 2]
        );
        let mut endings = Vec::new();
        for offset in 0..3 {
            let page = server
                .get(&format!("/t/rest/v1/notes?limit=1&offset={offset}"))
                .await;
            endings.extend(page.data()[0]["body"].as_str().unwrap().chars().last());
        }
        endings.sort();
        assert_eq!(endings, ['a', 'b', 'c'], "{kind:?}");
    }
}

#[tokio::test]
async fn arrays_of_domains_are_read_behind_pgbouncer() {
    let script = "
        CREATE DOMAIN amount AS int; CREATE DOMAIN moment AS timestamptz; CREATE DOMAIN word AS varchar(9);
        CREATE DOMAIN amounts AS amount[]; CREATE TYPE level AS ENUM ('low', 'high');
        CREATE TABLE things (id int PRIMARY KEY, a amount[], b moment[], c word[], d amounts, level level, took interval);
        INSERT INTO things VALUES (1, '{1}', '{2024-03-01 12:00+00}', '{x}', '{2}', 'high', '1 day')";
    let database = Database::with(Kind::Postgres, script).await;
    let pooler = Pooler::start("postgres").await;
    let url = database.at_port(pooler.port).url;
    let source = json!({"name": "main", "postgres": {"url": url, "preparedStatements": false}});
    let all = manifests::open(
        json!({"sources": [source], "entities": [entity("things")]}),
        WRITES,
    );
    let row = json!({"id": 1, "a": [1], "b": ["2024-03-01T12:00:00Z"], "c": ["x"], "d": [2], "level": "high", "took": "1 day"});
    for replica in [serve(&all).await, serve(&all).await] {
        let found = replica
            .get(THINGS)
            .query("filter[level][gt]", "low")
            .query("filter[took][in]", "P1D,never");
        assert_eq!(found.await.expect(200).data(), json!([row]));
    }
}
