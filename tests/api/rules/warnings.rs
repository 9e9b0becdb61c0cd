//! The warning about an entity that does not say whose its rows are.

use std::path::Path;
use std::process::Command;

use caprail_tests::{Launch, program};
use serde_json::{Value, json};

const MANIFESTS: &str = "\
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: shop}
spec:
  sources:
    - {name: main, sqlite: {script: shop.sql}}
  entities:
    - {name: orders, source: main, table: orders, tenantColumn: tenant}
    - {name: countries, source: main, table: countries, shared: true}
    - {name: lines, source: main, table: lines}
";
const SCRIPT: &str = "
    CREATE TABLE orders (id INTEGER PRIMARY KEY, tenant TEXT);
    CREATE TABLE countries (id INTEGER PRIMARY KEY);
    CREATE TABLE lines (id INTEGER PRIMARY KEY);";
const WARNING: &str =
    "Capability shop: spec.entities[lines]: its rows are not kept apart by tenant";

/// The standard output of a run that succeeds.
fn validate(folder: &Path, output: &str) -> String {
    let mut command = Command::new(program("caprail"));
    command.args(["validate", ".", "--output", output]);
    let outcome = command.current_dir(folder).output().unwrap();
    assert!(outcome.status.success(), "{outcome:?}");
    String::from_utf8(outcome.stdout).unwrap()
}

#[tokio::test]
async fn validate_the_log_and_the_status_warn_until_the_entity_says_whose_it_is() {
    let launch = Launch::new(MANIFESTS).file("shop.sql", SCRIPT);
    let server = launch.start().await;
    let text = validate(&server.folder(), "text");
    assert!(
        text.contains(&format!("manifests.yaml:10: warning: {WARNING}"))
            && text.contains("shop is valid"),
        "{text}"
    );
    let report: Value = serde_json::from_str(&validate(&server.folder(), "json")).unwrap();
    assert_eq!(
        json!([
            report["valid"],
            report["faults"],
            report["warnings"][0]["line"]
        ]),
        json!([true, [], 10])
    );
    server.wait_for_log(WARNING).await;
    let status = server.admin("/status").await.json();
    let warnings = status["warnings"].as_array().unwrap();
    assert!(
        matches!(&warnings[..], [only] if only.as_str().unwrap().contains(WARNING)),
        "{status}"
    );
    assert_eq!(status["problems"], json!([]));

    for (from, to) in [
        ("table: lines", "table: lines, shared: true"),
        (", tenantColumn: tenant", ""),
    ] {
        server.write("manifests.yaml", MANIFESTS.replace(from, to));
        assert!(!validate(&server.folder(), "text").contains("warning"));
    }
    let is_clear = async || server.admin("/status").await.json()["warnings"] == json!([]);
    caprail_tests::eventually("the warning goes", is_clear).await;
}

#[test]
fn the_examples_draw_no_warning() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples");
    let examples = examples.read_dir().unwrap().map(|it| it.unwrap().path());
    for example in examples.filter(|path| path.is_dir()) {
        let text = validate(&example, "text");
        assert!(!text.contains("warning"), "{text}");
    }
}
