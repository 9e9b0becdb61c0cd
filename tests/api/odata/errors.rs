//! Errors: what causes each, its status and its format.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Store, manifests};
use serde_json::json;

use super::{CHINOOK, rows};

#[tokio::test]
async fn a_mistake_is_named_with_its_fix() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let deep = format!(
        "tracks?$filter={}true{}",
        "(".repeat(2_000),
        ")".repeat(2_000)
    );
    for (path, status, cause) in [
        ("artist", 404, "did you mean 'artists'?"),
        ("artists(1)/album", 404, "did you mean 'albums'?"),
        ("artists/Name", 404, "give a key first"),
        ("artists(1)/Name/x", 404, "after a value"),
        ("artists(1", 400, "expected ')'"),
        ("artists('x')", 400, "ArtistId"),
        ("albums(1)/artist(1)", 400, "takes no key"),
        (
            "artists?$filter=Nmae eq 'x'",
            400,
            "$filter, position 1: no property 'Nmae' in artists; did you mean 'Name'?",
        ),
        ("artists?fitler=Name eq 'x'", 400, "did you mean '$filter'?"),
        (
            "artists(1)?$top=1",
            400,
            "$top does not apply to a single row",
        ),
        ("artists?$levels=2", 400, "$levels goes inside"),
        ("artists?$format=yaml", 400, "use json"),
        ("$metadata?$top=1", 400, "$top does not apply to $metadata"),
        (
            "albums?$select=artist/Name",
            400,
            "$expand=artist($select=Name)",
        ),
        (
            "artists?$expand=albums/tracks",
            400,
            "albums($expand=tracks)",
        ),
        ("artists?$expand=Name", 400, "use $select"),
        ("artists?$expand=albums,albums", 400, "expanded twice"),
        ("albums?$expand=artist($top=1)", 400, "is a single row"),
        (
            "employees?$expand=manager($levels=9999999999)",
            400,
            "limit of 6",
        ),
        (
            "invoices?$apply=groupby((BillingCity))&$orderby=Total",
            400,
            "no property 'Total' in the groups",
        ),
        (
            "invoices?$apply=aggregate($count as n,Total with sum as n)",
            400,
            "'n' is taken",
        ),
        (
            "invoices?$apply=aggregate(BillingCity with sum as n)",
            400,
            "sum",
        ),
        ("customer_clv()", 400, "'id'"),
        ("customer_clv(2)", 400, "customer_clv(id=...)"),
        ("customer_clv(di=2)", 400, "did you mean 'id'?"),
        ("customer_clv(id=2)?id=3", 400, "given twice"),
        ("customer_clv(id=999999)", 404, "customer-clv"),
        (&deep, 400, "limit of 32"),
    ] {
        let response = chinook.get(&format!("{CHINOOK}/{path}")).await;
        response.expect_error(status, cause);
        assert_eq!(response.header("odata-version"), Some("4.0"));
    }
}

#[tokio::test]
async fn what_is_valid_and_not_run_is_not_implemented() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    for path in [
        "artists?$filter=cast(ArtistId,Edm.String) eq '1'",
        "artists?$compute=ArtistId mul 2 as Twice",
        "artists?$expand=albums/$ref",
        "artists?$expand=albums($apply=aggregate($count as n))",
        "artists?$format=atom",
        "artists?$apply=groupby((Name))/groupby((Name))",
        "artists?$apply=groupby((Name))&$search=x",
        "artists(1)/albums?$apply=aggregate($count as n)",
        "artists(1)/albums/$ref",
        "artists/1",
        "artists/$filter(ArtistId eq 1)",
        "artists/chinook.Model.artists",
        "$metadata?$format=json",
        "$crossjoin(artists,albums)",
        "$all",
        "$batch",
    ] {
        let response = chinook.get(&format!("{CHINOOK}/{path}")).await;
        response.expect_error(501, "is valid OData, but is not supported");
        assert_eq!(response.json()["error"]["code"], "NOT_IMPLEMENTED");
    }
}

#[tokio::test]
async fn a_write_is_not_allowed_and_changes_nothing() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let response = chinook
        .post(&format!("{CHINOOK}/artists"), json!({"Name": "New"}))
        .await;
    assert_eq!(
        response.expect_error(405, "only reads").header("allow"),
        Some("GET, HEAD")
    );
    let count = chinook.get(&format!("{CHINOOK}/artists/$count")).await;
    assert_eq!(
        count.json(),
        chinook.sql.value("SELECT count(*) FROM Artist")
    );
}

#[tokio::test]
async fn each_violation_is_a_detail_and_no_path_goes_round_a_restriction() {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Action", "chinook-tracks")["restrictions"] = json!({
        "filterableProperties": ["Name"],
        "selectableProperties": ["TrackId", "Name"],
        "maxTop": 5,
    });
    manifests::spec(&mut all, "Action", "chinook-genres")["restrictions"] =
        json!({"topSupported": false, "selectSupport": false});
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let get = |path: &str| chinook.get(&format!("{CHINOOK}/{path}"));

    let error = get("tracks?$filter=Bytes gt 1&$top=6")
        .await
        .expect(400)
        .json()["error"]
        .take();
    let details = json!([
        {"code": "BAD_REQUEST", "message": "Property 'Bytes' is not filterable"},
        {"code": "BAD_REQUEST", "message": "Top value 6 exceeds maximum 5"},
    ]);
    assert_eq!(
        (&error["code"], &error["details"]),
        (&json!("BAD_REQUEST"), &details)
    );
    for path in [
        "tracks(1)/Bytes",
        "tracks(1)/Bytes/$value",
        "tracks?$select=*,Bytes",
        "tracks/$count?$filter=Bytes gt 1",
        "tracks?$apply=filter(Bytes gt 1)",
        "tracks?$apply=groupby((Bytes))",
        "tracks?$apply=aggregate(Bytes add 0 with max as n)",
        "albums(1)/tracks?$filter=Bytes gt 1",
        "albums?$expand=tracks($select=Bytes)",
        "albums?$filter=tracks/any(t:t/Bytes gt 1)",
    ] {
        get(path).await.expect_error(400, "Bytes' is not");
    }

    // Where the caller chose no size and no fields, the service does not choose them in its name.
    let genres = chinook.sql.rows("SELECT * FROM Genre");
    assert_eq!(
        rows(&get("genres").header("prefer", "odata.maxpagesize=1").await),
        genres
    );
    assert_eq!(
        get("genres/$count").await.expect(200).json(),
        genres.as_array().unwrap().len()
    );
    assert_eq!(
        get("genres(1)/Name").await.expect(200).json()["value"],
        genres[0]["Name"]
    );
}
