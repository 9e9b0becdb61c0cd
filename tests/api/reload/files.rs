//! Manifests as files: how they are saved, how they are replaced, and how their errors are located.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use caprail_tests::{Launch, Server, eventually, program};
use serde_json::json;
use tempfile::TempDir;

const SCRIPT: &str = "CREATE TABLE note (id INTEGER PRIMARY KEY); INSERT INTO note VALUES (1);";

const MANIFESTS: &str = "\
# Notes.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: t}
spec:
  description: Café
  sources:
    - name: main
      sqlite: {script: notes.sql}
  entities:
    - name: notes
      source: main
      table: note
  auth: {anonymous: {tenant: demo}}
  enabledFor: [demo]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: notes}
spec: {capability: t, entity: {name: notes}}
---
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata: {name: all}
spec: {capability: t, protocols: [rest], actions: [notes]}
";

fn launch() -> Launch {
    Launch::new("").file("notes.sql", SCRIPT)
}

async fn description(server: &Server) -> String {
    let root = server.get("/t/rest/v1/").await.data();
    root["description"].as_str().unwrap().into()
}

/// What the server prints as it refuses to start on this file.
fn startup_error(content: impl AsRef<[u8]>) -> String {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("api.yaml"), content).unwrap();
    let mut command = Command::new(program("caprail"));
    // Were the manifests taken, the address would still end it.
    command
        .args(["serve", "api.yaml", "--listen", "127.0.0.1:none"])
        .current_dir(&folder);
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[tokio::test]
async fn manifests_are_read_however_they_were_saved() {
    let windows = format!("\u{feff}{}", MANIFESTS.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let list = json!({"apiVersion": "v1", "kind": "List", "items": caprail_tests::manifests::parse(MANIFESTS)});
    let padded = format!("%YAML 1.2\n---\n{MANIFESTS}...\n---\n# Nothing.\n---\n");
    for (name, content) in [
        ("a.yaml", windows.into_bytes()),
        ("a.YML", utf16),
        ("a.json", list.to_string().into_bytes()),
        ("a.yaml", padded.into_bytes()),
    ] {
        let launch = (launch().file(name, content))
            .file("kustomization.yaml", "resources: [a.yaml]")
            .file("plays.json", "{\"id\": 1}\n{\"id\": 2}\n");
        assert_eq!(description(&launch.start().await).await, "Café", "{name}");
    }
}

#[test]
fn an_error_at_the_start_is_named_with_its_file_and_line() {
    let edited = |from, to| MANIFESTS.replace(from, to).into_bytes();
    let latin1 = MANIFESTS.chars().map(|character| character as u8).collect();
    for (content, location, cause) in [
        (
            edited("source: main", "source: mian"),
            "api.yaml:12: ",
            "did you mean 'main'?",
        ),
        (
            edited("table: note", "tabel: note"),
            "api.yaml:13: ",
            "did you mean 'table'?",
        ),
        (
            edited("kind: Package", "kind: Pakage"),
            "api.yaml:23: ",
            "did you mean 'Package'?",
        ),
        (
            edited("  enabledFor", "enabledFor"),
            "api.yaml:15: ",
            "check its indentation",
        ),
        (
            edited("  auth", "\tauth"),
            "api.yaml:14: ",
            "use plain spaces",
        ),
        (
            edited("[notes]}", "[notes}"),
            "api.yaml:25: ",
            "the YAML is malformed",
        ),
        (
            edited("kind: Action", "kind:\u{a0}Action"),
            "api.yaml:18: ",
            "a special space",
        ),
        (latin1, "api.yaml:6: ", "save the file as UTF-8"),
        (Vec::new(), "in api.yaml", "no Capability to serve"),
    ] {
        let stderr = startup_error(content);
        assert!(
            stderr
                .lines()
                .any(|line| line.contains(location) && line.contains(cause)),
            "{location}{cause}: {stderr}"
        );
    }
}

#[tokio::test]
async fn a_document_that_no_longer_parses_stays_as_it_was_while_its_neighbours_change() {
    let server = launch().file("manifests.yaml", MANIFESTS).start().await;
    let broken = MANIFESTS.replace("{name: notes}}", "{name: notes}");
    server.rewrite(&broken.replace("Café", "Tea")).await;
    assert_eq!(description(&server).await, "Tea");
    server.get("/t/rest/v1/notes").await.expect(200);
    server.wait_for_log("the YAML is malformed").await;

    server.write("manifests.yaml", broken.replace("[demo]", "[]"));
    eventually("the tenant is refused", async || {
        server.get("/t/rest/v1/notes").await.status == 403
    })
    .await;
}

/// Publishes a version as the kubelet does: a new folder, and one rename of the link `..data`.
fn swap(folder: &Path, version: u8, content: &str) {
    let name = format!("..version-{version}");
    fs::create_dir(folder.join(&name)).unwrap();
    fs::write(folder.join(&name).join("api.yaml"), content).unwrap();
    symlink(name, folder.join("..data_tmp")).unwrap();
    fs::rename(folder.join("..data_tmp"), folder.join("..data")).unwrap();
    if let Some(before) = version.checked_sub(1) {
        fs::remove_dir_all(folder.join(format!("..version-{before}"))).unwrap();
    }
}

#[tokio::test]
async fn of_three_swaps_by_the_kubelet_the_two_good_ones_load() {
    let launch = launch();
    let folder = launch.folder();
    swap(&folder, 0, MANIFESTS);
    symlink("..data/api.yaml", folder.join("api.yaml")).unwrap();
    let server = launch.start().await;

    swap(&folder, 1, &MANIFESTS.replace("Café", "First"));
    eventually("the first loads", async || {
        description(&server).await == "First"
    })
    .await;
    swap(&folder, 2, "{{{ :");
    server
        .wait_for_log("api.yaml:1: the YAML is malformed")
        .await;
    assert_eq!(description(&server).await, "First");
    swap(&folder, 3, &MANIFESTS.replace("Café", "Third"));
    eventually("the third loads", async || {
        description(&server).await == "Third"
    })
    .await;
}

#[tokio::test]
async fn an_inherited_path_lies_beside_the_manifest_that_declares_it() {
    let derived = MANIFESTS
        .split_once("kind: Package")
        .unwrap()
        .1
        .replace("all", "more")
        .replace(": t,", ": u,");
    let derived = format!(
        "apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {{name: u}}
spec: {{extends: t, auth: {{anonymous: {{tenant: demo}}}}, enabledFor: [demo]}}
---
apiVersion: caprail.dev/v1alpha1
kind: Package{derived}"
    );
    let launch = Launch::new(&derived)
        .file("base/api.yaml", MANIFESTS)
        .file("base/notes.sql", SCRIPT);
    let server = launch.args(&["base", "--capability", "u"]).start().await;
    assert_eq!(
        server.get("/u/rest/v1/notes").await.data(),
        json!([{"id": 1}])
    );
    server.get("/t/rest/v1/notes").await.expect(404);
}
