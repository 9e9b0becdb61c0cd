//! The Capability: what exists, and who may call it.

use std::time::Duration;

use caprail_model::Restrictions;
use kube::{CustomResource, ResourceExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{DNS_LABEL, DURATION, NAME, keyed_by};
use super::values::{duration, is_default};
use super::{Auth, CapabilityStatus, Cors, Entity, Route, Runtime, Source};

/// The annotation that soft-deletes a Capability. Removing it restores the Capability.
pub const DELETED_AT: &str = "caprail.dev/deleted-at";

/// The sources and entities of one API, and the tenants that may call it.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[kube(
    group = "caprail.dev",
    version = "v1alpha1",
    kind = "Capability",
    plural = "capabilities",
    shortname = "cap",
    category = "caprail",
    namespaced,
    status = "CapabilityStatus",
    derive = "PartialEq",
    doc = "A Capability says what exists: sources, entities, and who may call them. Its name is the first segment of every URL."
)]
pub struct CapabilitySpec {
    /// What the API is for. Callers see it in discovery documents.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// A word to find the Capability by in the registry.
    #[schemars(length(max = 128))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub category: Option<String>,
    /// Another Capability of this namespace, whose sources, entities, restrictions, state and Actions this one inherits. Access is never inherited.
    #[schemars(length(max = 50), pattern(DNS_LABEL))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extends: Option<String>,
    /// The databases and folders that hold the data.
    #[schemars(length(max = 16), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<Source>,
    /// The tables, views and files that Actions can use.
    #[schemars(length(max = 512), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entities: Vec<Entity>,
    /// Limits on queries, as defaults for every Action.
    #[serde(default, skip_serializing_if = "is_default")]
    pub restrictions: Restrictions,
    /// How callers are identified. With no method, every call is refused.
    #[serde(default, skip_serializing_if = "is_default")]
    pub auth: Auth,
    /// The tenants that may call. ["*"] is every tenant; absent or empty is nobody.
    #[schemars(length(max = 10_000), inner(length(min = 1, max = 256)))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub enabled_for: Vec<String>,
    /// The web pages that may call from a browser. Absent is none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cors: Option<Cors>,
    /// Whether browsers get a console at /NAME/. It shows only what its user's own credential allows. The default is true.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub console: Option<bool>,
    /// Where the executions of functions are kept. The default is a scratch database in each pod.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
    /// How requests from outside the cluster reach the Capability, at the path /NAME.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub route: Option<Route>,
    /// The pods that serve the Capability.
    #[serde(default, skip_serializing_if = "is_default")]
    pub runtime: Runtime,
}

/// Where the executions of functions are kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct State {
    /// The name of a PostgreSQL or SQLite source. The default is a scratch database in each pod.
    #[schemars(length(max = 63), pattern(NAME))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// How long an execution is kept. The default is 24h.
    #[schemars(length(max = 32), pattern(DURATION))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retention: Option<String>,
    /// Who may read an execution: every caller of its tenant, or only the caller that started it. The default is tenant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub visible_to: Option<Visibility>,
}

/// Who may read an execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Visibility {
    Tenant,
    Caller,
}

impl State {
    /// Whether a caller reads only its own executions.
    pub fn is_per_caller(&self) -> bool {
        self.visible_to == Some(Visibility::Caller)
    }

    /// How long an execution is kept.
    pub fn retention(&self) -> Duration {
        (self.retention.as_deref()).map_or(Duration::from_hours(24), duration)
    }
}

impl Capability {
    /// Whether the Capability is soft-deleted.
    pub fn is_deleted(&self) -> bool {
        self.annotations().contains_key(DELETED_AT)
    }
}
