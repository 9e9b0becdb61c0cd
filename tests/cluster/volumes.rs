//! Data that outlives a pod.

use caprail_tests::Call;
use caprail_tests::manifests::parse;
use serde_json::json;

use crate::kubernetes::{NODE, http, state};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP, TEAS};

/// A folder of the node that belongs to root, as a new disk does.
const VOLUME: &str = "
apiVersion: v1
kind: PersistentVolume
metadata: {name: NAME}
spec:
  capacity: {storage: 1Gi}
  accessModes: [ReadWriteOnce]
  local: {path: /var/lib/NAME}
  nodeAffinity:
    required:
      nodeSelectorTerms:
        - matchExpressions: [{key: kubernetes.io/hostname, operator: Exists}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: cellar}
spec:
  volumeName: NAME
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 1Gi}}
";

/// Creates the claim `cellar`, with one file on its volume.
pub async fn create_claim(sandbox: &Sandbox, file: &str, content: &[u8]) {
    let folder = state("var-lib").join(&sandbox.namespace);
    std::fs::create_dir(&folder).expect("a new folder");
    std::fs::write(folder.join(file), content).expect("the file is written");
    sandbox
        .apply(&parse(&VOLUME.replace("NAME", &sandbox.namespace)))
        .await;
}

#[tokio::test]
async fn a_row_written_to_sqlite_on_a_claim_outlives_the_pod() {
    let sandbox = Sandbox::new("claim").await;
    let manifests = shop::manifests(&sandbox, |spec| {
        spec["sources"][0]["sqlite"]["path"] = "shop.db".into();
        spec["runtime"]["data"] = json!({"persistentVolumeClaim": {"claimName": "cellar"}});
    });
    sandbox.apply(&manifests).await;
    sandbox
        .edit("packages/all", json!({"allowWrites": true}))
        .await;
    sandbox
        .edit(
            "actions/teas",
            json!({"entity": {"operations": ["list", "create"]}}),
        )
        .await;
    let draft = sandbox
        .expect(SHOP, "Reconciling", "no PersistentVolumeClaim 'cellar'")
        .await;
    assert_eq!(draft["status"]["phase"], "DRAFT");

    create_claim(&sandbox, "shop.sql", shop::SCRIPT.as_bytes()).await;
    sandbox.ready("actions/teas").await;
    sandbox.routed(TEAS, 200).await;

    let create =
        Call::new(http().post(format!("http://{NODE}{TEAS}"))).header("host", &sandbox.host());
    create
        .json(json!({"id": 3, "name": "Oolong"}))
        .await
        .expect(201);
    sandbox.replace_pods().await;
    shop::assert_serves(&sandbox, TEAS, &["Assam", "Sencha", "Oolong"]).await;
}
