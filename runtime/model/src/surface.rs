//! What one caller may use of a Capability, on one protocol and version. Every form of discovery is drawn from it.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::documents::Collections;
use crate::suggest::did_you_mean;
use crate::{Error, ErrorKind, Name, Restrictions, Result, Type, Value};

/// Callers that the same Packages admit share one, until the Capability is reloaded.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Surface {
    #[serde(rename = "capability")]
    pub capability: Name,
    #[serde(rename = "version")]
    pub version: Name,
    #[serde(rename = "description")]
    pub description: Option<String>,
    /// In the order of their names.
    #[serde(rename = "actions")]
    pub actions: Vec<ActionView>,
    /// Those that the caller could use, were they ready.
    #[serde(rename = "withheld")]
    pub withheld: Vec<Withheld>,
    /// The `documents` Actions, which only the `docs` protocol serves.
    #[serde(rename = "collections")]
    pub collections: Vec<Collections>,
    #[serde(skip)]
    derived: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

/// An Action that did not load, such as one whose source has never been reachable.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Withheld {
    #[serde(rename = "name")]
    pub name: Name,
    #[serde(rename = "path")]
    pub path: String,
    /// The response to any request for it.
    #[serde(rename = "error")]
    pub error: Error,
}

impl Surface {
    pub fn new(
        capability: Name,
        version: Name,
        description: Option<String>,
        actions: Vec<ActionView>,
    ) -> Self {
        Self {
            capability,
            version,
            description,
            actions,
            withheld: Vec::new(),
            collections: Vec::new(),
            derived: Mutex::default(),
        }
    }

    /// The Action of that name. One that the caller may not use is not found, and is never suggested.
    pub fn action(&self, name: &str) -> Result<&ActionView> {
        self.actions
            .iter()
            .find(|action| action.name == name)
            .ok_or_else(|| self.missing(name))
    }

    /// The field of that name of one of its Actions, found in constant time.
    #[doc(hidden)]
    pub fn find_field<'a>(&self, action: &'a ActionView, name: &str) -> Option<&'a Field> {
        /// So many are searched faster than the index is reached.
        const FEW: usize = 64;
        struct Positions(HashMap<Name, HashMap<Name, usize>>);
        if action.fields.len() <= FEW {
            return action.fields.iter().find(|field| field.name == name);
        }
        let positions = self.derived(|surface| {
            let of_action = |action: &ActionView| {
                let names = action.fields.iter().map(|field| field.name.clone());
                (action.name.clone(), names.zip(0..).collect())
            };
            Positions(surface.actions.iter().map(of_action).collect())
        });
        action
            .fields
            .get(*positions.0.get(&action.name)?.get(name)?)
    }

    /// Why no Action has this name.
    pub fn missing(&self, name: &str) -> Error {
        if let Some(withheld) = self.withheld.iter().find(|action| action.name == name) {
            return withheld.error.clone();
        }
        let hint = did_you_mean(name, self.actions.iter().map(|action| action.name.as_str()));
        Error::not_found(format!("no action '{name}' in {}{hint}", self.capability))
    }

    /// The value of type `T` that is derived from this surface, such as a GraphQL schema. It is built once and kept.
    pub fn derived<T: Any + Send + Sync>(&self, build: impl FnOnce(&Self) -> T) -> Arc<T> {
        let lock = || self.derived.lock().unwrap_or_else(PoisonError::into_inner);
        let find = |kept: &[Arc<dyn Any + Send + Sync>]| {
            kept.iter().find_map(|value| value.clone().downcast().ok())
        };
        if let Some(value) = find(&lock()) {
            return value;
        }
        // Built outside the lock, so that one derivation may use another.
        let value = Arc::new(build(self));
        let mut kept = lock();
        find(&kept).unwrap_or_else(|| {
            kept.push(value.clone());
            value
        })
    }
}

/// An Action as the caller sees it: after its pipeline, and without hidden fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionView {
    #[serde(rename = "name")]
    pub name: Name,
    #[serde(rename = "description", default)]
    pub description: Option<String>,
    /// The REST path, which may hold `{parameters}`.
    #[serde(rename = "path")]
    pub path: String,
    #[serde(rename = "kind")]
    pub kind: ActionKind,
    #[serde(rename = "parameters", default)]
    pub parameters: Vec<Parameter>,
    #[serde(rename = "fields", default)]
    pub fields: Vec<Field>,
    /// The fields that identify a row. Empty if none do.
    #[serde(rename = "key", default)]
    pub key: Vec<Name>,
    /// Only those whose target the caller may read.
    #[serde(rename = "relations", default)]
    pub relations: Vec<Relation>,
    /// The loosest that any of the caller's Packages gives. For discovery: the pipeline enforces them.
    #[serde(rename = "restrictions", default)]
    pub restrictions: Restrictions,
    /// Its changes can be watched.
    #[serde(rename = "watchable", default)]
    pub watchable: bool,
    /// Row rules, or its database's policies or grants, are such that a write may succeed and show no row.
    #[serde(
        rename = "may_hide_writes",
        default,
        skip_serializing_if = "std::ops::Not::not"
    )]
    pub may_hide_writes: bool,
    /// The operations that it offers, but that no row rule can allow this caller. They are not in `kind`.
    #[serde(rename = "denied", default, skip_serializing_if = "Vec::is_empty")]
    pub denied: Vec<Verb>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ActionKind {
    /// An entity, with the operations that the caller may use.
    Entity(Vec<Verb>),
    /// A SQL Action whose rows are listed like an entity's.
    Rows,
    /// A SQL Action with a single row, which is got with an empty key.
    Single,
    /// A native statement that writes.
    Command,
    Prompt,
    /// Its fields are those of an execution. Its parameters make up its input, unless it takes any.
    Function,
}

/// An operation on an entity.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    schemars::JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    List,
    Get,
    Create,
    Update,
    Delete,
}

impl Verb {
    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Get => "get",
            Self::Create => "create",
            Self::Update => "update",
            Self::Delete => "delete",
        }
    }

    pub fn writes(self) -> bool {
        !matches!(self, Self::List | Self::Get)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    #[serde(rename = "name")]
    pub name: Name,
    #[serde(rename = "ty")]
    pub ty: Type,
    #[serde(rename = "required", default)]
    pub required: bool,
    #[serde(rename = "default", default, with = "crate::wire::typed")]
    pub default: Option<Value>,
    #[serde(rename = "description", default)]
    pub description: Option<String>,
}

/// A field, and what the caller may do with it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Field {
    #[serde(rename = "name")]
    pub name: Name,
    #[serde(rename = "description", default)]
    pub description: Option<String>,
    #[serde(rename = "ty")]
    pub ty: Type,
    #[serde(rename = "nullable", default)]
    pub nullable: bool,
    /// Its values come back as text, whatever its type.
    #[serde(rename = "as_string", default)]
    pub as_string: bool,
    #[serde(rename = "selectable", default)]
    pub selectable: bool,
    #[serde(rename = "filterable", default)]
    pub filterable: bool,
    #[serde(rename = "sortable", default)]
    pub sortable: bool,
    #[serde(rename = "searchable", default)]
    pub searchable: bool,
    #[serde(rename = "writable", default)]
    pub writable: bool,
    /// A new row must give it a value.
    #[serde(rename = "required", default)]
    pub required: bool,
    /// An enum's labels, in their order. Its type is text.
    #[serde(rename = "labels", default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relation {
    #[serde(rename = "name")]
    pub name: Name,
    /// The Action of this surface through which the related rows are seen.
    #[serde(rename = "target")]
    pub target: Name,
    #[serde(rename = "many")]
    pub many: bool,
    #[serde(rename = "expandable", default)]
    pub expandable: bool,
    /// A new row may bring its children under this name.
    #[serde(rename = "creatable", default)]
    pub creatable: bool,
    /// Pairs of this Action's field and the target's, where the relation is one join over visible fields.
    #[serde(rename = "join", default)]
    pub join: Vec<(Name, Name)>,
}

impl ActionView {
    pub fn allows(&self, verb: Verb) -> bool {
        match &self.kind {
            ActionKind::Entity(verbs) => verbs.contains(&verb),
            ActionKind::Rows => verb == Verb::List,
            ActionKind::Single => verb == Verb::Get,
            ActionKind::Command | ActionKind::Prompt | ActionKind::Function => false,
        }
    }

    /// Whether a request for it is passed on. A denied one gets the same response as for rows that no rule allows.
    pub fn accepts(&self, verb: Verb) -> bool {
        self.allows(verb) || self.denied.contains(&verb)
    }

    /// Whether it is a function whose one parameter is its whole input.
    pub fn takes_any_input(&self) -> bool {
        self.kind == ActionKind::Function && self.parameters == [crate::execution::any_input()]
    }

    pub fn field(&self, name: &str) -> Result<&Field> {
        self.fields
            .iter()
            .find(|field| field.name == name)
            .ok_or_else(|| {
                let hint = did_you_mean(name, self.fields.iter().map(|field| field.name.as_str()));
                Error::bad_request(format!("no field '{name}' in {}{hint}", self.name))
            })
    }

    pub fn relation(&self, name: &str) -> Result<&Relation> {
        self.relations
            .iter()
            .find(|relation| relation.name == name)
            .ok_or_else(|| {
                let hint = did_you_mean(
                    name,
                    self.relations.iter().map(|relation| relation.name.as_str()),
                );
                Error::new(
                    ErrorKind::UnknownRelation,
                    format!("no relation '{name}' in {}{hint}", self.name),
                )
            })
    }
}
