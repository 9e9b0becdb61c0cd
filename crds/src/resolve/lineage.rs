//! Follows `extends` from a Capability to its furthest base.

use super::{Resolved, capability_names, repeated};
use crate::check::suggestion;
use crate::error::Finding;
use crate::salvage::{Loss, Salvaged, salvage};
use crate::{Kind, Manifest};

const LONGEST: usize = 8;

/// The Capability and its bases, nearest first, as far as they can be followed.
pub fn trace<'a>(manifests: &'a [Manifest], resolved: &mut Resolved) -> Vec<Salvaged<'a>> {
    let find = |name: &str| {
        manifests
            .iter()
            .find(|manifest| manifest.kind == Kind::Capability && manifest.name == name)
    };
    let mut lineage = Vec::new();
    let mut next = find(&resolved.name);
    while let Some(manifest) = next.take() {
        let mut link = salvage(manifest);
        resolved.lineage.push(manifest.name.clone());
        link.losses
            .extend(repeated(manifest, manifests).map(|fault| (Loss::Definition, fault)));
        if let Some(base) = &link.spec.extends {
            match obstacle(base, find(base), &resolved.lineage, manifests) {
                Some(finding) => link
                    .losses
                    .push((Loss::Definition, finding.in_spec_of(manifest))),
                None => next = find(base),
            }
        }
        lineage.push(link);
    }
    lineage
}

fn obstacle(
    name: &str,
    base: Option<&Manifest>,
    so_far: &[String],
    manifests: &[Manifest],
) -> Option<Finding> {
    if let Some(start) = so_far.iter().position(|seen| seen == name) {
        let cycle = so_far[start..].join(" -> ");
        return Some(Finding::invalid(
            "extends",
            format!("forms a cycle, {cycle} -> {name}; remove one link"),
        ));
    }
    if so_far.len() == LONGEST {
        return Some(Finding::invalid(
            "extends",
            format!("makes a chain of more than {LONGEST} Capabilities; shorten it"),
        ));
    }
    let message = match base {
        Some(base) if base.deleted_at.is_none() => return None,
        Some(_) => format!("Capability '{name}' is deleted; restore it"),
        None => {
            let others = capability_names(manifests)
                .into_iter()
                .filter(|other| so_far.iter().all(|seen| seen != other));
            format!(
                "no Capability '{name}'{}",
                suggestion(name, others, "apply it")
            )
        }
    };
    Some(Finding::missing("extends", message))
}
