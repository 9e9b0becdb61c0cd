//! The names that a set of manifests declares.

use std::collections::BTreeSet;

use crate::error::Finding;
use crate::{Kind, Manifest, ValidationError};

/// The names of the Capabilities among the manifests.
pub fn capability_names(manifests: &[Manifest]) -> BTreeSet<&str> {
    let capabilities = manifests
        .iter()
        .filter(|manifest| manifest.kind == Kind::Capability);
    capabilities
        .map(|manifest| manifest.name.as_str())
        .collect()
}

/// The error of an object that files declare more than once, which a cluster cannot.
pub fn duplicate_error(manifest: &Manifest, manifests: &[Manifest]) -> Option<ValidationError> {
    let same_name = manifests
        .iter()
        .filter(|other| other.kind == manifest.kind && other.name == manifest.name);
    let finding = || {
        Finding::invalid(
            "metadata.name",
            "is declared more than once; rename or remove one",
        )
    };
    (same_name.count() > 1).then(|| finding().of(manifest))
}
