//! Pages and their cursors.

use caprail_tests::chinook::Chinook;
use caprail_tests::{Kind, Server, Store, manifests};
use serde_json::json;

use super::{Fixture, at, every_page};

const NUMBERS: &str = "
CREATE TABLE numbers (id INTEGER PRIMARY KEY, odd INTEGER);
INSERT INTO numbers
  WITH RECURSIVE n (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < 250)
  SELECT id, id % 2 FROM n;
";

async fn numbers() -> Fixture {
    Fixture::new(Kind::Sqlite, NUMBERS, json!([{"name": "numbers"}])).await
}

async fn next(server: &Server, url: &str) -> String {
    let page = server.get(url).await.expect(200).json();
    page["page"]["next"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_page_says_its_size_and_position_and_a_larger_one_is_refused() {
    let fixture = numbers().await;
    let first = fixture.get(&at("numbers")).await;
    assert_eq!(first.column("id"), json!((1..=100).collect::<Vec<_>>()));
    let last = fixture
        .get(&at("numbers?offset=248&limit=2&count=true&fields=id"))
        .await;
    let expected = json!({
        "success": true,
        "data": [{"id": 249}, {"id": 250}],
        "page": {"limit": 2, "offset": 248, "next": null, "total": 250},
    });
    assert_eq!(last.json(), expected);
    for query in ["limit=0", "offset=9223372036854775807"] {
        let empty = fixture
            .get(&at(&format!("numbers?count=true&{query}")))
            .await;
        assert_eq!((empty.data(), empty.raw("/page/total")), (json!([]), "250"));
    }
    fixture.get(&at("numbers?limit=1000")).await.expect(200);
    fixture
        .get(&at("numbers?limit=1001"))
        .await
        .expect_error(400, "Top value 1001 exceeds maximum 1000");
}

#[tokio::test]
async fn a_cursor_keeps_its_position_while_rows_come_and_go() {
    let fixture = numbers().await;
    let url = at("numbers?limit=3");
    let cursor = next(&fixture, &url).await;
    fixture
        .database
        .run("DELETE FROM numbers WHERE id IN (1, 3)")
        .await;
    let second = fixture.get(&url).query("after", &cursor).await;
    assert_eq!(second.column("id"), json!([4, 5, 6]));
}

#[tokio::test]
async fn a_cursor_is_good_on_another_replica_but_not_for_another_query() {
    let fixture = numbers().await;
    let spec = json!({
        "sources": [fixture.database.source("main")],
        "entities": [{"name": "numbers", "source": "main", "table": "numbers"}],
    });
    let replica = Server::start(&manifests::join(&manifests::open(spec, manifests::READS))).await;
    let cursor = next(&fixture, &at("numbers?filter[odd]=1&limit=2")).await;
    let after = |query: &str, cursor: &str| {
        replica
            .get(&at(&format!("numbers?{query}")))
            .query("after", cursor)
    };
    assert_eq!(
        after("filter[odd]=1&limit=3", &cursor).await.column("id"),
        json!([5, 7, 9])
    );
    for query in ["filter[odd]=0", "filter[odd]=1&sort=-id", "limit=2"] {
        after(query, &cursor).await.expect_error(400, "cursor");
    }
    for broken in ["", "x", &cursor[..cursor.len() - 2]] {
        after("filter[odd]=1", broken)
            .await
            .expect_error(400, "cursor");
    }
}

#[tokio::test]
async fn the_pages_of_a_sql_action_keep_its_order() {
    for store in Store::ALL {
        let chinook = Chinook::serve(store).await;
        let url = "/chinook/rest/v1/analytics/revenue-by-country?limit=3&fields=Country";
        let expected = chinook.sql.rows(
            "SELECT BillingCountry AS Country FROM Invoice GROUP BY 1 ORDER BY round(sum(Total), 2) DESC, 1",
        );
        assert_eq!(every_page(&chinook, url).await, expected, "{store:?}");
    }
}
