//! Reads as much of a Capability as is well formed, so that an error in one part drops only that part.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::admission::{PathSegment, deserialize_spec, violations};
use crate::{CapabilitySpec, Component, Manifest, ValidationError};

/// The part of a Capability that is dropped because of a malformed value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum DroppedPart {
    Component(Component),
    /// `runtime` or `route`.
    Hosting,
    /// A field whose absence grants no access. Without `auth` or `enabledFor`, nobody is admitted.
    Field,
    /// All of it, since what was meant is unknown: a misspelt `restrictions` must not read as "unrestricted".
    Definition,
}

pub(crate) struct ParsedCapability<'a> {
    pub manifest: &'a Manifest,
    /// The spec without its malformed parts.
    pub spec: CapabilitySpec,
    pub dropped: Vec<(DroppedPart, ValidationError)>,
}

pub(crate) fn parse_lenient(manifest: &Manifest) -> ParsedCapability<'_> {
    let (mut spec, violations) = violations(manifest);
    let mut dropped = Vec::new();
    let mut dropped_fields = BTreeSet::new();
    for violation in violations {
        let part = part_at(&violation.path);
        if let Some(PathSegment::Field(field)) = violation.path.get(1)
            && !matches!(
                part,
                DroppedPart::Component(Component::Source(_) | Component::Entity(_))
            )
        {
            dropped_fields.insert(field.clone());
        }
        dropped.push((part, violation.finding.of(manifest)));
    }
    let components = dropped.iter().filter_map(|(part, _)| match part {
        DroppedPart::Component(component) => Some(component),
        _ => None,
    });
    let components = BTreeSet::from_iter(components);
    if let Value::Object(fields) = &mut spec {
        fields.retain(|field, _| !dropped_fields.contains(field));
        for (field, component) in [
            ("sources", Component::Source as fn(_) -> _),
            ("entities", Component::Entity),
        ] {
            if let Some(Value::Array(items)) = fields.get_mut(field) {
                items.retain(|item| {
                    let name = item["name"].as_str().unwrap_or_default();
                    !components.contains(&component(name.into()))
                });
            }
        }
    }
    let spec = deserialize_spec(manifest, spec).unwrap_or_else(|error| {
        if dropped
            .iter()
            .all(|(part, _)| *part != DroppedPart::Definition)
        {
            dropped.push((DroppedPart::Definition, error));
        }
        CapabilitySpec::default()
    });
    ParsedCapability {
        manifest,
        spec,
        dropped,
    }
}

fn part_at(path: &[PathSegment]) -> DroppedPart {
    let [_, PathSegment::Field(field), rest @ ..] = path else {
        return DroppedPart::Definition;
    };
    match (field.as_str(), rest.first()) {
        ("sources", Some(PathSegment::Item(_, Some(name)))) => {
            DroppedPart::Component(Component::Source(name.clone()))
        }
        ("entities", Some(PathSegment::Item(_, Some(name)))) => {
            DroppedPart::Component(Component::Entity(name.clone()))
        }
        ("restrictions", _) => DroppedPart::Component(Component::Restrictions),
        ("runtime" | "route", _) => DroppedPart::Hosting,
        ("auth" | "enabledFor" | "cors" | "console" | "description" | "category" | "state", _) => {
            DroppedPart::Field
        }
        _ => DroppedPart::Definition,
    }
}
