//! A query that cannot run says why when it is loaded, and hidden fields stay hidden.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Store, manifests, sql_actions};
use serde_json::json;

/// Serves each query as `q0`, `q1` and so on. Tracks have a hidden field, and one that is sent as text.
async fn serve(queries: impl IntoIterator<Item = &str>) -> Chinook {
    let mut all = chinook::example();
    let entities = manifests::spec(&mut all, "Capability", "chinook")["entities"]
        .as_array_mut()
        .unwrap();
    let tracks = entities
        .iter_mut()
        .find(|entity| entity["name"] == "tracks")
        .unwrap();
    tracks["fields"] = json!([{"name": "Bytes", "hidden": true}, {"name": "length", "column": "Milliseconds", "asString": true}]);
    let action = |(at, query)| {
        sql_actions::action(
            "chinook",
            &format!("q{at}"),
            json!({"query": query}),
            &[("since", "date")],
        )
    };
    all.extend(queries.into_iter().enumerate().map(action));
    Chinook::serve_with(Store::Sqlite, all).await
}

#[tokio::test]
async fn an_invalid_query_is_reported_with_the_fix_and_blocks_no_other_action() {
    let chain = format!("SELECT 1{} AS n", " + 1".repeat(5000));
    let doubling = |at| {
        format!(
            "w{at} AS (SELECT n FROM w{0} UNION ALL SELECT n FROM w{0})",
            at - 1
        )
    };
    let doubled = Vec::from_iter((1..=14).map(doubling)).join(", ");
    let doubled = format!("WITH w0 AS (SELECT 1 AS n), {doubled} SELECT n FROM w14");
    let nesting = |at| format!("w{at} AS (SELECT DISTINCT n FROM w{})", at - 1);
    let nested = Vec::from_iter((1..=200).map(nesting)).join(", ");
    let nested = format!("WITH w0 AS (SELECT 1 AS n), {nested} SELECT n FROM w200");
    let united = |operator, branches| vec!["SELECT 1 AS n"; branches].join(operator);
    let (wide, deep) = (united(" UNION ALL ", 2500), united(" EXCEPT ", 300));
    let cases = [
        (doubled.as_str(), "more than 1000 selects"),
        (&wide, "more than 1000 selects"),
        (&nested, "a chain of more than 128"),
        (&deep, "a chain of more than 128"),
        (
            "SELECT Nmae FROM artists",
            "no field 'Nmae' in artists; did you mean 'Name'?",
        ),
        (
            "SELECT a.name FROM artists a JOIN albums b ON a.ArtistId = b.ArtistId",
            "no field 'name' in artists; did you mean 'Name'?",
        ),
        (
            "SELECT Name FROM artists ORDER BY Nmae",
            "did you mean 'Name'?",
        ),
        (
            "SELECT Milliseconds FROM tracks",
            "no field 'Milliseconds' in tracks",
        ),
        ("SELECT x.Name FROM artists a", "no table 'x'"),
        (
            "SELECT ArtistId FROM artists, albums",
            "more than one table has a field 'ArtistId'",
        ),
        (
            "SELECT * FROM invoice_line",
            "no entity 'invoice_line'; did you mean 'invoice_lines'?",
        ),
        ("SELECT * FROM InvoiceLine", "did you mean 'invoice_lines'?"),
        ("SELECT * FROM 'manifests.yaml'", "no entity"),
        (
            "SELECT Total FROM invoices WHERE InvoiceDate > :sinse",
            "no parameter 'sinse'; did you mean 'since'?",
        ),
        (
            "SELECT Total FROM invoices WHERE InvoiceDate > $1",
            "write one as :name",
        ),
        (
            "SELECT uper(Name) AS n FROM artists",
            "Did you mean 'upper'?",
        ),
        ("SELECT sum(Name) AS n FROM artists", "sum takes one number"),
        ("SELECT Name, count(*) AS n FROM artists", "GROUP BY"),
        (
            "SELECT ArtistId + 1 FROM artists",
            "column 1 of the result has no name",
        ),
        (
            "SELECT a.Name, g.Name FROM artists a, genres g",
            "two columns are named 'Name'",
        ),
        ("SELECT Name FROM artists WHERE", "does not parse"),
        ("DELETE FROM artists", "must be one SELECT"),
        ("SELECT 1 AS n; DROP TABLE artists", "must be one SELECT"),
        ("SELECT * INTO copy FROM artists", "must be one SELECT"),
        ("COPY artists TO 'artists.csv'", "must be one SELECT"),
        (
            "WITH RECURSIVE n AS (SELECT 1 AS i) SELECT i FROM n",
            "use sql.native",
        ),
        (
            "SELECT (SELECT Title FROM albums b WHERE b.ArtistId = a.ArtistId) AS t FROM artists a",
            "add LIMIT 1",
        ),
        (
            "SELECT Name FROM artists ORDER BY Name LIMIT 2 + 1",
            "take a number or a parameter",
        ),
        (
            "SELECT Name FROM artists EXCEPT ALL SELECT Name FROM genres",
            "no EXCEPT ALL",
        ),
        (
            "SELECT EmployeeId FROM employees WHERE abs(EmployeeId) NOT IN (SELECT ReportsTo FROM employees) OR EmployeeId = 1",
            "use NOT EXISTS",
        ),
        (&chain, "nested too deeply"),
        (
            "SELECT Bytes FROM tracks",
            "field 'Bytes' of tracks is hidden",
        ),
        (
            "SELECT size FROM (SELECT Bytes AS size FROM tracks GROUP BY Bytes) t",
            "field 'Bytes' of tracks is hidden",
        ),
        (
            "SELECT TrackId FROM tracks UNION SELECT Bytes FROM tracks",
            "field 'Bytes' of tracks is hidden",
        ),
    ];
    let chinook = serve(cases.map(|(query, _)| query)).await;
    for (at, (_, message)) in cases.into_iter().enumerate() {
        chinook
            .expect_load_error(&format!("q{at}"), &[message])
            .await;
    }
    chinook
        .get("/chinook/rest/v1/analytics/top-tracks")
        .await
        .expect(200);
}

#[tokio::test]
async fn a_star_leaves_hidden_fields_out_and_expressions_may_use_them() {
    let stars = [
        "SELECT * FROM tracks",
        "SELECT t.* FROM tracks t JOIN albums a ON a.AlbumId = t.AlbumId",
        "SELECT * FROM (SELECT * FROM tracks) t",
        "SELECT * FROM tracks t JOIN (SELECT 1 AS one) u ON true",
        "SELECT * EXCLUDE (Name) FROM tracks UNION SELECT * EXCEPT (Name) FROM tracks",
    ];
    let chinook = serve(
        stars
            .into_iter()
            .chain(["SELECT sum(Bytes) / 1024 AS Size FROM tracks WHERE Bytes > 0"]),
    )
    .await;
    for (at, query) in stars.into_iter().enumerate() {
        let row = chinook
            .get(&format!("/chinook/rest/v1/q{at}?filter[TrackId]=1"))
            .await
            .data()[0]
            .take();
        assert_eq!(
            row["length"],
            chinook
                .sql
                .value("SELECT Milliseconds || '' FROM Track WHERE TrackId = 1"),
            "{query}"
        );
        assert!(row.get("Bytes").is_none(), "{query}");
        chinook
            .get(&format!("/chinook/rest/v1/q{at}?filter[Bytes]=1"))
            .await
            .expect_error(400, "Bytes");
    }
    let size = chinook.get("/chinook/rest/v1/q5").await.data();
    assert_eq!(
        sql_actions::values(&size),
        sql_actions::values(&chinook.sql.rows("SELECT sum(Bytes) / 1024.0 FROM Track"))
    );
}

#[tokio::test]
async fn a_failure_while_running_shows_neither_the_query_nor_a_value() {
    let chinook = serve([
        "SELECT CAST(Email AS int) AS n FROM customers",
        "SELECT (SELECT Email FROM customers) AS one FROM genres",
    ])
    .await;
    let several = chinook.get("/chinook/rest/v1/q1").await;
    several.expect_error(400, "several rows");
    let rejection = chinook.get("/chinook/rest/v1/q0").await;
    assert!(
        !rejection.expect_error(400, "converts").text.contains(['@'])
            && !rejection.text.contains("Email"),
        "{rejection:?}"
    );
}

#[tokio::test]
async fn a_wide_union_and_the_deepest_query_are_served() {
    let branch = |at| format!("SELECT {at} AS n FROM genres WHERE GenreId = 1");
    let wide = Vec::from_iter((1..=250).map(branch)).join(" UNION ALL ");
    let wide = format!("SELECT sum(n) AS n FROM ({wide}) u");
    let link = |at| format!("w{at} AS (SELECT abs(n) + 1 AS n FROM w{})", at - 1);
    let deep = Vec::from_iter((1..=126).map(link)).join(", ");
    let deep =
        format!("WITH w0 AS (SELECT min(GenreId) AS n FROM genres), {deep} SELECT n FROM w126");
    let chinook = serve([wide.as_str(), &deep]).await;
    for (name, expected) in [("q0", 250 * 251 / 2), ("q1", 127)] {
        let rows = chinook.get(&format!("/chinook/rest/v1/{name}")).await;
        assert_eq!(rows.column("n"), json!([expected]), "{name}");
    }
}

#[tokio::test]
async fn a_pattern_of_very_many_wildcards_is_the_caller_s_error_over_files() {
    let query = json!({"query": "SELECT GenreId FROM genres WHERE Name ILIKE :pattern"});
    let mut all = chinook::example();
    all.push(sql_actions::action(
        "chinook",
        "q",
        query,
        &[("pattern", "string")],
    ));
    let chinook = Chinook::serve_with(Store::Parquet, all).await;
    let like = |pattern: &str| chinook.get("/chinook/rest/v1/q").query("pattern", pattern);
    assert_eq!(
        like("r_ck").await.column("GenreId"),
        chinook
            .sql
            .column("SELECT GenreId FROM Genre WHERE Name = 'Rock'")
    );
    like(&"a_".repeat(2_000))
        .await
        .expect_error(400, "wildcards");
}
