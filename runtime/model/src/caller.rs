//! Who makes a request, as a credential has proved it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Record, Tenant, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct Caller {
    pub kind: AuthKind,
    pub tenant: Tenant,
    /// A token's `sub`, or a key's name.
    pub subject: Option<String>,
    pub scopes: Vec<String>,
    /// A token's verified claims, or those that a key declares. The anonymous caller has none.
    pub claims: Record,
}

/// A kind of credential.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum AuthKind {
    Jwt,
    ApiKey,
    Anonymous,
}

impl Caller {
    pub fn has_scope(&self, scope: &str) -> bool {
        self.scopes.iter().any(|held| held == scope)
    }

    /// The claim at the end of these names. One that is null is absent.
    pub fn claim(&self, path: &[impl AsRef<str>]) -> Option<&Value> {
        let (first, rest) = path.split_first()?;
        let first = self.claims.get(first.as_ref())?;
        let found = rest.iter().try_fold(first, |value, name| match value {
            Value::Record(members) => members.get(name.as_ref()),
            _ => None,
        });
        found.filter(|value| !value.is_null())
    }

    /// The claim at a dotted path, whose names may themselves hold dots, as in `kubernetes.io.namespace`.
    pub fn dotted_claim(&self, path: &str) -> Option<&Value> {
        dotted(&self.claims, path)
    }
}

/// The value at a dotted path. Where several readings exist, the one with the longest first name wins.
pub fn dotted<'a>(claims: &'a Record, path: &str) -> Option<&'a Value> {
    let within = |(at, _)| match claims.get(&path[..at])? {
        Value::Record(members) => dotted(members, &path[at + 1..]),
        _ => None,
    };
    let found = claims.get(path);
    (found.or_else(|| path.rmatch_indices('.').find_map(within))).filter(|value| !value.is_null())
}
