//! REST.

mod chinook;
mod columnar_exports;
mod exports;
mod http;
mod openapi;
mod paging;
mod requests;
mod routes;

use caprail_tests::{Database, Kind, Server, manifests};
use serde_json::{Value, json};

/// The Capability `t` over one new database. It can be called as a [`Server`].
pub struct Fixture {
    pub server: Server,
    pub database: Database,
}

impl Fixture {
    /// `entities` need no `source`, nor a `table` if that is their name.
    pub async fn new(kind: Kind, script: &str, entities: Value) -> Self {
        Self::edited(kind, script, entities, |_| {}).await
    }

    pub async fn edited(
        kind: Kind,
        script: &str,
        mut entities: Value,
        edit: impl FnOnce(&mut Vec<Value>),
    ) -> Self {
        println!("on {kind:?}");
        let database = Database::with(kind, script).await;
        for entity in entities.as_array_mut().unwrap() {
            entity["source"] = json!("main");
            if entity["table"].is_null() {
                entity["table"] = entity["name"].clone();
            }
        }
        let spec = json!({"sources": [database.source("main")], "entities": entities});
        let mut all = manifests::open(spec, manifests::WRITES);
        edit(&mut all);
        let server = Server::start(&manifests::join(&all)).await;
        Self { server, database }
    }
}

impl std::ops::Deref for Fixture {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

/// A path of the Capability `t`.
pub fn at(path: &str) -> String {
    format!("/t/rest/v1/{path}")
}

/// The rows of every page, following the cursors.
pub async fn every_page(server: &Server, url: &str) -> Value {
    let mut rows = Vec::new();
    let mut response = server.get(url).await;
    loop {
        rows.extend(response.data().as_array().unwrap().clone());
        match response.json()["page"]["next"].as_str() {
            Some(cursor) => response = server.get(url).query("after", cursor).await,
            None => return rows.into(),
        }
        assert!(rows.len() < 100_000, "the pages of {url} never end");
    }
}
