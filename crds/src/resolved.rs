//! The result of resolving one Capability.

use std::collections::{BTreeMap, BTreeSet};

use crate::fallback::StatedAccess;
use crate::{Access, Component, Definition, Kind, Manifest, Route, Runtime, ValidationError};

/// One Capability, resolved.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Resolved {
    pub name: String,
    /// The components with no validation error. Serve [`Resolved::fall_back`], which makes them consistent.
    pub definition: Definition,
    pub access: Access,
    /// A hash of the definition, the access and what is broken.
    pub revision: String,
    /// Sorted. Those of inherited components name the Capability that declares them.
    pub errors: Vec<ValidationError>,
    /// What is allowed but probably a mistake. It is no part of the revision, and keeps nothing from serving.
    pub warnings: Vec<ValidationError>,
    /// Absent when `runtime` or `route` is malformed.
    pub hosting: Option<Hosting>,
    /// This Capability's name, then those that it extends, nearest first.
    pub extends_chain: Vec<String>,
    /// Every Action, broken or not: its `metadata.name`, and its name inside the Capability.
    pub actions: BTreeMap<String, String>,
    /// The components that are declared, and have a validation error.
    pub(crate) broken: BTreeSet<Component>,
    /// Whether it is unknown what the definition was meant to hold.
    pub(crate) indeterminate: bool,
    /// The access settings within the definition, those of broken components included.
    pub(crate) stated: StatedAccess,
}

/// How a cluster runs a Capability. It is neither inherited nor a part of the revision.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosting {
    pub runtime: Runtime,
    pub route: Option<Route>,
}

impl Resolved {
    /// The errors of one object.
    pub fn errors_of<'a>(
        &'a self,
        kind: Kind,
        object: &'a str,
    ) -> impl Iterator<Item = &'a ValidationError> {
        self.errors
            .iter()
            .filter(move |error| error.kind == kind && error.object == object)
    }

    /// The errors of the Capability itself and of what it inherits, which keep a new one a draft.
    pub fn capability_errors(&self) -> impl Iterator<Item = &ValidationError> {
        self.errors
            .iter()
            .filter(|error| error.kind == Kind::Capability)
    }

    /// Those of `all` that resolve to the same result, in a fixed order.
    pub fn manifests<'a>(&self, all: &'a [Manifest]) -> Vec<&'a Manifest> {
        let inherited = |name: &str| self.extends_chain.iter().any(|ancestor| ancestor == name);
        let is_relevant = |manifest: &&Manifest| match manifest.kind {
            Kind::Capability => inherited(&manifest.name),
            Kind::Action => manifest.capability().is_some_and(inherited),
            Kind::Package => manifest.capability() == Some(&self.name),
        };
        let mut manifests: Vec<_> = all.iter().filter(is_relevant).collect();
        manifests.sort_by_key(|manifest| (manifest.kind, &manifest.name));
        manifests
    }

    /// Records the errors, and the component as broken if there are any.
    pub(crate) fn record_errors(
        &mut self,
        component: Component,
        errors: impl IntoIterator<Item = ValidationError>,
    ) {
        let before = self.errors.len();
        self.errors.extend(errors);
        if self.errors.len() > before {
            self.broken.insert(component);
        }
    }
}
