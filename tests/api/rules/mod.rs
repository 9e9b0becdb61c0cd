//! Rules for rows and fields, memberships, and PostgreSQL's own policies.

mod example;
mod fallback;
mod loading;
mod postgres_policies;
mod properties;
mod protocols;
mod reads;
mod steps;
mod streams;
mod warnings;
mod writes;

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Call, Database, Kind, Server, jwt};
use serde_json::{Value, json};

/// In acme, ann is a member of project 1, and bob of 1 and 2. Member 5 is another tenant's row that names project 2.
const SCHEMA: &str = "
    CREATE TABLE projects (
        id INTEGER PRIMARY KEY, org VARCHAR(20) NOT NULL, name VARCHAR(20), team VARCHAR(20),
        listed INTEGER DEFAULT 0, budget BIGINT, deleted_at DATE);
    CREATE TABLE members (
        id INTEGER PRIMARY KEY, org VARCHAR(20) NOT NULL, project_id INTEGER, user_id VARCHAR(20), role VARCHAR(20),
        FOREIGN KEY (project_id) REFERENCES projects (id));
    CREATE TABLE comments (
        id INTEGER PRIMARY KEY, project_id INTEGER, author_id VARCHAR(20), body VARCHAR(20),
        pinned INTEGER DEFAULT 0, score INTEGER, FOREIGN KEY (project_id) REFERENCES projects (id));
    INSERT INTO projects VALUES
        (1, 'acme', 'Apollo', 'red', 0, 10, NULL), (2, 'acme', 'Borealis', 'blue', 0, 20, NULL),
        (3, 'acme', 'Commons', NULL, 1, 40, NULL), (4, 'acme', 'Dropped', NULL, 1, 80, '2020-01-01'),
        (5, 'globex', 'Elsewhere', 'red', 1, 5, NULL);
    INSERT INTO members VALUES
        (1, 'acme', 1, 'ann', 'owner'), (2, 'acme', 1, 'bob', 'guest'), (3, 'acme', 2, 'bob', 'owner'),
        (4, 'globex', 5, 'ann', 'owner'), (5, 'globex', 2, 'ann', 'owner'), (6, 'acme', 2, 'ANN', 'guest');
    INSERT INTO comments (id, project_id, author_id) VALUES
        (1, 1, 'ann'), (2, 1, 'bob'), (3, 2, 'bob'), (4, 5, 'ann'), (5, 1, NULL), (6, 3, 'bob'), (7, NULL, 'ann');";

fn entities() -> Value {
    let is_member = "members/any(m: m/user_id eq @subject)";
    let project = json!({"name": "project", "entity": "projects", "join": {"project_id": "id"}});
    json!([
        {
            "name": "projects", "source": "main", "table": "projects", "tenantColumn": "org",
            "fields": [{"name": "deleted_at", "hidden": true}],
            "relations": [
                {"name": "members", "entity": "members", "join": {"id": "project_id"}},
                {"name": "comments", "entity": "comments", "join": {"id": "project_id"}},
            ],
            "rules": [
                {"operations": ["read"], "where": format!("deleted_at eq null and (listed eq 1 or {is_member})")},
                {"operations": ["read", "create", "update", "delete"], "scopes": ["admin"]},
            ],
        },
        {"name": "members", "source": "main", "table": "members", "tenantColumn": "org", "relations": [project]},
        {
            "name": "comments", "source": "main", "table": "comments", "tenantVia": "project",
            "fields": [{"name": "score", "readOnly": true}],
            "relations": [project],
            "rules": [
                {"operations": ["read"], "where": format!("project/{is_member}")},
                {"operations": ["create"], "where": format!("author_id eq @subject and project/{is_member}")},
                {
                    "operations": ["update", "delete"],
                    "where": format!("author_id eq @subject and project/{is_member}"),
                    "fields": ["body", "project_id"],
                },
            ],
        },
    ])
}

/// A server with [`entities`] on a database with [`SCHEMA`].
struct App {
    server: Server,
    database: Database,
}

impl App {
    async fn start(kind: Kind, edit: impl FnOnce(&mut Vec<Value>)) -> Self {
        Self::with(kind, "", edit).await
    }

    /// With further statements after the schema.
    async fn with(kind: Kind, script: &str, edit: impl FnOnce(&mut Vec<Value>)) -> Self {
        let schema = format!("{SCHEMA}{script}");
        // The plain SQL that gives the expected rows compares text exactly, as rules do.
        let exact = "user_id VARCHAR(20) COLLATE utf8mb4_bin";
        let database = match kind {
            Kind::MariaDb | Kind::Mysql => {
                Database::with(kind, &schema.replace("user_id VARCHAR(20)", exact)).await
            }
            _ => Database::with(kind, &schema).await,
        };
        let spec = json!({"sources": [database.source("main")], "entities": entities(), "auth": {"jwt": jwt::auth()}});
        let mut all = manifests::open(spec, WRITES);
        manifests::spec(&mut all, "Package", "all")["protocols"] =
            json!(["rest", "odata", "stream"]);
        all.push(jwt::secret());
        edit(&mut all);
        let server = Server::start(&manifests::join(&all)).await;
        Self { server, database }
    }

    /// A REST request by a user of acme.
    fn call(&self, user: &str, method: &str, path: &str) -> Call {
        let call = self.server.call(method, &format!("/t/rest/v1/{path}"));
        call.bearer(&token(user, json!({})))
    }

    fn get(&self, user: &str, path: &str) -> Call {
        self.call(user, "GET", path)
    }

    /// Every row of every table.
    async fn contents(&self) -> Vec<String> {
        let mut rows = Vec::new();
        for table in ["projects", "members", "comments"] {
            rows.extend(
                self.database
                    .rows(&format!("SELECT * FROM {table} ORDER BY id"))
                    .await,
            );
        }
        rows
    }
}

/// For a user of acme, unless the further claims say otherwise.
fn token(user: &str, further: Value) -> String {
    let mut claims = jwt::claims("acme", "");
    claims["sub"] = json!(user);
    claims
        .as_object_mut()
        .unwrap()
        .extend(further.as_object().unwrap().clone());
    jwt::sign(&claims, jwt::SECRET)
}

fn entity<'a>(manifests: &'a mut [Value], name: &str) -> &'a mut Value {
    let entities = manifests::spec(manifests, "Capability", "t")["entities"].as_array_mut();
    entities
        .unwrap()
        .iter_mut()
        .find(|it| it["name"] == name)
        .unwrap()
}

/// Adds an entity on the table of its name, with an Action.
fn add_entity(manifests: &mut Vec<Value>, mut entity: Value) {
    let name = entity["name"].as_str().unwrap().to_owned();
    (entity["source"], entity["table"]) = (json!("main"), json!(name));
    let entities = &mut manifests::spec(manifests, "Capability", "t")["entities"];
    entities.as_array_mut().unwrap().push(entity);
    let action = json!({"capability": "t", "entity": {"name": name, "operations": WRITES}});
    manifests.push(manifests::resource("Action", &name, action));
}

/// Rows in the form of [`Database::rows`]. A to-one expansion gives its values in place.
fn cells(rows: &Value) -> Vec<String> {
    fn text(value: &Value) -> String {
        match value {
            Value::Null => "NULL".into(),
            Value::String(text) => text.clone(),
            Value::Object(row) => Vec::from_iter(row.values().map(text)).join("|"),
            other => other.to_string(),
        }
    }
    rows.as_array().unwrap().iter().map(text).collect()
}
