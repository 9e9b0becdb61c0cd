//! A write stores its values as they are, in the database's own time zone, or stores nothing.

use caprail_tests::Kind;
use serde_json::json;

use super::samples::{self, POSTGRES_TYPES, Sample};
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
