//! Infinity, and dates outside the years 0 to 9999.

use caprail_tests::{Database, Kind};
use serde_json::json;

use super::{THINGS, capability, entity, filtered, ids, portable, serve, serve_things};

const POSTGRES: &str = "
    CREATE TABLE things (day date PRIMARY KEY, id int, at timestamptz);
    INSERT INTO things VALUES ('-infinity', 1, '-infinity'), ('0044-03-15 BC', 2, '0044-03-15 12:00+00 BC'),
        ('2024-03-01', 3, '2024-03-01 12:00+00'), ('20244-03-01', 4, '20244-03-01 12:00+00'), ('infinity', 5, 'infinity')";

#[tokio::test]
async fn they_work_in_filters_and_as_keys() {
    let database = Database::with(Kind::Postgres, POSTGRES).await;
    let server = serve_things(&database).await;
    for field in ["day", "at"] {
        for (operator, value, expected) in [
            ("eq", "infinity", &[5][..]),
            ("lt", "infinity", &[1, 2, 3, 4]),
            ("gt", "-infinity", &[2, 3, 4, 5]),
            ("in", "-infinity,infinity", &[1, 5]),
            ("gt", "9999-12-31", &[4, 5]),
            ("lte", "9999-12-31", &[1, 2, 3]),
            ("eq", "20244-03-01", &[4]),
            ("lte", "-0043-03-15", &[1, 2]),
        ] {
            let found = filtered(&server, field, operator, value).await;
            assert_eq!(ids(&found), expected, "{field} {operator} {value}");
        }
    }
    let odata = server
        .get("/t/odata/v1/things")
        .query("$filter", "at eq 'infinity'");
    assert_eq!(odata.await.expect(200).json()["value"][0]["id"], 5);

    let last = format!("{THINGS}/infinity");
    assert_eq!(server.get(&last).await.data()["id"], 5);
    server
        .patch(&last, json!({"at": "-infinity"}))
        .await
        .expect(200);
    let far = json!({"day": "5874897-12-31", "id": 6, "at": "-0043-03-15T12:00:00Z"});
    assert_eq!(
        server.post(THINGS, far.clone()).await.expect(201).data(),
        far
    );
    let stored = "SELECT day, at AT TIME ZONE 'UTC' FROM things WHERE id > 4 ORDER BY id";
    assert_eq!(
        database.rows(stored).await,
        ["infinity|-infinity", "5874897-12-31|0044-03-15 12:00:00 BC"]
    );
}

#[tokio::test]
async fn they_pass_through_a_window_function() {
    let database = Database::with(Kind::Postgres, POSTGRES).await;
    let mut all = capability(&database, json!([entity("things")]));
    all.extend([
        portable(
            "ranked",
            "SELECT id, day, lag(at) OVER (ORDER BY day DESC) AS later FROM things",
        ),
        portable(
            "open",
            "SELECT id FROM things WHERE day = 'infinity' AND at = 'infinity'",
        ),
    ]);
    let server = serve(&all).await;
    let ranked = server.get("/t/rest/v1/ranked?sort=day").await;
    assert_eq!(
        ranked.expect(200).column("later"),
        json!([
            "-0043-03-15T12:00:00Z",
            "2024-03-01T12:00:00Z",
            "+20244-03-01T12:00:00Z",
            "infinity",
            null
        ])
    );
    assert_eq!(
        ids(&server.get("/t/rest/v1/ranked?filter[day]=-infinity").await),
        [1]
    );
    assert_eq!(ids(&server.get("/t/rest/v1/open").await), [5]);
}

#[tokio::test]
async fn a_database_without_them_compares_with_them_and_stores_none() {
    let script = "
        CREATE TABLE things (id INTEGER PRIMARY KEY, day DATE, at DATETIME(6));
        INSERT INTO things VALUES (1, '0001-01-01', '0001-01-01'), (2, '9999-12-31', '9999-12-31 23:59:59.999999'),
                                  (3, NULL, NULL)";
    for kind in [Kind::Sqlite, Kind::MariaDb, Kind::Mysql] {
        let database = Database::with(kind, script).await;
        let server = serve_things(&database).await;
        for field in ["day", "at"] {
            for (operator, value, expected) in [
                ("lt", "infinity", &[1, 2][..]),
                ("gte", "infinity", &[]),
                ("ne", "infinity", &[1, 2, 3]),
                ("gt", "-infinity", &[1, 2]),
                ("lt", "20244-03-01", &[1, 2]),
                ("gt", "20244-03-01", &[]),
                ("lte", "9999-12-31", &[1, 2]),
                ("lt", "-0043-03-15", &[]),
            ] {
                let found = filtered(&server, field, operator, value).await;
                assert_eq!(ids(&found), expected, "{kind:?} {field} {operator} {value}");
            }
            for far in ["infinity", "20244-03-01"] {
                let written = server.post(THINGS, json!({"id": 4, field: far})).await;
                written.expect_error(422, "years 0 to 9999");
            }
        }
    }
}
