//! Responses, writes and patterns that are too large, and rows that are very wide.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, Kind, Launch, Server, Subscriber, sql_actions};
use serde_json::{Value, json};

use crate::gql::data;
use crate::rest::{Fixture, at};

const LIMIT: usize = 128 << 20;
const TOO_LARGE: &str = "limit of 128 MiB";

/// Relates each row of `target` to all.
fn related(name: &str, target: &str) -> Value {
    json!([{"name": name, "entity": target, "join": {"topic": "topic"}}])
}

/// The file `pages` has `rows` rows with this text. It is related to itself, and the table `notes` is related to it.
async fn serve(rows: usize, text: &str, notes: usize) -> Fixture {
    let script = format!(
        "CREATE TABLE notes (id INTEGER PRIMARY KEY, topic INTEGER);
         WITH RECURSIVE n (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < {notes})
         INSERT INTO notes SELECT id, 1 FROM n"
    );
    let database = Database::with(Kind::Sqlite, &script).await;
    let spec = json!({
        "sources": [database.source("main"), {"name": "lake", "files": {"path": "data"}}],
        "entities": [
            {"name": "notes", "source": "main", "table": "notes", "relations": related("pages", "pages"), "changes": {}},
            {"name": "pages", "source": "lake", "table": "pages.ndjson", "key": ["id"], "relations": related("similar", "pages")},
        ],
    });
    let mut all = manifests::open(spec, WRITES);
    manifests::spec(&mut all, "Action", "pages")["entity"]["operations"] = json!(manifests::READS);
    manifests::spec(&mut all, "Package", "all")["protocols"] =
        json!(["rest", "odata", "gql", "stream"]);
    let text = json!(text).to_string();
    let row = |id| format!("{{\"id\": {id}, \"topic\": 1, \"text\": {text}}}\n");
    let file = String::from_iter((1..=rows).map(row));
    let launch = Launch::new(&manifests::join(&all)).file("data/pages.ndjson", file);
    let server = launch.start().await;
    Fixture { server, database }
}

#[tokio::test]
async fn rows_that_many_parents_share_are_counted_before_they_are_copied() {
    let fixture = serve(100, &"x".repeat(20_000), 100).await;
    fixture.get(&at("pages/1?expand=similar")).await.expect(200);
    let before = fixture.peak_memory();
    for path in [
        at("pages?limit=9&expand=similar.similar"),
        at("pages/1?expand=similar.similar"),
        at("notes?expand=pages"),
        "/t/odata/v1/notes?$expand=pages".into(),
    ] {
        fixture.get(&path).await.expect_error(413, TOO_LARGE);
    }
    let query = json!({"query": "{ notes { pages { text } } }"});
    assert!(
        fixture
            .post("/t/gql/v1", query)
            .await
            .text
            .contains(TOO_LARGE)
    );
    let rows = Value::from(vec![json!({"topic": 1}); 100]);
    let created = fixture.post(&at("notes?expand=pages"), rows).await;
    created.expect_error(413, TOO_LARGE);
    assert_eq!(
        fixture.database.rows("SELECT count(*) FROM notes").await,
        ["100"]
    );
    assert!(fixture.peak_memory() < before + LIMIT as u64 / 2);
}

#[tokio::test]
async fn a_character_counts_as_long_as_its_escape() {
    let fixture = serve(100, &"\u{1}".repeat(3_000), 100).await;
    let response = fixture.get(&at("notes?expand=pages")).await;
    response.expect_error(413, TOO_LARGE);
}

#[tokio::test]
async fn an_export_passes_the_limit_in_little_memory() {
    let fixture = serve(100, &"x".repeat(14_000), 100).await;
    fixture.get(&at("notes/1?expand=pages")).await.expect(200);
    let before = fixture.peak_memory();
    let export = fixture.get(&at("notes?expand=pages"));
    let (mut response, mut bytes) = (export.accept("application/x-ndjson").open().await, 0);
    while let Some(chunk) = response.chunk().await.unwrap() {
        bytes += chunk.len();
    }
    assert!(bytes > LIMIT.max(100 * 100 * 14_000));
    assert!(fixture.peak_memory() < before + LIMIT as u64 / 2);
}

#[tokio::test]
async fn a_snapshot_takes_smaller_pages_where_a_whole_one_is_too_large() {
    let fixture = serve(340, "x", 300).await;
    let path = "/t/stream/v1/notes?snapshot=true&fields=id,pages.id";
    let mut stream = Subscriber::open(fixture.get(path)).await;
    for id in 1..=300 {
        let row = stream.next().await.data;
        assert!(row.starts_with(&format!("{{\"id\":{id},")), "{row:.200}");
    }
    stream.expect(&["ready {}"]).await;
}

#[tokio::test]
async fn nulls_count_for_the_memory_that_they_take() {
    let columns = String::from_iter((0..100).map(|at| format!(", c{at} INTEGER")));
    let rows = Vec::from_iter((1..=210).map(|id| format!("({id}, 1)"))).join(",");
    let script = format!(
        "CREATE TABLE cells (id INTEGER PRIMARY KEY, topic INTEGER{columns});
         INSERT INTO cells (id, topic) VALUES {rows}"
    );
    for kind in [Kind::Sqlite, Kind::Postgres, Kind::Mysql] {
        let entities = json!([{"name": "cells", "relations": related("peers", "cells")}]);
        let fixture = Fixture::new(kind, &script, entities).await;
        let response = fixture.get(&at("cells/1?expand=peers.peers")).await;
        response.expect_error(413, TOO_LARGE);
    }
}

#[tokio::test]
async fn too_many_new_rows_are_refused_before_any_is_looked_at() {
    // Each row would be refused, if it were tried.
    let script = "
        CREATE TABLE orders (id INTEGER PRIMARY KEY, code TEXT NOT NULL);
        CREATE TABLE items (id INTEGER PRIMARY KEY, order_id INTEGER)";
    let relations = json!([{"name": "items", "entity": "items", "join": {"id": "order_id"}}]);
    let entities = json!([{"name": "orders", "relations": relations}, {"name": "items"}]);
    let fixture = Fixture::new(Kind::Sqlite, script, entities).await;
    let rows = |count| format!("[{}]", vec!["{}"; count].join(","));
    let cause = "at most 100000 rows";
    for body in [rows(100_001), format!(r#"{{"items": {}}}"#, rows(100_000))] {
        let response = fixture.call("POST", &at("orders")).json_text(&body).await;
        response.expect_error(413, cause);
    }
    let create = "create_many_orders(input: $rows) { id }";
    let query = format!("mutation($rows: [orders_input!]!) {{ a: {create} b: {create} }}");
    let body = format!(
        r#"{{"query": "{query}", "variables": {{"rows": {}}}}}"#,
        rows(50_001)
    );
    let response = fixture.call("POST", "/t/gql/v1").json_text(&body).await;
    assert!(response.text.contains(cause), "{}", response.text);
}

async fn assert_patterns_are_limited(server: &Server, entity: &str) {
    let find = async |operator: &str, pattern: String| {
        let query = format!(
            "query($p: String) {{ {entity}(filter: {{text: {{{operator}: $p}}}}) {{ id }} }}"
        );
        let body = json!({"query": query, "variables": {"p": pattern}});
        server.post("/t/gql/v1", body).await
    };
    for operator in ["like", "ilike"] {
        let longest = format!("%{}", "ǆ".repeat(16) + "_").repeat(128) + &"k".repeat(2_048);
        assert_eq!(data(&find(operator, longest).await)[entity], json!([]));
        assert_eq!(
            data(&find(operator, "%".repeat(256)).await)[entity],
            json!([{"id": 1}])
        );
        for (pattern, cause) in [
            ("%_".repeat(12_500), "more wildcards than the limit of 256"),
            ("k".repeat(4_097), "more characters than the limit of 4096"),
        ] {
            let response = find(operator, pattern).await;
            assert!(response.text.contains(cause), "{}", response.text);
        }
    }
    let search = server.get(&at(entity)).query("q", &"k".repeat(4_097));
    search.await.expect_error(400, "limit of 4096");
}

#[tokio::test]
async fn every_source_takes_the_longest_pattern_and_refuses_a_longer_one() {
    assert_patterns_are_limited(&*serve(1, "tea", 1).await, "pages").await;
    let script = "CREATE TABLE pages (id INTEGER PRIMARY KEY, text TEXT); INSERT INTO pages VALUES (1, 'tea')";
    for kind in Kind::ALL {
        let sql = json!({"query": "SELECT id FROM pages WHERE text LIKE :p"});
        let add = |all: &mut Vec<Value>| {
            all.push(sql_actions::action("t", "like", sql, &[("p", "string")]))
        };
        let fixture = Fixture::edited(kind, script, json!([{"name": "pages"}]), add).await;
        assert_patterns_are_limited(&fixture, "pages").await;
        let argument = fixture.get(&at("like")).query("p", &"_".repeat(257));
        argument.await.expect_error(400, "limit of 256");
    }
}

#[tokio::test]
async fn a_row_of_2000_columns_is_read_and_replaced() {
    let columns = String::from_iter((1..2_000).map(|at| format!("c{at} INTEGER DEFAULT {at}, ")));
    let script = format!(
        "CREATE TABLE wide ({columns} id INTEGER PRIMARY KEY); INSERT INTO wide (id) VALUES (1)"
    );
    let fixture = Fixture::new(Kind::Sqlite, &script, json!([{"name": "wide"}])).await;
    let read = fixture.get(&at("wide/1?fields=c1999,c7,c1999")).await;
    assert_eq!(read.raw("/data"), r#"{"c1999":1999,"c7":7}"#);
    let mut row = fixture.get(&at("wide/1")).await.data();
    row["c1000"] = json!(0);
    let replaced = fixture.put(&at("wide/1"), row.clone());
    assert_eq!(
        replaced
            .header("if-match", read.header("etag").unwrap())
            .await
            .data(),
        row
    );
}
