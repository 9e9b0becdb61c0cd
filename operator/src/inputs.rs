//! One snapshot of the objects that affect a Capability, and what they resolve to.
//!
//! Pods and statuses are both derived from the snapshot, so a status never claims a generation
//! that the pods were not given.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{
    DELETED_AT, ErrorClass, FunctionAction, Kind, Manifest, Resolved, ValidationError, resolve,
};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::Deserialize;
use serde_json::json;

use crate::builds::Builds;
use crate::cluster::Cluster;
use crate::queue::Key;

/// The manifests share a ConfigMap's 1 MiB with the last good definition.
pub const MANIFESTS_LIMIT: usize = 480 * 1024;

pub struct Inputs {
    pub capability: Arc<DynamicObject>,
    /// Its Actions and Packages, and the Actions of its bases.
    pub members: Vec<(Kind, Arc<DynamicObject>)>,
    pub resolved: Resolved,
    /// The text of `manifests.yaml`; empty if the manifests cannot be made to fit.
    pub text: String,
    /// The Actions that were left out to make them fit.
    pub oversized: BTreeSet<String>,
    /// The code of each function Action, under its `metadata.name`.
    pub functions: BTreeMap<String, FunctionAction>,
    pub builds: Builds,
}

impl Inputs {
    pub fn read(key: &Key, cluster: &Cluster) -> Option<Self> {
        let capability = cluster.capabilities.get(key)?;
        let of = |kind: Kind, owner: &DynamicObject| {
            let members = cluster.cache(kind).of(&Key::of(owner));
            members.into_iter().map(move |member| (kind, member))
        };
        let extends_chain = cluster.extends_chain(capability.clone());
        let actions = extends_chain
            .iter()
            .flat_map(|capability| of(Kind::Action, capability));
        let members: Vec<_> = of(Kind::Package, &capability).chain(actions).collect();
        let mut manifests = Vec::from_iter(
            extends_chain
                .iter()
                .map(|capability| manifest(Kind::Capability, capability)),
        );
        manifests.extend(members.iter().map(|(kind, member)| manifest(*kind, member)));
        let oversized = shrink(&mut manifests);
        let resolved = resolve(&manifests, &key.name)?;
        let text: String = resolved
            .manifests(&manifests)
            .into_iter()
            .map(Manifest::to_yaml)
            .collect();
        let text = if text.len() > MANIFESTS_LIMIT {
            String::new()
        } else {
            text
        };
        Some(Self {
            functions: functions(&manifests, &resolved),
            builds: Builds::cached(&capability, cluster),
            capability,
            members,
            resolved,
            text,
            oversized,
        })
    }

    /// The Actions and Packages that name this very Capability, and so get their status from it.
    pub fn own_members(&self) -> impl Iterator<Item = (Kind, &DynamicObject)> {
        let members = self.members.iter().map(|(kind, member)| (*kind, &**member));
        members.filter(|(_, member)| member.data["spec"]["capability"] == self.resolved.name)
    }

    /// The validation errors of the Capability, and of what it inherits.
    pub fn capability_errors(&self) -> impl Iterator<Item = (ErrorClass, String)> {
        let errors = self.resolved.capability_errors();
        errors.map(|error| (error.class, self.describe(error)))
    }

    /// The warnings of the Capability, and of what it inherits.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        (self.resolved.warnings.iter()).map(|warning| self.describe(warning))
    }

    fn describe(&self, error: &ValidationError) -> String {
        match error.object == self.resolved.name {
            true => error.detail(),
            false => error.to_string(),
        }
    }

    pub fn is_deleted(&self) -> bool {
        self.capability.annotations().contains_key(DELETED_AT)
    }
}

pub fn manifest(kind: Kind, object: &DynamicObject) -> Manifest {
    Manifest::new(kind, &object.metadata, object.data["spec"].clone())
}

/// An Action with an error elsewhere is among them, so that fixing the error needs no wait for a build.
fn functions(manifests: &[Manifest], resolved: &Resolved) -> BTreeMap<String, FunctionAction> {
    let is_served = |manifest: &&Manifest| {
        manifest.kind == Kind::Action && resolved.actions.contains_key(&manifest.name)
    };
    let code = |action: &Manifest| {
        let code = FunctionAction::deserialize(action.spec.get("function")?).ok()?;
        Some((action.name.clone(), code))
    };
    manifests
        .iter()
        .filter(is_served)
        .filter_map(code)
        .collect()
}

/// Empties the largest Actions until the manifests fit. To a pod they are then broken, and fall
/// back; a ConfigMap that could not be written would hold back changes of access too.
fn shrink(manifests: &mut [Manifest]) -> BTreeSet<String> {
    let mut sized: Vec<_> = manifests
        .iter_mut()
        .map(|manifest| (manifest.to_yaml().len(), manifest))
        .collect();
    let mut total: usize = sized.iter().map(|(size, _)| size).sum();
    sized.retain(|(_, manifest)| manifest.kind == Kind::Action);
    sized.sort_by(|a, b| (a.0, &a.1.name).cmp(&(b.0, &b.1.name)));
    let mut emptied = BTreeSet::new();
    while total > MANIFESTS_LIMIT
        && let Some((size, action)) = sized.pop()
    {
        let bind = action.spec["documents"]["bind"].clone();
        action.spec = json!({"capability": action.capability(), "name": action.short_name()});
        // Access never falls back, so the last good version must still learn of it.
        if !bind.is_null() {
            action.spec["documents"] = json!({"bind": bind});
        }
        total = total - size + action.to_yaml().len();
        emptied.insert(action.name.clone());
    }
    emptied
}
