//! Fixed keys, compared in constant time.

use std::sync::Arc;

use caprail_crds::{ApiKey, AuthKind};
use caprail_engine::Environment;
use caprail_model::{Record, Tenant, Value};
use subtle::{ConditionallySelectable, ConstantTimeEq};

use super::{Caller, Digest, digest};

#[derive(Default)]
pub struct ApiKeys(Vec<(Digest, Arc<Caller>)>);

impl ApiKeys {
    /// A key that cannot be read, is empty, or equals another identifies nobody, and adds to `errors`.
    pub fn new(
        declared: &[ApiKey],
        environment: &dyn Environment,
        errors: &mut Vec<String>,
    ) -> Self {
        let read: Vec<_> = declared.iter().map(|key| read(key, environment)).collect();
        let count_of = |value: &Digest| {
            read.iter()
                .flatten()
                .filter(|(other, _)| other == value)
                .count()
        };
        let mut keys = Vec::new();
        for (key, read) in declared.iter().zip(&read) {
            let cause = match read {
                Err(cause) => cause.as_str(),
                Ok((value, _)) if count_of(value) > 1 => "another key has the same value",
                Ok(usable) => {
                    keys.push(usable.clone());
                    continue;
                }
            };
            errors.push(format!("the API key '{}' is refused: {cause}", key.name));
        }
        Self(keys)
    }

    /// Compares every key whole, so the timing reveals neither which one matched nor how closely.
    pub fn identify(&self, presented: &Digest) -> Option<&Arc<Caller>> {
        let mut found = u32::MAX;
        for (at, (key, _)) in (0..).zip(&self.0) {
            found.conditional_assign(&at, key.ct_eq(presented));
        }
        self.0.get(found as usize).map(|(_, caller)| caller)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

fn read(key: &ApiKey, environment: &dyn Environment) -> Result<(Digest, Arc<Caller>), String> {
    let from = &key.key_from.secret_key_ref;
    let value = environment.secret(&from.name, &from.key)?;
    // A header's value cannot begin or end with a space.
    let value = value.trim();
    if value.is_empty() {
        return Err(format!(
            "key '{}' of Secret '{}' is empty",
            from.key, from.name
        ));
    }
    let caller = Caller {
        kind: AuthKind::ApiKey,
        tenant: Tenant::new(&key.tenant).ok_or("its tenant is not a valid name")?,
        subject: Some(key.name.clone()),
        scopes: key.scopes.clone(),
        claims: claims(key)?,
    };
    Ok((digest(value), Arc::new(caller)))
}

fn claims(key: &ApiKey) -> Result<Record, String> {
    let claims = key.claims.iter().map(|(name, json)| {
        let value = Value::from_json(json.to_string().as_bytes());
        Ok((
            name.as_str(),
            value.map_err(|error| format!("its claim '{name}': {error}"))?,
        ))
    });
    claims.collect()
}
