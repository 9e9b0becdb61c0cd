//! Discovery, and a real client that relies on it.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Database, Kind, Server, Store, conformance, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, ROOT, rows};

/// `$metadata`, without the space between its elements.
async fn metadata(server: &Server, root: &str) -> String {
    let response = server
        .get(&format!("{root}/$metadata"))
        .accept("application/json")
        .await;
    assert_eq!(
        response.expect(200).header("content-type"),
        Some("application/xml")
    );
    response.text.lines().map(str::trim).collect()
}

#[track_caller]
fn assert_declares(document: &str, parts: &[&str]) {
    for part in parts {
        assert!(document.contains(part), "no {part} in {document}");
    }
}

#[tokio::test]
async fn python_odata_reflects_the_model_and_pages_through_chinook() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Action", "chinook-tracks")["restrictions"] = json!({"maxTop": 25});
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let mut client = conformance::python("odata_client.py");
    let report = conformance::run(client.arg(chinook.url(&format!("{CHINOOK}/")))).await;
    let sql = &chinook.sql;
    let expected = json!({
        "tracks": sql.rows("SELECT TrackId, Name, printf('%.2f', UnitPrice) AS UnitPrice FROM Track ORDER BY 1"),
        "counted": sql.value("SELECT count(*) FROM Track WHERE GenreId = 1"),
        "filtered": sql.column(
            "SELECT TrackId FROM Track WHERE instr(Name, 'e') AND Milliseconds > 200000 ORDER BY Name DESC, 1"
        ),
        "recent": sql.column("SELECT InvoiceId FROM Invoice WHERE InvoiceDate >= '2023-06-01' ORDER BY 1"),
        "navigated": sql.column("SELECT Title FROM Album WHERE ArtistId = 1 ORDER BY AlbumId"),
        "expanded": sql.column("SELECT Name FROM Album JOIN Artist USING (ArtistId) ORDER BY AlbumId LIMIT 3"),
        "called": sql.value("SELECT BillingCountry FROM Invoice GROUP BY 1 ORDER BY sum(Total) DESC"),
    });
    assert_eq!(serde_json::from_str::<Value>(&report).unwrap(), expected);
}

#[tokio::test]
async fn everything_in_the_service_document_can_be_read() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let entries = rows(&chinook.get(&format!("{CHINOOK}/")).await);
    let entries = entries.as_array().unwrap();
    assert!(
        entries
            .contains(&json!({"name": "media_types", "kind": "EntitySet", "url": "media_types"}))
    );
    assert!(
        entries.contains(
            &json!({"name": "top_tracks", "kind": "FunctionImport", "url": "top_tracks"})
        )
    );
    for entry in entries {
        let response = chinook
            .get(&format!("{CHINOOK}/{}", entry["url"].as_str().unwrap()))
            .await;
        assert_ne!(rows(&response), json!([]), "{entry}");
    }
}

#[tokio::test]
async fn the_model_shows_what_the_caller_may_use_and_its_restrictions() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Package", "chinook-all")["actions"] =
        json!(["albums", "artists", "customer-clv"]);
    let capability = manifests::spec(&mut all, "Capability", "chinook");
    capability["description"] = json!("R&B <\"new\">\u{1}");
    capability["entities"][0]["fields"] = json!([{"name": "Name", "hidden": true}]);
    manifests::spec(&mut all, "Action", "chinook-albums")["restrictions"] = json!({
        "filterFunctions": ["eq"],
        "filterableProperties": ["ArtistId", "AlbumId"],
        "requiredFilters": ["ArtistId"],
        "sortableProperties": ["Title"],
        "sortDescendingAllowed": false,
        "expandableProperties": [],
        "skipSupported": false,
    });
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let document = metadata(&chinook, CHINOOK).await;
    let paths = |name: &str, first: &str| format!(r#""{name}"><Collection><PropertyPath>{first}<"#);
    assert_declares(
        &document,
        &[
            r#"<EntityType Name="albums"><Key><PropertyRef Name="AlbumId"/></Key>"#,
            r#"<NavigationProperty Name="albums" Type="Collection(chinook.Model.albums)"/>"#,
            r#"<ReferentialConstraint Property="ArtistId" ReferencedProperty="ArtistId"/>"#,
            r#"<NavigationPropertyBinding Path="artist" Target="artists"/>"#,
            r#"<Parameter Name="id" Type="Edm.Int64" Nullable="false">"#,
            r#"<FunctionImport Name="customer_clv" Function="chinook.Service.customer_clv""#,
            r#"String="R&amp;B &lt;&quot;new&quot;&gt; "/>"#,
            r#""Capabilities.FilterFunctions"><Collection><String>eq</String></Collection>"#,
            r#""Capabilities.SkipSupported" Bool="false""#,
            r#""RequiresFilter" Bool="true""#,
            r#"<NavigationPropertyPath>artist</NavigationPropertyPath>"#,
            &paths("RequiredProperties", "ArtistId"),
            &paths("NonFilterableProperties", "Title"),
            &paths("AscendingOnlyProperties", "Title"),
            &paths("NonSortableProperties", "AlbumId"),
        ],
    );
    for hidden in ["tracks", "\"Name\""] {
        assert!(!document.contains(hidden), "{hidden} in {document}");
    }
}

#[tokio::test]
async fn each_type_is_declared_as_it_is_written() {
    let database = Database::with(
        Kind::Postgres,
        r#"CREATE TABLE kinds (
             id uuid PRIMARY KEY, big bigint, price numeric(10,2), any_scale numeric, ratio float8,
             due date, at timestamptz, doc jsonb, raw bytea, tags text[]
           );
           INSERT INTO kinds VALUES ('0b5e7a52-9c1d-4f6e-8a3b-2d4c6e8f0a1b', 1, 2.5, 0.125, '-Infinity',
             '2024-03-01', '2024-03-01 12:00:00.123456+05:30', '{"n": "tea"}', 'hi', '{a,NULL}');
           CREATE VIEW prices AS SELECT price FROM kinds;"#,
    )
    .await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [
            {"name": "kinds", "source": "main", "table": "kinds", "fields": [{"name": "big", "asString": true}]},
            {"name": "prices", "source": "main", "table": "prices"},
        ],
    });
    let server = Server::start(&manifests::join(&manifests::open(spec, &["list"]))).await;
    assert_declares(
        &metadata(&server, ROOT).await,
        &[
            r#""id" Type="Edm.Guid" Nullable="false""#,
            r#""big" Type="Edm.String""#,
            r#""price" Type="Edm.Decimal" Precision="10" Scale="2""#,
            r#""any_scale" Type="Edm.Decimal" Scale="variable""#,
            r#""ratio" Type="Edm.Double""#,
            r#""due" Type="Edm.Date""#,
            r#""at" Type="Edm.DateTimeOffset" Precision="9""#,
            r#""doc" Type="Edm.Untyped""#,
            r#""raw" Type="Edm.Binary""#,
            r#""tags" Type="Collection(Edm.String)""#,
            r#""Capabilities.IndexableByKey" Bool="false""#,
            r#"<ReturnType Type="Collection(t.Model.prices)""#,
        ],
    );
    let filter = "id eq 0B5E7A52-9c1d-4f6e-8a3b-2d4c6e8f0a1b and big eq '1' and ratio eq -INF and raw eq binary'aGk'";
    let expected = json!([{
        "id": "0b5e7a52-9c1d-4f6e-8a3b-2d4c6e8f0a1b", "big": "1", "price": 2.5, "any_scale": 0.125, "ratio": "-INF",
        "due": "2024-03-01", "at": "2024-03-01T06:30:00.123456Z", "doc": {"n": "tea"}, "raw": "aGk=",
        "tags": ["a", null],
    }]);
    assert_eq!(
        rows(
            &server
                .get(&format!("{ROOT}/kinds"))
                .query("$filter", filter)
                .await
        ),
        expected
    );
    assert_eq!(
        rows(&server.get(&format!("{ROOT}/prices")).await),
        json!([{"price": 2.5}])
    );
}
