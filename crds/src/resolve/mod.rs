//! From manifests to what one Capability serves, and all its validation errors.
//!
//! The result depends on the manifests' content alone: not on their order, nor on any object
//! outside [`Resolved::manifests`]. So the operator and a pod arrive at the same revision.

mod actions;
mod components;
mod extends;
mod names;
mod packages;

use std::collections::BTreeSet;

use serde_json::json;
use sha2::{Digest, Sha256};

pub use names::capability_names;

use self::names::duplicate_error;
use crate::check::suggestion;
use crate::error::Finding;
use crate::fallback::StatedAccess;
use crate::lenient::{DroppedPart, ParsedCapability};
use crate::{Access, Hosting, Kind, Manifest, Resolved, ValidationError, admit};

/// Resolves the Capability called `name`, if it is among the manifests.
pub fn resolve(manifests: &[Manifest], name: &str) -> Option<Resolved> {
    let mut resolved = Resolved {
        name: name.into(),
        ..Resolved::default()
    };
    let chain = extends::follow(manifests, &mut resolved);
    let own = chain.first()?;
    let declared = components::resolve(&chain, &mut resolved);
    let actions = actions::resolve(manifests, &declared, &mut resolved);
    resolved.stated = StatedAccess::read(manifests, &resolved.extends_chain, &actions);
    resolved.access = access(manifests, own);
    let scope = (!resolved.indeterminate).then(|| declared.scope());
    let findings = crate::check::auth::check(&own.spec.auth, scope).into_iter();
    (resolved.errors).extend(findings.map(|finding| finding.in_spec_of(own.manifest)));
    let warnings = (scope.into_iter())
        .flat_map(|scope| crate::check::distributed::warnings(&own.spec.runtime, scope));
    (resolved.warnings).extend(warnings.map(|finding| finding.in_spec_of(own.manifest)));
    packages::resolve(manifests, &actions, &mut resolved);
    resolved.hosting = own
        .dropped
        .iter()
        .all(|(part, _)| *part != DroppedPart::Hosting)
        .then(|| Hosting {
            runtime: own.spec.runtime.clone(),
            route: own.spec.route.clone(),
        });
    resolved.errors.sort();
    resolved.errors.dedup();
    resolved.revision = revision(&resolved);
    Some(resolved)
}

/// The errors of Actions and Packages that belong to no Capability among the manifests.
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

fn access(manifests: &[Manifest], own: &ParsedCapability) -> Access {
    let mut access = Access {
        auth: own.spec.auth.clone(),
        cors: own.spec.cors.clone(),
        console: own.spec.console.unwrap_or(true),
        ..Access::default()
    };
    if own.manifest.deleted_at.is_none() && duplicate_error(own.manifest, manifests).is_none() {
        access.enabled_for =
            Vec::from_iter(BTreeSet::from_iter(own.spec.enabled_for.iter().cloned()));
    }
    access
}

/// Leaves out the errors' messages, whose suggestions may draw on objects that a pod never sees.
fn revision(resolved: &Resolved) -> String {
    let mut content = vec![
        json!(resolved.definition),
        json!(resolved.access),
        json!(resolved.actions),
        json!(resolved.broken),
        json!(resolved.indeterminate),
    ];
    // An edit to a broken component's rules changes what is served. Manifests without any keep their revision.
    if !resolved.stated.is_empty() {
        content.push(json!(resolved.stated));
    }
    let hash = Sha256::digest(json!(content).to_string());
    hash.iter()
        .take(8)
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
