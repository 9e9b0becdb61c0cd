//! Writes a status if it changed, and an Event if a person would want to know.

use caprail_crds::{API_VERSION, Kind};
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::api::events::v1::Event;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, Time};
use k8s_openapi::jiff::Timestamp;
use kube::api::{DynamicObject, ObjectMeta, Patch, PatchParams, PostParams};
use kube::{Api, ResourceExt};
use serde_json::{Value, json};

use super::context::Context;
use crate::queue::Key;
use crate::read_conditions::condition;
use crate::readiness::{Readiness, State};

const MAX_MESSAGE_BYTES: usize = 8 * 1024;
const MAX_NOTE_BYTES: usize = 1024;

/// Completes `status` with the conditions for `readiness`, and stores it.
pub async fn publish(
    context: &Context,
    kind: Kind,
    object: &DynamicObject,
    readiness: &Readiness,
    mut status: Value,
) -> kube::Result<()> {
    status["observedGeneration"] = object.metadata.generation.into();
    status["conditions"] = conditions(object, readiness);
    let old = &object.data["status"];
    if *old == status {
        return Ok(());
    }
    let deserves_event = deserves_event(kind, object, readiness, &status);
    for field in old.as_object().into_iter().flat_map(|old| old.keys()) {
        // In a merge patch a null removes the field, and indexing adds one.
        let _ = &mut status[field];
    }
    let patch =
        json!({"metadata": {"resourceVersion": object.resource_version()}, "status": status});
    let key = Key::of(object);
    let api = context
        .cluster
        .api(&context.cluster.cache(kind).resource, &key.namespace);
    context.metrics.wrote(kind.as_str());
    match api
        .patch_status(&key.name, &PatchParams::default(), &Patch::Merge(patch))
        .await
    {
        // The object has changed or gone, and the watch is about to say so.
        Err(kube::Error::Api(error)) if matches!(error.code, 404 | 409) => return Ok(()),
        result => drop(result?),
    }
    if deserves_event {
        record_event(context, kind, object, readiness).await;
    }
    Ok(())
}

/// In the log, and as an Event.
async fn record_event(
    context: &Context,
    kind: Kind,
    object: &DynamicObject,
    readiness: &Readiness,
) {
    let Key { namespace, name } = Key::of(object);
    let (reason, detail) = (&readiness.reason, &readiness.message);
    tracing::info!(%kind, namespace, name, reason, detail, "status changed");
    let events = Api::namespaced(context.cluster.client.clone(), &namespace);
    let event = event(kind, object, readiness, &context.identity);
    match events.create(&PostParams::default(), &event).await {
        Err(kube::Error::Api(error)) if error.message.ends_with("is being terminated") => {}
        Err(error) => tracing::warn!(%error, "an Event was lost"),
        Ok(_) => {}
    }
}

/// `Ready`, and `Reconciling` or `Stalled` while one of them is true, as kstatus reads them.
fn conditions(object: &DynamicObject, readiness: &Readiness) -> Value {
    let entry = |name: &str, holds: bool| {
        let status = if holds { "True" } else { "False" };
        let old = condition(object, name);
        let since = if old["status"] == status {
            old["lastTransitionTime"].clone()
        } else {
            json!(Time(Timestamp::now()))
        };
        json!({
            "type": name,
            "status": status,
            "reason": readiness.reason,
            "message": truncate(&readiness.message, MAX_MESSAGE_BYTES),
            "observedGeneration": object.metadata.generation,
            "lastTransitionTime": since,
        })
    };
    match readiness.state {
        State::Ready => json!([entry("Ready", true)]),
        state => json!([entry("Ready", false), entry(state.condition(), true)]),
    }
}

/// Every new error deserves an Event, and so does each transition in a Capability's lifecycle.
fn deserves_event(
    kind: Kind,
    object: &DynamicObject,
    readiness: &Readiness,
    status: &Value,
) -> bool {
    let old = condition(object, "Ready");
    match readiness.state {
        State::Waiting | State::Stalled => old["message"] != status["conditions"][0]["message"],
        State::Ready | State::Progressing => {
            kind == Kind::Capability && old["reason"] != readiness.reason
        }
    }
}

/// kube's recorder would fold Events of one reason together, and keep only the first message.
fn event(kind: Kind, object: &DynamicObject, readiness: &Readiness, identity: &str) -> Event {
    let is_error = matches!(readiness.state, State::Waiting | State::Stalled);
    Event {
        metadata: ObjectMeta {
            generate_name: Some(format!("{}-", kind.as_str().to_lowercase())),
            ..ObjectMeta::default()
        },
        regarding: Some(ObjectReference {
            api_version: Some(API_VERSION.into()),
            kind: Some(kind.to_string()),
            namespace: object.namespace(),
            name: object.metadata.name.clone(),
            uid: object.uid(),
            ..ObjectReference::default()
        }),
        type_: Some(if is_error { "Warning" } else { "Normal" }.into()),
        reason: Some(readiness.reason.clone()),
        note: Some(truncate(&readiness.message, MAX_NOTE_BYTES).into()),
        action: Some("Reconcile".into()),
        event_time: Some(MicroTime(Timestamp::now())),
        reporting_controller: Some("caprail.dev/operator".into()),
        reporting_instance: Some(identity.into()),
        ..Event::default()
    }
}

fn truncate(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}
