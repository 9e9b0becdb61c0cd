//! The small Capability that most cluster tests run.

use caprail_tests::manifests::{parse, resource, spec};
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind};
use serde_json::{Value, json};

use crate::kubernetes::NODE;
use crate::sandbox::Sandbox;

pub const SHOP: &str = "capabilities/shop";
pub const DEPLOYMENT: &str = "deployments/shop-runtime";
pub const TEAS: &str = "/shop/rest/v1/teas";

/// Good for SQLite and for PostgreSQL.
pub const SCRIPT: &str = "
CREATE TABLE tea (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
INSERT INTO tea VALUES (1, 'Assam'), (2, 'Sencha');
CREATE TABLE pot (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
INSERT INTO pot VALUES (1, 'Kyusu');
";

const MANIFESTS: &str = "
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata: {name: all}
spec: {capability: shop, protocols: [rest, mcp], actions: ['*']}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: teas}
spec: {capability: shop, entity: {name: teas}}
---
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: shop}
spec:
  sources:
    - {name: main, sqlite: {script: shop.sql}}
  entities:
    - {name: teas, source: main, table: tea}
    - {name: pots, source: main, table: pot}
  auth: {anonymous: {tenant: demo}}
  enabledFor: [demo]
  runtime:
    data: {configMap: {name: shop-data}}
";

/// The data's ConfigMap first, then the three kinds, with `edit` made to the Capability's spec.
pub fn manifests(sandbox: &Sandbox, edit: impl FnOnce(&mut Value)) -> Vec<Value> {
    let mut all = vec![object(
        "ConfigMap",
        "shop-data",
        json!({"data": {"shop.sql": SCRIPT}}),
    )];
    all.extend(parse(MANIFESTS));
    let capability = spec(&mut all, "Capability", "shop");
    capability["route"] = json!({"ingress": {"host": sandbox.host()}});
    edit(capability);
    all
}

/// Applies the shop, and waits until it is ready.
pub async fn open(sandbox: &Sandbox, edit: impl FnOnce(&mut Value)) -> Value {
    sandbox.apply(&manifests(sandbox, edit)).await;
    sandbox.ready("actions/teas").await;
    sandbox.ready(SHOP).await
}

pub fn action(name: &str, mut spec: Value) -> Value {
    spec["capability"] = "shop".into();
    resource("Action", name, spec)
}

/// An object of Kubernetes' core group.
pub fn object(kind: &str, name: &str, mut body: Value) -> Value {
    body["apiVersion"] = "v1".into();
    body["kind"] = kind.into();
    body["metadata"] = json!({"name": name});
    body
}

pub fn secret_key(name: &str, key: &str) -> Value {
    json!({"secretKeyRef": {"name": name, "key": key}})
}

/// The shop's tables in a PostgreSQL on the node, which asks pods for a password.
pub struct Postgres {
    pub database: Database,
    _server: DatabaseServer,
}

impl Postgres {
    pub const PASSWORD: &str = "steeped";

    pub async fn start() -> Self {
        let rules = "host all all 127.0.0.1/32 trust\nhost all all 10.88.0.0/16 scram-sha-256\n";
        let options = DatabaseOptions {
            arguments: vec![
                format!("--listen_addresses=127.0.0.1,{NODE}"),
                "--hba_file={folder}/hba".into(),
            ],
            files: vec![("hba".into(), rules.into())],
            ..DatabaseOptions::default()
        };
        let server = DatabaseServer::dedicated(Kind::Postgres, options).await;
        let database = server.database().await;
        database.run(SCRIPT).await;
        Self {
            database,
            _server: server,
        }
    }

    pub fn source() -> Value {
        json!({"name": "main", "postgres": {"urlFrom": secret_key("shop-db", "url")}})
    }

    /// Makes a role that may read, and puts its URL in the source's Secret.
    pub async fn create_role(&self, sandbox: &Sandbox, role: &str) {
        let password = Self::PASSWORD;
        let create =
            format!("CREATE ROLE {role} LOGIN PASSWORD '{password}' IN ROLE pg_read_all_data");
        self.database.run(&create).await;
        let remote = format!("{role}:{password}@{NODE}");
        let url = self.database.url.replace("postgres@127.0.0.1", &remote);
        let secret = object("Secret", "shop-db", json!({"stringData": {"url": url}}));
        sandbox.apply(&[secret]).await;
    }
}

/// Asserts that every pod lists these names at `path`, right now.
pub async fn assert_serves(sandbox: &Sandbox, path: &str, names: &[&str]) {
    for response in sandbox.in_each_pod(path).await {
        assert_eq!(response.expect(200).column("name"), json!(names));
    }
}

pub async fn assert_serves_teas(sandbox: &Sandbox) {
    assert_serves(sandbox, TEAS, &["Assam", "Sencha"]).await;
}
