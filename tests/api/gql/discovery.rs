//! The schema, as graphql-js reads it.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Server, Store, conformance, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, assert_rejected, data, error, execute, execute_with};

async fn schema(server: &Server, path: &str) -> String {
    conformance::run(conformance::node("graphql_schema.cjs").arg(server.url(path))).await
}

/// The names of a type's fields, as introspection gives them.
async fn fields(server: &Server, ty: &str) -> Value {
    let query =
        "query($ty: String!) { __type(name: $ty) { fields { name } inputFields { name } } }";
    let found =
        data(&execute_with(server, CHINOOK, query, json!({"ty": ty})).await)["__type"].take();
    let lists = [&found["fields"], &found["inputFields"]].map(Value::as_array);
    let all = lists.into_iter().flatten().flatten();
    all.map(|field| field["name"].clone()).collect()
}

#[tokio::test]
async fn graphql_js_finds_the_schema_valid() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let text = schema(&chinook, CHINOOK).await;
    for line in [
        "get_artists(ArtistId: Long!): artists",
        "create_artists(input: artists_input!): artists!",
        "UnitPrice: Decimal!",
        "InvoiceDate: Timestamp!",
        "Composer: String\n",
    ] {
        assert!(text.contains(line), "no {line}");
    }
    assert!(!text.contains("create_genres") && !text.contains("playlist_tracks"));

    let (odd, _database) = super::values::edge_cases().await;
    assert!(schema(&odd, OPEN).await.contains("moods: [String]"));
}

#[tokio::test]
async fn a_caller_is_shown_only_what_it_may_use() {
    let mut all = chinook::example();
    let package = manifests::spec(&mut all, "Package", "chinook-all");
    package["actions"] = json!(["albums", "genres", "artists"]);
    package["allowWrites"] = json!(false);
    let entities = &mut manifests::spec(&mut all, "Capability", "chinook")["entities"];
    entities[0]["fields"] = json!([{"name": "Name", "hidden": true}]);
    let albums = manifests::spec(&mut all, "Action", "chinook-albums");
    albums["description"] = json!("Says \"\"\" and \\ and\n} too");
    albums["restrictions"] = json!({
        "filterableProperties": ["Title"], "filterFunctions": ["eq", "or"],
        "sortableProperties": [], "selectableProperties": ["AlbumId", "Title"],
    });
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;

    let text = schema(&chinook, CHINOOK).await;
    assert!(
        !text.contains("Mutation") && !text.contains("tracks") && !text.contains("albums_sort")
    );
    assert_eq!(
        fields(&chinook, "albums").await,
        json!(["AlbumId", "Title", "artist"])
    );
    assert_eq!(
        fields(&chinook, "artists").await,
        json!(["ArtistId", "albums", "albums_count"])
    );
    assert_eq!(
        fields(&chinook, "albums_filter").await,
        json!(["Title", "or"])
    );
    assert_eq!(
        fields(&chinook, "albums_String_filter").await,
        json!(["eq", "null"])
    );

    let hidden = execute(&chinook, CHINOOK, "{ artists { Nam } }").await;
    assert_rejected(&hidden, "does not have a field");
    assert!(!hidden.text.contains("Name"));
    let restricted = execute(&chinook, CHINOOK, "{ albums { ArtistId } }").await;
    error(&restricted, "Property 'ArtistId' is not selectable");
}

#[tokio::test]
async fn rows_can_be_read_where_fields_may_not_be_chosen() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Capability", "chinook")["restrictions"] =
        json!({"selectSupport": false, "topSupported": false});
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let query = "{ get_albums(AlbumId: 1) { Title n: tracks_count } }";
    let sql = "SELECT Title, count(*) AS n FROM Album JOIN Track USING (AlbumId) WHERE AlbumId = 1";
    assert_eq!(
        data(&execute(&chinook, CHINOOK, query).await)["get_albums"],
        chinook.sql.row(sql)
    );
}

#[tokio::test]
async fn a_caller_with_nothing_to_read_still_has_a_valid_schema() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Package", "chinook-all")["actions"] = json!(["genres"]);
    manifests::spec(&mut all, "Action", "chinook-genres")["entity"]["operations"] =
        json!(["create"]);
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    assert!(schema(&chinook, CHINOOK).await.contains("_empty: Boolean"));
}

#[tokio::test]
async fn a_document_that_was_valid_is_validated_again_after_a_reload() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let query = "{ __schema { queryType { name } } get_artists(ArtistId: 1) { ArtistId } }";
    let expected =
        json!({"__schema": {"queryType": {"name": "Query"}}, "get_artists": {"ArtistId": 1}});
    assert_eq!(data(&execute(&chinook, CHINOOK, query).await), expected);
    let mut all = chinook::example();
    manifests::spec(&mut all, "Package", "chinook-all")["actions"] = json!(["genres"]);
    chinook.dataset.apply(&mut all);
    chinook.rewrite(&manifests::join(&all)).await;
    assert_rejected(&execute(&chinook, CHINOOK, query).await, "get_artists");
}
