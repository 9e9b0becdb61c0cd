//! What Argo CD and Flux make of the three kinds.

use std::fs;

use caprail_tests::manifests::{parse, resource};
use serde_json::{Value, json};

use crate::kubernetes::{repository, run, try_run};
use crate::manual;
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};

/// Gives a health check what Argo CD does: the object, and of Lua's libraries only the base and `table`.
const ARGO_CD: &str = r#"
local json = require("cjson")
local input = json.decode(io.read("*a"))
local check = assert(loadstring(input.check))
setfenv(check, {obj = input.object, ipairs = ipairs, pairs = pairs, table = table})
print(json.encode(check()))
"#;

/// `checks` is the data of `argocd-cm`. Gives Argo CD's message.
async fn assert_health(checks: &Value, object: &Value, argo_cd: &str, flux: &str) -> String {
    let kind = object["kind"].as_str().unwrap();
    let check = &checks[format!("resource.customizations.health.caprail.dev_{kind}")];
    let input = json!({"check": check, "object": object}).to_string();
    let health = try_run("lua5.1", &["-e", ARGO_CD], &input).await.unwrap();
    let health: Value = serde_json::from_str(&health).unwrap();
    let kstatus = try_run("kstatus", &[], &object.to_string()).await.unwrap();
    assert_eq!(
        json!([health["status"], kstatus.trim()]),
        json!([argo_cd, flux]),
        "{object:#}"
    );
    health["message"].as_str().unwrap().into()
}

/// Patches a ConfigMap that stands for Argo CD's, by the manual's command.
async fn install_checks(sandbox: &Sandbox) -> Value {
    let own = shop::object("ConfigMap", "argocd-cm", json!({"data": {"own": "kept"}}));
    sandbox.apply(&[own]).await;
    let command = manual::blocks("gitops.md", "sh").concat();
    manual::run_commands(sandbox, &command.replace("-n argocd ", "")).await;
    let checks = sandbox.get("configmaps/argocd-cm").await["data"].take();
    assert_eq!(checks["own"], "kept");
    checks
}

/// The object as the API server would store it, before the operator can have seen it.
async fn unseen(sandbox: &Sandbox, object: &Value) -> Value {
    let apply = ["apply", "--dry-run=server", "--output=json", "--filename=-"];
    let stored = sandbox.try_kubectl(&apply, &object.to_string()).await;
    serde_json::from_str(&stored.unwrap()).unwrap()
}

#[tokio::test]
async fn argo_cd_and_flux_read_each_state_as_the_manual_says() {
    let sandbox = Sandbox::new("gitops").await;
    let checks = &install_checks(&sandbox).await;
    let manifests = shop::manifests(&sandbox, |spec| spec["enabledFor"] = json!([]));
    for manifest in &manifests[1..] {
        assert_health(
            checks,
            &unseen(&sandbox, manifest).await,
            "Progressing",
            "InProgress",
        )
        .await;
    }

    sandbox.apply(&manifests[1..]).await;
    let waiting = sandbox.expect(SHOP, "Reconciling", "no ConfigMap").await;
    let message = assert_health(checks, &waiting, "Progressing", "InProgress").await;
    assert!(message.contains("no ConfigMap 'shop-data'"), "{message}");

    sandbox.apply(&manifests[..1]).await;
    assert_health(checks, &sandbox.ready(SHOP).await, "Healthy", "Current").await;
    let idle = sandbox
        .expect("actions/teas", "Reconciling", "none runs")
        .await;
    assert_health(checks, &idle, "Suspended", "InProgress").await;

    sandbox.edit(SHOP, json!({"enabledFor": ["demo"]})).await;
    for path in [SHOP, "actions/teas", "packages/all"] {
        assert_health(checks, &sandbox.ready(path).await, "Healthy", "Current").await;
    }
    let edited = unseen(&sandbox, &resource("Capability", "shop", json!({}))).await;
    assert_eq!(edited["status"]["conditions"][0]["status"], "True");
    assert_health(checks, &edited, "Progressing", "InProgress").await;

    let typo = json!({"restrictions": {"filterFunctions": ["contians"]}});
    for path in ["packages/all", "actions/teas", SHOP] {
        sandbox.edit(path, typo.clone()).await;
        let stalled = sandbox.expect(path, "Stalled", "").await;
        let message = assert_health(checks, &stalled, "Degraded", "Failed").await;
        assert!(message.contains("did you mean 'contains'?"), "{message}");
    }
}

#[tokio::test]
async fn the_flux_example_gives_the_chart_values_that_it_takes_and_names_a_kustomization() {
    let example = parse(&fs::read_to_string(repository("docs/gitops/flux.yaml")).unwrap());
    let [source, release, kustomization] = &example[..] else {
        panic!("the example has three objects");
    };
    let (chart, kustomization) = (&release["spec"]["chart"]["spec"], &kustomization["spec"]);
    let reference = json!({"kind": source["kind"], "name": source["metadata"]["name"]});
    assert_eq!(
        [&chart["sourceRef"], &kustomization["sourceRef"]],
        [&reference; 2]
    );

    let folder = |path: &Value| repository(path.as_str().unwrap());
    let template = ["template", &folder(&chart["chart"]), "--values=-"];
    let rendered = try_run("helm", &template, &release["spec"]["values"].to_string()).await;
    assert!(
        rendered
            .unwrap()
            .contains("--runtime-image=registry.example.com/caprail:")
    );
    let built = run("kubectl", &["kustomize", &folder(&kustomization["path"])]).await;
    assert!(
        parse(&built)
            .iter()
            .any(|object| object["kind"] == "Capability")
    );
}
