//! Flattens the sources, entities and restrictions of an `extends` chain, and sets the broken ones aside.

use std::collections::{BTreeMap, BTreeSet};

use crate::check::{self, Scope};
use crate::error::Finding;
use crate::lenient::{DroppedPart, ParsedCapability};
use crate::{Component, Definition, Manifest, Resolved};

/// Every source and entity that is declared, valid or not.
#[derive(Default)]
pub struct Declarations {
    definition: Definition,
    malformed: BTreeSet<Component>,
}

impl Declarations {
    pub fn scope(&self) -> Scope<'_> {
        Scope {
            definition: &self.definition,
            malformed: &self.malformed,
        }
    }
}

pub fn resolve(chain: &[ParsedCapability], resolved: &mut Resolved) -> Declarations {
    let mut declared = Declarations::default();
    let mut origins = BTreeMap::new();
    for capability in chain {
        declare(capability, &mut declared, &mut origins, resolved);
    }
    for capability in chain.iter().rev() {
        let merged = declared
            .definition
            .restrictions
            .overridden_by(&capability.spec.restrictions);
        if !resolved.broken.contains(&Component::Restrictions) {
            let findings = check::restrictions::check(&capability.spec.restrictions, &merged);
            resolved.record_errors(
                Component::Restrictions,
                findings
                    .into_iter()
                    .map(|finding| finding.in_spec_of(capability.manifest)),
            );
        }
        declared.definition.restrictions = merged;
    }
    // With a base missing, references to its components would all be reported as wrong.
    if !resolved.indeterminate {
        check_components(&declared, &origins, resolved);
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
    capability: &ParsedCapability<'a>,
    declared: &mut Declarations,
    origins: &mut BTreeMap<Component, &'a Manifest>,
    resolved: &mut Resolved,
) {
    let mut claim = |component: Component| {
        origins.entry(component).or_insert(capability.manifest).name == capability.manifest.name
    };
    let definition = &mut declared.definition;
    for source in capability
        .spec
        .sources
        .iter()
        .filter(|source| claim(Component::Source(source.name.clone())))
    {
        definition
            .sources
            .insert(source.name.clone(), source.clone());
    }
    for entity in capability
        .spec
        .entities
        .iter()
        .filter(|entity| claim(Component::Entity(entity.name.clone())))
    {
        definition
            .entities
            .insert(entity.name.clone(), entity.clone());
    }
    if capability.spec.state.is_some() && claim(Component::State) {
        definition.state = capability.spec.state.clone();
    }
    definition.description = definition
        .description
        .take()
        .or(capability.spec.description.clone());
    definition.category = definition
        .category
        .take()
        .or(capability.spec.category.clone());
    for (part, error) in &capability.dropped {
        match part {
            DroppedPart::Component(component)
                if *component == Component::Restrictions || claim(component.clone()) =>
            {
                declared.malformed.insert(component.clone());
                resolved.record_errors(component.clone(), [error.clone()]);
            }
            DroppedPart::Definition => {
                resolved.indeterminate = true;
                resolved.errors.push(error.clone());
            }
            DroppedPart::Hosting | DroppedPart::Field
                if capability.manifest.name == resolved.name =>
            {
                resolved.errors.push(error.clone())
            }
            _ => {}
        }
    }
}

fn check_components(
    declared: &Declarations,
    origins: &BTreeMap<Component, &Manifest>,
    resolved: &mut Resolved,
) {
    let scope = declared.scope();
    let mut record_errors = |component: Component, field: String, findings: Vec<Finding>| {
        let origin = origins[&component];
        resolved.record_errors(
            component,
            findings
                .into_iter()
                .map(|finding| finding.under(&field).in_spec_of(origin)),
        );
    };
    for (name, source) in &declared.definition.sources {
        record_errors(
            Component::Source(name.clone()),
            format!("sources[{name}]"),
            check::source::check(source),
        );
    }
    for (name, entity) in &declared.definition.entities {
        record_errors(
            Component::Entity(name.clone()),
            format!("entities[{name}]"),
            check::entity::check(entity, scope),
        );
    }
    for (name, entity) in &declared.definition.entities {
        let origin = origins[&Component::Entity(name.clone())];
        let warning = check::tenancy::warning(entity, scope);
        resolved
            .warnings
            .extend(warning.map(|finding| finding.in_spec_of(origin)));
    }
    if let Some(state) = &declared.definition.state {
        let findings = check::source::check_state(state, scope).into_iter();
        let origin = origins[&Component::State];
        resolved.record_errors(
            Component::State,
            findings.map(|finding| finding.in_spec_of(origin)),
        );
    }
}
