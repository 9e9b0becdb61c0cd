//! The OpenAPI document, checked by outside tools.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Kind, Server, Store, conformance, jwt, manifests};
use serde_json::{Value, json};

use super::routes::stock;
use crate::types;

/// What holds of any request. The other checks assume that only the schema decides what is valid.
const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,\
    response_headers_conformance,response_schema_conformance";

async fn validate_and_fuzz(server: &Server, capability: &str) {
    let url = server.url(&format!("/{capability}/rest/v1/openapi.json"));
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("openapi.json");
    std::fs::write(&file, &server.get(&url).await.expect(200).text).unwrap();
    conformance::run(conformance::python_program("openapi-spec-validator").arg(&file)).await;
    let mut schemathesis = conformance::python_program("schemathesis");
    schemathesis
        .current_dir(folder.path())
        .args(["run", &url, "--checks", CHECKS, "--no-color"])
        .args(["--seed", &(1 + caprail_tests::seed::shift()).to_string()])
        .args(["--phases", "fuzzing", "--max-examples", "15", "--no-shrink"])
        .args([
            "--suppress-health-check",
            "all",
            "--generation-database",
            "none",
        ]);
    let report = conformance::run(&mut schemathesis).await;
    println!("{report}");
    assert!(report.contains("generated"), "{report}");
}

#[tokio::test]
async fn schemathesis_finds_no_bug_in_chinook() {
    validate_and_fuzz(&Chinook::serve(Store::Sqlite).await.server, "chinook").await;
}

#[tokio::test]
async fn schemathesis_finds_no_bug_in_composite_keys_or_sql_actions() {
    validate_and_fuzz(&stock(Kind::MariaDb).await.server, "t").await;
}

#[tokio::test]
async fn schemathesis_finds_no_bug_in_any_type() {
    for kind in Kind::ALL {
        validate_and_fuzz(&types::assorted(kind).await.server, "t").await;
    }
}

#[tokio::test]
async fn the_document_states_the_restrictions_and_the_kinds_of_auth() {
    let mut all = chinook::example();
    all.push(jwt::secret());
    manifests::spec(&mut all, "Capability", "chinook")["auth"] = json!({"jwt": jwt::auth()});
    manifests::spec(&mut all, "Package", "chinook-all")["allowWrites"] = json!(false);
    let restrictions = json!({
        "filterFunctions": ["eq", "gt"],
        "filterableProperties": ["Total"],
        "maxTop": 20,
        "skipSupported": false,
        "selectableProperties": ["InvoiceId", "Total"],
        "expandSupport": false,
    });
    manifests::spec(&mut all, "Action", "chinook-invoices")["restrictions"] = restrictions.clone();
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let get = || chinook.get("/chinook/rest/v1/openapi.json");
    get().await.expect_error(401, "UNAUTHORIZED");
    let response = get()
        .bearer(&jwt::token("demo", ""))
        .header("x-forwarded-host", "api.example.com")
        .header("x-forwarded-proto", "https");
    let document = response.await.expect(200).json();
    assert_eq!(
        document["servers"][0]["url"],
        "https://api.example.com/chinook/rest/v1"
    );
    assert_eq!(document["security"], json!([{"jwt": []}]));
    assert_eq!(
        names(&document["paths"]["/invoices"]),
        ["parameters", "get"]
    );
    let list = &document["paths"]["/invoices"]["get"];
    assert_eq!(list["x-restrictions"], restrictions);
    let parameters = list["parameters"].as_array().unwrap();
    let parameter = |name: &str| parameters.iter().find(|it| it["name"] == name);
    assert_eq!(parameter("limit").unwrap()["schema"]["maximum"], 20);
    assert_eq!(
        ["offset", "expand", "filter[InvoiceId]"].map(parameter),
        [None; 3]
    );
    let conditions = &parameter("conditions").unwrap()["schema"]["properties"];
    assert_eq!(
        names(conditions),
        ["filter[Total][gt]", "filter[Total][null]"]
    );
    let row = &document["components"]["schemas"]["invoices"];
    assert_eq!(names(&row["properties"]), ["InvoiceId", "Total"]);
}

fn names(object: &Value) -> Vec<&str> {
    object
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect()
}
