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

fn render(
    edit: impl FnOnce(&mut Value),
    image: &str,
    last_good: &Definition,
) -> BTreeMap<Child, Value> {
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
        settings: &RuntimeSettings {
            image: image.into(),
            pull_policy: "IfNotPresent".into(),
            ..RuntimeSettings::default()
        },
    };
    renderer.workload(resolved.hosting.as_ref().unwrap())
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
