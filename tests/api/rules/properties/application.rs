//! A server of generated rows under generated rules.

use caprail_tests::manifests::{self, WRITES, spec};
use caprail_tests::{Dataset, Oracle, Response, Server, Store, jwt, sql_actions};
use serde_json::{Value, json};

use super::callers::Caller;
use super::rows::{ENTITIES, Rows};
use super::rule_sets::Rules;
use crate::tenants::requests::{Request, get};

pub struct Application {
    server: Server,
    _dataset: Dataset,
    /// The entities that are not in files.
    pub writable: Vec<usize>,
}

impl Application {
    /// The Capability `t` has the rules, and each of the portable queries as the Action `qN`. The Capability `raw`
    /// shows the same tables whole.
    pub async fn serve(store: Store, rows: &Rows, rules: &Rules, queries: &[&str]) -> Self {
        let entities: Value = (0..ENTITIES.len()).map(|at| entity(at, rules)).collect();
        let mut all = manifests::open(json!({"entities": entities}), WRITES);
        spec(&mut all, "Capability", "t")["auth"] = json!({"jwt": jwt::auth()});
        all.extend(queries.iter().enumerate().map(|(at, query)| {
            sql_actions::action("t", &format!("q{at}"), json!({"query": query}), &[])
        }));
        all.extend(raw());
        let dataset = Dataset::new(&Oracle::new(&rows.script()), store).await;
        dataset.apply(&mut all);
        all.push(jwt::secret());
        let has_writes = |at: &usize| {
            spec(&mut all, "Action", ENTITIES[*at].name)["entity"]["operations"].is_array()
        };
        let writable = (0..ENTITIES.len()).filter(has_writes).collect();
        Self {
            server: Server::start(&manifests::join(&all)).await,
            _dataset: dataset,
            writable,
        }
    }

    pub async fn execute(&self, caller: &Caller, request: &Request) -> Response {
        request.execute(&self.server, "t", &caller.token()).await
    }

    /// Checks that the caller's lists and counts have exactly these rows.
    pub async fn expect_readable(&self, caller: &Caller, readable: &Rows) {
        for (at, entity) in ENTITIES.iter().enumerate() {
            let list = get(format!("rest/v1/{}?count=true", entity.name));
            let response = self.execute(caller, &list).await;
            let ids: Vec<_> = readable.of(at).map(|row| &row["id"]).collect();
            assert_eq!(
                (response.column("id"), &response.json()["page"]["total"]),
                (json!(ids), &json!(ids.len())),
                "{} for {caller:?}",
                entity.name
            );
        }
    }

    /// Checks that the tables hold exactly these rows.
    pub async fn expect_stored(&self, rows: &Rows) {
        for (at, entity) in ENTITIES.iter().enumerate() {
            let path = format!("/raw/rest/v1/raw-{}", entity.name);
            let expected: Vec<_> = rows.of(at).collect();
            assert_eq!(self.server.export(&path).await, json!(expected), "{path}");
        }
    }
}

fn entity(at: usize, rules: &Rules) -> Value {
    let relation = |(name, target, many): &(&str, usize, bool)| {
        let join = if *many {
            json!({"id": "parent_id"})
        } else {
            json!({"parent_id": "id"})
        };
        json!({"name": name, "entity": ENTITIES[*target].name, "join": join})
    };
    let mut entity = rules.manifest(at);
    entity["name"] = json!(ENTITIES[at].name);
    entity["table"] = json!(ENTITIES[at].name);
    entity["relations"] = ENTITIES[at].relations.iter().map(relation).collect();
    entity
}

fn raw() -> Vec<Value> {
    let entities: Value = ENTITIES
        .iter()
        .map(|it| json!({"name": format!("raw-{}", it.name), "table": it.name}))
        .collect();
    let mut all = manifests::open(json!({"entities": entities}), manifests::READS);
    for manifest in &mut all {
        if manifest["kind"] != "Action" {
            manifest["metadata"]["name"] = json!("raw");
        }
        if manifest["kind"] != "Capability" {
            manifest["spec"]["capability"] = json!("raw");
        }
    }
    all
}
