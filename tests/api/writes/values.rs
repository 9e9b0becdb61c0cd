//! A write stores its values as they are, in the database's own time zone, or stores nothing.

use caprail_tests::Kind;
use serde_json::{Value, json};

use super::samples::{self, POSTGRES_TYPES, Sample};
use crate::gql::data;
use crate::rest::{Fixture, at};

#[tokio::test]
async fn each_value_that_a_column_would_alter_is_refused() {
    for kind in Kind::ALL {
        let mut types = samples::of(kind);
        // PostgreSQL has taken a negative scale since version 15.
        if kind == Kind::Postgres && std::env::var("CAPRAIL_POSTGRES").as_deref() != Ok("13") {
            types.push(("numeric(5,-2)", &[Sample::Altered("1249")]));
        }
        if kind.is_mysql_family() {
            let padded = format!("\"{:256}\"", "x").leak();
            types.push(("TINYTEXT", vec![Sample::Altered(padded)].leak()));
        }
        let columns = types
            .iter()
            .enumerate()
            .map(|(at, (declared, _))| format!(", c{at} {declared}"));
        let setup = if kind == Kind::Postgres {
            POSTGRES_TYPES
        } else {
            ""
        };
        let script = format!(
            "{setup} CREATE TABLE things (id INTEGER PRIMARY KEY{})",
            String::from_iter(columns)
        );
        let fixture = Fixture::new(kind, &script, json!([{"name": "things"}])).await;
        for (position, (declared, samples)) in types.iter().enumerate() {
            for sample in *samples {
                if let Sample::Altered(json) = sample {
                    let body = format!(r#"{{"id": 1, "c{position}": {json}}}"#);
                    let response = fixture.call("POST", &at("things")).json_text(&body).await;
                    assert_eq!(response.status, 422, "{declared} {json}: {}", response.text);
                }
            }
        }
        assert_eq!(
            fixture.database.rows("SELECT count(*) FROM things").await,
            ["0"]
        );
    }
}

/// The servers are nine hours ahead of UTC.
#[tokio::test]
async fn defaults_take_the_database_s_own_time_and_given_instants_keep_theirs() {
    for (kind, instant, now, hours_off) in [
        (
            Kind::Postgres,
            "timestamptz",
            "timestamp DEFAULT localtimestamp",
            "round(extract(epoch FROM localtimestamp - made) / 3600)",
        ),
        (
            Kind::MariaDb,
            "TIMESTAMP",
            "DATETIME DEFAULT NOW()",
            "TIMESTAMPDIFF(HOUR, made, NOW())",
        ),
        (
            Kind::Mysql,
            "TIMESTAMP",
            "DATETIME DEFAULT NOW()",
            "TIMESTAMPDIFF(HOUR, made, NOW())",
        ),
    ] {
        let script = format!(
            "CREATE TABLE events (due {instant} DEFAULT '2000-01-01' PRIMARY KEY, seen {instant} NULL, made {now})"
        );
        let fixture = Fixture::new(kind, &script, json!([{"name": "events"}])).await;
        let (due, seen) = ("2024-03-01T06:30:00Z", "2024-07-01T20:00:00Z");
        assert_eq!(
            fixture
                .post(&at("events"), json!({"due": due}))
                .await
                .data()["due"],
            due
        );
        let url = at(&format!("events/{due}"));
        assert_eq!(
            fixture.patch(&url, json!({"seen": seen})).await.data()["seen"],
            seen
        );
        let stored = format!(
            "SELECT {hours_off} FROM events WHERE due = '2024-03-01 15:30:00' AND seen = '2024-07-02 05:00:00'"
        );
        assert_eq!(fixture.database.rows(&stored).await, ["0"]);
        assert_eq!(fixture.get(&url).await.data()["seen"], seen);
        fixture.delete(&url).await.expect(204);
    }
}

#[tokio::test]
async fn a_shape_that_is_changed_keeps_its_reference_system() {
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let script = "CREATE TABLE places (id INTEGER PRIMARY KEY, spot POINT);
                      INSERT INTO places VALUES (1, ST_GeomFromText('POINT(52 13)', 4326))";
        let fixture = Fixture::new(kind, script, json!([{"name": "places"}])).await;
        fixture
            .patch(&at("places/1"), json!({"spot": "POINT(48 11)"}))
            .await
            .expect(200);
        let stored = fixture
            .database
            .rows("SELECT ST_AsText(spot), ST_SRID(spot) FROM places")
            .await;
        assert_eq!(stored, ["POINT(48 11)|4326"]);
    }
}

#[tokio::test]
async fn a_table_without_transactions_takes_one_row_at_a_time_and_says_so() {
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let script = "CREATE TABLE logs (id INTEGER PRIMARY KEY) ENGINE = MyISAM;
                      CREATE VIEW inner_logs AS SELECT id FROM logs; CREATE VIEW outer_logs AS SELECT id FROM inner_logs;
                      CREATE TABLE safe (id INTEGER PRIMARY KEY)";
        let entities =
            json!([{"name": "logs"}, {"name": "outer_logs", "key": ["id"]}, {"name": "safe"}]);
        let fixture = Fixture::new(kind, script, entities).await;
        let warnings = fixture.admin("/status").await.json()["warnings"].to_string();
        for (id, name) in [(1, "logs"), (2, "outer_logs")] {
            let twice = fixture.post(&at(name), json!([{"id": 7}, {"id": 7}])).await;
            twice.expect_error(422, "no transactions");
            fixture.post(&at(name), json!({"id": id})).await.expect(201);
            assert!(
                warnings.contains(&format!("entity {name}: its storage engine")),
                "{warnings}"
            );
        }
        assert!(!warnings.contains("safe"), "{warnings}");
        assert_eq!(
            fixture.database.rows("SELECT id FROM logs").await,
            ["1", "2"]
        );
    }
}

#[tokio::test]
async fn concurrent_updates_that_repeat_some_values_leave_one_whole_row() {
    for kind in Kind::ALL {
        let script = "CREATE TABLE pairs (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER); INSERT INTO pairs VALUES (1, 0, 0)";
        let fixture = Fixture::new(kind, script, json!([{"name": "pairs"}])).await;
        for round in 0..5 {
            let patch = |b: i32| {
                fixture
                    .patch(&at("pairs/1"), json!({"a": b % 2, "b": b}))
                    .into_future()
            };
            for response in futures::future::join_all((round..round + 8).map(patch)).await {
                let row = response.data();
                assert_eq!(row["a"], row["b"].as_i64().unwrap() % 2);
            }
        }
    }
}

#[tokio::test]
async fn a_value_inside_another_is_stored_exactly_or_refused() {
    let mut script = r#"
        CREATE DOMAIN cents AS numeric(5,2);
        CREATE TYPE price AS (gone int, label varchar(4), amount numeric(5,2), day date, fee money);
        ALTER TYPE price DROP ATTRIBUTE gone;
        CREATE DOMAIN known_price AS price;
        CREATE TYPE band AS RANGE (subtype = cents);
        CREATE TYPE offer AS (price price, steps cents[], band band, tags varchar(1)[]);
        CREATE TABLE things (id serial PRIMARY KEY, price price, known known_price, band band, offer offer, prices price[]);"#
        .to_owned();
    // Each is a column, a value that it keeps, and one that it would alter.
    let mut cases = vec![
        ("price", r#"("1,""2",1.230,,)"#, "(a,1.239,,)"),
        ("price", r#"(a\,b,"1.2"3,,)"#, r#"(a\,b,"1.2"39,,)"#),
        ("price", "(,123e-2,,)", "(, 1239e-3 ,,)"),
        ("price", "(abcd,NaN,,)", "(abcd ,1,,)"),
        (
            "price",
            "(,,2024-03-01T00:00:00+02,)",
            "(,,2024-03-01 10:00,)",
        ),
        ("price", r#"(,,,"$1,000.25")"#, "(,,,$1.255)"),
        ("known", "(a,.5,,)", "(a,.505,,)"),
        ("band", "[1.25,)", "(,1.255]"),
        ("band", "empty", "[1.001,2)"),
        ("offer", r#"("(a,1.5,,)",,,)"#, r#"("(a,1.555,,)",,,)"#),
        (
            "offer",
            r#"(,"{{1,NULL},{2,3.5}}",,)"#,
            r#"(,"{{1,2},{3,4.001}}",,)"#,
        ),
        ("offer", r#"(,,"[1,2.5]",)"#, r#"(,,"[1,2.501]",)"#),
        ("offer", r#"(,,,"{a , b,NULL}")"#, r#"(,,,"{""a ""}")"#),
        ("prices", "(a,1.25,,)", "(a,1.255,,)"),
    ];
    if std::env::var("CAPRAIL_POSTGRES").as_deref() != Ok("13") {
        script += "ALTER TABLE things ADD bands band_multirange";
        cases.push(("bands", "{[1,2), [3,4.25]}", "{[1,2), [3,4.255]}"));
    }
    let fixture = Fixture::new(Kind::Postgres, &script, json!([{"name": "things"}])).await;
    for (column, kept, altered) in &cases {
        let row = |text: &str| match *column {
            "prices" => json!({"prices": [text]}),
            _ => json!({*column: text}),
        };
        println!("{column} {kept} {altered}");
        fixture.post(&at("things"), row(kept)).await.expect(201);
        let refused = fixture.post(&at("things"), row(altered)).await;
        refused.expect_error(422, &format!("'{column}' has a part"));
    }
    let count = fixture.database.rows("SELECT count(*) FROM things").await;
    assert_eq!(count, [cases.len().to_string()]);
}

#[tokio::test]
async fn new_rows_are_shown_however_their_keys_were_spelled() {
    for kind in [Kind::Postgres, Kind::MariaDb, Kind::Mysql] {
        let script = "CREATE TABLE slots (starts TIME PRIMARY KEY)";
        let fixture = Fixture::new(kind, script, json!([{"name": "slots"}])).await;
        let rows = json!([{"starts": "9:00"}, {"starts": "08:00:00"}, {"starts": "7:30"}]);
        assert_eq!(
            fixture.post(&at("slots"), rows).await.column("starts"),
            json!(["09:00:00", "08:00:00", "07:30:00"])
        );
        let listed = fixture.get(&at("slots?filter[starts][in]=9:00,7:30,6:00"));
        assert_eq!(
            listed.await.column("starts"),
            json!(["07:30:00", "09:00:00"])
        );
    }
}

#[tokio::test]
async fn graphql_takes_back_a_value_that_is_not_of_its_field_s_type() {
    for (kind, script, stored) in [
        (
            Kind::Postgres,
            "CREATE TABLE things (id int PRIMARY KEY, note text, a int[], b text[]);
             INSERT INTO things VALUES (1, 'old', '{{1,2},{3,4}}', '{{x},{y}}')",
            "1|new|{{1,2},{3,4}}|{{x},{y}}",
        ),
        (
            Kind::Sqlite,
            "CREATE TABLE things (id INTEGER PRIMARY KEY, note TEXT, a INTEGER, b BOOLEAN);
             INSERT INTO things VALUES (1, 'old', 'n/a', 'maybe')",
            "1|new|n/a|maybe",
        ),
    ] {
        let fixture = Fixture::new(kind, script, json!([{"name": "things"}])).await;
        let read = json!({"query": "{ get_things(id: 1) { id note a b } }"});
        let mut row = data(&fixture.post("/t/gql/v1", read).await)["get_things"].take();
        let query = "mutation($row: things_patch!) { update_things(id: 1, input: $row) { id } }";
        let update = |row: &Value| {
            let body = json!({"query": query, "variables": {"row": row}});
            fixture.post("/t/gql/v1", body)
        };
        row["note"] = json!("new");
        data(&update(&row).await);
        row["a"] = json!("other");
        assert!(update(&row).await.json()["errors"].is_array());
        assert_eq!(
            fixture.database.rows("SELECT * FROM things").await,
            [stored]
        );
    }
}
