//! The statuses of Actions and Packages, which are a Capability's members.

use std::collections::BTreeMap;

use caprail_crds::{Component, Kind, LoadError, PackageStatus};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::{Value, json};

use super::build::{self, COMPILE_FAILED};
use super::observed::{DesiredState, ObservedState, Rollout};
use crate::inputs::{Inputs, MANIFESTS_LIMIT};
use crate::readiness::Readiness;

/// The readiness of inherited Actions in a derived Capability's pods, by `metadata.name` and generation.
pub type InheritedReadiness = BTreeMap<(String, Option<i64>), Readiness>;

/// The readiness of one of the Capability's own members, and the rest of its status. `in_derived` is
/// the readiness of its Actions in the pods of derived Capabilities.
pub fn member(
    kind: Kind,
    object: &DynamicObject,
    inputs: &Inputs,
    observed: &ObservedState,
    in_derived: &InheritedReadiness,
) -> (Readiness, Value) {
    let name = object.name_any();
    let readiness = decided(kind, &name, inputs, observed)
        .unwrap_or_else(|| undecided(kind, object, &inputs.resolved.name, observed, in_derived));
    if let Some(build) = build::of(&name, inputs, observed).filter(|_| kind == Kind::Action) {
        return (readiness, json!(build::status(build)));
    }
    let grant = inputs
        .resolved
        .access
        .packages
        .iter()
        .find(|grant| kind == Kind::Package && grant.name == name);
    let definition = &inputs.resolved.definition;
    let offered = definition
        .actions
        .values()
        .filter(|action| grant.is_some_and(|grant| grant.offers(action)));
    let actions = offered.map(|action| action.name.clone()).collect();
    (
        readiness,
        json!(PackageStatus {
            actions,
            ..PackageStatus::default()
        }),
    )
}

/// The readiness of the inherited Actions, once all pods serve.
pub fn inherited_readiness(
    inputs: &Inputs,
    observed: &ObservedState,
) -> Option<InheritedReadiness> {
    let Rollout::Serving(_) = observed.rollout else {
        return None;
    };
    let inherited = inputs
        .members
        .iter()
        .filter(|(_, member)| member.data["spec"]["capability"] != inputs.resolved.name);
    let entries = inherited.filter_map(|(kind, action)| {
        let name = action.name_any();
        inputs.resolved.actions.get(&name)?;
        let readiness = decided(*kind, &name, inputs, observed)?
            .with_note(&format!("in Capability {}", inputs.resolved.name));
        Some(((name, action.metadata.generation), readiness))
    });
    Some(entries.collect())
}

/// The readiness that errors, the build or serving pods decide, if they do.
fn decided(
    kind: Kind,
    object: &str,
    inputs: &Inputs,
    observed: &ObservedState,
) -> Option<Readiness> {
    let resolved = &inputs.resolved;
    if kind == Kind::Action && inputs.oversized.contains(object) {
        let limit = MANIFESTS_LIMIT / 1024;
        let message = format!(
            "with this Action the manifests of its Capability exceed {limit} KiB; make it smaller"
        );
        return Some(Readiness::stalled("TooLarge", message));
    }
    let errors = resolved
        .errors_of(kind, object)
        .map(|error| (error.class, error.detail()));
    let unbuilt =
        || build::readiness(build::of(object, inputs, observed).filter(|_| kind == Kind::Action)?);
    Readiness::from_errors(errors).or_else(unbuilt).or_else(|| {
        let Rollout::Serving(load_errors) = &observed.rollout else {
            return None;
        };
        Some(match kind {
            Kind::Action => {
                action_in_pods(resolved.actions.get(object)?, load_errors, inputs, observed)
            }
            _ => failure(&Component::Package(object.into()), load_errors)
                .unwrap_or_else(|| Readiness::ready("Serving", "in force in every pod")),
        })
    })
}

/// The readiness of a valid member, while no pods of its Capability report on it.
fn undecided(
    kind: Kind,
    object: &DynamicObject,
    capability: &str,
    observed: &ObservedState,
    in_derived: &InheritedReadiness,
) -> Readiness {
    match (&observed.desired, &observed.rollout) {
        // An edit to one member does not change the others' readiness while it rolls out.
        (DesiredState::Run, Rollout::InProgress(_)) => {
            let was_decided =
                |previous: &Readiness| ["Serving", COMPILE_FAILED].contains(&&*previous.reason);
            let message = format!("waiting for the pods of Capability {capability}");
            let previous = Readiness::from_status(object).filter(was_decided);
            previous.unwrap_or(Readiness::progressing("Progressing", message))
        }
        (DesiredState::Deleted, _) => Readiness::waiting(
            "Missing",
            format!("Capability {capability} is deleted; restore it"),
        ),
        (DesiredState::Draft(_), _) => Readiness::waiting(
            "CapabilityNotReady",
            format!("Capability {capability} is a draft; see its status"),
        ),
        _ if kind == Kind::Package => Readiness::ready(
            "Valid",
            format!("takes effect when Capability {capability} runs"),
        ),
        _ => {
            let message =
                format!("it is compiled by the pods of Capability {capability}, and none runs");
            let reported = in_derived.get(&(object.name_any(), object.metadata.generation));
            reported
                .cloned()
                .unwrap_or(Readiness::progressing("NotCompiled", message))
        }
    }
}

fn action_in_pods(
    name: &str,
    load_errors: &[LoadError],
    inputs: &Inputs,
    observed: &ObservedState,
) -> Readiness {
    let current = inputs.resolved.definition.actions.get(name);
    failure(&Component::Action(name.into()), load_errors).unwrap_or_else(|| {
        if current.is_some() && observed.served.actions.get(name) == current {
            return Readiness::ready("Serving", "compiled against the live source in every pod");
        }
        let capability = &inputs.resolved.name;
        Readiness::waiting(
            "CapabilityNotReady",
            format!("what it runs on is not served; see the status of Capability {capability}"),
        )
    })
}

fn failure(component: &Component, load_errors: &[LoadError]) -> Option<Readiness> {
    let errors = load_errors
        .iter()
        .filter(|error| error.component == *component);
    let readiness =
        Readiness::from_errors(errors.map(|error| (error.class, error.message.clone())))?;
    Some(Readiness {
        reason: COMPILE_FAILED.into(),
        ..readiness
    })
}
