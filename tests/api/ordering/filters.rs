//! Filters, keys and aggregates on the types that are served as text.

use caprail_tests::{Database, Kind, eventually};
use serde_json::json;

use super::{THINGS, capability, entity, filtered, ids, plain_ids, portable, serve, serve_things};

pub const SERVERS: [Kind; 3] = [Kind::Postgres, Kind::MariaDb, Kind::Mysql];

/// The order of each column is that of the ids, and is not that of its text.
pub async fn tasks(kind: Kind) -> Database {
    let labels = "('low', 'medium', 'high')";
    let (setup, level, time, longest) = match kind {
        Kind::Postgres => (
            format!("CREATE TYPE level AS ENUM {labels};"),
            "level".into(),
            "interval",
            "5 days",
        ),
        _ => (String::new(), format!("ENUM {labels}"), "TIME", "120:00"),
    };
    let script = format!(
        "{setup} CREATE TABLE things (id INTEGER PRIMARY KEY, level {level}, took {time});
         CREATE INDEX by_level ON things (level);
         INSERT INTO things VALUES (1, 'low', '-01:00'), (2, 'medium', '99:00'), (3, 'high', '100:00'),
                                   (4, 'high', '{longest}'), (5, NULL, NULL)"
    );
    Database::with(kind, &script).await
}

#[tokio::test]
async fn an_enum_compares_in_its_declared_order() {
    for kind in SERVERS {
        let database = tasks(kind).await;
        let mut all = capability(&database, json!([entity("things")]));
        all.extend([
            portable("urgent", "SELECT id FROM things WHERE 'low' < level ORDER BY level DESC, id"),
            portable("others", "SELECT id FROM things WHERE level NOT IN ('none', 'low') AND level <> 'gone' ORDER BY id"),
            portable("spelled", "SELECT id FROM things WHERE id < 4 ORDER BY CAST(level AS TEXT)"),
        ]);
        let server = serve(&all).await;
        for (operator, value, expected) in [
            ("gte", "medium", &[2, 3, 4][..]),
            ("lt", "high", &[1, 2]),
            ("eq", "high", &[3, 4]),
            ("eq", "HIGH", &[]),
            ("eq", "2", &[]),
            ("gt", "none", &[]),
            ("ne", "none", &[1, 2, 3, 4, 5]),
            ("in", "none,low,😀", &[1]),
            ("like", "%i%", &[2, 3, 4]),
        ] {
            let found = filtered(&server, "level", operator, value).await;
            assert_eq!(ids(&found), expected, "{kind:?} {operator} {value}");
        }
        for (action, expected) in [
            ("urgent", [3, 4, 2]),
            ("others", [2, 3, 4]),
            ("spelled", [3, 1, 2]),
        ] {
            let found = server.get(&format!("/t/rest/v1/{action}")).await;
            assert_eq!(ids(&found), expected, "{kind:?} {action}");
        }
        let groups = server.get(THINGS).query("group", "level").await;
        assert_eq!(
            groups.column("level"),
            json!([null, "low", "medium", "high"])
        );
        let metrics = "min(level),max(level),min(took),max(took)";
        let extremes = server.get(THINGS).query("metrics", metrics).await;
        let longest = server.get(&format!("{THINGS}/4")).await.data()["took"].clone();
        assert_eq!(
            extremes.data()[0],
            json!({"min_level": "low", "max_level": "high", "min_took": "-01:00:00", "max_took": longest}),
            "{kind:?}"
        );
    }
}

#[tokio::test]
async fn schemas_list_an_enums_labels_and_keep_its_type() {
    for kind in SERVERS {
        let database = tasks(kind).await;
        let server = serve_things(&database).await;
        let level = json!({"type": ["string", "null"], "enum": ["low", "medium", "high", null]});
        let openapi = server.get("/t/rest/v1/openapi.json").await.json();
        assert_eq!(
            openapi["components"]["schemas"]["things"]["properties"]["level"],
            level
        );

        let list = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
        let tools = server
            .post("/t/mcp/v1", list)
            .header("mcp-protocol-version", "2025-11-25");
        let tools = tools.await.json().to_string();
        assert!(tools.contains(&level["enum"].to_string()), "{tools}");
        assert!(tools.contains("level (low < medium < high)"), "{tools}");

        let query = json!({"query": "{ things(filter: {level: {gte: \"medium\"}}) { id } }"});
        let found = server.post("/t/gql/v1", query).await.json();
        assert_eq!(
            found["data"]["things"],
            json!([{"id": 2}, {"id": 3}, {"id": 4}]),
            "{found}"
        );
    }
}

const POSTGRES: &str = "
    CREATE EXTENSION ltree; CREATE EXTENSION hstore;
    CREATE TABLE things (id int PRIMARY KEY, at time, took interval, host inet, net cidr, card macaddr,
                         span int4range, path ltree, tags hstore, words tsvector);
    INSERT INTO things VALUES
        (1, '10:30', '10 days', '10.0.0.9', '10.0.0.0/8', '08:00:2b:01:02:03', '[1,5)', 'a.b', 'a=>1', 'a b'),
        (2, '09:00', '24 hours', '10.0.0.10', '9.0.0.0/8', '08:00:2b:01:02:04', '[10,11)', 'a', 'b=>1', 'b'),
        (3, '23:00', '1 day', '9.0.0.1', '11.0.0.0/8', 'ff:00:2b:01:02:04', '[9,11)', 'b', 'c=>1', 'c');
    INSERT INTO things (id) VALUES (4)";

#[tokio::test]
async fn a_value_may_be_written_in_any_way_that_postgres_reads() {
    let database = Database::with(Kind::Postgres, POSTGRES).await;
    let server = serve_things(&database).await;
    for (field, value) in [
        ("at", "10:30"),
        ("at", "9:00 AM"),
        ("took", "2 days"),
        ("took", "P1D"),
        ("host", "10.0.0.9"),
        ("net", "10.0.0.0/8"),
        ("card", "08-00-2B-01-02-03"),
        ("span", "[1,4]"),
        ("path", "a.b"),
        ("words", "b a"),
    ] {
        for (operator, sign) in [
            ("eq", "="),
            ("ne", "IS DISTINCT FROM"),
            ("gt", ">"),
            ("lte", "<="),
        ] {
            let plain = format!("SELECT id FROM things WHERE {field} {sign} '{value}' ORDER BY id");
            let found = filtered(&server, field, operator, value).await;
            assert_eq!(ids(&found), plain_ids(&database, &plain).await, "{plain}");
        }
    }
    assert_eq!(ids(&filtered(&server, "tags", "eq", "a => 1").await), [1]);
    let groups = server
        .get(&format!("{THINGS}?group=took&metrics=count()"))
        .await;
    assert_eq!(groups.column("count"), json!([1, 2, 1]));
    let extremes = server
        .get(&format!("{THINGS}?metrics=min(host),max(span),min(card)"))
        .await;
    assert_eq!(
        extremes.data()[0],
        json!({"min_host": "9.0.0.1/32", "max_span": "[10,11)", "min_card": "08:00:2b:01:02:03"})
    );
}

#[tokio::test]
async fn text_that_is_no_value_of_the_type_matches_no_row() {
    let database = Database::with(Kind::Postgres, POSTGRES).await;
    let server = serve_things(&database).await;
    for field in [
        "at", "took", "host", "net", "card", "span", "path", "tags", "words",
    ] {
        for (operator, expected) in [("eq", &[][..]), ("gt", &[]), ("ne", &[1, 2, 3, 4])] {
            let found = filtered(&server, field, operator, "'a..=>").await;
            assert_eq!(ids(&found), expected, "{field} {operator}");
        }
    }
    assert_eq!(
        ids(&filtered(&server, "path", "in", "a..,a,!,b,a b").await),
        [2, 3]
    );
    let exported = server
        .export(&format!("{THINGS}?filter[path][in]=a..,a&fields=id"))
        .await;
    assert_eq!(exported, json!([{"id": 2}]));
}

#[tokio::test]
async fn a_key_of_such_a_type_finds_its_row_through_its_index() {
    let script = "
        CREATE TABLE things (host inet PRIMARY KEY, id int);
        INSERT INTO things SELECT '10.0.0.0'::inet + n, n FROM generate_series(1, 5000) n;
        ANALYZE things";
    let database = Database::with(Kind::Postgres, script).await;
    let scans = "SELECT idx_scan FROM pg_stat_user_tables";
    let server = serve_things(&database).await;
    let row = format!("{THINGS}/10.0.0.9");
    assert_eq!(server.get(&row).await.data()["id"], 9);
    server.patch(&row, json!({"id": 0})).await.expect(200);
    server
        .delete(&format!("{THINGS}/nowhere"))
        .await
        .expect(404);
    assert_eq!(
        ids(&filtered(&server, "host", "lt", "10.0.0.3").await),
        [1, 2]
    );
    // A session reports its counts when it ends, if not before.
    drop(server);
    eventually("the index is used", async || {
        plain_ids(&database, scans).await[0] >= 3
    })
    .await;
}

#[tokio::test]
async fn text_that_a_mysql_column_cannot_hold_matches_no_row() {
    let script = "
        CREATE TABLE things (id INTEGER PRIMARY KEY, name VARCHAR(9) CHARACTER SET latin1,
                             level ENUM('?', 'é') CHARACTER SET latin1, at TIME);
        INSERT INTO things VALUES (1, '?', '?', '10:30'), (2, 'é', 'é', '838:59:59')";
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let database = Database::with(kind, script).await;
        let mut all = capability(&database, json!([entity("things")]));
        all.push(portable(
            "first",
            "SELECT id, name FROM things ORDER BY id LIMIT 5",
        ));
        let server = serve(&all).await;
        for (field, operator, value, expected) in [
            ("name", "eq", "😀", &[][..]),
            ("name", "gte", "😀", &[]),
            ("name", "ne", "😀", &[1, 2]),
            ("name", "in", "😀,é", &[2]),
            ("level", "in", "😀,é", &[2]),
            ("at", "lte", "10:30", &[1]),
            ("at", "eq", "10:30x", &[]),
            ("at", "eq", "900:00", &[]),
        ] {
            let found = filtered(&server, field, operator, value).await;
            assert_eq!(ids(&found), expected, "{kind:?} {field} {operator}");
        }
        let derived = server
            .get("/t/rest/v1/first")
            .query("filter[name][in]", "😀,é");
        assert_eq!(ids(&derived.await), [2], "{kind:?}");
    }
}

#[tokio::test]
async fn a_mysql_float_keeps_its_digits_and_a_bit_field_its_number() {
    let script = "
        CREATE TABLE things (id INTEGER PRIMARY KEY, latitude FLOAT, wide BIT(64), narrow BIT(8));
        INSERT INTO things (id, latitude) VALUES (1, 52.520008), (2, 52.52), (3, 16777216), (4, 1.1754944e-38)";
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let database = Database::with(kind, script).await;
        let server = serve_things(&database).await;
        let latitudes = json!([52.520008, 52.52, 16777216.0, 1.1754944e-38]);
        assert_eq!(
            server.get(THINGS).await.column("latitude"),
            latitudes,
            "{kind:?}"
        );
        assert_eq!(
            ids(&filtered(&server, "latitude", "eq", "52.520008").await),
            [1]
        );

        let rows =
            json!([{"id": 5, "wide": 5, "narrow": 5}, {"id": 6, "wide": u64::MAX, "narrow": 255}]);
        server.post(THINGS, rows).await.expect(201);
        let stored = database.rows("SELECT wide + 0, narrow + 0 FROM things WHERE id > 4");
        assert_eq!(
            stored.await,
            ["5|5", "18446744073709551615|255"],
            "{kind:?}"
        );
        server
            .post(THINGS, json!({"id": 7, "wide": -1}))
            .await
            .expect(422);
    }
}
