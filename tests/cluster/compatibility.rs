//! Holds the operator and the chart to each release. `tests/releases/README.md` says how to add one.

use caprail_tests::manifests::{parse, spec};
use caprail_tests::releases::{Growth, Release, breaks, mask_prose};
use serde_json::{Value, json};

use crate::kubernetes::{items, repository, run};
use crate::operator;
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};

const CONFIG_MAPS: [&str; 2] = ["shop-runtime", "shop-modules"];
const WITH_STATUS: [&str; 3] = [SHOP, "actions/echo", "packages/all"];
/// It is not in the repository's examples, which may change.
const ECHO: &str = "export function handle(input: string): string { return input; }";

/// Has the operator build a function, and records what it then keeps in the cluster.
async fn record_objects(release: &Release) {
    let sandbox = Sandbox::new("record").await;
    let mut manifests = shop::manifests(&sandbox, |spec| spec["route"] = Value::Null);
    let function = json!({"function": {"language": "assemblyscript", "source": ECHO}});
    manifests.push(shop::action("echo", function));
    sandbox.apply(&manifests).await;
    let mut objects = json!({"manifests": manifests, "statuses": statuses(&sandbox).await});
    let has_function = |map: &Value| map["data"]["last-good.json"].to_string().contains("echo");
    (sandbox.wait(
        "configmaps/shop-runtime",
        "holds the function",
        has_function,
    ))
    .await;
    for name in CONFIG_MAPS {
        let mut map = sandbox.get(&format!("configmaps/{name}")).await;
        let metadata = map["metadata"].as_object_mut().expect("metadata");
        let kept = ["name", "labels", "annotations", "ownerReferences"];
        metadata.retain(|field, _| kept.contains(&field.as_str()));
        objects["configMaps"][name] = map;
    }
    release.write_json("cluster/objects.json", &objects);
}

/// Once they are ready, and without what depends on the time or the namespace.
async fn statuses(sandbox: &Sandbox) -> Value {
    let mut statuses = json!({});
    for object in WITH_STATUS {
        sandbox.ready(object).await;
    }
    for object in WITH_STATUS {
        let mut status = sandbox.ready(object).await["status"].take();
        mask_prose(&mut status);
        for condition in status["conditions"].as_array_mut().expect("conditions") {
            *condition = json!([condition["type"], condition["status"], condition["reason"]]);
        }
        let status = status.to_string().replace(&sandbox.namespace, "NAMESPACE");
        statuses[object] = serde_json::from_str(&status).expect("JSON");
    }
    statuses
}

#[tokio::test]
async fn the_operator_takes_over_the_last_good_definition_and_the_builds_of_each_release() {
    if let Some(release) = Release::to_record() {
        record_objects(&release).await;
    }
    for release in Release::all() {
        let mut recorded = release.read_json("cluster/objects.json");
        let manifests = recorded["manifests"].as_array().expect("a list").clone();
        let sandbox = Sandbox::exclusive("upgrade").await;
        operator::stop().await;
        // Only the last good definition can serve this entity.
        let mut broken = manifests.clone();
        spec(&mut broken, "Capability", "shop")["entities"][0]["source"] = "absent".into();
        sandbox.apply(&broken).await;
        let uid = sandbox.get(SHOP).await["metadata"]["uid"].take();
        for name in CONFIG_MAPS {
            let mut map = recorded["configMaps"][name].take();
            map["metadata"]["ownerReferences"][0]["uid"] = uid.clone();
            let apply = [
                "apply",
                "--server-side",
                "--field-manager=caprail-operator",
                "--filename=-",
            ];
            (sandbox.try_kubectl(&apply, &map.to_string()).await).expect("it is applied");
        }
        operator::restore().await;

        sandbox.ready("actions/echo").await;
        shop::assert_serves_teas(&sandbox).await;
        assert_eq!(operator::count_writes(&sandbox.namespace, "jobs", 201), 0);
        assert!(items(&sandbox.get("jobs").await).is_empty());

        sandbox.apply(&manifests).await;
        let mut present = statuses(&sandbox).await;
        present[SHOP]["observedGeneration"] =
            recorded["statuses"][SHOP]["observedGeneration"].clone();
        let found = breaks("", &recorded["statuses"], &present, Growth::MembersAndItems);
        release.assert_kept("cluster/objects.json", &found);
    }
}

/// By kind and name, and without the labels that hold the chart's version.
async fn render(release: &Release) -> Value {
    let values = release.path("cluster/chart-values.yaml");
    let (chart, values) = (repository("charts/caprail"), values.display().to_string());
    let flags = ["--namespace=caprail-system", "--values", &values];
    let text = run(
        "helm",
        &[&["template", "caprail", &chart], &flags[..]].concat(),
    )
    .await;
    let versioned = ["helm.sh/chart:", "app.kubernetes.io/version:"];
    let lines = text
        .lines()
        .filter(|line| !versioned.iter().any(|it| line.contains(it)));
    let objects = parse(&Vec::from_iter(lines).join("\n")).into_iter();
    let named = |mut object: Value| {
        mask_prose(&mut object);
        let (kind, metadata) = (&object["kind"], &object["metadata"]);
        let name = format!("{kind} {} {}", metadata["namespace"], metadata["name"]);
        (name.replace('"', ""), object)
    };
    objects.map(named).collect()
}

#[tokio::test]
async fn the_resources_and_the_chart_values_of_each_release_keep_their_effect() {
    if let Some(release) = Release::to_record() {
        let values = Release::sample().read("chart-values.yaml");
        release.write("cluster/chart-values.yaml", values);
        release.write_json("cluster/chart.json", &render(&release).await);
    }
    let sandbox = Sandbox::new("released").await;
    for release in Release::all() {
        let (recorded, present) = (
            release.read_json("cluster/chart.json"),
            render(&release).await,
        );
        release.assert_kept(
            "cluster/chart.json",
            &breaks("", &recorded, &present, Growth::MembersAndItems),
        );
        let create = [
            "create",
            "--dry-run=server",
            "--validate=strict",
            "--filename=-",
        ];
        let resources = release.read("resources.yaml");
        let applied = sandbox.try_kubectl(&create, &resources).await;
        release.assert_kept("resources.yaml", &Vec::from_iter(applied.err()));
    }
}
