//! Real-time data: streams over the change log, and documents.

mod access;
mod ddl;
mod delivery;
mod document_queries;
mod documents;
mod failover;
mod filters;
mod relay;
mod replication;
mod streams;
mod tenants;
mod untriggered;
mod verdicts;
mod websockets;

use caprail_tests::manifests::{self, WRITES, resource};
use caprail_tests::{Database, Kind, Response, Server, Subscriber, jwt};
use serde_json::{Value, json};

const NOTES: &str = r#"
    CREATE TABLE note (
        id INTEGER PRIMARY KEY,
        tenant VARCHAR(20) NOT NULL,
        body TEXT,
        stars INTEGER,
        secret VARCHAR(20)
    );"#;

/// The databases that keep documents.
const DOCUMENT_KINDS: [Kind; 2] = [Kind::Sqlite, Kind::Postgres];

/// A server on a database of its own. Anonymous callers are the tenant `demo`, and tokens name any other.
struct Fixture {
    server: Server,
    database: Database,
    manifests: Vec<Value>,
}

impl Fixture {
    /// The entity `notes`, with a tenant column, a hidden field and a change log.
    async fn notes(kind: Kind, edit: impl FnOnce(&mut Vec<Value>)) -> Self {
        let database = Database::with(kind, NOTES).await;
        let mut manifests = manifests_of(&database, json!([notes()]));
        edit(&mut manifests);
        Self::start(database, manifests).await
    }

    /// The same entity, on the table `note` that `script` creates.
    async fn on(kind: Kind, script: &str) -> Self {
        let database = Database::with(kind, script).await;
        let manifests = manifests_of(&database, json!([notes()]));
        Self::start(database, manifests).await
    }

    /// The Action `chats`, for the collections `users/{uid}/chats`, with these further settings.
    async fn chats(kind: Kind, mut documents: Value) -> Self {
        let database = Database::new(kind).await;
        let mut manifests = manifests_of(&database, json!([]));
        documents["source"] = json!("main");
        documents["pattern"] = json!("users/{uid}/chats");
        manifests.push(resource(
            "Action",
            "chats",
            json!({"capability": "t", "documents": documents}),
        ));
        Self::start(database, manifests).await
    }

    async fn start(database: Database, manifests: Vec<Value>) -> Self {
        Self {
            server: Server::start(&manifests::join(&manifests)).await,
            database,
            manifests,
        }
    }

    /// Another server on the same database.
    async fn replica(&self) -> Server {
        Server::start(&manifests::join(&self.manifests)).await
    }

    async fn edit(&mut self, kind: &str, name: &str, edit: impl FnOnce(&mut Value)) {
        edit(manifests::spec(&mut self.manifests, kind, name));
        self.server.rewrite(&manifests::join(&self.manifests)).await;
    }

    async fn subscribe(&self, query: &str) -> Subscriber {
        subscribe(&self.server, query).await
    }

    /// Writes a note of the tenant `demo`, outside Caprail.
    async fn insert(&self, id: i64, stars: i64) {
        let sql = format!("INSERT INTO note (id, tenant, stars) VALUES ({id}, 'demo', {stars})");
        self.database.run(&sql).await;
    }

    async fn docs(&self, route: &str, body: Value) -> Response {
        self.server.post(&format!("/t/docs/v1/{route}"), body).await
    }
}

async fn subscribe(server: &Server, query: &str) -> Subscriber {
    Subscriber::open(server.get(&format!("/t/stream/v1/notes?{query}"))).await
}

/// What the names of the change log's tables start with.
fn log_prefix(kind: Kind) -> &'static str {
    match kind {
        Kind::Postgres => "caprail_live.",
        _ => "caprail_",
    }
}

fn notes() -> Value {
    json!({
        "name": "notes",
        "source": "main",
        "table": "note",
        "tenantColumn": "tenant",
        "fields": [{"name": "secret", "hidden": true}],
        "changes": {},
    })
}

fn manifests_of(database: &Database, entities: Value) -> Vec<Value> {
    let spec = json!({
        "sources": [database.source("main")],
        "entities": entities,
        "auth": {"jwt": jwt::auth()},
    });
    let mut manifests = manifests::open(spec, WRITES);
    let protocols = json!(["rest", "gql", "stream", "ws", "docs"]);
    manifests::spec(&mut manifests, "Package", "all")["protocols"] = protocols;
    manifests.push(jwt::secret());
    manifests
}

/// One field of each of a response's `documents`.
fn each(response: &Response, field: &str) -> Value {
    let documents = response.expect(200).json()["documents"].take();
    let documents = documents.as_array().unwrap().iter();
    documents.map(|document| document[field].clone()).collect()
}
