//! The examples, applied as their users apply them.

use caprail_tests::manifests::parse;
use caprail_tests::{Oracle, encode};
use serde_json::{Value, json};

use crate::kubernetes::{assert_subset, repository, run};
use crate::sandbox::Sandbox;

/// Its Ingress matches every host, so it runs alone.
#[tokio::test]
async fn chinook_is_served_through_the_ingress_controller() {
    let sandbox = Sandbox::exclusive("chinook").await;
    sandbox
        .kubectl(&["apply", "-k", &repository("examples/chinook")])
        .await;
    sandbox
        .kubectl(&[
            "wait",
            "--for=condition=Ready",
            "capability/chinook",
            "--timeout=3m",
        ])
        .await;
    sandbox
        .kubectl(&[
            "wait",
            "--for=condition=Ready",
            "caprail",
            "--all",
            "--timeout=1m",
        ])
        .await;

    let script = std::fs::read_to_string(repository("examples/chinook/chinook.sql")).unwrap();
    let name = Oracle::new(&script).value("SELECT Name FROM Artist WHERE ArtistId = 2");
    let path = format!(
        "/chinook/rest/v1/artists?filter[Name]={}",
        encode(name.as_str().unwrap())
    );
    assert_eq!(
        sandbox.routed(&path, 200).await.data(),
        json!([{"ArtistId": 2, "Name": name}])
    );

    let table = sandbox.kubectl(&["get", "caprail"]).await;
    let row = table
        .lines()
        .find(|line| line.starts_with("capability.caprail.dev/chinook"))
        .unwrap();
    assert!(
        ["ENABLED", "True", "Serving"]
            .iter()
            .all(|cell| row.contains(cell)),
        "{table}"
    );
}

#[tokio::test]
async fn every_example_reads_back_as_it_was_applied() {
    let sandbox = Sandbox::new("read-back").await;
    let folders = std::fs::read_dir(repository("examples"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut compared = 0;
    for folder in folders.filter(|folder| folder.join("kustomization.yaml").exists()) {
        let text = run("kubectl", &["kustomize", folder.to_str().unwrap()]).await;
        let apply = [
            "create",
            "--dry-run=server",
            "--output=json",
            "--filename=-",
        ];
        let response = sandbox.try_kubectl(&apply, &text).await.unwrap();
        let stored = serde_json::Deserializer::from_str(&response).into_iter::<Value>();
        for (sent, stored) in parse(&text).iter().zip(stored.map(Result::unwrap)) {
            if sent["apiVersion"] == "caprail.dev/v1alpha1" {
                assert_subset(&stored, sent, &folder.to_string_lossy());
                assert_eq!(stored["spec"], sent["spec"], "a default was filled in");
                compared += 1;
            }
        }
    }
    assert!(compared > 10, "only {compared} objects were compared");
}
