//! Whole results as NDJSON and CSV.

use caprail_tests::chinook::Chinook;
use caprail_tests::{Kind, Server, Store, manifests};
use serde_json::{Value, json};

use super::{Fixture, at};

const NDJSON: &str = "application/x-ndjson";

/// A table `big` of 10 to the power `digits` rows, with ids from 1 and about 100 bytes of text in each.
pub fn big_table(digits: u32) -> String {
    let id: String = (0..digits)
        .map(|at| format!(" + d{at}.n * {}", 10_u32.pow(at)))
        .collect();
    let from: Vec<_> = (0..digits)
        .rev()
        .map(|at| format!("digits d{at}"))
        .collect();
    format!(
        "CREATE TABLE digits (n INTEGER);
         INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
         CREATE TABLE big (id INTEGER PRIMARY KEY, note VARCHAR(100));
         INSERT INTO big SELECT 1 {id}, '{}' FROM {} ORDER BY 1;",
        "x".repeat(100),
        from.join(" CROSS JOIN "),
    )
}

/// Counts the lines of an export without keeping them. It stalls once, as a slow reader would.
async fn lines(server: &Server, url: &str, media_type: &str) -> reqwest::Result<usize> {
    let mut response = server.get(url).accept(media_type).open().await;
    assert_eq!(response.status(), 200);
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    let mut lines = 0;
    while let Some(chunk) = response.chunk().await? {
        lines += String::from_utf8_lossy(&chunk).matches('\n').count();
    }
    Ok(lines)
}

async fn check_memory(kind: Kind, media_type: &str, header_lines: usize) {
    let fixture = Fixture::new(kind, &big_table(6), json!([{"name": "big"}])).await;
    let tenth = lines(&fixture, &at("big?limit=100000"), media_type).await;
    assert_eq!(tenth.unwrap(), 100_000 + header_lines);
    let before = fixture.peak_memory();
    assert_eq!(
        lines(&fixture, &at("big"), media_type).await.unwrap(),
        1_000_000 + header_lines
    );
    let after = fixture.peak_memory();
    println!(
        "{kind:?}: a peak of {} MiB, then of {} MiB",
        before >> 20,
        after >> 20
    );
    // The further rows are about 100 MiB.
    assert!(
        after < before + (24 << 20),
        "the peak grew from {before} to {after}"
    );
}

#[tokio::test]
async fn a_million_rows_of_sqlite_take_no_more_memory_than_a_tenth_of_them() {
    check_memory(Kind::Sqlite, "text/csv", 1).await;
}

#[tokio::test]
async fn a_million_rows_of_postgres_take_no_more_memory_than_a_tenth_of_them() {
    check_memory(Kind::Postgres, NDJSON, 0).await;
}

#[tokio::test]
async fn a_million_rows_of_mariadb_take_no_more_memory_than_a_tenth_of_them() {
    check_memory(Kind::MariaDb, NDJSON, 0).await;
}

#[tokio::test]
async fn a_failure_gets_its_status_at_the_start_and_breaks_the_body_later() {
    let script = big_table(4)
        + "CREATE VIEW failing AS SELECT id, note, 1 / (9000 - id) AS ratio FROM big; ANALYZE";
    let entities = json!([{"name": "failing", "key": ["id"]}]);
    let fixture = Fixture::new(Kind::Postgres, &script, entities).await;
    let at_once = fixture
        .get(&at("failing?filter[id]=9000"))
        .accept(NDJSON)
        .await;
    assert!(at_once.status >= 400, "{at_once:?}");
    assert_eq!(
        at_once.header("content-type"),
        Some("application/problem+json")
    );
    assert!(lines(&fixture, &at("failing"), NDJSON).await.is_err());
    fixture.wait_for_log("an export broke off").await;
}

#[tokio::test]
async fn an_export_holds_every_row_that_the_query_names() {
    for store in Store::ALL {
        let chinook = Chinook::serve(store).await;
        let url = "/chinook/rest/v1/tracks?filter[GenreId][ne]=2&sort=-Name&fields=Name,UnitPrice,album.Title";
        let response = chinook.get(url).accept(NDJSON).await;
        assert_eq!(response.expect(200).header("content-type"), Some(NDJSON));
        let rows = response.text.lines().map(|line| {
            let row: Value = serde_json::from_str(line).unwrap();
            json!({"Name": row["Name"], "UnitPrice": row["UnitPrice"], "Title": row["album"]["Title"]})
        });
        let expected = chinook.sql.rows(
            "SELECT Name, UnitPrice, Title FROM Track LEFT JOIN Album USING (AlbumId)
             WHERE GenreId IS NOT 2 ORDER BY Name DESC, TrackId",
        );
        assert!(rows.collect::<Value>() == expected, "{store:?}");
    }
}

#[tokio::test]
async fn csv_is_safe_in_a_spreadsheet_and_bounded_by_max_top() {
    let script = r#"
        CREATE TABLE notes (id INTEGER PRIMARY KEY, "=text" TEXT, amount NUMERIC(5,2), parent_id INTEGER);
        INSERT INTO notes VALUES
          (1, '=1+1', -1.5, NULL), (2, 'a,"b"' || char(10), NULL, 1), (3, '', 0, 2), (4, 'beyond', 0, NULL);"#;
    let entities = json!([{"name": "notes", "relations": [
        {"name": "parent", "entity": "notes", "join": {"parent_id": "id"}},
        {"name": "replies", "entity": "notes", "join": {"id": "parent_id"}},
    ]}]);
    let fixture = Fixture::edited(Kind::Sqlite, script, entities, |all| {
        manifests::spec(all, "Action", "notes")["restrictions"] = json!({"maxTop": 3});
    })
    .await;
    let csv = |query: &str| {
        fixture
            .get(&at(&format!("notes?{query}")))
            .accept("text/csv")
    };
    let expected = [
        r#""'=text",amount,parent.id,replies"#,
        r#""'=1+1",-1.50,,"[{""id"":2}]""#,
        "\"a,\"\"b\"\"\n\",,1,\"[{\"\"id\"\":3}]\"",
        r#""",0.00,2,[]"#,
        "",
    ];
    let response = csv("fields=%3Dtext,amount,parent.id,replies.id").await;
    assert_eq!(response.text, expected.join("\r\n"));
    assert_eq!(
        response.header("content-type"),
        Some("text/csv; charset=utf-8")
    );
    assert_eq!(
        csv("fields=id,amount&filter[id]=0").await.text,
        "id,amount\r\n"
    );
    assert_eq!(
        csv("metrics=count(),max(id)").await.text,
        "count,max_id\r\n4,4\r\n"
    );
    csv("count=true")
        .await
        .expect_error(400, "count does not go with");
}
