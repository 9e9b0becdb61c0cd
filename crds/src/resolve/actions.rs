//! Gathers a Capability's own and inherited Actions, and sets the broken ones aside.

use std::collections::BTreeMap;

use super::components::Declarations;
use super::names::duplicate_error;
use crate::admission::parse_strict;
use crate::error::Finding;
use crate::{ActionDefinition, Component, Kind, Manifest, Resolved, ValidationError, check};

/// Adds the valid Actions to the definition, and returns all that are declared.
pub fn resolve<'a>(
    manifests: &'a [Manifest],
    declared: &Declarations,
    resolved: &mut Resolved,
) -> Vec<&'a Manifest> {
    let by_name = group_by_name(manifests, &resolved.extends_chain);
    let functions: Vec<_> = (by_name.iter())
        .filter(|(_, same_name)| may_be_function(same_name[0]))
        .map(|(name, _)| *name)
        .collect();
    for (name, same_name) in &by_name {
        for manifest in same_name {
            resolved
                .actions
                .insert(manifest.name.clone(), (*name).into());
            let read = read(manifest, same_name, manifests).and_then(|action| {
                match resolved.indeterminate {
                    true => Err(Vec::new()),
                    false => verify(action, manifest, declared, &functions),
                }
            });
            match read {
                Ok(action) => drop(
                    resolved
                        .definition
                        .actions
                        .insert(action.name.clone(), action),
                ),
                Err(errors) => resolved.record_errors(Component::Action((*name).into()), errors),
            }
        }
    }
    for (name, finding) in check::conflicts::check(resolved.definition.actions.values()) {
        resolved.definition.actions.remove(&name);
        let error = finding.in_spec_of(by_name[name.as_str()][0]);
        resolved.record_errors(Component::Action(name), [error]);
    }
    by_name.into_values().flatten().collect()
}

/// The Actions under each name, from the nearest Capability that has any by that name.
fn group_by_name<'a>(
    manifests: &'a [Manifest],
    chain: &[String],
) -> BTreeMap<&'a str, Vec<&'a Manifest>> {
    let mut by_name = BTreeMap::<_, Vec<&Manifest>>::new();
    for capability in chain {
        let belongs = |manifest: &&Manifest| {
            manifest.kind == Kind::Action && manifest.capability() == Some(capability)
        };
        for manifest in manifests.iter().filter(belongs) {
            let same_name = by_name.entry(manifest.short_name()).or_default();
            if same_name
                .iter()
                .all(|nearer| nearer.capability() == manifest.capability())
            {
                same_name.push(manifest);
                same_name.sort_by_key(|other| &other.name);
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
    same_name: &[&Manifest],
    manifests: &[Manifest],
) -> Result<ActionDefinition, Vec<ValidationError>> {
    let name = manifest.short_name();
    let taken = same_name
        .iter()
        .find(|other| other.name != manifest.name)
        .map(|other| {
            Finding::invalid(
                "name",
                format!("Action {} is also called '{name}'; rename one", other.name),
            )
            .in_spec_of(manifest)
        });
    match duplicate_error(manifest, manifests).or(taken) {
        Some(error) => Err(vec![error]),
        None => Ok(ActionDefinition {
            name: name.into(),
            object: manifest.name.clone(),
            spec: parse_strict(manifest)?,
        }),
    }
}

fn verify(
    action: ActionDefinition,
    manifest: &Manifest,
    declared: &Declarations,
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
