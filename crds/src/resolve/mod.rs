//! From manifests to what one Capability serves, and every fault in the way.
//!
//! The result depends on the manifests' content alone: not on their order, nor on any object
//! outside [`Resolved::manifests`]. So the operator and a pod arrive at the same revision.

mod actions;
mod lineage;
mod packages;
mod pieces;

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::check::suggestion;
use crate::error::Finding;
use crate::salvage::{Loss, Salvaged};
use crate::{
    Access, Component, Definition, Kind, Manifest, Route, Runtime, ValidationError, admit,
};

/// One Capability, resolved.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Resolved {
    pub name: String,
    /// The pieces with no static fault. Serve [`Resolved::fall_back`], which makes them whole.
    pub definition: Definition,
    pub access: Access,
    /// A hash of the definition, the access and what is broken.
    pub revision: String,
    /// Sorted. Those of inherited pieces name the Capability that declares them.
    pub errors: Vec<ValidationError>,
    /// Absent when `runtime` or `route` is malformed.
    pub hosting: Option<Hosting>,
    /// This Capability's name, then those that it extends, nearest first.
    pub lineage: Vec<String>,
    /// Every Action, broken or not: its `metadata.name`, and its name inside the Capability.
    pub actions: BTreeMap<String, String>,
    /// The pieces that are declared, and have a static fault.
    pub(crate) broken: BTreeSet<Component>,
    /// Whether there is no telling what the definition was meant to hold.
    pub(crate) opaque: bool,
}

/// How a cluster runs a Capability. It is neither inherited nor a part of the revision.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosting {
    pub runtime: Runtime,
    pub route: Option<Route>,
}

/// The names of the Capabilities among the manifests.
pub fn capability_names(manifests: &[Manifest]) -> BTreeSet<&str> {
    let capabilities = manifests
        .iter()
        .filter(|manifest| manifest.kind == Kind::Capability);
    capabilities
        .map(|manifest| manifest.name.as_str())
        .collect()
}

/// Resolves the Capability called `name`, if it is among the manifests.
pub fn resolve(manifests: &[Manifest], name: &str) -> Option<Resolved> {
    let mut resolved = Resolved {
        name: name.into(),
        ..Resolved::default()
    };
    let lineage = lineage::trace(manifests, &mut resolved);
    let own = lineage.first()?;
    let declared = pieces::resolve(&lineage, &mut resolved);
    let actions = actions::resolve(manifests, &declared, &mut resolved);
    resolved.access = access(manifests, own);
    packages::resolve(manifests, &actions, &mut resolved);
    resolved.hosting = own
        .losses
        .iter()
        .all(|(loss, _)| *loss != Loss::Hosting)
        .then(|| Hosting {
            runtime: own.spec.runtime.clone(),
            route: own.spec.route.clone(),
        });
    resolved.errors.sort();
    resolved.errors.dedup();
    resolved.revision = revision(&resolved);
    Some(resolved)
}

/// The faults of Actions and Packages that belong to no Capability among the manifests.
pub fn orphans(manifests: &[Manifest]) -> Vec<ValidationError> {
    let names = capability_names(manifests);
    let members = manifests
        .iter()
        .filter(|manifest| manifest.kind != Kind::Capability);
    let errors = members.flat_map(|manifest| match manifest.capability() {
        Some(name) if names.contains(name) => Vec::new(),
        Some(name) => {
            let fix = suggestion(name, names.iter().copied(), "apply it");
            vec![
                Finding::missing("capability", format!("no Capability '{name}'{fix}"))
                    .in_spec_of(manifest),
            ]
        }
        None => admit(manifest),
    });
    errors.collect()
}

impl Resolved {
    /// The faults of one object.
    pub fn errors_of<'a>(
        &'a self,
        kind: Kind,
        object: &'a str,
    ) -> impl Iterator<Item = &'a ValidationError> {
        self.errors
            .iter()
            .filter(move |fault| fault.kind == kind && fault.object == object)
    }

    /// The faults of the Capability itself and of what it inherits, which keep a new one a draft.
    pub fn capability_errors(&self) -> impl Iterator<Item = &ValidationError> {
        self.errors
            .iter()
            .filter(|fault| fault.kind == Kind::Capability)
    }

    /// Those of `all` that resolve to the same result, in a fixed order.
    pub fn manifests<'a>(&self, all: &'a [Manifest]) -> Vec<&'a Manifest> {
        let inherited = |name: &str| self.lineage.iter().any(|ancestor| ancestor == name);
        let bears = |manifest: &&Manifest| match manifest.kind {
            Kind::Capability => inherited(&manifest.name),
            Kind::Action => manifest.capability().is_some_and(inherited),
            Kind::Package => manifest.capability() == Some(&self.name),
        };
        let mut manifests: Vec<_> = all.iter().filter(bears).collect();
        manifests.sort_by_key(|manifest| (manifest.kind, &manifest.name));
        manifests
    }
}

fn access(manifests: &[Manifest], own: &Salvaged) -> Access {
    let mut access = Access {
        auth: own.spec.auth.clone(),
        cors: own.spec.cors.clone(),
        console: own.spec.console.unwrap_or(true),
        ..Access::default()
    };
    if own.manifest.deleted_at.is_none() && repeated(own.manifest, manifests).is_none() {
        access.enabled_for =
            Vec::from_iter(BTreeSet::from_iter(own.spec.enabled_for.iter().cloned()));
    }
    access
}

/// The fault of an object that files declare more than once, which a cluster cannot.
fn repeated(manifest: &Manifest, manifests: &[Manifest]) -> Option<ValidationError> {
    let namesakes = manifests
        .iter()
        .filter(|other| other.kind == manifest.kind && other.name == manifest.name);
    let finding = || {
        Finding::invalid(
            "metadata.name",
            "is declared more than once; rename or remove one",
        )
    };
    (namesakes.count() > 1).then(|| finding().of(manifest))
}

/// Leaves out the faults' messages, whose suggestions may draw on objects that a pod never sees.
fn revision(resolved: &Resolved) -> String {
    let content = json!([
        resolved.definition,
        resolved.access,
        resolved.actions,
        resolved.broken,
        resolved.opaque
    ]);
    let hash = Sha256::digest(content.to_string());
    hash.iter()
        .take(8)
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
