//! What a Capability serves, with `extends` flattened. Unlike access, it falls back when it is broken.

use std::collections::BTreeMap;
use std::fmt;

use caprail_model::Restrictions;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{ActionSpec, Entity, SecretKeyRef, Source, State};

/// Sources, entities and Actions, each under its name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub description: Option<String>,
    pub category: Option<String>,
    /// The defaults that each Action's restrictions merge over.
    pub restrictions: Restrictions,
    pub sources: BTreeMap<String, Source>,
    pub entities: BTreeMap<String, Entity>,
    pub actions: BTreeMap<String, ActionDefinition>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
}

/// An Action as a part of a Capability.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionDefinition {
    /// Its name inside the Capability.
    pub name: String,
    /// Its `metadata.name`.
    pub object: String,
    pub spec: ActionSpec,
}

/// A part of a Capability that can be broken while the rest serves.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Component {
    /// The Capability's own restrictions.
    Restrictions,
    /// Where executions are kept.
    State,
    Source(String),
    Entity(String),
    /// By its name inside the Capability.
    Action(String),
    /// The ways to identify a caller. It never falls back.
    Auth,
    /// By its `metadata.name`. It never falls back.
    Package(String),
}

/// Why a stored definition cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error("the last good definition is malformed: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error("the last good definition has format version {0}; this release reads version {FORMAT}")]
    Version(Value),
}

const FORMAT: u64 = 1;

impl Definition {
    /// Whether there is nothing to serve.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty() && self.actions.is_empty()
    }

    /// An Action's restrictions, merged over the Capability's.
    pub fn restrictions_of(&self, action: &ActionDefinition) -> Restrictions {
        self.restrictions.overridden_by(&action.spec.restrictions)
    }

    /// Every Secret key that the sources read.
    pub fn secrets(&self) -> impl Iterator<Item = &SecretKeyRef> {
        self.sources.values().flat_map(Source::secrets)
    }

    /// The content of `last-good.json`. Equal definitions give equal bytes.
    pub fn to_json(&self) -> String {
        json!({"version": FORMAT, "definition": self}).to_string()
    }

    /// Reads what [`Self::to_json`] wrote.
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        let mut stored: BTreeMap<String, Value> = serde_json::from_str(text)?;
        let mut take = |field| stored.remove(field).unwrap_or_default();
        match take("version") {
            version if version == FORMAT => Ok(serde_json::from_value(take("definition"))?),
            other => Err(FormatError::Version(other)),
        }
    }
}

impl ActionDefinition {
    /// The REST path, which may hold `{parameters}`.
    pub fn path(&self) -> &str {
        self.spec.path.as_deref().unwrap_or(&self.name)
    }

    /// The names of the parameters in the path, in order.
    pub fn path_parameters(&self) -> impl Iterator<Item = &str> {
        self.path()
            .split('/')
            .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
    }
}

impl fmt::Display for Component {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Restrictions => f.write_str("restrictions"),
            Self::State => f.write_str("state"),
            Self::Source(name) => write!(f, "source {name}"),
            Self::Entity(name) => write!(f, "entity {name}"),
            Self::Action(name) => write!(f, "Action {name}"),
            Self::Auth => f.write_str("auth"),
            Self::Package(name) => write!(f, "Package {name}"),
        }
    }
}
