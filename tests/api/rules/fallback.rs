//! A broken edit never leaves an entity serving with fewer rules than the manifest states.

use caprail_tests::{Launch, Server, eventually};
use serde_json::json;

const MANIFESTS: &str = "
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: t}
spec:
  sources:
    - {name: main, sqlite: {script: notes.sql}}
  entities:
    - name: notes
      source: main
      EDIT
  auth: {anonymous: {tenant: demo}}
  enabledFor: [demo]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: notes}
spec:
  capability: t
  entity: {name: notes, operations: [list, update]}
---
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata: {name: all}
spec: {capability: t, protocols: [rest], actions: ['*'], allowWrites: true}
";
const SCRIPT: &str = "
    CREATE TABLE note (id INTEGER PRIMARY KEY, stars INTEGER);
    INSERT INTO note VALUES (1, 1), (2, 5);";
const NOTES: &str = "/t/rest/v1/notes";
const STARRED: &str = "rules: [{operations: [read], where: stars gt 3}]";

fn with(lines: &[&str]) -> String {
    MANIFESTS.replace("EDIT", &lines.join("\n      "))
}

async fn start() -> Server {
    let launch = Launch::new(&with(&["table: note"]));
    launch.file("notes.sql", SCRIPT).start().await
}

/// Each edit follows a version that shows every row. `None` is an entity that is not served.
async fn ids_after(server: &Server, edit: &[&str]) -> Option<serde_json::Value> {
    server.write("manifests.yaml", with(&["table: note"]));
    let is_open = async || {
        let response = server.get(NOTES).await;
        let problems = server.admin("/status").await.json()["problems"].take();
        response.status == 200 && response.column("id") == json!([1, 2]) && problems == json!([])
    };
    eventually("every row is served", is_open).await;
    server.rewrite(&with(edit)).await;
    let response = server.get(NOTES).await;
    (response.status != 404).then(|| response.column("id"))
}

#[tokio::test]
async fn rules_that_come_with_an_error_elsewhere_apply_to_the_last_good_entity() {
    let server = start().await;
    for table in ["table: noet", "tabel: note"] {
        let ids = ids_after(&server, &[table, STARRED]).await;
        assert_eq!(ids, Some(json!([2])), "{table}");
    }
    let read_only = ["table: noet", "fields: [{name: stars, readOnly: true}]"];
    assert_eq!(ids_after(&server, &read_only).await, Some(json!([1, 2])));
    let write = server.patch(&format!("{NOTES}/1"), json!({"stars": 9}));
    write.await.expect_error(422, "stars");
}

#[tokio::test]
async fn an_entity_whose_new_rules_are_broken_is_not_served_until_they_are_fixed() {
    let server = start().await;
    for broken in [
        "rules: [{operations: [read], where: strs gt 3}]",
        "rules: [{operations: [read], where: stars > 3}]",
        "rules: [{operations: [read], were: stars gt 3}]",
        "rule: [{operations: [read], where: stars gt 3}]",
        "rules: [{operations: [read], where: @subject eq owner]",
        "fields: [{name: strs, readOnly: true}]",
        "tenantVia: owner",
    ] {
        let ids = ids_after(&server, &["table: note", broken]).await;
        assert_eq!(ids, None, "{broken}");
    }
    server.rewrite(&with(&["table: note", STARRED])).await;
    assert_eq!(server.get(NOTES).await.column("id"), json!([2]));
}
