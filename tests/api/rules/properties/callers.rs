//! Generated callers, and the value that the manual gives each of a rule's variables.

use caprail_tests::jwt;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::rows::{LEVELS, TEXTS};

/// The second is also the spelling of a level.
pub const TENANTS: [&str; 2] = ["acme", "2"];
pub const SCOPES: [&str; 2] = ["edit", "audit"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Text,
    Integer,
    Boolean,
}

/// A variable as one comparison uses it.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    pub name: &'static str,
    pub ty: Type,
    pub is_list: bool,
}

impl Variable {
    /// What stands for its value in SQL.
    pub fn placeholder(&self) -> String {
        format!("<{} as {:?}>", self.name, self.ty)
    }
}

#[derive(Debug)]
pub struct Caller {
    pub tenant: &'static str,
    pub scopes: Vec<&'static str>,
    claims: Value,
}

impl Caller {
    /// Each claim is at times absent, null, or of another type than the rules use it as.
    pub fn new(rng: &mut StdRng, tenant: &'static str) -> Self {
        let scopes: Vec<_> = SCOPES
            .into_iter()
            .filter(|_| rng.random_bool(0.7))
            .collect();
        let mut claims = jwt::claims(tenant, &scopes.join(" "));
        let members = claims.as_object_mut().unwrap();
        match ["ann", "ann", "ann", "bob", "2", "2", "02"].get(rng.random_range(0..8)) {
            Some(subject) => members.insert("sub".into(), json!(subject)),
            None => members.remove("sub"),
        };
        let length = rng.random_range(0..4);
        let teams: Vec<_> = TEXTS.choose_multiple(rng, length).collect();
        let levels: Vec<_> = LEVELS.choose_multiple(rng, 3 - length).collect();
        for (name, right, wrong) in [
            ("team", json!(TEXTS.choose(rng)), [json!(2), json!(["ann"])]),
            (
                "level",
                json!(LEVELS.choose(rng)),
                [json!("2"), json!(true)],
            ),
            ("teams", json!(teams), [json!([2]), json!({"ann": true})]),
            ("levels", json!(levels), [json!(["2", "7"]), json!("2")]),
            (
                "profile",
                json!({"done": rng.random_bool(0.5)}),
                [json!({"done": "true"}), json!(true)],
            ),
        ] {
            let value = match rng.random_range(0..16) {
                0 => continue,
                1 => Value::Null,
                2 | 3 => wrong.choose(rng).unwrap().clone(),
                _ => right,
            };
            members.insert(name.into(), value);
        }
        Self {
            tenant,
            scopes,
            claims,
        }
    }

    pub fn token(&self) -> String {
        jwt::sign(&self.claims, jwt::SECRET)
    }

    /// A claim must have the type. A subject or a tenant is converted, if it is that value's one spelling.
    pub fn value(&self, variable: &Variable) -> Option<Value> {
        let has_type = |value: &Value| match variable.ty {
            Type::Text => value.is_string(),
            Type::Integer => value.is_i64(),
            Type::Boolean => value.is_boolean(),
        };
        if let Some(path) = variable.name.strip_prefix("@claims") {
            let claim = self.claims.pointer(path)?;
            let fits = match claim {
                Value::Array(items) => variable.is_list && items.iter().all(has_type),
                single => !variable.is_list && has_type(single),
            };
            return fits.then(|| claim.clone());
        }
        let text = match variable.name {
            "@subject" => self.claims["sub"].as_str()?,
            _ => self.tenant,
        };
        if variable.ty == Type::Text {
            return Some(json!(text));
        }
        let number: i64 = text.parse().ok()?;
        (number.to_string() == text).then(|| json!(number))
    }
}
