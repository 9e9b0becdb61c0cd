//! `caprail validate`.

use std::fs;

use caprail_tests::{Database, Kind};
use serde_json::{Value, json};

use super::caprail;

const MANIFESTS: &str = "\
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: shop}
spec:
  sources:
    - {name: main, sqlite: {path: PATH}}
  entities:
    - {name: items, source: main, table: items}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: names}
spec:
  capability: shop
  sql: {query: SELECT name FROM items}
";

async fn errors(edits: &[(&str, &str)], flags: &[&str]) -> Vec<(u64, String)> {
    let database = Database::with(
        Kind::Sqlite,
        "CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT)",
    )
    .await;
    let folder = tempfile::tempdir().unwrap();
    let text = edits.iter().fold(
        MANIFESTS.replace("PATH", &database.url),
        |text, (from, to)| text.replace(from, to),
    );
    fs::write(folder.path().join("shop.yaml"), text).unwrap();

    let outcome = caprail(
        folder.path(),
        &[&["validate", "shop.yaml", "--output", "json"], flags].concat(),
    );
    let report: Value = serde_json::from_str(&outcome.out).unwrap();
    let errors = report["faults"].as_array().unwrap();
    assert_eq!(
        (outcome.code, &report["valid"]),
        (i32::from(!errors.is_empty()), &json!(errors.is_empty()))
    );
    assert!(
        errors.iter().all(|error| error["file"] == "shop.yaml"),
        "{report}"
    );
    errors
        .iter()
        .map(|error| {
            (
                error["line"].as_u64().unwrap(),
                error["message"].as_str().unwrap().into(),
            )
        })
        .collect()
}

fn assert_errors(found: &[(u64, String)], expected: &[(u64, &str)]) {
    let agree = found
        .iter()
        .zip(expected)
        .all(|(found, expected)| found.0 == expected.0 && found.1.contains(expected.1));
    assert!(agree && found.len() == expected.len(), "{found:#?}");
}

#[tokio::test]
async fn every_error_comes_with_its_line_and_a_suggestion() {
    assert_errors(&errors(&[], &[]).await, &[]);
    let found = errors(
        &[
            ("source: main", "source: mian"),
            ("capability: shop", "capability: shpo"),
        ],
        &[],
    )
    .await;
    assert_errors(
        &found,
        &[(8, "did you mean 'main'?"), (14, "did you mean 'shop'?")],
    );
}

#[tokio::test]
async fn only_live_finds_what_needs_the_source() {
    assert_errors(&errors(&[], &["--live"]).await, &[]);
    let wrong_field = [("SELECT name", "SELECT nmae")];
    assert_errors(&errors(&wrong_field, &[]).await, &[]);
    assert_errors(
        &errors(&wrong_field, &["--live"]).await,
        &[(13, "did you mean 'name'?")],
    );
    let found = errors(&[("table: items", "table: itmes")], &["--live"]).await;
    assert_errors(
        &found,
        &[(8, "did you mean 'items'?"), (13, "entity 'items'")],
    );
}

#[test]
fn the_examples_are_valid_and_an_empty_folder_is_not() {
    let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples");
    for example in fs::read_dir(examples)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
    {
        let outcome = caprail(&example, &["validate", "."]);
        assert_eq!(outcome.code, 0, "{}: {}", example.display(), outcome.out);
    }
    let outcome = caprail(tempfile::tempdir().unwrap().path(), &["validate", "."]);
    assert!(
        outcome.code == 1 && outcome.out.contains("no Capability"),
        "{}",
        outcome.out
    );
}

const ENTITY: &str = "    - {name: items, source: main, table: items}\n";

#[tokio::test]
async fn each_of_many_errors_has_its_own_line() {
    let entities = (0..500).map(|at| format!("    - {{name: e{at}, source: mian, table: t}}\n"));
    let entities = ENTITY.to_owned() + &String::from_iter(entities);
    let errors = errors(&[(ENTITY, &entities)], &[]).await;
    assert_eq!(errors.len(), 500);
    for (at, (line, message)) in (0..).zip(errors) {
        assert!(
            line == at + 9 && message.contains(&format!("[e{at}]")),
            "{line}: {message}"
        );
    }
}

#[tokio::test]
async fn an_anchor_may_be_used_often_but_not_to_multiply_a_document() {
    let uses = (0..300).map(|at| format!("    - {{<<: *items, name: e{at}}}\n"));
    let entities = ENTITY.replace("- {", "- &items {") + &String::from_iter(uses);
    assert_eq!(errors(&[(ENTITY, &entities)], &[]).await, []);

    let level = |at: usize| format!("  - &a{} [{}]\n", at + 1, format!("*a{at}, ").repeat(10));
    for (seed, levels, limit) in [
        ("x".into(), 9, "250000 values"),
        ("x".repeat(100_000), 4, "64 MiB"),
    ] {
        let levels = String::from_iter((0..levels).map(level));
        let bomb = format!("{ENTITY}status:\n  - &a0 {seed}\n{levels}");
        let (_, message) = errors(&[(ENTITY, &bomb)], &[]).await.remove(0);
        assert!(
            message.contains("aliases") && message.contains(limit),
            "{message}"
        );
    }
}
