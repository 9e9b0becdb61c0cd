//! `caprail init`, and the API that its manifests give.

use std::fs;

use caprail_tests::{Database, Kind, Launch, Server, conformance};
use serde_json::json;
use tempfile::TempDir;

use super::caprail;

const AIRLINE: &str = r#"
    CREATE TABLE airport (id INTEGER PRIMARY KEY, code VARCHAR(3) UNIQUE);
    CREATE TABLE staff (id INTEGER PRIMARY KEY, boss_id INTEGER, base_code VARCHAR(3),
        FOREIGN KEY (boss_id) REFERENCES staff (id), FOREIGN KEY (base_code) REFERENCES airport (code));
    CREATE TABLE flight (line VARCHAR(2), nr INTEGER, origin_id INTEGER, destination_id INTEGER, PRIMARY KEY (line, nr),
        FOREIGN KEY (origin_id) REFERENCES airport (id), FOREIGN KEY (destination_id) REFERENCES airport (id));
    CREATE TABLE crew (line VARCHAR(2), nr INTEGER, pilot_id INTEGER, PRIMARY KEY (line, nr, pilot_id),
        FOREIGN KEY (line, nr) REFERENCES flight (line, nr), FOREIGN KEY (pilot_id) REFERENCES staff (id));
    CREATE TABLE "2024 Café: Log" ("no" INTEGER, FOREIGN KEY ("no") REFERENCES airport (id));
    CREATE VIEW departures AS SELECT origin_id, count(*) AS n FROM flight GROUP BY origin_id;
    INSERT INTO airport VALUES (1, 'OSL'), (2, 'LIS');
    INSERT INTO staff VALUES (1, NULL, 'OSL'), (2, 1, 'LIS'), (3, 2, 'LIS');
    INSERT INTO flight VALUES ('XA', 7, 1, 2);
    INSERT INTO crew VALUES ('XA', 7, 2), ('XA', 7, 3);
    INSERT INTO "2024 Café: Log" VALUES (2)"#;

/// Runs `init` into a server's folder, and serves it with the variables of the command that it prints.
async fn init_and_serve(url: &str, flags: &[&str]) -> (Server, Vec<(String, String)>) {
    let mut launch = Launch::new("");
    let outcome = caprail(
        &launch.folder(),
        &[&["init", url, "--name", "air", "--out", "."], flags].concat(),
    );
    assert_eq!(outcome.code, 0, "{}", outcome.err);
    let variables = outcome
        .out
        .trim()
        .strip_suffix("caprail serve .")
        .expect("the command that serves them");
    let variables = variables
        .split_whitespace()
        .map(|word| word.split_once('=').unwrap());
    let variables: Vec<_> = variables
        .map(|(name, value)| (name.to_owned(), value.trim_matches('\'').to_owned()))
        .collect();
    for (name, value) in &variables {
        launch = launch.env(name, value);
    }
    let server = launch.start().await;
    assert_eq!(
        server.admin("/status").await.json()["capabilities"]["air"]["faults"],
        json!([])
    );
    (server, variables)
}

#[tokio::test]
async fn foreign_keys_of_every_shape_become_well_named_relations() {
    for kind in Kind::ALL {
        let database = Database::with(kind, AIRLINE).await;
        let (server, _) = init_and_serve(&database.url, &["--anonymous"]).await;
        let get = async |path: &str| server.get(&format!("/air/rest/v1/{path}")).await.data();
        assert_eq!(
            get("flights/XA,7?fields=origin.code,destination.code,pilots.id").await,
            json!({"origin": {"code": "OSL"}, "destination": {"code": "LIS"}, "pilots": [{"id": 2}, {"id": 3}]}),
            "{kind:?}"
        );
        assert_eq!(
            get("staff/2?fields=boss.id,reports.id,base.id,flights.nr").await,
            json!({"boss": {"id": 1}, "reports": [{"id": 3}], "base": {"id": 2}, "flights": [{"nr": 7}]})
        );
        assert_eq!(
            get("airports/1?fields=flights_by_origin.nr,flights_by_destination.nr").await,
            json!({"flights_by_origin": [{"nr": 7}], "flights_by_destination": []})
        );
        assert_eq!(
            get("t-2024-cafe-log?fields=airport.code").await,
            json!([{"airport": {"code": "LIS"}}])
        );
        assert_eq!(get("departures").await, json!([{"origin_id": 1, "n": 1}]));
        server
            .post("/air/rest/v1/airports", json!({"id": 3}))
            .await
            .expect(405);
    }
}

#[tokio::test]
async fn the_password_and_the_api_key_stay_out_of_the_files() {
    let database = Database::with(Kind::Postgres, AIRLINE).await;
    let (server, variables) = init_and_serve(&database.url.replace('@', ":hunter2@"), &[]).await;
    let names: Vec<_> = variables.iter().map(|(name, _)| name.as_str()).collect();
    assert_eq!(
        names,
        [
            "CAPRAIL_SECRET_AIR_DB_URL",
            "CAPRAIL_SECRET_AIR_KEYS_READER"
        ]
    );
    let key = &variables[1].1;
    for file in fs::read_dir(server.folder()).unwrap() {
        let text = fs::read_to_string(file.unwrap().path()).unwrap();
        assert!(!text.contains("hunter2") && !text.contains(key), "{text}");
    }
    server.get("/air/rest/v1/airports").await.expect(401);
    server
        .get("/air/rest/v1/airports")
        .bearer(key)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_postgres_schema_with_partitions_domains_and_enums_is_served() {
    let script = "
        CREATE SCHEMA archive;
        CREATE EXTENSION pg_buffercache;
        CREATE TYPE mood AS ENUM ('ok');
        CREATE DOMAIN ticket AS bigint;
        CREATE TABLE event (id ticket PRIMARY KEY, mood mood) PARTITION BY RANGE (id);
        CREATE TABLE event_low PARTITION OF event FOR VALUES FROM (0) TO (10);
        CREATE TABLE archive.event (id int PRIMARY KEY, cause_id ticket REFERENCES event);
        CREATE MATERIALIZED VIEW moods AS SELECT mood FROM event;
        INSERT INTO event VALUES (1, 'ok');
        INSERT INTO archive.event VALUES (5, 1)";
    let database = Database::with(Kind::Postgres, script).await;
    let (server, _) = init_and_serve(&database.url, &["--anonymous"]).await;
    let actions = caprail_tests::manifests::parse(
        &fs::read_to_string(server.folder().join("actions.yaml")).unwrap(),
    );
    let names: Vec<_> = actions
        .iter()
        .map(|action| action["spec"]["name"].as_str().unwrap())
        .collect();
    assert_eq!(names, ["events", "moods", "archive-events"]);
    let archived = server
        .get("/air/rest/v1/archive-events/5?fields=cause.mood")
        .await;
    assert_eq!(archived.data(), json!({"cause": {"mood": "ok"}}));
}

#[tokio::test]
async fn a_folder_gives_an_entity_for_each_file_and_folder_of_data() {
    let data = TempDir::new().unwrap();
    fs::create_dir(data.path().join("plays")).unwrap();
    for (name, content) in [
        ("Price List.csv", "sku,price\ntea,2.50\n"),
        ("plays/a.ndjson", "{\"n\":1}\n"),
        ("notes.txt", "no table"),
    ] {
        fs::write(data.path().join(name), content).unwrap();
    }
    let (server, _) = init_and_serve(data.path().to_str().unwrap(), &["--anonymous"]).await;
    assert_eq!(
        server
            .get("/air/rest/v1/price-list")
            .await
            .raw("/data/0/price"),
        "2.50"
    );
    assert_eq!(
        server.get("/air/rest/v1/plays").await.data(),
        json!([{"n": 1}])
    );
}

#[tokio::test]
async fn a_file_gets_the_settings_that_it_leaves_no_choice_of_and_the_others_are_reported() {
    let data = TempDir::new().unwrap();
    conformance::run(conformance::python("lake/init_folder.py").current_dir(&data)).await;
    let path = data.path().to_str().unwrap();
    let (server, _) = init_and_serve(path, &["--anonymous"]).await;
    for (entity, rows) in [
        ("book-north", json!([{"n": 1}])),
        ("book-south-east", json!([{"n": 2}])),
        ("packed", json!([{"n": 3}])),
        ("array", json!([{"n": 4}])),
        ("hive", json!([{"n": 5, "day": "mon"}])),
        ("warehouse-shop-orders", json!([{"n": 7}])),
        ("twins", json!([{"n": 1, "n_2": 2}])),
        ("spark", json!([{"n": 1, "t": "a \"b\""}])),
        ("inches", json!([{"n": 1, "t": "\"Big\" Joe"}])),
        ("bank", json!([{"k": "a", "n": 1}, {"k": "b", "n": 2}])),
        ("years", json!([{"d": "1999-07-31"}])),
    ] {
        let served = server.get(&format!("/air/rest/v1/{entity}")).await.data();
        assert_eq!(served, rows, "{entity}");
    }
    let reported = caprail(data.path(), &["init", ".", "--out", "_api"]).err;
    for cause in [
        "Wrote 11 entities",
        "Apache Iceberg",
        "Apache Hudi",
        "book.xlsx, sheet 'Twice'",
        "csv.dateFormat to %d/%m/%Y or %m/%d/%Y",
        "'old.xls' is in a format that is not read",
        "token: it has no extension",
    ] {
        assert!(reported.contains(cause), "{cause}: {reported}");
    }
    for (table, name) in [("warehouse/shop/orders", "orders"), ("hive", "hive")] {
        let (server, _) = init_and_serve(&format!("{path}/{table}"), &["--anonymous"]).await;
        let rows = server.get(&format!("/air/rest/v1/{name}")).await.data();
        assert_eq!(rows.as_array().unwrap().len(), 1, "{name}");
    }
}

#[tokio::test]
async fn errors_name_their_cause_and_overwrite_nothing() {
    let (database, empty) = (
        Database::with(Kind::Sqlite, AIRLINE).await,
        Database::new(Kind::Sqlite).await,
    );
    let folder = TempDir::new().unwrap();
    let package = folder.path().join("package.yaml");
    fs::write(&package, "mine").unwrap();
    for (arguments, cause) in [
        (
            vec![database.url.as_str(), "--out", "."],
            "package.yaml already exists",
        ),
        (vec![&database.url, "--name", "My Shop"], "--name must be"),
        (vec![&empty.url], "holds no table"),
        (vec!["absent.db"], "cannot find absent.db"),
        (vec!["oracle://db"], "oracle:// is not a kind of source"),
    ] {
        let outcome = caprail(folder.path(), &[&["init"], arguments.as_slice()].concat());
        assert!(
            outcome.code == 1 && outcome.err.contains(cause),
            "{}",
            outcome.err
        );
    }
    assert_eq!(fs::read_to_string(package).unwrap(), "mine");
    assert!(!folder.path().join("capability.yaml").exists());
}

#[tokio::test]
async fn no_entity_takes_the_name_of_another_s_operation_or_shows_the_change_log() {
    let script = "
        CREATE TABLE items (id int PRIMARY KEY); CREATE TABLE list_items (id int PRIMARY KEY);
        CREATE SCHEMA caprail_live; CREATE TABLE caprail_live.changes (seq int PRIMARY KEY)";
    let database = Database::with(Kind::Postgres, script).await;
    let (server, _) = init_and_serve(&database.url, &["--anonymous"]).await;
    assert_eq!(server.admin("/status").await.json()["problems"], json!([]));
    server.get("/air/rest/v1/items").await.expect(200);
    server.get("/air/rest/v1/changes").await.expect(404);
}
