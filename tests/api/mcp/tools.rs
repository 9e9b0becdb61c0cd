//! Calls of tools, against plain SQL.

use caprail_tests::{Database, Kind, Server, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, assert_failed, call, chinook, content};
use crate::gql::values::edge_cases;

#[tokio::test]
async fn fields_and_expansions_choose_what_is_returned() {
    let chinook = chinook().await;
    let arguments = json!({
        "filter": {"artist": {"ArtistId": {"eq": 1}}},
        "sort": [{"AlbumId": "DESC"}],
        "fields": ["Title", "tracks_count", "tracks.Name"],
        "expand": ["artist"],
        "limit": 1,
    });
    let sql = &chinook.sql;
    let id = sql.value("SELECT max(AlbumId) FROM Album WHERE ArtistId = 1");
    let tracks = sql.rows(&format!(
        "SELECT Name FROM Track WHERE AlbumId = {id} ORDER BY TrackId"
    ));
    let expected = json!([{
        "Title": sql.value(&format!("SELECT Title FROM Album WHERE AlbumId = {id}")),
        "tracks_count": tracks.as_array().unwrap().len(),
        "tracks": tracks,
        "artist": sql.row("SELECT * FROM Artist WHERE ArtistId = 1"),
    }]);
    assert_eq!(
        content(call(&chinook, CHINOOK, "list_albums", arguments).await)["data"],
        expected
    );
}

#[tokio::test]
async fn a_list_tool_aggregates() {
    let chinook = chinook().await;
    let arguments = json!({
        "group": ["customer.Country"],
        "metrics": ["count", "sum_Total"],
        "sort": ["-max_InvoiceId"],
        "limit": 3,
    });
    let sql = r#"SELECT Country AS "customer.Country", count(*) AS count, round(sum(Total), 2) AS sum_Total
                 FROM Invoice JOIN Customer USING (CustomerId) GROUP BY 1 ORDER BY max(InvoiceId) DESC LIMIT 3"#;
    let found = content(call(&chinook, CHINOOK, "list_invoices", arguments).await);
    assert_eq!(found["data"], chinook.sql.rows(sql));
}

#[tokio::test]
async fn a_row_is_created_changed_and_deleted_under_legal_names() {
    let (server, database) = edge_cases().await;
    let stored = async || {
        database
            .rows(r#"SELECT "Unit Price" FROM "Line Items" WHERE "order" = 3"#)
            .await
    };
    for (tool, arguments, returned, rows) in [
        (
            "create",
            json!({"input": {"order": 3, "Unit_Price": 4}}),
            4,
            &["4"][..],
        ),
        (
            "update",
            json!({"order": 3, "input": {"Unit_Price": "6"}}),
            6,
            &["6"],
        ),
        ("get", json!({"order": 3}), 6, &["6"]),
        ("delete", json!({"order": 3}), 6, &[]),
    ] {
        let row = content(call(&server, OPEN, &format!("{tool}_line_items"), arguments).await);
        assert_eq!(row["data"]["Unit_Price"], returned);
        assert_eq!(stored().await, rows);
    }
}

#[tokio::test]
async fn every_digit_survives_a_call_and_the_shortcut() {
    let (server, _database) = edge_cases().await;
    let arguments =
        r#"{"filter": {"price": {"eq": 12345678901234567890.123456789}}, "fields": "id,price"}"#;
    let expected = r#"{"data":[{"id":9007199254740993,"price":12345678901234567890.123456789}]}"#;
    let params = format!(r#"{{"name": "list_things", "arguments": {arguments}}}"#);
    let body = format!(
        r#"{{"jsonrpc": "2.0", "id": 9007199254740993, "method": "tools/call", "params": {params}}}"#
    );
    let response = server.call("POST", OPEN).json_text(&body).await;
    assert_eq!(response.raw("/id"), "9007199254740993");
    assert_eq!(response.raw("/result/structuredContent"), expected);
    assert_eq!(response.json()["result"]["content"][0]["text"], expected);
    let shortcut = server
        .call("POST", "/t/mcp/v1/tools/list_things")
        .json_text(arguments)
        .await;
    assert_eq!(shortcut.text, expected);
}

#[tokio::test]
async fn the_shortcut_refuses_with_http_statuses() {
    let chinook = chinook().await;
    let post = |tool: &str, arguments| chinook.post(&format!("{CHINOOK}/tools/{tool}"), arguments);
    post("list_artist", json!({}))
        .await
        .expect_error(404, "did you mean 'list_artists'?");
    post("get_artists", json!({"ArtistId": -1}))
        .await
        .expect_error(404, "NOT_FOUND");
    post("list_artists", json!([]))
        .await
        .expect_error(400, "a JSON object");
    let path = format!("{CHINOOK}/tools/list_genres");
    chinook.get(&path).await.expect_error(405, "POST");
    let bodiless = chinook.call("POST", &path).await;
    assert_eq!(
        bodiless.data(),
        chinook.sql.rows("SELECT * FROM Genre ORDER BY 1")
    );
}

#[tokio::test]
async fn a_failure_tells_a_model_what_to_try_next() {
    let chinook = chinook().await;
    let deep = ["manager"; 7].join(".");
    let many: Vec<_> = (0..2000).map(|n| n.to_string()).collect();
    for (tool, arguments, parts) in [
        (
            "list_albums",
            json!({"filter": {"Titel": {"eq": "x"}}}),
            &["did you mean 'Title'?", "Fields: AlbumId"][..],
        ),
        (
            "list_albums",
            json!({"filter": {"Title": "x"}}),
            &[r#"operators such as {"eq": 1}"#],
        ),
        (
            "list_albums",
            json!({"filter": {"Title": {"ge": "x"}}}),
            &["among eq ne gt gte"],
        ),
        (
            "list_albums",
            json!({"filter": {"Title": {"eq": null}}}),
            &["{null: true}"],
        ),
        (
            "list_albums",
            json!({"filter": "Title = 'x'"}),
            &["takes a filter such as"],
        ),
        (
            "list_albums",
            json!({"where": {}}),
            &["no argument 'where' among filter"],
        ),
        (
            "list_albums",
            json!({"expand": ["Title"]}),
            &["not a relation", "Relations: artist"],
        ),
        (
            "list_albums",
            json!({"sort": ["artist"]}),
            &["sort by one of its fields"],
        ),
        (
            "list_albums",
            json!({"metrics": ["sum(Title)"]}),
            &["a metric is count, or sum_"],
        ),
        (
            "list_albums",
            json!({"metrics": ["count"], "fields": ["Title"]}),
            &["leave out 'fields'"],
        ),
        (
            "list_albums",
            json!({"limit": "many"}),
            &["'limit' takes an integer"],
        ),
        ("list_albums", json!({"fields": many}), &["limit of 1000"]),
        ("list_employees", json!({"expand": [deep]}), &["limit of 6"]),
        ("get_albums", json!({}), &["'AlbumId' is required"]),
        ("get_albums", json!({"AlbumId": -1}), &["with list_albums"]),
        (
            "delete_albums",
            json!({"AlbumId": null}),
            &["'AlbumId' is required", "Nothing was changed"],
        ),
        (
            "create_albums",
            json!({"input": {"ArtistId": 1}}),
            &["Title", "Nothing was changed"],
        ),
        ("customer_clv", json!({}), &["'id'"]),
    ] {
        assert_failed(&call(&chinook, CHINOOK, tool, arguments).await, parts);
    }
}

/// Forty rows of 10 kB, and one of 200 kB.
async fn essays() -> (Server, Database) {
    let script = "
        CREATE TABLE essay (id integer PRIMARY KEY, body text);
        WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < 40)
        INSERT INTO essay SELECT id, hex(zeroblob(5000)) FROM n;
        INSERT INTO essay VALUES (41, hex(zeroblob(100000)));";
    let database = Database::with(Kind::Sqlite, script).await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{"name": "essays", "source": "main", "table": "essay"}],
    });
    let all = manifests::open(spec, manifests::WRITES);
    (Server::start(&manifests::join(&all)).await, database)
}

#[tokio::test]
async fn a_large_result_comes_in_pages_that_lose_no_row() {
    let (server, _database) = essays().await;
    let (mut ids, mut after) = (Vec::new(), Value::Null);
    loop {
        let arguments = json!({"filter": {"id": {"lte": 40}}, "after": after, "count": true});
        let mut page = content(call(&server, OPEN, "list_essays", arguments).await);
        assert!(page["data"].to_string().len() <= 80_000);
        assert_eq!(page["total"], 40);
        ids.extend(
            page["data"]
                .as_array()
                .unwrap()
                .iter()
                .map(|row| row["id"].clone()),
        );
        after = page["next"].take();
        if after.is_null() {
            break;
        }
        assert!(page["note"].as_str().unwrap().contains("shortened"));
    }
    assert_eq!(ids, (1..=40).map(Value::from).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_row_that_cannot_fit_fails_a_read_but_never_a_write() {
    let (server, database) = essays().await;
    for (tool, arguments) in [
        ("get_essays", json!({"id": 41})),
        ("list_essays", json!({"sort": "-id"})),
    ] {
        assert_failed(
            &call(&server, OPEN, tool, arguments).await,
            &["80000 bytes", "fewer 'fields'"],
        );
    }
    let deleted = content(call(&server, OPEN, "delete_essays", json!({"id": 41})).await);
    assert_eq!(deleted["data"], json!({"id": 41}));
    assert_eq!(database.rows("SELECT max(id) FROM essay").await, ["40"]);
}
