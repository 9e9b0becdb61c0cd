//! A Capability's phase and verdict. Its Actions and Packages answer for themselves.

use caprail_crds::{CapabilityStatus, Component, DELETED_AT, ErrorClass, Phase};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{Intent, Observed, Rollout, Verdict};
use crate::queue::Key;
use crate::reconcile::Inputs;
use crate::render::url;

/// The verdict, and the rest of the status.
pub fn capability(key: &Key, inputs: &Inputs, observed: &Observed) -> (Verdict, Value) {
    let resolved = &inputs.resolved;
    let runs = matches!(observed.intent, Intent::Run);
    let was_enabled = runs || inputs.capability.data["status"]["wasEnabled"] == true;
    let at_rest = |reason: &str, message: &str| match &observed.rollout {
        Rollout::Underway(stopping) => stopping.clone(),
        _ => Verdict::ready(reason, message),
    };
    let (phase, verdict) = match &observed.intent {
        Intent::Run => (Phase::Enabled, running(inputs, observed)),
        Intent::Draft(verdict) => (Phase::Draft, verdict.clone()),
        Intent::Rest if was_enabled => (
            Phase::Disabled,
            at_rest("Disabled", "enabled for nobody, so no pods run"),
        ),
        Intent::Rest => (
            Phase::Valid,
            at_rest("Valid", "add a tenant to spec.enabledFor to start it"),
        ),
        Intent::Deleted => (
            Phase::Deleted,
            at_rest(
                "Deleted",
                &format!("remove the annotation {DELETED_AT} to restore it"),
            ),
        ),
    };
    let route = resolved
        .hosting
        .as_ref()
        .and_then(|hosting| hosting.route.as_ref());
    let status = CapabilityStatus {
        phase: Some(phase),
        url: runs.then(|| url(key, route)),
        revision: Some(resolved.revision.clone()),
        enabled_tenants: if runs {
            resolved.access.enabled_for.clone()
        } else {
            Vec::new()
        },
        actions: Some(resolved.actions.len() as i32),
        ready_replicas: Some(observed.ready_pods as i32),
        was_enabled: was_enabled.then_some(true),
        ..CapabilityStatus::default()
    };
    (verdict, json!(status))
}

fn running(inputs: &Inputs, observed: &Observed) -> Verdict {
    let live = match &observed.rollout {
        Rollout::Serving(errors) => errors.as_slice(),
        _ => &[],
    };
    let is_down = |source: &String| {
        live.iter()
            .any(|fault| fault.component == Component::Source(source.clone()))
    };
    let own = live.iter().filter(|fault| match &fault.component {
        Component::Action(_) | Component::Package(_) => false,
        // A source that is down takes its entities with it; naming each would bury the cause.
        Component::Entity(name) => !inputs
            .resolved
            .definition
            .entities
            .get(name)
            .is_some_and(|entity| is_down(&entity.source)),
        Component::Source(_) | Component::Restrictions | Component::State | Component::Auth => true,
    });
    let live = own.map(|fault| {
        (
            fault.class,
            format!("{}: {}", fault.component, fault.message),
        )
    });
    if let Some(verdict) = observed
        .obstacle
        .clone()
        .or_else(|| Verdict::of_faults(errors(inputs).chain(live)))
    {
        return verdict;
    }
    match &observed.rollout {
        Rollout::Underway(verdict) => verdict.clone(),
        Rollout::NoPods => Verdict::ready("ScaledToZero", "no pods are asked for"),
        Rollout::Serving(_) => {
            let resolved = &inputs.resolved;
            let serving = Verdict::ready(
                "Serving",
                format!("every pod serves revision {}", resolved.revision),
            );
            let is_current = |name: &&String| {
                resolved
                    .definition
                    .actions
                    .get(*name)
                    .is_some_and(|action| observed.served.actions.get(*name) == Some(action))
            };
            match resolved
                .actions
                .values()
                .filter(|name| !is_current(name))
                .count()
            {
                0 => serving,
                count => serving.noting(&format!(
                    "Actions that are not ready: {count}; see their own status"
                )),
            }
        }
    }
}

/// The static faults of the Capability, and of what it inherits.
pub(super) fn errors(inputs: &Inputs) -> impl Iterator<Item = (ErrorClass, String)> {
    inputs
        .resolved
        .capability_errors()
        .map(|fault| match fault.object == inputs.resolved.name {
            true => (fault.class, fault.detail()),
            false => (fault.class, fault.to_string()),
        })
}

pub(super) fn is_deleted(inputs: &Inputs) -> bool {
    inputs.capability.annotations().contains_key(DELETED_AT)
}
