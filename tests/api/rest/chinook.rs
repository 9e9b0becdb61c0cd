//! The whole Chinook API, on every store, against plain SQL.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Launch, Oracle, Server, Store};
use serde_json::{Value, json};

/// Each Action's path and table.
const TABLES: [(&str, &str); 10] = [
    ("artists", "Artist"),
    ("albums", "Album"),
    ("tracks", "Track"),
    ("genres", "Genre"),
    ("media-types", "MediaType"),
    ("customers", "Customer"),
    ("employees", "Employee"),
    ("invoices", "Invoice"),
    ("invoice-lines", "InvoiceLine"),
    ("playlists", "Playlist"),
];

/// A URL, and the condition in SQL that it states.
const FILTERS: &[(&str, &str)] = &[
    ("artists?filter[Name]=Aerosmith", "Name = 'Aerosmith'"),
    ("artists?filter[Name][like]=Metal", "instr(Name, 'Metal')"),
    ("artists?filter[Name][like]=The%25", "Name GLOB 'The*'"),
    ("artists?filter[Name][ilike]=THE", "Name LIKE '%the%'"),
    ("artists?q=THE+n", "Name LIKE '%the%' AND Name LIKE '%n%'"),
    (
        "artists?filter[albums][null]=true",
        "ArtistId NOT IN (SELECT ArtistId FROM Album)",
    ),
    ("albums?filter[ArtistId]=12", "ArtistId = 12"),
    ("albums?filter[ArtistId][in]=1,2,5", "ArtistId IN (1, 2, 5)"),
    ("albums?filter[Title][like]=er", "instr(Title, 'er')"),
    ("tracks?filter[GenreId]=1", "GenreId = 1"),
    ("tracks?filter[GenreId][ne]=1", "GenreId IS NOT 1"),
    ("tracks?filter[AlbumId][in]=2,3", "AlbumId IN (2, 3)"),
    ("tracks?filter[MediaTypeId][eq]=2", "MediaTypeId = 2"),
    ("tracks?filter[UnitPrice][lt]=1.0", "UnitPrice < 1"),
    ("tracks?filter[UnitPrice][gt]=0.99", "UnitPrice > 0.99"),
    (
        "tracks?filter[TrackId][gte]=5&filter[TrackId][lte]=7",
        "TrackId IN (5, 6, 7)",
    ),
    (
        "tracks?filter[Milliseconds][between]=60000,200000",
        "Milliseconds BETWEEN 6e4 AND 2e5",
    ),
    (
        "tracks?filter[Composer][null]=false",
        "Composer IS NOT NULL",
    ),
    (
        "tracks?filter[genre.Name]=Jazz",
        "GenreId = (SELECT GenreId FROM Genre WHERE Name = 'Jazz')",
    ),
    (
        "tracks?range[UnitPrice]=0.99,1.99",
        "UnitPrice BETWEEN 0.99 AND 1.99",
    ),
    (
        "tracks?range[Milliseconds]=[60000,300000)",
        "Milliseconds >= 6e4 AND Milliseconds < 3e5",
    ),
    ("tracks?range[TrackId]=(3,6]", "TrackId IN (4, 5, 6)"),
    ("tracks?range[TrackId]=(3,6)", "TrackId IN (4, 5)"),
    ("tracks?range[UnitPrice]=,1.00", "UnitPrice <= 1"),
    ("tracks?range[Milliseconds]=60000,", "Milliseconds >= 6e4"),
    (
        "tracks?range[UnitPrice]=0.5,1.5&range[Milliseconds]=60000,240000",
        "UnitPrice BETWEEN 0.5 AND 1.5 AND Milliseconds BETWEEN 6e4 AND 24e4",
    ),
    ("customers?filter[Country]=France", "Country = 'France'"),
    ("customers?filter[City]=Paris", "City = 'Paris'"),
    ("customers?filter[Email][like]=.com", "instr(Email, '.com')"),
    ("invoices?filter[CustomerId]=5", "CustomerId = 5"),
    (
        "invoices?filter[Total][gt]=2&filter[Total][lt]=9",
        "Total > 2 AND Total < 9",
    ),
    (
        "invoices?range[InvoiceDate]=2023-01-01,2023-12-31",
        "InvoiceDate LIKE '2023%'",
    ),
    (
        "invoices?filter[InvoiceDate][between]=2024-01-01,2024-12-31",
        "InvoiceDate LIKE '2024%'",
    ),
    ("invoice-lines?filter[InvoiceId]=3", "InvoiceId = 3"),
    ("invoice-lines?filter[TrackId]=2", "TrackId = 2"),
];

/// An Action, its relations, and for each the related rows in SQL, where `?` is the parent's key.
const EXPANSIONS: &[(&str, &[(&str, &str)])] = &[
    ("artists", &[("albums", "Album WHERE ArtistId = ?")]),
    (
        "albums",
        &[
            (
                "artist",
                "Artist WHERE ArtistId = (SELECT ArtistId FROM Album WHERE AlbumId = ?)",
            ),
            ("tracks", "Track WHERE AlbumId = ?"),
        ],
    ),
    (
        "tracks",
        &[
            (
                "album",
                "Album WHERE AlbumId = (SELECT AlbumId FROM Track WHERE TrackId = ?)",
            ),
            (
                "artist",
                "Artist WHERE ArtistId =
                   (SELECT ArtistId FROM Track JOIN Album USING (AlbumId) WHERE TrackId = ?)",
            ),
            (
                "genre",
                "Genre WHERE GenreId = (SELECT GenreId FROM Track WHERE TrackId = ?)",
            ),
        ],
    ),
    ("genres", &[("tracks", "Track WHERE GenreId = ?")]),
    ("customers", &[("invoices", "Invoice WHERE CustomerId = ?")]),
    (
        "employees",
        &[
            (
                "manager",
                "Employee WHERE EmployeeId = (SELECT ReportsTo FROM Employee WHERE EmployeeId = ?)",
            ),
            ("subordinates", "Employee WHERE ReportsTo = ?"),
        ],
    ),
    (
        "invoices",
        &[
            ("lines", "InvoiceLine WHERE InvoiceId = ?"),
            (
                "customer",
                "Customer WHERE CustomerId = (SELECT CustomerId FROM Invoice WHERE InvoiceId = ?)",
            ),
        ],
    ),
    (
        "playlists",
        &[(
            "tracks",
            "Track WHERE TrackId IN (SELECT TrackId FROM PlaylistTrack WHERE PlaylistId = ?)",
        )],
    ),
];

/// A URL, and the whole query in SQL.
const QUERIES: &[(&str, &str)] = &[
    ("artists?sort=Name&order=asc", "SELECT * FROM Artist ORDER BY Name, 1 LIMIT 100"),
    ("artists?sort=Name&order=desc", "SELECT * FROM Artist ORDER BY Name DESC, 1 LIMIT 100"),
    ("artists?order=desc&limit=3&offset=2", "SELECT * FROM Artist ORDER BY 1 DESC LIMIT 3 OFFSET 2"),
    (
        "invoices?sort=-Total,BillingCity&fields=Total,BillingCity&limit=9",
        "SELECT Total, BillingCity FROM Invoice ORDER BY Total DESC, BillingCity, InvoiceId LIMIT 9",
    ),
    (
        "tracks?sort=-album.Title&fields=Name&limit=9",
        "SELECT Name FROM Track LEFT JOIN Album USING (AlbumId) ORDER BY Title DESC, TrackId LIMIT 9",
    ),
    (
        "invoices?group=BillingCountry&metrics=sum(Total),count()&sort=-sum_Total",
        "SELECT BillingCountry, round(sum(Total), 2) AS sum_Total, count(*) AS count
         FROM Invoice GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "tracks?group=genre.Name&metrics=min(Milliseconds),max(Name)",
        r#"SELECT Genre.Name AS "genre.Name", min(Milliseconds) AS min_Milliseconds, max(Track.Name) AS max_Name
           FROM Track LEFT JOIN Genre USING (GenreId) GROUP BY 1 ORDER BY 1"#,
    ),
    (
        "analytics/top-tracks?limit=10",
        "SELECT TrackId, Name, sum(Quantity) AS Sold, round(sum(Quantity * l.UnitPrice), 2) AS Revenue
         FROM InvoiceLine l JOIN Track USING (TrackId) GROUP BY 1 ORDER BY 3 DESC, 1 LIMIT 10",
    ),
    (
        "analytics/revenue-by-country",
        "SELECT BillingCountry AS Country, round(sum(Total), 2) AS Revenue
         FROM Invoice GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "analytics/revenue-by-country?filter[Country][gte]=C&sort=Country&fields=Country",
        "SELECT DISTINCT BillingCountry AS Country FROM Invoice WHERE BillingCountry >= 'C' ORDER BY 1",
    ),
];

fn at(path: &str) -> String {
    format!("/chinook/rest/v1/{path}")
}

fn table(url: &str) -> &'static str {
    let path = url.split('?').next();
    TABLES
        .iter()
        .find(|(known, _)| Some(*known) == path)
        .unwrap()
        .1
}

async fn check_everything(server: &Server, sql: &Oracle) {
    for (path, table) in TABLES {
        let first_page = sql.rows(&format!("SELECT * FROM {table} ORDER BY 1 LIMIT 100"));
        assert_eq!(server.get(&at(path)).await.data(), first_page, "{path}");
        let second = server.get(&at(&format!("{path}/2"))).await;
        assert_eq!(
            second.data(),
            sql.row(&format!("SELECT * FROM {table} WHERE rowid = 2"))
        );
        server
            .get(&at(&format!("{path}/999999")))
            .await
            .expect_error(404, "NOT_FOUND");
    }
    for (url, condition) in FILTERS {
        let from = format!("FROM {} WHERE {condition}", table(url));
        let response = server.get(&at(url)).query("count", "true").await;
        assert_eq!(
            response.data(),
            sql.rows(&format!("SELECT * {from} ORDER BY 1 LIMIT 100")),
            "{url}"
        );
        let total = sql.value(&format!("SELECT count(*) {from}"));
        assert_eq!(response.json()["page"]["total"], total, "{url}");
    }
    for (path, relations) in EXPANSIONS {
        let names: Vec<_> = relations.iter().map(|(name, _)| *name).collect();
        let response = server
            .get(&at(path))
            .query("expand", &names.join(","))
            .await;
        assert!(
            response.data() == expanded(sql, table(path), relations),
            "{}",
            response.url
        );
    }
    for (url, query) in QUERIES {
        assert_eq!(server.get(&at(url)).await.data(), sql.rows(query), "{url}");
    }
    check_exact_sums(server, sql).await;
}

fn expanded(sql: &Oracle, table: &str, relations: &[(&str, &str)]) -> Value {
    let mut rows = sql.rows(&format!("SELECT * FROM {table} ORDER BY 1 LIMIT 100"));
    for row in rows.as_array_mut().unwrap() {
        let key = row[format!("{table}Id")].to_string();
        for (name, from) in relations {
            let related = sql.rows(&format!(
                "SELECT * FROM {} ORDER BY 1",
                from.replace('?', &key)
            ));
            row[name] = if name.ends_with('s') {
                related
            } else {
                related[0].clone()
            };
        }
    }
    rows
}

async fn check_exact_sums(server: &Server, sql: &Oracle) {
    let total = server.get(&at("invoices?metrics=sum(Total)")).await;
    let digits = sql.value("SELECT printf('%.2f', sum(Total)) FROM Invoice");
    assert_eq!(total.raw("/data/0/sum_Total"), digits);
    let value = sql.row(
        "SELECT CustomerId, count(*) AS Invoices, round(sum(Total), 2) AS LifetimeValue
         FROM Invoice WHERE CustomerId = 5",
    );
    assert_eq!(
        server.get(&at("analytics/customers/5/clv")).await.data(),
        value
    );
    let nobody = server.get(&at("analytics/customers/999999/clv")).await;
    nobody.expect_error(404, "NOT_FOUND");
}

async fn check(store: Store) {
    let chinook = Chinook::serve(store).await;
    check_everything(&chinook, &chinook.sql).await;
}

#[tokio::test]
async fn sqlite_returns_what_sql_does() {
    check(Store::Sqlite).await;
}

#[tokio::test]
async fn postgres_returns_what_sql_does() {
    check(Store::Postgres).await;
}

#[tokio::test]
async fn mariadb_returns_what_sql_does() {
    check(Store::MariaDb).await;
}

#[tokio::test]
async fn mysql_returns_what_sql_does() {
    check(Store::Mysql).await;
}

#[tokio::test]
async fn parquet_returns_what_sql_does() {
    check(Store::Parquet).await;
}

#[tokio::test]
async fn tables_split_across_sources_return_what_sql_does() {
    check(Store::Split).await;
}

/// `$CAPRAIL_ACCEPTANCE` names manifests to serve unchanged beside the real Chinook, as `chinook.db`.
/// Without it the example is served unchanged.
#[tokio::test]
async fn manifests_are_served_as_they_are_written() {
    let (launch, sql) = match std::env::var_os("CAPRAIL_ACCEPTANCE") {
        Some(manifests) => {
            let data = chinook::real_file().expect("CAPRAIL_ACCEPTANCE needs CAPRAIL_CHINOOK_DIR");
            let launch = Launch::new(&std::fs::read_to_string(manifests).unwrap());
            (
                launch.file("chinook.db", std::fs::read(data).unwrap()),
                chinook::oracle(),
            )
        }
        None => {
            let launch = Launch::new(&caprail_tests::manifests::join(&chinook::example()));
            (
                launch.file("chinook.sql", chinook::script()),
                Oracle::new(&chinook::script()),
            )
        }
    };
    let server = launch.start().await;
    check_everything(&server, &sql).await;
    check_writes(&server).await;
}

async fn check_writes(server: &Server) {
    let customer = json!({"FirstName": "A", "LastName": "B", "Email": "a@example.com"});
    let track = json!({"Name": "N", "MediaTypeId": 1, "Milliseconds": 1, "UnitPrice": 0.99});
    let invoice = json!({"CustomerId": 1, "InvoiceDate": "2025-01-01T00:00:00Z", "Total": 1.5});
    for (path, row, replaced, deleted) in [
        ("artists", json!({"Name": "N"}), 200, 204),
        ("albums", json!({"Title": "T", "ArtistId": 1}), 200, 204),
        ("tracks", track, 200, 204),
        ("customers", customer, 200, 204),
        ("playlists", json!({"Name": "N"}), 405, 204),
        ("invoices", invoice, 405, 405),
    ] {
        let created = server.post(&at(path), row.clone()).await;
        let location = created.expect(201).header("location").unwrap();
        let stored = server.get(location).await.data();
        for (field, value) in row.as_object().unwrap() {
            assert_eq!(&stored[field], value, "{path}");
        }
        server.put(location, row).await.expect(replaced);
        server.delete(location).await.expect(deleted);
        server
            .get(location)
            .await
            .expect(if deleted == 204 { 404 } else { 200 });
    }
}
