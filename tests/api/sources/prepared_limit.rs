//! A MySQL server that has reached `max_prepared_stmt_count`.

use caprail_tests::{DatabaseOptions, DatabaseServer, Server, eventually};
use serde_json::{Value, json};

use super::{MYSQLS, serve_items};

const TABLE: &str = "CREATE TABLE items (
    id INTEGER PRIMARY KEY, \"name?\" VARCHAR(40), price DECIMAL(30, 10), ratio DOUBLE, weight FLOAT, sold BOOLEAN,
    day DATE, seen DATETIME(6), opens TIME, photo BLOB, extra JSON, western VARCHAR(9) CHARSET latin1
)";
const ITEMS: &str = "/t/rest/v1/items";

/// What some writes and reads respond. It leaves the table empty.
async fn responses(server: &Server) -> Vec<Value> {
    let name = "it's \\' ? -- 😀";
    let row = json!({
        "id": -1, "name?": name, "price": "12345678901234567890.0000000001", "ratio": 0.1, "weight": 1.5,
        "sold": true, "day": "2024-02-29", "seen": "2024-03-01T06:30:00.000001Z", "opens": "10:30:00",
        "photo": "AP8nXA==", "extra": {"a": ["\\", 1]}, "western": "é",
    });
    let rows = || server.get("/t/odata/v1/items");
    let mut responses = Vec::new();
    for (call, status) in [
        (server.post(ITEMS, row), 201),
        (server.post(ITEMS, json!({"id": 2, "name?": ""})), 201),
        (
            server.patch(&format!("{ITEMS}/2"), json!({"ratio": -1e300})),
            200,
        ),
        (
            rows().query("$filter", "ratio eq 0.1 and western eq 'é'"),
            200,
        ),
        (
            rows().query("$filter", "day lt 2025-01-01 and price gt 1"),
            200,
        ),
        (rows().query("$top", "1").query("$skip", "1"), 200),
    ] {
        let mut body = call.await.expect(status).json();
        let rows = [body["data"].take(), body["value"].take()];
        responses.extend(rows.into_iter().filter(|rows| !rows.is_null()));
    }
    assert_eq!(responses[0]["name?"], name);
    responses.push(server.export(ITEMS).await);
    server.post(ITEMS, json!({"id": 2})).await.expect(409);
    server
        .post(ITEMS, json!({"id": 3, "western": "😀"}))
        .await
        .expect(422);
    for id in [-1, 2] {
        server.delete(&format!("{ITEMS}/{id}")).await.expect(204);
    }
    responses
}

#[tokio::test]
async fn the_responses_stay_the_same_and_caprail_frees_its_statements() {
    for kind in MYSQLS {
        let database_server = DatabaseServer::dedicated(kind, DatabaseOptions::default()).await;
        let database = database_server.database().await;
        database.run(TABLE).await;
        let server = serve_items(database.source("main")).await;
        let prepared = responses(&server).await;

        database.run("SET GLOBAL max_prepared_stmt_count = 0").await;
        server.get("/t/odata/v1/items?$select=id").await.expect(200);
        assert_eq!(responses(&server).await, prepared, "{kind:?}");
        eventually("no statement is prepared", async || {
            let status = database.rows("SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'");
            status.await == ["Prepared_stmt_count|0"]
        })
        .await;
        let late = serve_items(database.source("main")).await;
        assert_eq!(responses(&late).await, prepared, "{kind:?}");
    }
}
