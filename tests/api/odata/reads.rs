//! Resources, projections, expansions, aggregates and functions, on Chinook.

use caprail_tests::Store;
use caprail_tests::chinook::Chinook;
use serde_json::{Value, json};

use super::{CHINOOK, column, in_every_store, rows};

/// A successful response without its context, which must be `$metadata` and `fragment`.
async fn read(chinook: &Chinook, path: &str, fragment: &str) -> Value {
    let mut body = chinook
        .get(&format!("{CHINOOK}/{path}"))
        .await
        .expect(200)
        .json();
    let context = body.as_object_mut().unwrap().remove("@odata.context");
    let expected = chinook.url(&format!("{CHINOOK}/$metadata#{fragment}"));
    assert_eq!(context.unwrap(), expected, "{path}");
    body
}

in_every_store!(a_path_leads_through_keys_and_navigation_properties);

async fn a_path_leads_through_keys_and_navigation_properties(store: Store) {
    let chinook = Chinook::serve(store).await;
    let sql = &chinook.sql;
    let artist = sql.row(
        "SELECT * FROM Artist JOIN (SELECT ArtistId FROM Album WHERE AlbumId = 1) USING (ArtistId)",
    );
    let id = &artist["ArtistId"];
    for path in [
        format!("artists({id})"),
        format!("artists(ArtistId={id})"),
        format!("artists(@k)?@k={id}"),
        "albums(1)/artist".into(),
        format!("artists({id})/albums(1)/artist"),
    ] {
        assert_eq!(read(&chinook, &path, "artists/$entity").await, artist);
    }

    let path =
        "albums(1)/tracks?$filter=Milliseconds gt 1&$orderby=Name desc&$skip=1&$top=2&$count=true";
    let expected = json!({
        "@odata.count": sql.value("SELECT count(*) FROM Track WHERE AlbumId = 1"),
        "value": sql.rows("SELECT * FROM Track WHERE AlbumId = 1 ORDER BY Name DESC LIMIT 2 OFFSET 1"),
    });
    assert_eq!(read(&chinook, path, "tracks").await, expected);

    let name = read(
        &chinook,
        "albums(1)/artist/Name",
        &format!("artists({id})/Name"),
    )
    .await;
    assert_eq!(name, json!({"value": artist["Name"]}));
    for (path, query) in [
        (
            "albums(1)/Title/$value",
            "SELECT Title FROM Album WHERE AlbumId = 1",
        ),
        ("tracks/$count", "SELECT count(*) || '' FROM Track"),
        (
            "tracks/$count?$filter=GenreId eq 1&$top=1",
            "SELECT count(*) || '' FROM Track WHERE GenreId = 1",
        ),
        (
            "playlists(1)/tracks/$count",
            "SELECT count(*) || '' FROM PlaylistTrack WHERE PlaylistId = 1",
        ),
    ] {
        let response = chinook.get(&format!("{CHINOOK}/{path}")).await;
        assert_eq!(response.expect(200).text, sql.value(query), "{path}");
        assert_eq!(
            response.header("content-type"),
            Some("text/plain;charset=utf-8")
        );
    }
}

#[tokio::test]
async fn what_is_null_has_no_content_and_what_is_absent_is_not_found() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let get = |path: &str| chinook.get(&format!("{CHINOOK}/{path}"));
    for path in [
        "employees(1)/manager",
        "employees(1)/ReportsTo",
        "employees(1)/ReportsTo/$value",
    ] {
        assert_eq!(get(path).await.expect(204).text, "");
    }
    let foreign = chinook
        .sql
        .value("SELECT AlbumId FROM Album WHERE ArtistId <> 1");
    for (path, cause) in [
        ("artists(999999)", "artists"),
        ("artists(999999)/albums", "artists"),
        (&format!("artists(1)/albums({foreign})"), "no row of albums"),
        ("employees(1)/manager/subordinates", "no row of employees"),
        ("employees(1)/manager/Title", "no row of employees"),
    ] {
        get(path).await.expect_error(404, cause);
    }
}

in_every_store!(expansions_nest_with_their_own_options);

async fn expansions_nest_with_their_own_options(store: Store) {
    let chinook = Chinook::serve(store).await;
    let sql = &chinook.sql;
    let path = "albums?$top=3&$select=AlbumId&$expand=artist($select=Name),\
        tracks($select=TrackId;$filter=Milliseconds gt @least;@least=200000;$orderby=Name desc;$top=2;$count=true;$expand=genre)";
    let found = read(
        &chinook,
        path,
        "albums(AlbumId,artist(Name),tracks(TrackId,genre))",
    )
    .await;

    let mut expected = sql.rows("SELECT AlbumId FROM Album ORDER BY AlbumId LIMIT 3");
    for album in expected.as_array_mut().unwrap() {
        let id = album["AlbumId"].clone();
        album["artist"] = sql.row(&format!(
            "SELECT 'artists(' || ArtistId || ')' AS \"@odata.id\", Name
             FROM Artist JOIN Album USING (ArtistId) WHERE AlbumId = {id}"
        ));
        let long = format!("FROM Track WHERE AlbumId = {id} AND Milliseconds > 200000");
        album["tracks@odata.count"] = sql.value(&format!("SELECT count(*) {long}"));
        album["tracks"] = sql.rows(&format!("SELECT TrackId {long} ORDER BY Name DESC LIMIT 2"));
        for track in album["tracks"].as_array_mut().unwrap() {
            let id = &track["TrackId"];
            track["genre"] = sql.row(&format!(
                "SELECT g.* FROM Genre g JOIN Track USING (GenreId) WHERE TrackId = {id}"
            ));
        }
    }
    assert_eq!(found["value"], expected);

    let counted = read(&chinook, "artists?$top=5&$expand=albums/$count", "artists").await;
    let expected = sql.rows(
        "SELECT *, (SELECT count(*) FROM Album WHERE ArtistId = a.ArtistId) AS \"albums@odata.count\"
         FROM Artist a ORDER BY ArtistId LIMIT 5",
    );
    assert_eq!(counted["value"], expected);
}

#[tokio::test]
async fn a_star_expands_every_relation_and_levels_repeat_one() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let sql = &chinook.sql;
    let album = read(&chinook, "albums(1)?$select=*&$expand=*", "albums/$entity").await;
    assert_eq!(album["artist"]["ArtistId"], album["ArtistId"]);
    assert_eq!(
        album["tracks"],
        sql.rows("SELECT * FROM Track WHERE AlbumId = 1")
    );

    let line = sql.row(
        "SELECT e.EmployeeId AS own, m.EmployeeId AS middle, m.ReportsTo AS top
         FROM Employee e JOIN Employee m ON m.EmployeeId = e.ReportsTo WHERE top IS NOT NULL",
    );
    let path = format!(
        "employees({})?$expand=manager($select=EmployeeId;$levels=3)",
        line["own"]
    );
    let response = chinook.get(&format!("{CHINOOK}/{path}")).await;
    let chain = json!({"EmployeeId": line["middle"], "manager": {"EmployeeId": line["top"], "manager": null}});
    assert_eq!(response.expect(200).json()["manager"], chain);
}

in_every_store!(groups_are_filtered_sorted_and_counted);

async fn groups_are_filtered_sorted_and_counted(store: Store) {
    let chinook = Chinook::serve(store).await;
    let sql = &chinook.sql;
    let path = "invoices?$apply=filter(Total gt 1)\
        /groupby((BillingCountry),aggregate(Total with sum as Revenue,$count as Orders))\
        /filter(Orders gt 1)&$filter=BillingCountry ne 'USA'&$orderby=Revenue desc&$top=3&$count=true";
    let groups = "SELECT BillingCountry, round(sum(Total), 2) AS Revenue, count(*) AS Orders
        FROM Invoice WHERE Total > 1 GROUP BY 1 HAVING Orders > 1 AND BillingCountry IS NOT 'USA'";
    let expected = json!({
        "@odata.count": sql.value(&format!("SELECT count(*) FROM ({groups})")),
        "value": sql.rows(&format!("{groups} ORDER BY Revenue DESC, 1 LIMIT 3")),
    });
    assert_eq!(
        read(&chinook, path, "invoices(BillingCountry,Revenue,Orders)").await,
        expected
    );

    let path = "tracks?$apply=groupby((genre/Name,genre/GenreId),aggregate($count as n))\
        &$filter=genre/GenreId le 2&$orderby=genre/Name desc&$select=genre/Name,n";
    let expected = sql.rows(
        "SELECT g.Name, count(*) AS n FROM Track JOIN Genre g USING (GenreId)
         WHERE GenreId <= 2 GROUP BY 1 ORDER BY 1 DESC",
    );
    let nested = |row: &Value| json!({"genre": {"Name": row["Name"]}, "n": row["n"]});
    let expected: Value = expected.as_array().unwrap().iter().map(nested).collect();
    assert_eq!(
        read(&chinook, path, "tracks(genre(Name),n)").await["value"],
        expected
    );

    let distinct = chinook
        .get(&format!(
            "{CHINOOK}/customers/$count?$apply=groupby((Country))"
        ))
        .await;
    assert_eq!(
        distinct.expect(200).json(),
        sql.value("SELECT count(*) FROM (SELECT DISTINCT Country FROM Customer)")
    );
    let filtered = chinook
        .get(&format!("{CHINOOK}/albums?$apply=filter(ArtistId eq 1)"))
        .await;
    assert_eq!(
        rows(&filtered),
        sql.rows("SELECT * FROM Album WHERE ArtistId = 1")
    );
}

in_every_store!(sql_actions_are_functions_that_take_the_same_options);

async fn sql_actions_are_functions_that_take_the_same_options(store: Store) {
    let chinook = Chinook::serve(store).await;
    let sql = &chinook.sql;
    let expected = sql.column(
        "SELECT BillingCountry FROM Invoice GROUP BY 1 HAVING sum(Total) > 10
         ORDER BY round(sum(Total), 2), 1 LIMIT 3",
    );
    for call in ["revenue_by_country", "revenue_by_country()"] {
        let path =
            format!("{CHINOOK}/{call}?$filter=Revenue gt 10&$orderby=Revenue,Country&$top=3");
        assert_eq!(column(&chinook.get(&path).await, "Country"), expected);
    }
    let path = "top_tracks?$apply=aggregate(Sold with sum as Units)";
    let units = read(
        &chinook,
        path,
        "Collection(chinook.Model.top_tracks)(Units)",
    )
    .await;
    assert_eq!(
        units["value"],
        sql.rows("SELECT sum(Quantity) AS Units FROM InvoiceLine")
    );

    let expected = sql.row(
        "SELECT CustomerId, count(*) AS Invoices, round(sum(Total), 2) AS LifetimeValue
         FROM Invoice WHERE CustomerId = 2",
    );
    for call in ["(id=2)", "(id=@c)?@c=2", "?id=2", "?@id=2"] {
        let path = format!("customer_clv{call}");
        assert_eq!(
            read(&chinook, &path, "chinook.Model.customer_clv").await,
            expected
        );
    }
    let invoices = read(&chinook, "customer_clv(id=2)/Invoices", "Edm.Int64").await;
    assert_eq!(invoices["value"], expected["Invoices"]);
}

#[tokio::test]
async fn a_caller_chooses_the_version_the_numbers_and_the_annotations() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let path = format!("{CHINOOK}/tracks?TOP=1&$Select=UnitPrice&expand=genre&count=true");
    let plain = chinook.get(&path).await;
    assert_eq!(plain.header("odata-version"), Some("4.0"));
    let price = chinook
        .sql
        .value("SELECT printf('%.2f', UnitPrice) FROM Track WHERE TrackId = 1");
    assert_eq!(plain.raw("/value/0/UnitPrice"), price);

    let later = chinook.get(&path).header("odata-maxversion", "4.01").await;
    assert_eq!(later.header("odata-version"), Some("4.01"));
    assert!(
        later.text.contains("#tracks(UnitPrice,genre())"),
        "{}",
        later.text
    );

    let media_type = "application/json;odata.metadata=none;IEEE754Compatible=true";
    for call in [
        chinook.get(&path).accept(media_type),
        chinook.get(&path).query("$format", media_type),
    ] {
        let response = call.await;
        assert_eq!(response.header("content-type"), Some(media_type));
        let expected = json!({
            "@odata.count": chinook.sql.value("SELECT count(*) || '' FROM Track"),
            "value": [{
                "UnitPrice": price,
                "genre": chinook.sql.row(
                    "SELECT GenreId || '' AS GenreId, g.Name FROM Genre g JOIN Track USING (GenreId) WHERE TrackId = 1"
                ),
            }],
        });
        assert_eq!(response.json(), expected);
    }
}
