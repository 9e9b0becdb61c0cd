//! A Capability's phase and readiness. Its Actions and Packages have statuses of their own.

use caprail_crds::{CapabilityStatus, Component, DELETED_AT, Phase};
use serde_json::{Value, json};

use super::observed::{DesiredState, ObservedState, Rollout};
use crate::inputs::Inputs;
use crate::queue::Key;
use crate::readiness::Readiness;
use crate::render::url;

const MAX_LISTED_WARNINGS: usize = 20;

/// The readiness, and the rest of the status.
pub fn capability(key: &Key, inputs: &Inputs, observed: &ObservedState) -> (Readiness, Value) {
    let resolved = &inputs.resolved;
    let runs = matches!(observed.desired, DesiredState::Run);
    let was_enabled = runs || inputs.capability.data["status"]["wasEnabled"] == true;
    let idle = |reason: &str, message: &str| match &observed.rollout {
        Rollout::InProgress(stopping) => stopping.clone(),
        _ => Readiness::ready(reason, message),
    };
    let (phase, readiness) = match &observed.desired {
        DesiredState::Run => (Phase::Enabled, running(inputs, observed)),
        DesiredState::Draft(readiness) => (Phase::Draft, readiness.clone()),
        DesiredState::Idle if was_enabled => (
            Phase::Disabled,
            idle("Disabled", "enabled for nobody, so no pods run"),
        ),
        DesiredState::Idle => (
            Phase::Valid,
            idle("Valid", "add a tenant to spec.enabledFor to start it"),
        ),
        DesiredState::Deleted => (
            Phase::Deleted,
            idle(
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
        warnings: warnings(inputs, observed),
        ..CapabilityStatus::default()
    };
    (readiness, json!(status))
}

fn warnings(inputs: &Inputs, observed: &ObservedState) -> Vec<String> {
    let count = inputs.resolved.warnings.len() + observed.warnings.len();
    let unlisted = count.saturating_sub(MAX_LISTED_WARNINGS);
    let of_pods = observed.warnings.iter().map(ToString::to_string);
    let listed = inputs.warnings().chain(of_pods).take(MAX_LISTED_WARNINGS);
    listed
        .chain((unlisted > 0).then(|| format!("and {unlisted} more")))
        .collect()
}

fn running(inputs: &Inputs, observed: &ObservedState) -> Readiness {
    let load_errors = match &observed.rollout {
        Rollout::Serving(errors) => errors.as_slice(),
        _ => &[],
    };
    let is_down = |source: &String| {
        load_errors
            .iter()
            .any(|error| error.component == Component::Source(source.clone()))
    };
    let own = load_errors.iter().filter(|error| match &error.component {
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
    let own = own.map(|error| {
        (
            error.class,
            format!("{}: {}", error.component, error.message),
        )
    });
    if let Some(readiness) = observed
        .blocker
        .clone()
        .or_else(|| Readiness::from_errors(inputs.capability_errors().chain(own)))
    {
        return readiness;
    }
    match &observed.rollout {
        Rollout::InProgress(readiness) => readiness.clone(),
        Rollout::NoPods => Readiness::ready("ScaledToZero", "no pods are asked for"),
        Rollout::Serving(_) => {
            let resolved = &inputs.resolved;
            let serving = Readiness::ready(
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
                count => serving.with_note(&format!(
                    "Actions that are not ready: {count}; see their own status"
                )),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use caprail_crds::{API_VERSION, LoadWarning, Manifest, resolve};

    use super::*;
    use crate::builds::Builds;

    /// The warnings in the status of a Capability that serves, and must be ready. Each of its `entities` but the
    /// first draws one.
    fn listed(entities: usize, of_pods: impl IntoIterator<Item = LoadWarning>) -> Value {
        let entity = |at| json!({"name": format!("e{at:02}"), "source": "main", "table": "t"});
        let mut entities: Vec<_> = (0..entities).map(entity).collect();
        entities[0]["tenantColumn"] = "tenant".into();
        let object = json!({
            "apiVersion": API_VERSION,
            "kind": "Capability",
            "metadata": {"name": "shop"},
            "spec": {"sources": [{"name": "main", "sqlite": {"path": "a.db"}}], "entities": entities},
        });
        let manifest = Manifest::from_json(object.clone()).unwrap();
        let inputs = Inputs {
            capability: Arc::new(serde_json::from_value(object).unwrap()),
            members: Vec::new(),
            text: manifest.to_yaml(),
            resolved: resolve(&[manifest], "shop").unwrap(),
            oversized: Default::default(),
            functions: Default::default(),
            builds: Builds {
                store: None,
                results: Default::default(),
                jobs: Default::default(),
            },
        };
        let observed = ObservedState {
            desired: DesiredState::Run,
            blocker: None,
            rollout: Rollout::Serving(Vec::new()),
            warnings: of_pods.into_iter().collect(),
            served: inputs.resolved.definition.clone(),
            ready_pods: 1,
            blocked_builds: Default::default(),
        };
        let (readiness, status) = capability(&Key::of(&inputs.capability), &inputs, &observed);
        assert!(readiness.is_ready(), "{readiness:?}");
        status["warnings"].clone()
    }

    fn load_warning() -> LoadWarning {
        LoadWarning {
            component: Component::Entity("e00".into()),
            message: "its stream could miss changes".into(),
        }
    }

    #[test]
    fn a_capability_with_warnings_lists_them_and_is_ready() {
        let warnings = listed(23, []);
        let first = warnings[0].as_str().unwrap();
        assert!(first.starts_with("spec.entities[e01]: its rows"), "{first}");
        assert_eq!(warnings[20], "and 2 more");
    }

    #[test]
    fn the_warnings_of_its_pods_follow_its_own() {
        let text = "entity e00: its stream could miss changes";
        assert_eq!(listed(1, [load_warning()]), json!([text]));
        assert_eq!(listed(2, [load_warning()])[1], text);
        assert_eq!(listed(21, [load_warning()])[20], "and 1 more");
    }
}
