//! Follows `extends` from a Capability to its furthest base.

use super::names::{capability_names, duplicate_error};
use crate::check::suggestion;
use crate::error::Finding;
use crate::lenient::{DroppedPart, ParsedCapability, parse_lenient};
use crate::{Kind, Manifest, Resolved};

const MAX_CHAIN: usize = 8;

/// The Capability and its bases, nearest first, as far as they can be followed.
pub fn follow<'a>(manifests: &'a [Manifest], resolved: &mut Resolved) -> Vec<ParsedCapability<'a>> {
    let find = |name: &str| {
        manifests
            .iter()
            .find(|manifest| manifest.kind == Kind::Capability && manifest.name == name)
    };
    let mut chain = Vec::new();
    let mut next = find(&resolved.name);
    while let Some(manifest) = next.take() {
        let mut capability = parse_lenient(manifest);
        resolved.extends_chain.push(manifest.name.clone());
        capability.dropped.extend(
            duplicate_error(manifest, manifests).map(|error| (DroppedPart::Definition, error)),
        );
        if let Some(base) = &capability.spec.extends {
            match check_base(base, find(base), &resolved.extends_chain, manifests) {
                Some(finding) => capability
                    .dropped
                    .push((DroppedPart::Definition, finding.in_spec_of(manifest))),
                None => next = find(base),
            }
        }
        chain.push(capability);
    }
    chain
}

fn check_base(
    name: &str,
    base: Option<&Manifest>,
    visited: &[String],
    manifests: &[Manifest],
) -> Option<Finding> {
    if let Some(start) = visited.iter().position(|seen| seen == name) {
        let cycle = visited[start..].join(" -> ");
        return Some(Finding::invalid(
            "extends",
            format!("forms a cycle, {cycle} -> {name}; remove one link"),
        ));
    }
    if visited.len() == MAX_CHAIN {
        return Some(Finding::invalid(
            "extends",
            format!("makes a chain of more than {MAX_CHAIN} Capabilities; shorten it"),
        ));
    }
    let message = match base {
        Some(base) if base.deleted_at.is_none() => return None,
        Some(_) => format!("Capability '{name}' is deleted; restore it"),
        None => {
            let others = capability_names(manifests)
                .into_iter()
                .filter(|other| visited.iter().all(|seen| seen != other));
            format!(
                "no Capability '{name}'{}",
                suggestion(name, others, "apply it")
            )
        }
    };
    Some(Finding::missing("extends", message))
}
