//! Generated rules for each entity: as a Capability declares them, and as SQL for one caller.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::callers::{Caller, SCOPES};
use super::conditions::Condition;
use super::rows::{ENTITIES, WRITABLE, parent};

pub const OPERATIONS: [&str; 4] = ["read", "create", "update", "delete"];

pub struct Rules(Vec<EntityRules>);

struct EntityRules {
    tenant_via: bool,
    rules: Option<Vec<Rule>>,
}

struct Rule {
    operations: Vec<&'static str>,
    scopes: Vec<&'static str>,
    filter: Option<Condition>,
    check: Option<Condition>,
    fields: Option<Vec<&'static str>>,
}

/// A rule that applies to a caller, as SQL.
pub struct Policy {
    pub using: String,
    pub check: String,
    pub fields: Option<Vec<&'static str>>,
}

impl Rule {
    fn new(rng: &mut StdRng, entity: usize) -> Self {
        let mut operations = Vec::new();
        while operations.is_empty() {
            operations.extend(OPERATIONS.into_iter().filter(|_| rng.random_bool(0.6)));
        }
        let stores = operations.contains(&"create") || operations.contains(&"update");
        Self {
            operations,
            scopes: SCOPES
                .into_iter()
                .filter(|_| rng.random_bool(0.15))
                .collect(),
            filter: rng.random_bool(0.92).then(|| Condition::new(rng, entity)),
            check: (stores && rng.random_bool(0.4)).then(|| Condition::new(rng, entity)),
            fields: (stores && rng.random_bool(0.2)).then(|| {
                WRITABLE
                    .choose_multiple(rng, 3)
                    .copied()
                    .chain(["id"])
                    .collect()
            }),
        }
    }

    fn manifest(&self) -> Value {
        let mut rule = json!({
            "operations": self.operations,
            "scopes": self.scopes,
            "where": self.filter.as_ref().map(|it| &it.rule),
            "check": self.check.as_ref().map(|it| &it.rule),
            "fields": self.fields,
        });
        rule.as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        rule
    }

    /// There is none for a caller that lacks a scope, or a value that either condition names.
    fn policy(&self, caller: &Caller) -> Option<Policy> {
        if !self
            .scopes
            .iter()
            .all(|scope| caller.scopes.contains(scope))
        {
            return None;
        }
        let sql = |condition: &Option<Condition>, default: &str| match condition {
            Some(condition) => condition.sql(caller),
            None => Some(default.to_owned()),
        };
        let using = sql(&self.filter, "true")?;
        let check = sql(&self.check, &using)?;
        Some(Policy {
            using,
            check,
            fields: self.fields.clone(),
        })
    }
}

impl Rules {
    pub fn new(rng: &mut StdRng) -> Self {
        let of_entity = |entity| EntityRules {
            tenant_via: parent(entity) != entity && rng.random_bool(0.5),
            rules: rng.random_bool(0.9).then(|| {
                let count = rng.random_range(1..5);
                (0..count).map(|_| Rule::new(rng, entity)).collect()
            }),
        };
        Self((0..ENTITIES.len()).map(of_entity).collect())
    }

    pub fn has_tenant_column(&self, entity: usize) -> bool {
        !self.0[entity].tenant_via
    }

    /// The members of an entity that say who reaches its rows.
    pub fn manifest(&self, entity: usize) -> Value {
        let hidden = |name| json!({"name": name, "hidden": true});
        let mut manifest = if self.has_tenant_column(entity) {
            json!({"tenantColumn": "org", "fields": [hidden("team")]})
        } else {
            json!({"tenantVia": "parent", "fields": [hidden("team"), hidden("org")]})
        };
        if let Some(rules) = &self.0[entity].rules {
            manifest["rules"] = rules.iter().map(Rule::manifest).collect();
        }
        manifest
    }

    /// Prints what a failure needs to be understood.
    pub fn print(&self) {
        for (at, entity) in ENTITIES.iter().enumerate() {
            let manifest = self.manifest(at);
            println!("{}, tenantVia {}", entity.name, manifest["tenantVia"]);
            for rule in manifest["rules"].as_array().into_iter().flatten() {
                println!("  {rule}");
            }
        }
    }

    /// An operation needs one of these to allow it.
    pub fn policies(&self, entity: usize, operation: &str, caller: &Caller) -> Vec<Policy> {
        let Some(rules) = &self.0[entity].rules else {
            return vec![Policy {
                using: "true".into(),
                check: "true".into(),
                fields: None,
            }];
        };
        let rules = rules
            .iter()
            .filter(|rule| rule.operations.contains(&operation));
        rules.filter_map(|rule| rule.policy(caller)).collect()
    }

    /// SQL that tells whether a row is the tenant's.
    pub fn belongs(&self, entity: usize, tenant: &str) -> String {
        if self.has_tenant_column(entity) {
            return format!("org = '{tenant}'");
        }
        format!(
            "parent_id IN (SELECT id FROM tenant_{})",
            ENTITIES[parent(entity)].name
        )
    }

    /// Creates the views that conditions read.
    pub fn views(&self, tenant: &str) -> String {
        let view = |entity: usize| {
            let (name, belongs) = (ENTITIES[entity].name, self.belongs(entity, tenant));
            format!("CREATE VIEW tenant_{name} AS SELECT * FROM {name} WHERE {belongs};\n")
        };
        (0..ENTITIES.len()).map(view).collect()
    }
}
