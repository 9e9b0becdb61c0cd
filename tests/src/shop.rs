//! The multi-tenant example, edited to suit a test and served from any store.

use std::ops::Deref;

use serde_json::Value;

use crate::manifests::{self, resource, spec};
use crate::{Call, Dataset, Oracle, Server, Store, jwt};

/// The example's keys. The first has no scope, and the others have `admin`.
pub const ACME_WEB: &str = "example-acme-web";
pub const ACME: &str = "example-acme-admin";
pub const GLOBEX: &str = "example-globex-admin";

/// The manifests of `examples/shop` without its derived Capability. It also accepts [`jwt::token`]s.
#[derive(Clone)]
pub struct Manifests(pub Vec<Value>);

impl Default for Manifests {
    fn default() -> Self {
        let mut all = manifests::example("shop");
        let is_derived = |name: &str| name.starts_with("shop-finance");
        all.retain(|manifest| {
            !manifest["metadata"]["name"]
                .as_str()
                .is_some_and(is_derived)
        });
        all.push(jwt::secret());
        let mut manifests = Self(all);
        manifests.capability()["auth"]["jwt"] = jwt::auth();
        manifests
    }
}

impl Manifests {
    pub fn capability(&mut self) -> &mut Value {
        spec(&mut self.0, "Capability", "shop")
    }

    pub fn entity(&mut self, name: &str) -> &mut Value {
        let entities = self.capability()["entities"].as_array_mut();
        let found = entities
            .into_iter()
            .flatten()
            .find(|entity| entity["name"] == name);
        found.unwrap_or_else(|| panic!("no entity named {name}"))
    }

    pub fn action(&mut self, name: &str) -> &mut Value {
        spec(&mut self.0, "Action", &format!("shop-{name}"))
    }

    pub fn package(&mut self, name: &str) -> &mut Value {
        spec(&mut self.0, "Package", &format!("shop-{name}"))
    }

    /// Adds an Action or a Package of the shop, under the example's way of naming them.
    pub fn add(&mut self, kind: &str, name: &str, mut spec: Value) {
        spec["capability"] = "shop".into();
        if kind == "Action" {
            spec["name"] = name.into();
        }
        self.0.push(resource(kind, &format!("shop-{name}"), spec));
    }

    pub fn remove(&mut self, name: &str) {
        self.0
            .retain(|manifest| manifest["metadata"]["name"] != format!("shop-{name}"));
    }

    pub fn text(&self) -> String {
        manifests::join(&self.0)
    }
}

/// A server of the Capability `shop` on its own copy of the data. It can be called as a [`Server`].
pub struct Shop {
    pub server: Server,
    pub dataset: Dataset,
    manifests: Manifests,
}

impl Shop {
    /// The example's rows in SQLite.
    pub async fn serve(edit: impl FnOnce(&mut Manifests)) -> Self {
        Self::serve_from(Store::Sqlite, &script(), edit).await
    }

    pub async fn serve_from(store: Store, script: &str, edit: impl FnOnce(&mut Manifests)) -> Self {
        let dataset = Dataset::new(&Oracle::new(script), store).await;
        let mut manifests = Manifests::default();
        edit(&mut manifests);
        dataset.apply(&mut manifests.0);
        Self {
            server: Server::start(&manifests.text()).await,
            dataset,
            manifests,
        }
    }

    /// Changes the manifests, and waits until `/status` shows it.
    pub async fn edit(&mut self, edit: impl FnOnce(&mut Manifests)) {
        edit(&mut self.manifests);
        self.server.rewrite(&self.manifests.text()).await;
    }

    /// A GET of a path below `/shop/rest/v1/`, as acme's administrator.
    pub fn read(&self, path: &str) -> Call {
        self.read_as(ACME, path)
    }

    pub fn read_as(&self, credential: &str, path: &str) -> Call {
        self.get(&rest(path)).bearer(credential)
    }

    /// A write to a path below `/shop/rest/v1/`, as acme's administrator.
    pub fn send(&self, method: &str, path: &str, body: Value) -> Call {
        self.call(method, &rest(path)).json(body).bearer(ACME)
    }

    /// The rows of a query on the shop's one database, each as its values joined by `|`.
    pub async fn rows(&self, query: &str) -> Vec<String> {
        self.dataset.database().rows(query).await
    }
}

impl Deref for Shop {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

pub fn rest(path: &str) -> String {
    format!("/shop/rest/v1/{path}")
}

/// The example's tables and rows.
pub fn script() -> String {
    manifests::example_file("shop/shop.sql")
}
