//! Types and names: each value comes back exactly, and means the same on every database.

use caprail_tests::{Kind, encode};
use serde_json::{Value, json};

use crate::rest::{Fixture, at, every_page};

const UUID: &str = "0b9f3c1e-8d4a-4f6b-9a57-2c1d0e3f4a5b";

/// An empty table `things` with a column of each of the database's ordinary types.
pub async fn assorted(kind: Kind) -> Fixture {
    let script = match kind {
        Kind::Sqlite => {
            "CREATE TABLE things (
               id INTEGER PRIMARY KEY, flag BOOLEAN, big BIGINT, price NUMERIC(10,2), ratio REAL, note TEXT,
               day DATE, moment DATETIME, document JSON, bytes BLOB)"
        }
        Kind::Postgres => {
            "CREATE TYPE mood AS ENUM ('sad', 'ok');
             CREATE TABLE things (
               id SERIAL PRIMARY KEY, flag BOOLEAN, big BIGINT, price NUMERIC(10,2), ratio FLOAT8, note TEXT,
               day DATE, moment TIMESTAMPTZ, document JSONB, bytes BYTEA,
               small SMALLINT, wide NUMERIC, single REAL, local TIMESTAMP, clock TIME, span INTERVAL,
               token UUID, mood mood, moods mood[], numbers INTEGER[], address INET, spot POINT)"
        }
        Kind::MariaDb | Kind::Mysql => {
            "CREATE TABLE things (
               id INTEGER AUTO_INCREMENT PRIMARY KEY, flag BOOLEAN, big BIGINT, price NUMERIC(10,2), ratio DOUBLE,
               note TEXT, day DATE, moment TIMESTAMP(6) NULL, document JSON, bytes BLOB,
               small TINYINT UNSIGNED, wide DECIMAL(40,10), single FLOAT, local DATETIME(6), clock TIME,
               token UUID, mood ENUM('sad', 'ok'), huge BIGINT UNSIGNED, born YEAR)"
        }
    };
    let entities = json!([{"name": "things", "relations": [
        {"name": "itself", "entity": "things", "join": {"id": "id"}},
    ]}]);
    // MySQL has no type for UUIDs.
    let uuid = if kind == Kind::Mysql {
        "CHAR(36)"
    } else {
        "UUID"
    };
    Fixture::new(kind, &script.replace("UUID", uuid), entities).await
}

/// Writes each field's JSON, and expects those very characters from every way of reading it.
async fn check_round_trip(fixture: &Fixture, values: &[(&str, &str)]) {
    for (field, json) in values {
        let body = format!("{{\"{field}\":{json}}}");
        let created = fixture.call("POST", &at("things")).json_text(&body).await;
        let location = created.expect(201).header("location").unwrap();
        let read = fixture.get(location).query("expand", "itself").await;
        for (response, pointer) in [
            (&created, "data"),
            (read.expect(200), "data"),
            (&read, "data/itself"),
        ] {
            let sent = response.raw(&format!("/{pointer}/{field}"));
            let sent = if sent.starts_with('{') {
                sent.replace(' ', "")
            } else {
                sent.into()
            };
            assert_eq!(&sent, json, "{field} in {pointer} of {}", response.url);
        }
        if !json.starts_with(['{', '[']) && *json != "null" && *field != "document" {
            let value = serde_json::from_str(json).unwrap_or_else(|_| (*json).to_owned());
            let found = fixture
                .get(&at("things"))
                .query(&format!("filter[{field}]"), &value)
                .await;
            assert_eq!(
                found.column("id"),
                json!([created.data()["id"]]),
                "{}",
                found.url
            );
        }
    }
}

#[tokio::test]
async fn the_types_that_all_databases_have_come_back_as_they_were_written() {
    let bytes = format!("\"{}/w==\"", "+vv8".repeat(33));
    for kind in Kind::ALL {
        let values = [
            ("flag", "true"),
            ("flag", "false"),
            ("big", "-9223372036854775808"),
            ("big", "9223372036854775807"),
            ("price", "-12345678.90"),
            ("price", "3.00"),
            ("ratio", "0.1"),
            ("ratio", "0.30000000000000004"),
            ("note", r#""𝄞 \"é\" \\ \n\t<b>""#),
            ("note", r#""007""#),
            ("day", r#""2024-02-29""#),
            ("moment", r#""2024-03-01T06:30:00.123456Z""#),
            ("moment", r#""2021-01-01T00:00:00Z""#),
            ("document", r#"{"n":"tea","big":9007199254740993}"#),
            ("document", r#""text""#),
            ("bytes", &bytes),
        ];
        let fixture = assorted(kind).await;
        check_round_trip(&fixture, &values).await;
        let length = fixture
            .database
            .rows("SELECT max(length(bytes)) FROM things")
            .await;
        assert_eq!(length, ["100"]);
    }
}

#[tokio::test]
async fn each_servers_own_types_come_back_as_they_were_written() {
    let token = format!("\"{UUID}\"");
    let shared = [
        ("small", "200"),
        ("wide", "123456789012345678901234567890.0123456789"),
        ("single", "0.1"),
        ("local", r#""2024-03-01T06:30:00.123456Z""#),
        ("clock", r#""12:30:00""#),
        ("token", &token),
        ("mood", r#""ok""#),
    ];
    let postgres = [
        ("moods", r#"["sad","ok"]"#),
        ("moods", "[]"),
        ("moods", r#"["ok",null]"#),
        ("moods", "null"),
        ("numbers", "[[1,2],[3,4]]"),
        ("span", r#""02:00:00""#),
        ("address", r#""10.0.0.0/8""#),
        ("spot", r#""(1,2)""#),
    ];
    let mariadb = [("huge", "18446744073709551615"), ("born", "1999")];
    for (kind, own) in [(Kind::Postgres, &postgres[..]), (Kind::MariaDb, &mariadb)] {
        let fixture = assorted(kind).await;
        check_round_trip(&fixture, &[&shared, own].concat()).await;
        let unknown = fixture.get(&at("things?filter[mood]=elated")).await;
        assert_eq!(unknown.data(), json!([]));
    }
}

#[tokio::test]
async fn keys_beyond_a_float_keep_every_digit() {
    let script = "
        CREATE TABLE nodes (id BIGINT PRIMARY KEY, parent_id BIGINT);
        INSERT INTO nodes VALUES
          (9007199254740992, NULL), (9007199254740993, 9007199254740992), (9007199254740994, 9007199254740993);";
    let entities = json!([
        {"name": "nodes", "relations": [{"name": "parent", "entity": "nodes", "join": {"parent_id": "id"}}]},
        {"name": "quoted", "table": "nodes", "fields": [{"name": "id", "asString": true}]},
    ]);
    let odd = 9_007_199_254_740_993_i64;
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, script, entities.clone()).await;
        let only = fixture.get(&at(&format!("nodes?filter[id]={odd}"))).await;
        assert_eq!(only.column("id"), json!([odd]));
        let child = fixture
            .get(&at(&format!("nodes/{}?expand=parent", odd + 1)))
            .await;
        assert_eq!(child.data()["parent"]["id"], odd);
        let pages = every_page(&fixture, &at("nodes?limit=1&fields=id")).await;
        assert_eq!(
            pages,
            json!([{"id": odd - 1}, {"id": odd}, {"id": odd + 1}])
        );
        let as_strings = fixture
            .get(&only.url)
            .accept("application/json;IEEE754Compatible=true")
            .await;
        let declared = fixture.get(&at(&format!("quoted?filter[id]={odd}"))).await;
        for response in [as_strings, declared] {
            assert_eq!(response.column("id"), json!([odd.to_string()]));
        }
    }
}

#[tokio::test]
async fn sums_and_averages_are_exact() {
    let script = "
        CREATE TABLE numbers (id INTEGER PRIMARY KEY, big BIGINT, small INTEGER, price NUMERIC(10,2));
        INSERT INTO numbers VALUES (1, 9000000000000000000, 47, 0.10), (2, 9000000000000000000, 48, 0.20);";
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, script, json!([{"name": "numbers"}])).await;
        let url = at("numbers?metrics=avg(big),sum(big),avg(small),sum(price),count()");
        let expected = r#"{"avg_big":9000000000000000000,"sum_big":18000000000000000000,"avg_small":47.5,"sum_price":0.30,"count":2}"#;
        assert_eq!(fixture.get(&url).await.expect(200).raw("/data/0"), expected);
        let none = fixture.get(&url).query("filter[id]", "0").await.data();
        assert_eq!(
            (&none[0]["sum_price"], &none[0]["count"]),
            (&Value::Null, &json!(0))
        );
    }
}

#[tokio::test]
async fn an_instant_is_the_same_in_any_zone_and_a_date_is_its_whole_day() {
    for (kind, ty, zoned) in [
        (Kind::Sqlite, "DATETIME", "2024-03-01T12:00:00.123456+05:30"),
        (
            Kind::Postgres,
            "TIMESTAMPTZ",
            "2024-03-01T12:00:00.123456+05:30",
        ),
        (Kind::MariaDb, "TIMESTAMP(6)", "2024-03-01 15:30:00.123456"),
        (Kind::Mysql, "TIMESTAMP(6)", "2024-03-01 15:30:00.123456"),
    ] {
        let plain = if kind == Kind::Postgres {
            "TIMESTAMP"
        } else {
            "DATETIME"
        };
        let script = format!(
            "CREATE TABLE events (id INTEGER PRIMARY KEY, zoned {ty} NULL, plain {plain});
             INSERT INTO events VALUES
               (1, '{zoned}', '2021-01-02 00:00:00'), (2, NULL, '2021-01-02 23:59:59'), (3, NULL, '2021-01-03 00:00:00');"
        );
        let fixture = Fixture::new(kind, &script, json!([{"name": "events"}])).await;
        let first = json!({"id": 1, "zoned": "2024-03-01T06:30:00.123456Z", "plain": "2021-01-02T00:00:00Z"});
        assert_eq!(fixture.get(&at("events/1")).await.data(), first);
        for (query, ids) in [
            ("filter[zoned]=2024-03-01T06:30:00.123456Z", json!([1])),
            (
                "filter[zoned]=2024-03-01T12:00:00.123456%2B05:30",
                json!([1]),
            ),
            ("filter[zoned]=2024-03-01T06:30:00.123Z", json!([])),
            ("range[plain]=2021-01-01,2021-01-02", json!([1, 2])),
            ("range[plain]=(2021-01-02,)", json!([3])),
            ("filter[plain]=2021-01-02", json!([1, 2])),
            ("filter[plain][lte]=2021-01-02T00:00:00", json!([1])),
        ] {
            assert_eq!(
                fixture
                    .get(&at(&format!("events?{query}")))
                    .await
                    .column("id"),
                ids,
                "{query}"
            );
        }
    }
}

#[tokio::test]
async fn a_generated_uuid_is_the_key_of_the_next_call() {
    for (kind, default) in [
        (Kind::Postgres, "gen_random_uuid()"),
        (Kind::MariaDb, "uuid()"),
    ] {
        let script =
            format!("CREATE TABLE tickets (id UUID DEFAULT {default} PRIMARY KEY, note TEXT)");
        let fixture = Fixture::new(kind, &script, json!([{"name": "tickets"}])).await;
        let created = fixture
            .post(&at("tickets"), json!({"note": "n"}))
            .await
            .data();
        let id = created["id"].as_str().unwrap();
        assert_eq!(fixture.database.rows("SELECT id FROM tickets").await, [id]);
        for text in [id, &id.to_uppercase()] {
            assert_eq!(
                fixture.get(&at(&format!("tickets/{text}"))).await.data(),
                created
            );
        }
        fixture
            .get(&at(&format!("tickets/{UUID}")))
            .await
            .expect_error(404, "NOT_FOUND");
    }
}

#[tokio::test]
async fn odd_and_long_names_select_filter_sort_and_write() {
    let long = "t".repeat(63);
    let script = format!(
        r#"CREATE TABLE "Line Items" (
             id INTEGER PRIMARY KEY, "Unit Price" NUMERIC(5,2), "order" INTEGER, "a.b" VARCHAR(9), "x""`,'?" INTEGER);
           INSERT INTO "Line Items" VALUES (1, 2.50, 2, 'p', 7), (2, 1.25, 1, 'q', 8);
           CREATE TABLE {long} (id INTEGER PRIMARY KEY, up INTEGER);
           INSERT INTO {long} VALUES (1, NULL), (2, 1), (3, 2), (4, 3), (5, 4);"#
    );
    let entities = json!([
        {"name": "items", "table": "Line Items"},
        {"name": "chain", "table": long, "relations": [{"name": "above", "entity": "chain", "join": {"up": "id"}}]},
    ]);
    let worst = "x\"`,'?";
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, &script, entities.clone()).await;
        let chosen = fixture
            .get(&at(
                "items?fields=Unit+Price,a.b&sort=order&filter[a.b][ne]=z",
            ))
            .await;
        let expected = json!([{"Unit Price": 1.25, "a.b": "q"}, {"Unit Price": 2.5, "a.b": "p"}]);
        assert_eq!(chosen.data(), expected);
        fixture
            .patch(&at("items/1"), json!({worst: 9, "order": 3}))
            .await
            .expect(200);
        let quoted = encode(&format!("\"{}\"", worst.replace('"', "\"\"")));
        let url = format!(
            "items?filter[{}]=9&range[Unit+Price]=2,3&fields={quoted}",
            encode(worst)
        );
        assert_eq!(fixture.get(&at(&url)).await.data(), json!([{worst: 9}]));
        let top = fixture
            .get(&at("chain/5?expand=above.above.above.above"))
            .await
            .data();
        assert_eq!(top.pointer("/above/above/above/above/id"), Some(&json!(1)));
    }
}

#[tokio::test]
async fn a_value_at_the_edge_of_its_type_is_stored_or_refused_but_never_fails_the_server() {
    let numbers = "-0.0 1.5 40000 9223372036854775807 18446744073709551616 1e39 1e308 1e400 5e-324 NaN Infinity";
    let instants = "0000-01-01T00:00:00Z 0001-01-01T00:00:00+05:00 9999-12-31T23:59:59-05:00 \
        2016-12-31T23:59:60Z 1969-12-31T23:59:59.999999999Z";
    for kind in Kind::ALL {
        let fixture = assorted(kind).await;
        let root = fixture.get(&at("")).await.data();
        for field in &root["actions"][0]["fields"].as_array().unwrap()[1..] {
            let name = field["name"].as_str().unwrap();
            let edges = match field["type"].as_str().unwrap() {
                "integer" | "decimal" | "float" => numbers,
                "timestamp" => instants,
                "date" => "0000-01-01 1582-10-10 9999-12-31",
                "text" => " 𝄞 25:00 \u{ffff}",
                "uuid" => "ffffffff-ffff-ffff-ffff-ffffffffffff",
                _ => continue,
            };
            for edge in edges.split(' ') {
                let written = fixture.post(&at("things"), json!({name: edge})).await;
                let filter = format!("filter[{name}][gte]");
                let read = fixture.get(&at("things")).query(&filter, edge).await;
                let statuses = (written.status, read.status);
                assert!(
                    matches!(statuses, (201, 200) | (422, 200 | 400)),
                    "{name} = {edge}: {statuses:?}"
                );
            }
        }
    }
}
