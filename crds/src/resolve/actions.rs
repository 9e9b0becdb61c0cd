//! Gathers a Capability's own and inherited Actions, and sets the broken ones aside.

use std::collections::BTreeMap;

use super::pieces::Declared;
use super::{Resolved, repeated};
use crate::admission::admitted;
use crate::error::Finding;
use crate::{ActionDefinition, Component, Kind, Manifest, ValidationError, check};

/// Adds the sound Actions to the definition, and returns all that are declared.
pub fn resolve<'a>(
    manifests: &'a [Manifest],
    declared: &Declared,
    resolved: &mut Resolved,
) -> Vec<&'a Manifest> {
    let by_name = gather(manifests, &resolved.lineage);
    let functions: Vec<_> = (by_name.iter())
        .filter(|(_, namesakes)| may_be_function(namesakes[0]))
        .map(|(name, _)| *name)
        .collect();
    for (name, namesakes) in &by_name {
        for manifest in namesakes {
            resolved
                .actions
                .insert(manifest.name.clone(), (*name).into());
            let read =
                read(manifest, namesakes, manifests).and_then(|action| match resolved.opaque {
                    true => Err(Vec::new()),
                    false => verify(action, manifest, declared, &functions),
                });
            match read {
                Ok(action) => drop(
                    resolved
                        .definition
                        .actions
                        .insert(action.name.clone(), action),
                ),
                Err(errors) => resolved.blame(Component::Action((*name).into()), errors),
            }
        }
    }
    for (name, finding) in check::clash::check(resolved.definition.actions.values()) {
        resolved.definition.actions.remove(&name);
        let fault = finding.in_spec_of(by_name[name.as_str()][0]);
        resolved.blame(Component::Action(name), [fault]);
    }
    by_name.into_values().flatten().collect()
}

/// The Actions under each name, from the nearest Capability that has any by that name.
fn gather<'a>(
    manifests: &'a [Manifest],
    lineage: &[String],
) -> BTreeMap<&'a str, Vec<&'a Manifest>> {
    let mut by_name = BTreeMap::<_, Vec<&Manifest>>::new();
    for capability in lineage {
        let belongs = |manifest: &&Manifest| {
            manifest.kind == Kind::Action && manifest.capability() == Some(capability)
        };
        for manifest in manifests.iter().filter(belongs) {
            let namesakes = by_name.entry(manifest.short_name()).or_default();
            if namesakes
                .iter()
                .all(|nearer| nearer.capability() == manifest.capability())
            {
                namesakes.push(manifest);
                namesakes.sort_by_key(|namesake| &namesake.name);
            }
        }
    }
    by_name
}

/// An Action of no kind is broken, and its last good version may well be a function.
fn may_be_function(action: &Manifest) -> bool {
    let others = ["entity", "sql", "prompt", "documents"];
    others.iter().all(|kind| action.spec[kind].is_null())
}

fn read(
    manifest: &Manifest,
    namesakes: &[&Manifest],
    manifests: &[Manifest],
) -> Result<ActionDefinition, Vec<ValidationError>> {
    let name = manifest.short_name();
    let taken = namesakes
        .iter()
        .find(|other| other.name != manifest.name)
        .map(|other| {
            Finding::invalid(
                "name",
                format!("Action {} is also called '{name}'; rename one", other.name),
            )
            .in_spec_of(manifest)
        });
    match repeated(manifest, manifests).or(taken) {
        Some(fault) => Err(vec![fault]),
        None => Ok(ActionDefinition {
            name: name.into(),
            object: manifest.name.clone(),
            spec: admitted(manifest)?,
        }),
    }
}

fn verify(
    action: ActionDefinition,
    manifest: &Manifest,
    declared: &Declared,
    functions: &[&str],
) -> Result<ActionDefinition, Vec<ValidationError>> {
    let mut findings = check::action::check(&action, declared.scope());
    findings.extend(check::function::check_steps(&action.spec, functions));
    if findings.is_empty() {
        return Ok(action);
    }
    Err(findings
        .into_iter()
        .map(|finding| finding.in_spec_of(manifest))
        .collect())
}
