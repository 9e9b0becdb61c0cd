//! One query has one result, and one violation one error, on all five protocols.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Response, Server, Store, manifests};
use serde_json::{Value, json};

use crate::{gql, mcp};

/// A list of tracks, as each protocol writes it.
struct Queries {
    rest: &'static str,
    odata: &'static str,
    gql: &'static str,
    mcp: Value,
    query: Value,
}

struct Responses {
    rest: Response,
    odata: Response,
    gql: Response,
    mcp: Value,
    query: Response,
}

async fn execute(server: &Server, mut queries: Queries) -> Responses {
    queries.query["rootType"] = json!("tracks");
    Responses {
        rest: server
            .get(&format!("/chinook/rest/v1/tracks?{}", queries.rest))
            .await,
        odata: server
            .get(&format!("/chinook/odata/v1/tracks?{}", queries.odata))
            .accept("application/json;odata.metadata=none")
            .await,
        gql: server
            .post("/chinook/gql/v1", json!({"query": queries.gql}))
            .await,
        mcp: mcp::call(server, "/chinook/mcp/v1", "list_tracks", queries.mcp).await,
        query: server.post("/chinook/query/v1/find", queries.query).await,
    }
}

#[tokio::test]
async fn one_query_gives_the_same_rows() {
    for store in Store::ALL {
        let chinook = Chinook::serve(store).await;
        let queries = Queries {
            rest: "filter[GenreId][in]=1,2&filter[Composer][ne]=nobody&filter[album.ArtistId][gte]=2\
                   &sort=-Milliseconds&limit=7&fields=TrackId,UnitPrice,album.Title",
            odata: "$filter=GenreId in (1,2) and Composer ne 'nobody' and album/ArtistId ge 2\
                    &$orderby=Milliseconds desc&$top=7&$select=TrackId,UnitPrice&$expand=album($select=Title)",
            gql: r#"{ tracks(
                filter: {GenreId: {in: [1, 2]}, Composer: {ne: "nobody"}, album: {ArtistId: {gte: 2}}}
                sort: [{Milliseconds: DESC}], limit: 7
            ) { TrackId UnitPrice album { Title } } }"#,
            mcp: json!({
                "filter": {"GenreId": {"in": [1, 2]}, "Composer": {"ne": "nobody"}, "album": {"ArtistId": {"gte": 2}}},
                "sort": ["-Milliseconds"], "limit": 7, "fields": ["TrackId", "UnitPrice", "album.Title"],
            }),
            query: json!({
                "query": "GenreId:^[#1,#2] && Composer:!nobody && album.ArtistId:>=#2 \
                          && expand(album, fields:[+Title]) && fields:[+TrackId,+UnitPrice]",
                "sort": [{"field": "Milliseconds", "dir": "DESC"}], "page": {"limit": 7},
            }),
        };
        let sql = "SELECT TrackId, UnitPrice, Title FROM Track JOIN Album USING (AlbumId)
                   WHERE GenreId IN (1, 2) AND ArtistId >= 2 ORDER BY Milliseconds DESC, TrackId LIMIT 7";
        let nested = |row: &Value| json!({"TrackId": row["TrackId"], "UnitPrice": row["UnitPrice"], "album": {"Title": row["Title"]}});
        let expected: Value = chinook
            .sql
            .rows(sql)
            .as_array()
            .unwrap()
            .iter()
            .map(nested)
            .collect();
        assert!(expected[6].is_object());

        let responses = execute(&chinook, queries).await;
        for (protocol, rows) in [
            ("rest", responses.rest.data()),
            ("odata", responses.odata.expect(200).json()["value"].take()),
            ("gql", gql::data(&responses.gql)["tracks"].take()),
            ("mcp", mcp::content(responses.mcp)["data"].take()),
            ("query", responses.query.expect(200).json()["rows"].take()),
        ] {
            assert_eq!(rows, expected, "{protocol} on {store:?}");
        }
    }
}

#[tokio::test]
async fn the_same_violations_give_the_same_error() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Action", "chinook-tracks")["restrictions"] = json!({
        "filterableProperties": ["GenreId"], "filterFunctions": ["eq"], "requiredFilters": ["GenreId"],
        "sortableProperties": ["Name"], "selectableProperties": ["Name"], "expandSupport": false, "maxTop": 5,
    });
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let queries = Queries {
        rest: "filter[Bytes][gt]=1&sort=Milliseconds&limit=6&fields=Composer&expand=album",
        odata: "$filter=Bytes gt 1&$orderby=Milliseconds&$top=6&$select=Composer&$expand=album",
        gql: "{ tracks(filter: {Bytes: {gt: 1}}, sort: {Milliseconds: ASC}, limit: 6) { Composer album { Title } } }",
        mcp: json!({
            "filter": {"Bytes": {"gt": 1}}, "sort": ["Milliseconds"], "limit": 6,
            "fields": ["Composer"], "expand": ["album"],
        }),
        query: json!({
            "query": "Bytes:>#1 && expand(album) && fields:[+Composer]",
            "sort": [{"field": "Milliseconds", "dir": "ASC"}], "page": {"limit": 6},
        }),
    };
    let expected = json!([
        "Property 'Bytes' is not filterable",
        "Filter function 'gt' not supported",
        "Filter on property 'GenreId' is required",
        "Property 'Milliseconds' is not sortable",
        "Top value 6 exceeds maximum 5",
        "Property 'Composer' is not selectable",
        "Expand not supported for this query",
    ]);
    let responses = execute(&chinook, queries).await;
    let details = responses.odata.expect(400).json()["error"]["details"].take();
    let messages = details
        .as_array()
        .unwrap()
        .iter()
        .map(|detail| detail["message"].clone());
    for (protocol, violations) in [
        (
            "rest",
            responses.rest.expect(400).json()["violations"].take(),
        ),
        ("odata", messages.collect()),
        (
            "gql",
            responses.gql.json()["errors"][0]["extensions"]["violations"].take(),
        ),
        (
            "mcp",
            responses.mcp["_meta"]["dev.caprail/error"]["violations"].clone(),
        ),
        (
            "query",
            responses.query.expect(400).json()["violations"].take(),
        ),
    ] {
        assert_eq!(violations, expected, "{protocol}");
    }
}

#[tokio::test]
async fn a_field_s_description_is_in_every_discovery_document() {
    use caprail_tests::{Database, Kind, Server, manifests};
    const DESCRIPTION: &str = "Counted at closing time";
    let database =
        Database::with(Kind::Sqlite, "CREATE TABLE stock (id INTEGER PRIMARY KEY)").await;
    let fields = json!([{"name": "id", "description": DESCRIPTION}]);
    let entity = json!({"name": "stock", "source": "main", "table": "stock", "fields": fields});
    let spec = json!({"sources": [database.source("main")], "entities": [entity]});
    let server = Server::start(&manifests::join(&manifests::open(spec, manifests::READS))).await;
    let tools = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
    let paths = [
        "rest/v1",
        "rest/v1/openapi.json",
        "odata/v1/$metadata",
        "gql/v1/schema.graphql",
    ];
    let calls = paths.map(|path| server.get(&format!("/t/{path}")));
    for call in calls.into_iter().chain([server.post("/t/mcp/v1", tools)]) {
        let response = call.await;
        assert!(response.text.contains(DESCRIPTION), "{}", response.url);
    }
}
