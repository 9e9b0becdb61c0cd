//! Reads as much of a Capability as is well formed, so that a slip in one part costs only that part.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::admission::{Step, refusals, typed};
use crate::{CapabilitySpec, Component, Manifest, ValidationError};

/// The part of a Capability that a malformed value takes with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    Component(Component),
    /// `runtime` or `route`.
    Hosting,
    /// A field whose absence opens nothing. Without `auth` or `enabledFor`, nobody is admitted.
    Field,
    /// No telling what was meant: a misspelt `restrictions` must not read as "unrestricted".
    Definition,
}

pub(crate) struct Salvaged<'a> {
    pub manifest: &'a Manifest,
    /// The spec without its malformed parts.
    pub spec: CapabilitySpec,
    pub losses: Vec<(Loss, ValidationError)>,
}

pub(crate) fn salvage(manifest: &Manifest) -> Salvaged<'_> {
    let (mut spec, refusals) = refusals(manifest);
    let mut losses = Vec::new();
    let mut lost_fields = BTreeSet::new();
    for refusal in refusals {
        let loss = loss_at(&refusal.path);
        if let Some(Step::Field(field)) = refusal.path.get(1)
            && !matches!(
                loss,
                Loss::Component(Component::Source(_) | Component::Entity(_))
            )
        {
            lost_fields.insert(field.clone());
        }
        losses.push((loss, refusal.finding.of(manifest)));
    }
    if let Value::Object(fields) = &mut spec {
        fields.retain(|field, _| !lost_fields.contains(field));
        for (field, component) in [
            ("sources", Component::Source as fn(_) -> _),
            ("entities", Component::Entity),
        ] {
            if let Some(Value::Array(items)) = fields.get_mut(field) {
                items.retain(|item| {
                    let own = Loss::Component(component(
                        item["name"].as_str().unwrap_or_default().into(),
                    ));
                    losses.iter().all(|(loss, _)| *loss != own)
                });
            }
        }
    }
    let spec = typed(manifest, spec).unwrap_or_else(|fault| {
        if losses.iter().all(|(loss, _)| *loss != Loss::Definition) {
            losses.push((Loss::Definition, fault));
        }
        CapabilitySpec::default()
    });
    Salvaged {
        manifest,
        spec,
        losses,
    }
}

fn loss_at(path: &[Step]) -> Loss {
    let [_, Step::Field(field), rest @ ..] = path else {
        return Loss::Definition;
    };
    match (field.as_str(), rest.first()) {
        ("sources", Some(Step::Item(_, Some(name)))) => {
            Loss::Component(Component::Source(name.clone()))
        }
        ("entities", Some(Step::Item(_, Some(name)))) => {
            Loss::Component(Component::Entity(name.clone()))
        }
        ("restrictions", _) => Loss::Component(Component::Restrictions),
        ("runtime" | "route", _) => Loss::Hosting,
        ("auth" | "enabledFor" | "cors" | "console" | "description" | "category" | "state", _) => {
            Loss::Field
        }
        _ => Loss::Definition,
    }
}
