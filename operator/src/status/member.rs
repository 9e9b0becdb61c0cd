//! The verdicts on Actions and Packages.

use caprail_crds::{Component, Kind, LoadError, PackageStatus};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::{Value, json};

use super::{Intent, Observed, Rollout, Verdict, build};
use crate::reconcile::{Compiled, Inputs, MANIFESTS_LIMIT};

pub const COMPILE_FAILED: &str = "CompileFailed";

/// The verdict on one of the Capability's own members, and the rest of its status. `elsewhere` is
/// what the pods of derived Capabilities made of its Actions.
pub fn member(
    kind: Kind,
    object: &DynamicObject,
    inputs: &Inputs,
    observed: &Observed,
    elsewhere: &Compiled,
) -> (Verdict, Value) {
    let name = object.name_any();
    let verdict = judged(kind, &name, inputs, observed)
        .unwrap_or_else(|| unjudged(kind, object, &inputs.resolved.name, observed, elsewhere));
    if let Some(build) = build::of(&name, inputs, observed).filter(|_| kind == Kind::Action) {
        return (verdict, json!(build::status(build)));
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
        verdict,
        json!(PackageStatus {
            actions,
            ..PackageStatus::default()
        }),
    )
}

/// What the pods made of the inherited Actions, once they all serve.
pub fn compiled(inputs: &Inputs, observed: &Observed) -> Option<Compiled> {
    let Rollout::Serving(_) = observed.rollout else {
        return None;
    };
    let inherited = inputs
        .members
        .iter()
        .filter(|(_, member)| member.data["spec"]["capability"] != inputs.resolved.name);
    let verdicts = inherited.filter_map(|(kind, action)| {
        let name = action.name_any();
        inputs.resolved.actions.get(&name)?;
        let verdict = judged(*kind, &name, inputs, observed)?
            .noting(&format!("in Capability {}", inputs.resolved.name));
        Some(((name, action.metadata.generation), verdict))
    });
    Some(verdicts.collect())
}

/// The verdict that faults or serving pods settle, if they do.
fn judged(kind: Kind, object: &str, inputs: &Inputs, observed: &Observed) -> Option<Verdict> {
    let resolved = &inputs.resolved;
    if kind == Kind::Action && inputs.oversized.contains(object) {
        let limit = MANIFESTS_LIMIT / 1024;
        let message = format!(
            "with this Action the manifests of its Capability exceed {limit} KiB; make it smaller"
        );
        return Some(Verdict::stalled("TooLarge", message));
    }
    let errors = resolved
        .errors_of(kind, object)
        .map(|fault| (fault.class, fault.detail()));
    let unbuilt =
        || build::verdict(build::of(object, inputs, observed).filter(|_| kind == Kind::Action)?);
    Verdict::of_faults(errors).or_else(unbuilt).or_else(|| {
        let Rollout::Serving(live) = &observed.rollout else {
            return None;
        };
        Some(match kind {
            Kind::Action => action_in_pods(resolved.actions.get(object)?, live, inputs, observed),
            _ => failure(&Component::Package(object.into()), live)
                .unwrap_or_else(|| Verdict::ready("Serving", "in force in every pod")),
        })
    })
}

/// The verdict on a sound member, while no pods of its Capability can speak for it.
fn unjudged(
    kind: Kind,
    object: &DynamicObject,
    capability: &str,
    observed: &Observed,
    elsewhere: &Compiled,
) -> Verdict {
    match (&observed.intent, &observed.rollout) {
        // An edit to one member does not unsettle the others while it spreads.
        (Intent::Run, Rollout::Underway(_)) => {
            let was_judged =
                |standing: &Verdict| ["Serving", COMPILE_FAILED].contains(&&*standing.reason);
            let message = format!("waiting for the pods of Capability {capability}");
            let standing = Verdict::standing(object).filter(was_judged);
            standing.unwrap_or(Verdict::progressing("Progressing", message))
        }
        (Intent::Deleted, _) => Verdict::waiting(
            "Missing",
            format!("Capability {capability} is deleted; restore it"),
        ),
        (Intent::Draft(_), _) => Verdict::waiting(
            "CapabilityNotReady",
            format!("Capability {capability} is a draft; see its status"),
        ),
        _ if kind == Kind::Package => Verdict::ready(
            "Valid",
            format!("takes effect when Capability {capability} runs"),
        ),
        _ => {
            let message =
                format!("it is compiled by the pods of Capability {capability}, and none runs");
            let compiled = elsewhere.get(&(object.name_any(), object.metadata.generation));
            compiled
                .cloned()
                .unwrap_or(Verdict::progressing("NotCompiled", message))
        }
    }
}

fn action_in_pods(name: &str, live: &[LoadError], inputs: &Inputs, observed: &Observed) -> Verdict {
    let current = inputs.resolved.definition.actions.get(name);
    failure(&Component::Action(name.into()), live).unwrap_or_else(|| {
        if current.is_some() && observed.served.actions.get(name) == current {
            return Verdict::ready("Serving", "compiled against the live source in every pod");
        }
        let capability = &inputs.resolved.name;
        Verdict::waiting(
            "CapabilityNotReady",
            format!("what it runs on is not served; see the status of Capability {capability}"),
        )
    })
}

fn failure(component: &Component, live: &[LoadError]) -> Option<Verdict> {
    let errors = live.iter().filter(|fault| fault.component == *component);
    let verdict = Verdict::of_faults(errors.map(|fault| (fault.class, fault.message.clone())))?;
    Some(Verdict {
        reason: COMPILE_FAILED.into(),
        ..verdict
    })
}
