//! Resources and prompts.

use caprail_tests::{Database, Kind, Server, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, chinook, result, send};

async fn read(server: &Server, path: &str, uri: &str) -> Value {
    let read = result(server, path, "resources/read", json!({"uri": uri})).await;
    assert_eq!(read["contents"][0]["uri"], uri);
    serde_json::from_str(read["contents"][0]["text"].as_str().unwrap()).unwrap()
}

#[tokio::test]
async fn every_listed_resource_can_be_read() {
    let chinook = chinook().await;
    let listed = result(&chinook, CHINOOK, "resources/list", json!({})).await;
    let resources = listed["resources"].as_array().unwrap();
    assert!(resources.len() > 10);
    for resource in resources {
        let page = read(&chinook, CHINOOK, resource["uri"].as_str().unwrap()).await;
        assert!(page["data"][0].is_object(), "{resource}");
    }
}

#[tokio::test]
async fn templates_lead_to_rows_parameters_and_further_pages() {
    let chinook = chinook().await;
    let read = async |address: &str| {
        read(&chinook, CHINOOK, &format!("caprail://chinook/{address}")).await
    };
    let sql = &chinook.sql;
    assert_eq!(
        read("genres/2").await["data"],
        sql.row("SELECT * FROM Genre WHERE GenreId = 2")
    );
    let invoices = sql.value("SELECT count(*) FROM Invoice WHERE CustomerId = 2");
    assert_eq!(
        read("customer_clv?id=2").await["data"]["Invoices"],
        invoices
    );
    let first = read("genres?limit=2").await;
    let rest = read(&format!("genres?after={}", first["next"].as_str().unwrap())).await;
    assert_eq!(
        rest["data"],
        sql.rows("SELECT * FROM Genre ORDER BY 1 LIMIT -1 OFFSET 2")
    );

    for uri in [
        "caprail://chinook/genres/9999",
        "caprail://chinook/genres/1,2",
        "caprail://other/genres",
    ] {
        let response = send(&chinook, CHINOOK, "resources/read", json!({"uri": uri})).await;
        let error = &response.expect(200).json()["error"];
        assert_eq!(
            (&error["code"], &error["data"]["uri"]),
            (&json!(-32002), &json!(uri))
        );
    }
}

#[tokio::test]
async fn a_composite_key_may_hold_commas_and_slashes() {
    let script = "
        CREATE TABLE pair (a text, b text, PRIMARY KEY (a, b));
        INSERT INTO pair VALUES ('x,y', 'z/?'), ('x', 'y,z/?');";
    let database = Database::with(Kind::Sqlite, script).await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{"name": "pairs", "source": "main", "table": "pair"}],
    });
    let server = Server::start(&manifests::join(&manifests::open(spec, &["get"]))).await;
    let listed = result(&server, OPEN, "resources/templates/list", json!({})).await;
    assert_eq!(
        listed["resourceTemplates"][0]["uriTemplate"],
        "caprail://t/pairs/{a},{b}"
    );
    let row = read(&server, OPEN, "caprail://t/pairs/x%2Cy,z%2F%3F").await;
    assert_eq!(row["data"], json!({"a": "x,y", "b": "z/?"}));
}

#[tokio::test]
async fn a_prompt_lists_its_arguments_and_needs_the_required_ones() {
    let chinook = chinook().await;
    let listed = result(&chinook, CHINOOK, "prompts/list", json!({})).await;
    let argument = &listed["prompts"][0]["arguments"][0];
    assert_eq!(
        (&argument["name"], &argument["required"]),
        (&json!("artist"), &json!(true))
    );
    for (params, cause) in [
        (json!({"name": "a_portrait"}), "'artist'"),
        (json!({"name": "a_portrai"}), "did you mean 'a_portrait'?"),
    ] {
        let response = send(&chinook, CHINOOK, "prompts/get", params).await;
        assert_eq!(
            response.expect_error(200, cause).json()["error"]["code"],
            -32602
        );
    }
    let query = json!({"query": r#"{ a_portrait(artist: "Ada") }"#});
    assert_eq!(
        chinook.post("/chinook/gql/v1", query).await.data()["a_portrait"],
        "Describe Ada."
    );
}
