//! Flattens the sources, entities and restrictions of a lineage, and sets the broken ones aside.

use std::collections::{BTreeMap, BTreeSet};

use super::Resolved;
use crate::check::{self, Scope};
use crate::error::Finding;
use crate::salvage::{Loss, Salvaged};
use crate::{Component, Definition, Manifest, ValidationError};

/// Every source and entity that is declared, sound or not.
#[derive(Default)]
pub struct Declared {
    definition: Definition,
    malformed: BTreeSet<Component>,
}

impl Declared {
    pub fn scope(&self) -> Scope<'_> {
        Scope {
            definition: &self.definition,
            malformed: &self.malformed,
        }
    }
}

pub fn resolve(lineage: &[Salvaged], resolved: &mut Resolved) -> Declared {
    let mut declared = Declared::default();
    let mut origins = BTreeMap::new();
    for link in lineage {
        declare(link, &mut declared, &mut origins, resolved);
    }
    for link in lineage.iter().rev() {
        let merged = declared
            .definition
            .restrictions
            .overridden_by(&link.spec.restrictions);
        if !resolved.broken.contains(&Component::Restrictions) {
            let findings = check::restrictions::check(&link.spec.restrictions, &merged);
            resolved.blame(
                Component::Restrictions,
                findings
                    .into_iter()
                    .map(|finding| finding.in_spec_of(link.manifest)),
            );
        }
        declared.definition.restrictions = merged;
    }
    // With a base missing, references to its pieces would all be reported as wrong.
    if !resolved.opaque {
        check_pieces(&declared, &origins, resolved);
        resolved.definition = declared.definition.clone();
        let Resolved {
            definition, broken, ..
        } = resolved;
        definition
            .sources
            .retain(|name, _| !broken.contains(&Component::Source(name.clone())));
        definition
            .entities
            .retain(|name, _| !broken.contains(&Component::Entity(name.clone())));
    }
    declared
}

/// Adds what no nearer Capability has declared under the same name.
fn declare<'a>(
    link: &Salvaged<'a>,
    declared: &mut Declared,
    origins: &mut BTreeMap<Component, &'a Manifest>,
    resolved: &mut Resolved,
) {
    let mut claim = |component: Component| {
        origins.entry(component).or_insert(link.manifest).name == link.manifest.name
    };
    let definition = &mut declared.definition;
    for source in link
        .spec
        .sources
        .iter()
        .filter(|source| claim(Component::Source(source.name.clone())))
    {
        definition
            .sources
            .insert(source.name.clone(), source.clone());
    }
    for entity in link
        .spec
        .entities
        .iter()
        .filter(|entity| claim(Component::Entity(entity.name.clone())))
    {
        definition
            .entities
            .insert(entity.name.clone(), entity.clone());
    }
    if link.spec.state.is_some() && claim(Component::State) {
        definition.state = link.spec.state.clone();
    }
    definition.description = definition
        .description
        .take()
        .or(link.spec.description.clone());
    definition.category = definition.category.take().or(link.spec.category.clone());
    for (loss, fault) in &link.losses {
        match loss {
            Loss::Component(component)
                if *component == Component::Restrictions || claim(component.clone()) =>
            {
                declared.malformed.insert(component.clone());
                resolved.blame(component.clone(), [fault.clone()]);
            }
            Loss::Definition => {
                resolved.opaque = true;
                resolved.errors.push(fault.clone());
            }
            Loss::Hosting | Loss::Field if link.manifest.name == resolved.name => {
                resolved.errors.push(fault.clone())
            }
            _ => {}
        }
    }
}

fn check_pieces(
    declared: &Declared,
    origins: &BTreeMap<Component, &Manifest>,
    resolved: &mut Resolved,
) {
    let scope = declared.scope();
    let mut blame = |component: Component, field: String, findings: Vec<Finding>| {
        let origin = origins[&component];
        resolved.blame(
            component,
            findings
                .into_iter()
                .map(|finding| finding.under(&field).in_spec_of(origin)),
        );
    };
    for (name, source) in &declared.definition.sources {
        blame(
            Component::Source(name.clone()),
            format!("sources[{name}]"),
            check::source::check(source),
        );
    }
    for (name, entity) in &declared.definition.entities {
        blame(
            Component::Entity(name.clone()),
            format!("entities[{name}]"),
            check::entity::check(entity, scope),
        );
    }
    if let Some(state) = &declared.definition.state {
        let findings = check::source::check_state(state, scope).into_iter();
        let origin = origins[&Component::State];
        resolved.blame(
            Component::State,
            findings.map(|finding| finding.in_spec_of(origin)),
        );
    }
}

impl Resolved {
    /// Records the faults, and the piece as broken if there are any.
    pub(super) fn blame(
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
