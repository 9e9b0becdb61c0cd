use caprail_crds::{Definition, Manifest, resolve};

use super::*;
use crate::labels::CAPABILITY_LABEL;
use crate::queue::Key;
use crate::settings::RuntimeSettings;

const SHOP: &str = "
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: shop}
spec:
  sources:
    - name: main
      postgres: {urlFrom: {secretKeyRef: {name: shop-db, key: url}}}
  entities:
    - {name: orders, source: main, table: orders}
  auth:
    jwt: {issuer: https://id.example.com, audience: shop, jwksUrl: https://id.example.com/jwks}
  enabledFor: [acme]
  route:
    ingress: {className: nginx, host: api.example.com, tlsSecretName: api-tls}
  runtime:
    autoscaling: {maxReplicas: 4}
";

/// All the children but the ConfigMap, with the Secret of the workers' token if there are workers.
fn render_with(
    edit: impl FnOnce(&mut Value),
    settings: &RuntimeSettings,
    last_good: &Definition,
) -> (BTreeMap<Child, Value>, Option<Value>) {
    let mut manifest = Manifest::from_json(serde_saphyr::from_str(SHOP).unwrap()).unwrap();
    edit(&mut manifest.spec);
    let resolved = resolve(&[manifest], "shop").unwrap();
    assert_eq!(resolved.errors, []);
    let renderer = Renderer {
        key: &Key {
            namespace: "sales".into(),
            name: "shop".into(),
        },
        uid: "1234",
        resolved: &resolved,
        manifests: "",
        last_good,
        settings,
    };
    let hosting = resolved.hosting.as_ref().unwrap();
    let workers = hosting.runtime.distributed.as_ref().map(|spec| Workers {
        renderer: &renderer,
        spec,
        service_uid: "5eed0a11-77aa".into(),
    });
    let mut children = renderer.workload(hosting, workers.as_ref());
    if workers.is_some() {
        children.insert(Child::WorkerService, renderer.worker_service());
    }
    (children, workers.map(|workers| workers.secret("hush")))
}

fn render(
    edit: impl FnOnce(&mut Value),
    image: &str,
    last_good: &Definition,
) -> BTreeMap<Child, Value> {
    let settings = RuntimeSettings {
        image: image.into(),
        pull_policy: "IfNotPresent".into(),
        ..RuntimeSettings::default()
    };
    render_with(edit, &settings, last_good).0
}

fn edited(edit: impl FnOnce(&mut Value)) -> BTreeMap<Child, Value> {
    render(edit, "caprail:1", &Definition::default())
}

#[test]
fn the_children_of_a_capability() {
    let children: Vec<_> = edited(|_| ()).into_values().collect();
    insta::assert_snapshot!(serde_saphyr::to_string_multiple(&children).unwrap());
}

#[test]
fn an_http_route_reaches_the_capability_and_its_oauth_metadata() {
    let route = json!({"httpRoute": {"parentRefs": [{"name": "public"}]}});
    let children = edited(|spec| spec["route"] = route);
    let matches = children[&Child::HttpRoute]["spec"]["rules"][0]["matches"]
        .as_array()
        .unwrap();
    let paths: Vec<_> = matches
        .iter()
        .map(|entry| &entry["path"]["value"])
        .collect();
    assert_eq!(
        paths,
        ["/shop", "/.well-known/oauth-protected-resource/shop"]
    );
    assert!(!children.contains_key(&Child::Ingress));
}

#[test]
fn edits_of_the_definition_and_of_access_leave_every_child_as_it_is() {
    let after = edited(|spec| {
        spec["enabledFor"] = json!(["globex"]);
        spec["entities"][0]["table"] = json!("purchases");
    });
    assert_eq!(after, edited(|_| ()));
}

#[test]
fn neither_the_image_nor_a_users_labels_reach_the_selector() {
    let labels = json!({"team": "sales", CAPABILITY_LABEL: "other"});
    let children = render(
        |spec| spec["runtime"]["podLabels"] = labels,
        "caprail:2",
        &Definition::default(),
    );
    let spec = &children[&Child::Deployment]["spec"];
    let selector =
        json!({"app.kubernetes.io/name": "caprail-runtime", "caprail.dev/capability": "shop"});
    assert_eq!(spec["selector"], json!({"matchLabels": selector}));
    assert_eq!(spec["template"]["metadata"]["labels"]["team"], "sales");
    assert_eq!(
        spec["template"]["metadata"]["labels"][CAPABILITY_LABEL],
        "shop"
    );
}

#[test]
fn pods_keep_the_secrets_of_the_last_good_definition() {
    let old = json!({"name": "main", "postgres": {"urlFrom": {"secretKeyRef": {"name": "old-db", "key": "url"}}}});
    let mut last_good = Definition::default();
    last_good
        .sources
        .insert("main".into(), serde_json::from_value(old).unwrap());
    let children = render(|_| (), "caprail:1", &last_good);
    let volumes = children[&Child::Deployment]["spec"]["template"]["spec"]["volumes"]
        .as_array()
        .unwrap();
    let secrets: Vec<_> = volumes
        .iter()
        .filter_map(|volume| volume["secret"]["secretName"].as_str())
        .collect();
    assert_eq!(secrets, ["old-db", "shop-db"]);
}

/// With `runtime.distributed` as given, under a chart with network policies and a token for every Capability.
fn distributed(field: Option<Value>) -> (BTreeMap<Child, Value>, Option<Value>) {
    let variables = json!([
        {"name": "CAPRAIL_WORKER_TOKEN", "value": "known-to-all-capabilities"},
        {"name": "RUST_LOG", "value": "debug"},
    ]);
    let settings = RuntimeSettings {
        env: serde_json::from_value(variables).unwrap(),
        allowed: serde_json::from_value(json!([{"ports": [{"port": "http"}]}])).unwrap(),
        ..RuntimeSettings::default()
    };
    let edit = |spec: &mut Value| {
        if let Some(field) = field {
            spec["runtime"]["distributed"] = field;
        }
    };
    render_with(edit, &settings, &Definition::default())
}

fn container(children: &BTreeMap<Child, Value>) -> &Value {
    &children[&Child::Deployment]["spec"]["template"]["spec"]["containers"][0]
}

#[test]
fn workers_find_each_other_through_a_headless_service() {
    let (children, _) = distributed(Some(json!({})));
    let service = &children[&Child::WorkerService];
    assert_eq!(service["metadata"]["name"], "shop-workers");
    assert_eq!(
        service["spec"],
        json!({
            "clusterIP": "None",
            "selector": children[&Child::Deployment]["spec"]["selector"]["matchLabels"],
            "ports": [{"name": "workers", "port": 9091, "targetPort": "workers"}],
        })
    );
    assert_eq!(
        container(&children)["ports"][2],
        json!({"name": "workers", "containerPort": 9091})
    );
    let arguments = container(&children)["args"].as_array().unwrap();
    assert_eq!(
        arguments[arguments.len() - 2..],
        [
            "--worker-listen=0.0.0.0:9091",
            "--workers=shop-workers.sales.svc:9091"
        ]
    );

    let (children, _) = distributed(Some(json!({"above": "1Gi"})));
    assert_eq!(
        container(&children)["args"][arguments.len()],
        "--distribute-above=1Gi"
    );
}

#[test]
fn the_workers_token_is_only_in_a_secret_that_goes_with_their_service() {
    let (children, secret) = distributed(Some(json!({})));
    let secret = secret.unwrap();
    assert_eq!(secret["metadata"]["name"], "shop-workers-5eed0a11");
    assert_eq!(secret["stringData"], json!({"token": "hush"}));
    assert_eq!(
        secret["metadata"]["ownerReferences"],
        json!([{"apiVersion": "v1", "kind": "Service", "name": "shop-workers", "uid": "5eed0a11-77aa"}])
    );
    let key = json!({"name": "shop-workers-5eed0a11", "key": "token"});
    assert_eq!(
        container(&children)["env"],
        json!([
            {"name": "RUST_LOG", "value": "debug"},
            {"name": "CAPRAIL_WORKER_TOKEN", "valueFrom": {"secretKeyRef": key}},
        ])
    );
}

#[test]
fn only_a_capabilitys_own_pods_reach_its_workers() {
    let ((with, _), (without, _)) = (distributed(Some(json!({}))), distributed(None));
    for child in [Child::Service, Child::Ingress] {
        assert_eq!(with[&child], without[&child]);
    }
    let own = &with[&Child::Deployment]["spec"]["selector"];
    let api = json!({"ports": [{"port": "http"}]});
    assert_eq!(
        with[&Child::NetworkPolicy]["spec"]["ingress"],
        json!([api, {"ports": [{"port": "workers"}], "from": [{"podSelector": own}]}])
    );
    assert_eq!(
        without[&Child::NetworkPolicy]["spec"]["ingress"],
        json!([api])
    );
}
