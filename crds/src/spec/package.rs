//! The Package: who sees which Actions, and where.

use std::collections::BTreeMap;

pub use caprail_model::caller::AuthKind;
use caprail_model::{Protocol, Restrictions};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::PackageStatus;
use super::rules::{self, DNS_LABEL, SEGMENT};
use super::values::is_default;

/// Actions offered to some callers, on some protocols, under one version.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[kube(
    group = "caprail.dev",
    version = "v1alpha1",
    kind = "Package",
    category = "caprail",
    namespaced,
    status = "PackageStatus",
    derive = "PartialEq",
    selectable = ".spec.capability",
    doc = "A Package says who sees which Actions of a Capability, and on which protocols. Nothing is reachable without one."
)]
#[schemars(transform = rules::PACKAGE_ACTIONS.enforced())]
pub struct PackageSpec {
    /// The Capability whose Actions are offered.
    #[schemars(length(max = 50), pattern(DNS_LABEL))]
    pub capability: String,
    /// Whom the Package is for.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The URL's version segment. The default is v1.
    #[schemars(length(max = 63), pattern(SEGMENT))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// The protocols that the Actions are offered on.
    #[schemars(length(min = 1, max = 8))]
    pub protocols: Vec<Protocol>,
    /// Actions by their names inside the Capability. ["*"] is all of them.
    #[schemars(length(max = 1024), inner(length(min = 1, max = 63)))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actions: Option<Vec<String>>,
    /// Actions by their labels, beside those named in actions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub selector: Option<Selector>,
    /// Whether callers may write. The default is false.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_writes: bool,
    /// The scopes that a caller needs, all of them.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    /// The only tenants admitted, among those that the Capability is enabled for.
    #[schemars(length(max = 10_000), inner(length(min = 1, max = 256)))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenants: Option<Vec<String>>,
    /// The kinds of credential accepted. The default is whatever the Capability accepts.
    #[schemars(length(max = 3))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub auth: Option<Vec<AuthKind>>,
    /// Limits on queries. They can only narrow an Action's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub restrictions: Restrictions,
    /// How often each tenant may call each replica.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<RateLimit>,
}

/// A label selector. Every condition must hold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Selector {
    /// Labels that an Action must have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub match_labels: BTreeMap<String, String>,
    /// Conditions on an Action's labels.
    #[schemars(length(max = 32))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub match_expressions: Vec<LabelCondition>,
}

/// A condition on one label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct LabelCondition {
    /// The label.
    pub key: String,
    /// The test.
    pub operator: LabelOperator,
    /// The values that In and NotIn compare with.
    #[schemars(length(max = 256))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
}

/// A test of a label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LabelOperator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

/// A token bucket.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RateLimit {
    /// The steady rate.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub requests_per_second: i32,
    /// How many requests may come at once. The default is one second's worth.
    #[schemars(range(min = 1, max = 1_000_000))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub burst: Option<i32>,
}

impl PackageSpec {
    /// The URL's version segment.
    pub fn version(&self) -> &str {
        self.version.as_deref().unwrap_or("v1")
    }
}

impl Selector {
    /// Whether an Action with these labels is selected.
    pub fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        let holds = |condition: &LabelCondition| {
            let value = labels.get(&condition.key);
            let listed = value.is_some_and(|value| condition.values.contains(value));
            match condition.operator {
                LabelOperator::In => listed,
                LabelOperator::NotIn => !listed,
                LabelOperator::Exists => value.is_some(),
                LabelOperator::DoesNotExist => value.is_none(),
            }
        };
        self.match_labels
            .iter()
            .all(|(key, value)| labels.get(key) == Some(value))
            && self.match_expressions.iter().all(holds)
    }
}
