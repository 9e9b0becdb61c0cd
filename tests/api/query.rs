//! The query gateway.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Response, Store, jwt, manifests};
use serde_json::{Value, json};

const FIND: &str = "/chinook/query/v1/find";
const PLAN: &str = "/chinook/query/v1/plan";

async fn find(chinook: &Chinook, root: &str, query: &str) -> Response {
    chinook
        .post(FIND, json!({"rootType": root, "query": query}))
        .await
}

fn rows(response: &Response) -> Value {
    response.expect(200).json()["rows"].take()
}

#[tokio::test]
async fn every_form_of_condition_finds_what_sql_finds() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    for (query, condition) in [
        ("", "true"),
        ("GenreId:2", "GenreId = 2"),
        ("GenreId:!#1", "GenreId IS NOT 1"),
        ("TrackId:>3 && TrackId:<=6", "TrackId IN (4, 5, 6)"),
        ("TrackId:>=3 && TrackId:<6", "TrackId IN (3, 4, 5)"),
        ("UnitPrice:>##0.99", "UnitPrice > 0.99"),
        ("Composer:~", "Composer IS NOT NULL"),
        ("Composer:!null", "Composer IS NOT NULL"),
        ("Composer:null", "Composer IS NULL"),
        ("AlbumId:^[2, #3]", "AlbumId IN (2, 3)"),
        (
            "AlbumId:!^[1,2]",
            "AlbumId IS NULL OR AlbumId NOT IN (1, 2)",
        ),
        ("Name:*THE*", "Name LIKE '%the%'"),
        ("Name:*the*~cs", "instr(Name, 'the')"),
        ("Name:s*", "Name LIKE 's%'"),
        ("Name:*S", "Name LIKE '%s'"),
        (r#"Name:*"e s"*"#, "Name LIKE '%e s%'"),
        (
            "genre.Name:Jazz",
            "GenreId IN (SELECT GenreId FROM Genre WHERE Name = 'Jazz')",
        ),
        (
            "TrackId:1 || (GenreId:2) && MediaTypeId:1",
            "TrackId = 1 OR (GenreId = 2 AND MediaTypeId = 1)",
        ),
        (
            "!!(GenreId:1 || GenreId:2)",
            "GenreId IS NULL OR GenreId > 2",
        ),
        (
            r#"text("IN the")"#,
            "Name || ' ' || ifnull(Composer, '') LIKE '%in%' AND Name || ' ' || ifnull(Composer, '') LIKE '%the%'",
        ),
        (
            "album:{ tracks:{ TrackId:<9 && Milliseconds:>250000 } }",
            "AlbumId IN (SELECT AlbumId FROM Track WHERE TrackId < 9 AND Milliseconds > 250000)",
        ),
    ] {
        let expected = chinook.sql.rows(&format!(
            "SELECT * FROM Track WHERE {condition} ORDER BY 1 LIMIT 100"
        ));
        assert_ne!(expected, json!([]), "{query} would show nothing");
        assert_eq!(
            rows(&find(&chinook, "tracks", query).await),
            expected,
            "{query}"
        );
    }
    let day = chinook
        .sql
        .value("SELECT date(InvoiceDate) FROM Invoice WHERE InvoiceId = 3");
    let query = format!(
        "InvoiceDate:<={} && fields:[+InvoiceId]",
        day.as_str().unwrap()
    );
    let expected = format!(
        "SELECT InvoiceId FROM Invoice WHERE date(InvoiceDate) <= '{}' ORDER BY 1",
        day.as_str().unwrap()
    );
    assert_eq!(
        rows(&find(&chinook, "invoices", &query).await),
        chinook.sql.rows(&expected)
    );
}

#[tokio::test]
async fn find_returns_a_collection_in_the_order_and_page_asked() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let body = |page: Value| {
        json!({
            "rootType": "artists",
            "query": "Name:*a*",
            "page": page,
            "sort": [{"field": "Name", "dir": "DESC"}],
            "realm": "demo",
        })
    };
    let sql = |page| {
        chinook.sql.rows(&format!(
            "SELECT * FROM Artist WHERE Name LIKE '%a%' ORDER BY Name DESC {page}"
        ))
    };
    let mut first = chinook
        .post(FIND, body(json!({"limit": 2, "skip": 1, "count": true})))
        .await
        .json();
    let next = first["next"].take();
    let expected = json!({
        "offset": 1,
        "limit": 2,
        "rows": sql("LIMIT 2 OFFSET 1"),
        "rowCount": 2,
        "filter": "Name:*a*",
        "next": null,
        "totalCount": sql("").as_array().unwrap().len(),
    });
    assert_eq!(first, expected);
    let second = chinook
        .post(FIND, body(json!({"limit": 2, "after": next})))
        .await;
    assert_eq!(rows(&second), sql("LIMIT 2 OFFSET 3"));
}

#[tokio::test]
async fn expand_and_fields_shape_the_rows() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query =
        "InvoiceId:2 && expand(lines[*].track, fields:[+Name]) && fields:[+Total,+lines.Quantity]";
    let lines = chinook.sql.rows(
        "SELECT Quantity, Name FROM InvoiceLine JOIN Track USING (TrackId) WHERE InvoiceId = 2 ORDER BY InvoiceLineId",
    );
    let line =
        |line: &Value| json!({"Quantity": line["Quantity"], "track": {"Name": line["Name"]}});
    let expected = json!([{
        "Total": chinook.sql.value("SELECT Total FROM Invoice WHERE InvoiceId = 2"),
        "lines": lines.as_array().unwrap().iter().map(line).collect::<Value>(),
    }]);
    assert_eq!(rows(&find(&chinook, "invoices", query).await), expected);
    let query = "AlbumId:1 && expand(artist) && fields:[-AlbumId,-ArtistId,-artist.ArtistId]";
    let album = chinook
        .sql
        .row("SELECT Title, Name FROM Album JOIN Artist USING (ArtistId) WHERE AlbumId = 1");
    let expected = json!([{"Title": album["Title"], "artist": {"Name": album["Name"]}}]);
    assert_eq!(rows(&find(&chinook, "albums", query).await), expected);
}

#[tokio::test]
async fn a_plan_names_its_sources_and_shows_statements_only_by_scope() {
    let mut all = chinook::example();
    all.push(jwt::secret());
    manifests::spec(&mut all, "Capability", "chinook")["auth"]["jwt"] = jwt::auth();
    let chinook = Chinook::serve_with(Store::Split, all).await;
    let plan = |query| chinook.post(PLAN, json!({"rootType": "albums", "query": query}));
    let expected = json!({"mode": "FILTER", "expandPaths": [], "steps": [{"source": "store"}]});
    assert_eq!(plan("Title:a*").await.json(), expected);
    let expected = json!({
        "mode": "AGGREGATION",
        "expandPaths": ["artist"],
        "steps": [{"source": "store"}, {"source": "store-2"}],
    });
    assert_eq!(plan("expand(artist) && Title:a*").await.json(), expected);
    let explained = plan("Title:a*")
        .bearer(&jwt::token("demo", "caprail:explain"))
        .await
        .json();
    let statement = explained["steps"][0]["statement"].as_str().unwrap();
    assert!(
        statement.contains("SELECT") && statement.contains("Album"),
        "{statement}"
    );
}

#[tokio::test]
async fn a_bad_request_is_refused_with_its_cause() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let albums = |member: &str, value: Value| json!({"rootType": "albums", member: value});
    for (body, status, cause) in [
        (
            albums("query", json!("Title:a &&")),
            400,
            "position 11 of the query",
        ),
        (
            albums("query", json!("Titel:a")),
            400,
            "did you mean 'Title'?",
        ),
        (
            albums("query", json!("AlbumId:one")),
            400,
            "takes an integer",
        ),
        (
            albums("query", json!("expand(artsit)")),
            422,
            "did you mean 'artist'?",
        ),
        (
            albums("query", json!("songs:{ Name:a }")),
            422,
            "no relation 'songs'",
        ),
        (
            albums("query", json!("(".repeat(500_000))),
            400,
            "limit of 32",
        ),
        (albums("query", json!(7)), 400, "query must be a string"),
        (albums("qeury", json!("")), 400, "did you mean 'query'?"),
        (albums("realm", json!("other")), 403, "realm 'other'"),
        (
            albums("page", json!({"limit": 1001})),
            400,
            "exceeds maximum 1000",
        ),
        (
            albums("page", json!({"skip": -1})),
            400,
            "skip cannot be negative",
        ),
        (
            albums("sort", json!([{"field": "Title", "dir": "up"}])),
            400,
            "ASC or DESC",
        ),
        (json!({"rootType": "albmus"}), 404, "did you mean 'albums'?"),
        (json!({}), 400, "needs rootType"),
    ] {
        for url in [FIND, PLAN] {
            chinook
                .post(url, body.clone())
                .await
                .expect_error(status, cause);
        }
    }
    assert_eq!(
        chinook.get(FIND).await.expect(405).header("allow"),
        Some("POST")
    );
}
