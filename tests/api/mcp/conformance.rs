//! The official conformance suite and the official clients.

use std::fs;
use std::process::Stdio;

use caprail_tests::{Server, conformance};
use serde_json::{Value, json};

use super::{CHINOOK, chinook};

const BOTH: [&str; 4] = [
    "tools-list",
    "resources-list",
    "prompts-list",
    "dns-rebinding-protection",
];

/// The number of a scenario's checks that passed, and those that failed or warned.
async fn scenario(server: &Server, name: &str, revision: &str) -> (usize, Vec<Value>) {
    let folder = tempfile::tempdir().unwrap();
    let output = conformance::node_program("conformance")
        .args(["server", "--url", &server.url(CHINOOK), "--scenario", name])
        .args([
            "--spec-version",
            revision,
            "--timeout",
            "300000",
            "--output-dir",
        ])
        .arg(folder.path())
        .stdout(Stdio::null())
        .output()
        .await
        .unwrap();
    let run = fs::read_dir(folder.path()).unwrap().flatten().next();
    let run = run.unwrap_or_else(|| panic!("{name} did not run: {output:?}"));
    let checks = fs::read_to_string(run.path().join("checks.json")).unwrap();
    let mut checks: Vec<Value> = serde_json::from_str(&checks).unwrap();
    let passed = checks
        .iter()
        .filter(|check| check["status"] == "SUCCESS")
        .count();
    checks.retain(|check| check["status"] == "FAILURE" || check["status"] == "WARNING");
    (passed, checks)
}

async fn passes(revision: &str, scenarios: &[&str]) {
    let chinook = chinook().await;
    for name in BOTH.iter().chain(scenarios) {
        let (passed, others) = scenario(&chinook, name, revision).await;
        assert!(passed > 0 && others.is_empty(), "{name}: {others:#?}");
    }
}

#[tokio::test]
async fn it_conforms_to_2025_11_25() {
    passes("2025-11-25", &["server-initialize", "ping"]).await;
}

#[tokio::test]
async fn it_conforms_to_2026_07_28() {
    passes(
        "2026-07-28",
        &[
            "caching",
            "sep-2164-resource-not-found",
            "http-header-validation",
        ],
    )
    .await;
}

#[tokio::test]
async fn it_passes_each_stateless_check_that_needs_none_of_the_suites_own_tools() {
    let chinook = chinook().await;
    let (passed, others) = scenario(&chinook, "server-stateless", "2026-07-28").await;
    let untestable = |check: &Value| check["details"]["untestable"] == true;
    assert!(others.iter().all(untestable), "{others:#?}");
    assert_eq!((passed, others.len()), (24, 4));
}

async fn a_client_lists_and_calls(mut client: tokio::process::Command, revision: &str) {
    let chinook = chinook().await;
    let calls = json!([
        ["list_tracks", {"filter": {"GenreId": {"eq": 1}}, "sort": ["-Milliseconds"], "limit": 3}],
        ["list_invoices", {"metrics": ["count"]}],
        ["get_employees", {"EmployeeId": 1}],
        ["customer_clv", {"id": 1, "fields": ["Invoices"]}],
        ["create_artists", {"input": {"ArtistId": 9000, "Name": "Ada"}}],
        ["list_artists", {"fields": ["Nmae"]}],
    ]);
    let output = conformance::run(client.arg(chinook.url(CHINOOK)).arg(calls.to_string())).await;
    let seen: Value = serde_json::from_str(&output).unwrap();
    let sql = &chinook.sql;
    let expected = [
        sql.rows(
            "SELECT * FROM Track WHERE GenreId = 1 ORDER BY Milliseconds DESC, TrackId LIMIT 3",
        ),
        sql.rows("SELECT count(*) AS count FROM Invoice"),
        sql.row("SELECT * FROM Employee WHERE EmployeeId = 1"),
        sql.row("SELECT count(*) AS Invoices FROM Invoice WHERE CustomerId = 1"),
        json!({"ArtistId": 9000, "Name": "Ada"}),
    ];
    assert_eq!(seen["results"].as_array().unwrap()[..5], expected);
    assert!(
        seen["results"][5]
            .as_str()
            .unwrap()
            .contains("did you mean 'Name'?")
    );
    assert_eq!(seen["revision"], revision);
    assert_eq!(
        seen["resource"],
        sql.rows("SELECT * FROM Album ORDER BY 1 LIMIT 100")
    );
    assert_eq!(seen["prompt"], "Describe Ada.");
    let has = |list: &str, item: &str| seen[list].as_array().unwrap().contains(&json!(item));
    assert!(has("tools", "top_tracks") && has("templates", "caprail://chinook/albums/{AlbumId}"));
}

#[tokio::test]
async fn the_typescript_client_lists_and_calls() {
    a_client_lists_and_calls(conformance::node("mcp_client.cjs"), "2025-11-25").await;
}

#[tokio::test]
async fn the_python_client_lists_and_calls() {
    a_client_lists_and_calls(conformance::python("mcp_client.py"), "2026-07-28").await;
}
