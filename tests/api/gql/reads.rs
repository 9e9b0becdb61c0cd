//! Queries, against plain SQL on the same rows.

use caprail_tests::chinook::Chinook;
use caprail_tests::{DatabaseOptions, DatabaseServer, Kind, Server, Store, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, assert_rejected, data, error, execute, execute_with};

#[tokio::test]
async fn each_filter_keeps_the_rows_that_sql_does() {
    let on_album = "AlbumId IN (SELECT AlbumId FROM Album WHERE";
    let cases = [
        (
            "{GenreId: {eq: 1}, MediaTypeId: {ne: 2}}",
            "GenreId = 1 AND MediaTypeId <> 2".into(),
        ),
        (
            "{TrackId: {gt: 3, lte: 9}}",
            "TrackId > 3 AND TrackId <= 9".into(),
        ),
        (
            "{TrackId: {gte: 3, lt: 9}}",
            "TrackId >= 3 AND TrackId < 9".into(),
        ),
        ("{TrackId: {in: [2, 5, 7]}}", "TrackId IN (2, 5, 7)".into()),
        ("{TrackId: {in: 4}}", "TrackId = 4".into()),
        (
            "{UnitPrice: {between: [0.5, 0.99]}}",
            "UnitPrice BETWEEN 0.5 AND 0.99".into(),
        ),
        ("{Composer: {null: true}}", "Composer IS NULL".into()),
        (r#"{Composer: {ne: "?"}}"#, "true".into()),
        (r#"{Name: {like: "%he %"}}"#, "Name GLOB '*he *'".into()),
        (r#"{Name: {ilike: "THE%"}}"#, "Name LIKE 'the%'".into()),
        (
            r#"{Name: {startsWith: "S", endsWith: "e"}}"#,
            "Name GLOB 'S*e'".into(),
        ),
        (
            "{or: [{TrackId: {eq: 1}}, {and: [{GenreId: {eq: 2}}, {not: {TrackId: {lt: 5}}}]}]}",
            "TrackId = 1 OR GenreId = 2 AND TrackId >= 5".into(),
        ),
        (
            r#"{album: {Title: {contains: "o"}}}"#,
            format!("{on_album} Title GLOB '*o*')"),
        ),
        (
            "{album: {artist: {ArtistId: {eq: 2}}}}",
            format!("{on_album} ArtistId = 2)"),
        ),
        (
            "{album: {tracks: {TrackId: {gt: 1, lt: 3}}}}",
            "AlbumId = (SELECT AlbumId FROM Track WHERE TrackId = 2)".into(),
        ),
    ];
    for store in [Store::Sqlite, Store::Postgres] {
        let chinook = Chinook::serve(store).await;
        for (filter, condition) in &cases {
            let query = format!("{{ tracks(filter: {filter}, limit: 500) {{ TrackId }} }}");
            let sql = format!("SELECT TrackId FROM Track WHERE {condition} ORDER BY 1 LIMIT 500");
            let expected = chinook.sql.rows(&sql);
            assert_ne!(expected, json!([]), "{sql}");
            let found = data(&execute(&chinook, CHINOOK, &query).await);
            assert_eq!(found["tracks"], expected, "{filter} on {store:?}");
        }
    }
}

#[tokio::test]
async fn an_empty_filter_on_a_relation_asks_for_a_related_row() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{
        bosses: employees(filter: {subordinates: {}}) { EmployeeId }
        top: employees(filter: {not: {manager: {}}}) { EmployeeId }
    }";
    let employees = |condition| {
        let sql = format!("SELECT EmployeeId FROM Employee WHERE {condition} ORDER BY 1");
        chinook.sql.rows(&sql)
    };
    let expected = json!({
        "bosses": employees("EmployeeId IN (SELECT ReportsTo FROM Employee)"),
        "top": employees("ReportsTo IS NULL"),
    });
    assert_eq!(data(&execute(&chinook, CHINOOK, query).await), expected);
}

#[tokio::test]
async fn relations_take_their_own_arguments_under_each_alias() {
    let query = "{
        albums(sort: [{artist: {ArtistId: DESC}}, {AlbumId: ASC}], limit: 3, offset: 1) {
            id: AlbumId
            artist { Name }
            longest: tracks(sort: {Milliseconds: DESC}, limit: 2) { Name }
            later: tracks(filter: {TrackId: {gt: 1}}, offset: 1) { TrackId }
            tracks_count
        }
    }";
    for store in Store::ALL {
        let chinook = Chinook::serve(store).await;
        let sql = &chinook.sql;
        let album = |id: &Value| {
            let tracks = format!("FROM Track WHERE AlbumId = {id}");
            let artist = format!("SELECT Name FROM Artist NATURAL JOIN Album WHERE AlbumId = {id}");
            json!({
                "id": id,
                "artist": sql.row(&artist),
                "longest": sql.rows(&format!("SELECT Name {tracks} ORDER BY Milliseconds DESC, TrackId LIMIT 2")),
                "later": sql.rows(&format!("SELECT TrackId {tracks} AND TrackId > 1 ORDER BY 1 LIMIT -1 OFFSET 1")),
                "tracks_count": sql.value(&format!("SELECT count(*) {tracks}")),
            })
        };
        let ids =
            sql.column("SELECT AlbumId FROM Album ORDER BY ArtistId DESC, 1 LIMIT 3 OFFSET 1");
        let expected: Value = ids.as_array().unwrap().iter().map(album).collect();
        assert_eq!(
            data(&execute(&chinook, CHINOOK, query).await)["albums"],
            expected,
            "{store:?}"
        );
    }
}

#[tokio::test]
async fn a_count_of_related_rows_filters_and_sorts() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{
        artists(filter: {albums_count: {gte: 2}}, sort: {albums_count: DESC}, limit: 5) { ArtistId n: albums_count }
    }";
    let sql = "SELECT ArtistId, count(*) AS n FROM Album GROUP BY 1 HAVING n >= 2 ORDER BY n DESC, 1 LIMIT 5";
    assert_eq!(
        data(&execute(&chinook, CHINOOK, query).await)["artists"],
        chinook.sql.rows(sql)
    );
}

#[tokio::test]
async fn fragments_and_directives_shape_the_response_in_the_order_asked() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "
        query Other { __typename }
        query Album($id: Int! = 1, $more: Boolean!) {
            __typename
            get_albums(AlbumId: $id) {
                artist { ArtistId }
                ...Names
                Title @skip(if: true)
                ... @include(if: $more) { ArtistId }
                ... on albums { again: AlbumId __typename }
            }
            none: get_albums(AlbumId: -1) { Title }
        }
        fragment Names on albums { AlbumId artist { __typename } }";
    let body = json!({"query": query, "operationName": "Album", "variables": {"more": false}});
    let artist = chinook
        .sql
        .value("SELECT ArtistId FROM Album WHERE AlbumId = 1");
    let expected = json!({"data": {
        "__typename": "Query",
        "get_albums": {
            "artist": {"ArtistId": artist, "__typename": "artists"},
            "AlbumId": 1,
            "again": 1,
            "__typename": "albums",
        },
        "none": null,
    }});
    assert_eq!(chinook.post(CHINOOK, body).await.text, expected.to_string());
}

#[tokio::test]
async fn pages_follow_their_cursors_to_the_end() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "query($after: String) {
        tracks_page(filter: {TrackId: {lte: 25}}, sort: {Milliseconds: DESC}, limit: 10, after: $after) {
            rows { TrackId } next total
        }
    }";
    let (mut rows, mut after) = (Vec::new(), Value::Null);
    for last in [false, false, true] {
        let response = execute_with(&chinook, CHINOOK, query, json!({"after": after})).await;
        let mut page = data(&response)["tracks_page"].take();
        assert_eq!(page["total"], 25);
        rows.append(page["rows"].as_array_mut().unwrap());
        after = page["next"].take();
        assert_eq!(after.is_null(), last);
    }
    let sql = "SELECT TrackId FROM Track WHERE TrackId <= 25 ORDER BY Milliseconds DESC, 1";
    assert_eq!(Value::from(rows), chinook.sql.rows(sql));
}

#[tokio::test]
async fn a_selection_without_fields_still_has_its_rows() {
    let query = "{ genres_page { total } get_albums(AlbumId: 1) { artist { __typename } } }";
    for store in Store::ALL {
        let chinook = Chinook::serve(store).await;
        let expected = json!({
            "genres_page": {"total": chinook.sql.value("SELECT count(*) FROM Genre")},
            "get_albums": {"artist": {"__typename": "artists"}},
        });
        assert_eq!(
            data(&execute(&chinook, CHINOOK, query).await),
            expected,
            "{store:?}"
        );
    }
}

#[tokio::test]
async fn selected_fields_group_an_aggregate() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{
        all: invoices_aggregate { count sum_Total }
        by: invoices_aggregate(having: {count: {gt: 1}}, sort: [{max_InvoiceId: DESC}], limit: 4) {
            customer { Country }
            sum: sum_Total
        }
    }";
    let all = "SELECT count(*) AS count, round(sum(Total), 2) AS sum_Total FROM Invoice";
    let by =
        "SELECT Country, round(sum(Total), 2) AS sum FROM Invoice JOIN Customer USING (CustomerId)
              GROUP BY 1 HAVING count(*) > 1 ORDER BY max(InvoiceId) DESC LIMIT 4";
    let nested = |row: &Value| json!({"customer": {"Country": row["Country"]}, "sum": row["sum"]});
    let by: Value = chinook
        .sql
        .rows(by)
        .as_array()
        .unwrap()
        .iter()
        .map(nested)
        .collect();
    let expected = json!({"all": chinook.sql.rows(all), "by": by});
    assert_eq!(data(&execute(&chinook, CHINOOK, query).await), expected);
}

#[tokio::test]
async fn sql_actions_are_fields_with_their_parameters() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{
        top_tracks(filter: {TrackId: {gt: 1}}, limit: 3) { TrackId Sold }
        customer_clv(id: 1) { Invoices }
        nobody: customer_clv(id: -1) { Invoices }
    }";
    let top = "SELECT TrackId, sum(Quantity) AS Sold FROM InvoiceLine WHERE TrackId > 1
               GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3";
    let expected = json!({
        "top_tracks": chinook.sql.rows(top),
        "customer_clv": chinook.sql.row("SELECT count(*) AS Invoices FROM Invoice WHERE CustomerId = 1"),
        "nobody": null,
    });
    assert_eq!(data(&execute(&chinook, CHINOOK, query).await), expected);
}

#[tokio::test]
async fn one_root_field_fails_without_the_others() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{ get_genres(GenreId: 1) { GenreId }\n  many: tracks(limit: 5000) { Name } }";
    let response = execute(&chinook, CHINOOK, query).await;
    let error = error(&response, "Top value 5000 exceeds maximum 1000");
    assert_eq!(error["path"], json!(["many"]));
    assert_eq!(error["locations"], json!([{"line": 2, "column": 3}]));
    assert_eq!(
        response.data(),
        json!({"get_genres": {"GenreId": 1}, "many": null})
    );
}

#[tokio::test]
async fn a_mistake_is_named_with_its_fix() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    for (query, cause) in [
        ("{ tracks { Nmae } }", "did you mean 'Name'?"),
        ("{ track { Name } }", "did you mean 'tracks'?"),
        (
            "{ tracks(filter: {Nmae: {eq: \"\"}}) { Name } }",
            "did you mean 'Name'?",
        ),
        ("{ tracks(filter: {Name: {}}) { Name } }", "takes operators"),
        (
            "{ tracks(filter: {TrackId: {gt: 1, gt: 2}}) { Name } }",
            "'gt' is given twice",
        ),
        (
            "{ tracks(filter: {TrackId: {between: [1]}}) { Name } }",
            "two values",
        ),
        (
            "{ tracks(filter: {TrackId: {eq: 1.5}}) { Name } }",
            "filter.TrackId.eq takes an integer",
        ),
        (
            "{ tracks(sort: {Name: ASC, Bytes: ASC}) { Name } }",
            "give a list",
        ),
        ("{ tracks(limit: -1) { Name } }", "cannot be negative"),
        (
            "query A { __typename } query B { __typename }",
            "operationName",
        ),
        ("subscription { tracks { Name } }", "subscription"),
    ] {
        assert_rejected(&execute(&chinook, CHINOOK, query).await, cause);
    }
}

#[tokio::test]
async fn a_nested_selection_is_one_statement_whatever_its_rows() {
    let options = DatabaseOptions {
        arguments: vec!["-c".into(), "log_statement=all".into()],
        ..DatabaseOptions::default()
    };
    let postgres = DatabaseServer::dedicated(Kind::Postgres, options).await;
    let database = postgres.database().await;
    let script = "
        CREATE TABLE node (id int PRIMARY KEY, parent_id int);
        INSERT INTO node SELECT n, n / 10 FROM generate_series(1, 9999) AS n;";
    database.run(script).await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{"name": "nodes", "source": "main", "table": "node", "relations": [
            {"name": "children", "entity": "nodes", "join": {"id": "parent_id"}},
            {"name": "parent", "entity": "nodes", "join": {"parent_id": "id"}},
        ]}],
    });
    let server = Server::start(&manifests::join(&manifests::open(spec, manifests::READS))).await;
    let query = "{ nodes(limit: 9) { children_count children { children { id parent { id } } } } }";
    let start = postgres.log().len();
    let found = data(&execute(&server, OPEN, query).await);
    let last = &found["nodes"][8]["children"][9]["children"][9];
    assert_eq!(*last, json!({"id": 999, "parent": {"id": 99}}));

    // The server's own look at the schema, which it repeats, reads the catalog and not the table.
    let log = postgres.log().split_off(start);
    let reads = |entry: &&str| entry.contains("\"node\"") && !entry.contains("pg_catalog");
    assert_eq!(log.split("LOG:").filter(reads).count(), 1, "{log}");
}
