//! Digits, types and names that are easily got wrong. MCP shares the fixture.

use caprail_tests::{Database, Kind, Server, manifests};
use serde_json::json;

use super::{OPEN, data, execute, execute_with};

const SCRIPT: &str = r#"
    CREATE TYPE mood AS ENUM ('sad', 'ok');
    CREATE TABLE thing (
        id bigint PRIMARY KEY, twin bigint, price numeric NOT NULL, at timestamptz,
        moods mood[], doc jsonb, token uuid, blob bytea, ratio float8
    );
    INSERT INTO thing (id, twin, price) VALUES
        (9007199254740992, 9007199254740993, 0.10),
        (9007199254740993, 9007199254740992, 12345678901234567890.123456789);
    CREATE TABLE "Line Items" (
        "order" int PRIMARY KEY, "Unit Price" int, "a.b" text, a_b text, "not" text, count int
    );
    INSERT INTO "Line Items" VALUES (1, 5, 'dot', 'bar', '100%', 7), (2, 9, 'dot', 'bar', '1000', 7);"#;

pub async fn edge_cases() -> (Server, Database) {
    let database = Database::with(Kind::Postgres, SCRIPT).await;
    let other = json!({"name": "other", "entity": "things", "join": {"twin": "id"}});
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [
            {"name": "things", "source": "main", "table": "thing", "relations": [other]},
            {"name": "things-page", "source": "main", "table": "thing", "fields": [{"name": "id", "asString": true}]},
            {"name": "line-items", "source": "main", "table": "Line Items"},
        ],
    });
    let all = manifests::open(spec, manifests::WRITES);
    (Server::start(&manifests::join(&all)).await, database)
}

#[tokio::test]
async fn every_digit_survives_literals_variables_and_responses() {
    let (server, _database) = edge_cases().await;
    let selection = "{ id price other { id } }";
    let expected = r#"[{"id":9007199254740993,"price":12345678901234567890.123456789,"other":{"id":9007199254740992}}]"#;
    for (field, ty, digits) in [
        ("id", "Long", "9007199254740993"),
        ("id", "Int", "9007199254740993"),
        ("id", "Long", r#""9007199254740993""#),
        ("price", "Decimal", "12345678901234567890.123456789"),
        ("price", "Float", "12345678901234567890.123456789"),
    ] {
        let things = |value| format!("things(filter: {{{field}: {{eq: {value}}}}}) {selection}");
        let literal = execute(&server, OPEN, &format!("{{ {} }}", things(digits))).await;
        assert_eq!(literal.raw("/data/things"), expected);
        let query = json!(format!("query($v: {ty}!) {{ {} }}", things("$v")));
        let body = format!(r#"{{"query": {query}, "variables": {{"v": {digits}}}}}"#);
        let variable = server.call("POST", OPEN).json_text(&body).await;
        assert_eq!(variable.raw("/data/things"), expected);
    }
}

#[tokio::test]
async fn numbers_are_strings_for_a_client_that_asks() {
    let (server, _database) = edge_cases().await;
    let query = json!({"query": "{ things(limit: 1) { id price } }"});
    let response = server
        .post(OPEN, query)
        .accept("application/json;IEEE754Compatible=true")
        .await;
    assert_eq!(
        data(&response)["things"],
        json!([{"id": "9007199254740992", "price": "0.10"}])
    );
}

#[tokio::test]
async fn each_type_is_written_and_read_back() {
    let (server, _database) = edge_cases().await;
    let mutation = r#"mutation($n: JSON) {
        create_things(input: {
            id: 1, price: 1e-3, at: "2024-03-01T12:00:00.123456+05:30", moods: ["ok", null], ratio: 0.5
            doc: {n: $n}, token: "6F9619FF-8B86-D011-B42D-00C04FC964FF", blob: "AAEC"
        }) { price at moods doc token blob ratio }
    }"#;
    let created = data(&execute_with(&server, OPEN, mutation, json!({"n": ["tea"]})).await);
    let expected = json!({
        "price": 0.001, "at": "2024-03-01T06:30:00.123456Z", "moods": ["ok", null], "doc": {"n": ["tea"]},
        "token": "6f9619ff-8b86-d011-b42d-00c04fc964ff", "blob": "AAEC", "ratio": 0.5,
    });
    assert_eq!(created["create_things"], expected);
    let day = r#"{ things(filter: {at: {between: ["2024-02-29", "2024-03-01"]}}) { id } }"#;
    assert_eq!(
        data(&execute(&server, OPEN, day).await)["things"],
        json!([{"id": 1}])
    );
}

#[tokio::test]
async fn odd_names_become_legal_and_distinct() {
    let (server, database) = edge_cases().await;
    let query = r#"{
        line_items(filter: {a_b_2: {eq: "dot"}}, sort: {Unit_Price: DESC}) { order a_b a_b_2 }
        percent: line_items(filter: {not_: {contains: "100%"}}) { order }
        line_items_aggregate { count count_2 a_b_2 sum_Unit_Price }
        things_page(limit: 1) { id }
        things_page_2 { total }
    }"#;
    let item = |order| json!({"order": order, "a_b": "bar", "a_b_2": "dot"});
    let expected = json!({
        "line_items": [item(2), item(1)],
        "percent": [{"order": 1}],
        "line_items_aggregate": [{"count": 7, "count_2": 2, "a_b_2": "dot", "sum_Unit_Price": 14}],
        "things_page": [{"id": "9007199254740992"}],
        "things_page_2": {"total": 2},
    });
    assert_eq!(data(&execute(&server, OPEN, query).await), expected);
    let mutation = r#"mutation { update_line_items(order: 1, input: {a_b_2: "new"}) { order } }"#;
    data(&execute(&server, OPEN, mutation).await);
    let sql = r#"SELECT "a.b", a_b FROM "Line Items" WHERE "order" = 1"#;
    assert_eq!(database.rows(sql).await, ["new|bar"]);
}
