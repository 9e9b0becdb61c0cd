//! Next links.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Oracle, Store, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, Fixture, ROOT, joined, pages, rows};

fn sizes(pages: &[Value]) -> Vec<usize> {
    pages
        .iter()
        .map(|page| page.as_array().unwrap().len())
        .collect()
}

async fn numbers() -> Fixture {
    let sql = Oracle::new(
        "CREATE TABLE numbers (id INTEGER PRIMARY KEY, at DATETIME);
         WITH RECURSIVE n (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < 250)
         INSERT INTO numbers SELECT id, '2020-01-01 00:00:00' FROM n;",
    );
    Fixture::new(
        &sql,
        Store::Sqlite,
        json!([{"name": "numbers", "table": "numbers"}]),
    )
    .await
}

#[tokio::test]
async fn top_bounds_the_whole_result_and_skip_applies_once() {
    let fixture = numbers().await;
    for (options, prefer, expected, first) in [
        ("", "", &[100, 100, 50][..], 1),
        ("$skip=120", "", &[100, 30], 121),
        ("$top=200", "", &[200], 1),
        ("$top=0", "", &[0], 1),
        ("$top=5&$skip=3", "odata.maxpagesize=2", &[2, 2, 1], 4),
        ("top=4&SKIP=3", "return=minimal, maxpagesize=2", &[2, 2], 4),
        ("", "odata.maxpagesize=5000", &[250], 1),
        ("$apply=groupby((id))&$skip=20", "", &[100, 100, 30], 21),
        ("$filter=at lt now()", "", &[100, 100, 50], 1),
    ] {
        let pages = pages(
            &fixture.server,
            &format!("{ROOT}/numbers?{options}"),
            prefer,
        )
        .await;
        assert_eq!(sizes(&pages), expected, "{options}");
        let ids: Value = (first..).take(expected.iter().sum()).collect();
        assert_eq!(joined(&pages, "id"), ids, "{options}");
    }
}

#[tokio::test]
async fn a_page_too_large_is_refused_but_a_preference_is_met_as_far_as_allowed() {
    let Fixture { server, _dataset } = numbers().await;
    let get = |options| {
        server
            .get(&format!("{ROOT}/numbers?{options}"))
            .header("prefer", "odata.maxpagesize=5000")
    };
    get("$top=1001")
        .await
        .expect_error(400, "Top value 1001 exceeds maximum 1000");
    assert_eq!(
        get("").await.header("preference-applied"),
        Some("odata.maxpagesize=1000")
    );
}

#[tokio::test]
async fn a_skip_token_serves_only_the_query_that_gave_it() {
    let Fixture { server, _dataset } = numbers().await;
    let first = server.get(&format!("{ROOT}/numbers")).await.json();
    let (_, token) = first["@odata.nextLink"]
        .as_str()
        .unwrap()
        .split_once("$skiptoken=")
        .unwrap();
    for (options, cause) in [
        (format!("$skiptoken={token}&$filter=id gt 5"), "cursor"),
        ("$skiptoken=7".into(), "cursor"),
        (format!("$skiptoken={token}!x"), "$skiptoken"),
    ] {
        server
            .get(&format!("{ROOT}/numbers?{options}"))
            .await
            .expect_error(400, cause);
    }
}

#[tokio::test]
async fn links_are_absolute_behind_an_ingress() {
    let fixture = numbers().await;
    let call = fixture
        .server
        .get(&format!("{ROOT}/numbers"))
        .header("host", "api.example.com");
    let body = call.header("x-forwarded-proto", "https").await.json();
    let root = "https://api.example.com/t/odata/v1";
    assert_eq!(body["@odata.context"], format!("{root}/$metadata#numbers"));
    let next = body["@odata.nextLink"].as_str().unwrap();
    assert!(
        next.starts_with(&format!("{root}/numbers?$skiptoken=")),
        "{next}"
    );
}

#[tokio::test]
async fn a_function_with_a_parameter_pages_in_its_own_order() {
    let mut all = chinook::example();
    let action = json!({
        "capability": "chinook",
        "parameters": [{"name": "longer", "type": "integer", "default": 0}],
        "sql": {"query": "SELECT TrackId FROM tracks WHERE Milliseconds > :longer ORDER BY TrackId DESC"},
    });
    all.push(manifests::resource("Action", "long-tracks", action));
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    for (call, longer) in [
        ("()", 0),
        ("(longer=250000)", 250_000),
        ("?longer=300000", 300_000),
    ] {
        let pages = pages(
            &chinook,
            &format!("{CHINOOK}/long_tracks{call}"),
            "maxpagesize=25",
        )
        .await;
        let query =
            format!("SELECT TrackId FROM Track WHERE Milliseconds > {longer} ORDER BY 1 DESC");
        assert_eq!(joined(&pages, "TrackId"), chinook.sql.column(&query));
    }
}

#[tokio::test]
async fn the_rows_behind_a_navigation_property_come_whole() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let call = chinook.get(&format!("{CHINOOK}/genres(1)/tracks"));
    let response = call.header("prefer", "odata.maxpagesize=2").await;
    assert_eq!(
        rows(&response),
        chinook.sql.rows("SELECT * FROM Track WHERE GenreId = 1")
    );
    assert_eq!(response.header("preference-applied"), None);
}
