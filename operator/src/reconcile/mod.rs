//! One reconcile of a Capability: read, resolve, apply, poll the pods, and report.
//!
//! What users can fix ends in a [`Readiness`]. An `Err` is a failure of the API server, and is retried.

mod children;
mod compile_jobs;
mod context;
mod diff;
mod pods;
mod publish;
mod rollout;
mod tracker;
mod writer;

use std::time::Duration;

use caprail_crds::{Definition, Kind, orphans};
use kube::ResourceExt;

pub use context::Context;

use self::children::Children;
use self::pods::Pods;
use self::publish::publish;
use crate::inputs::{Inputs, MANIFESTS_LIMIT, manifest};
use crate::queue::Key;
use crate::readiness::{Readiness, State};
use crate::render::{Child, Renderer};
use crate::status::{self, DesiredState, ObservedState, Rollout};

/// The rest of a ConfigMap's 1 MiB, after the manifests.
const LAST_GOOD_LIMIT: usize = 1024 * 1024 - MANIFESTS_LIMIT - 1024;
/// How often a serving Capability's pods are asked whether a source has failed or come back.
const REQUEUE_SERVING: Duration = Duration::from_secs(15);
/// Everything else that can change enqueues a Capability, so this is only a safety net.
const REQUEUE_IDLE: Duration = Duration::from_secs(600);

/// Updates the children and the statuses, and returns the time until the next reconcile.
pub async fn reconcile(key: &Key, context: &Context) -> kube::Result<Duration> {
    let Some(inputs) = Inputs::read(key, &context.cluster) else {
        context.forget(key);
        return report_orphans(key, context).await.map(|()| REQUEUE_IDLE);
    };
    if inputs.capability.metadata.deletion_timestamp.is_some() {
        // The garbage collector has the children now.
        return Ok(REQUEUE_IDLE);
    }
    let waited = context.tracker.revision_age(key, &inputs);
    let observed = converge(key, &inputs, waited, context).await?;

    let (readiness, status) = status::capability(key, &inputs, &observed);
    publish(
        context,
        Kind::Capability,
        &inputs.capability,
        &readiness,
        status,
    )
    .await?;
    let inherited = status::inherited_readiness(&inputs, &observed);
    context.tracker.record_inherited(
        key,
        inherited,
        matches!(observed.desired, DesiredState::Run),
        &context.cluster.queue,
    );
    let in_derived = context
        .tracker
        .inherited_in(context.cluster.with_descendants(key));
    for (kind, member) in inputs.own_members() {
        let (readiness, status) = status::member(kind, member, &inputs, &observed, &in_derived);
        publish(context, kind, member, &readiness, status).await?;
    }

    Ok(match (readiness.state, &observed.rollout) {
        (State::Progressing, _) => {
            (waited / 4).clamp(Duration::from_millis(100), Duration::from_secs(5))
        }
        (State::Waiting, _) | (_, Rollout::InProgress(_)) => Duration::from_secs(3),
        _ if observed.ready_pods > 0 || !observed.blocked_builds.is_empty() => REQUEUE_SERVING,
        _ => REQUEUE_IDLE,
    })
}

/// Brings the children in line with the inputs, and sees how far the pods have followed.
async fn converge(
    key: &Key,
    inputs: &Inputs,
    waited: Duration,
    context: &Context,
) -> kube::Result<ObservedState> {
    let uid = inputs.capability.uid().unwrap_or_default();
    let mut children = Children::cached(key, &uid, context);
    let last_good = children.last_good().await?;
    let absent = children.absent_volume(inputs).await?;
    let desired = DesiredState::of(inputs, &last_good, absent);
    let renderer = Renderer {
        key,
        uid: &uid,
        resolved: &inputs.resolved,
        manifests: &inputs.text,
        last_good: &last_good,
        settings: &context.runtime,
    };
    let mut blocker = children.sync(&renderer, &desired).await?;

    let pods = Pods::poll(key, &inputs.builds, context).await;
    pods.refresh_stale(&inputs.resolved.revision, waited, context)
        .await?;
    let progress = |children: &Children| {
        rollout::progress(
            &desired,
            children.get(Child::Deployment),
            &pods,
            &inputs.resolved.revision,
        )
    };
    let mut rollout = progress(&children);

    // What has served is stored before anything is called Ready, so that later pods can fall back to it.
    let mut served = Definition::default();
    if let Rollout::Serving(errors) = &rollout {
        served = inputs.resolved.fall_back(
            &last_good,
            &errors.iter().map(|error| error.component.clone()).collect(),
        );
        if served != last_good && served.to_json().len() <= LAST_GOOD_LIMIT {
            blocker = children
                .sync(
                    &Renderer {
                        last_good: &served,
                        ..renderer
                    },
                    &desired,
                )
                .await?;
            rollout = progress(&children);
        }
    }
    Ok(ObservedState {
        blocked_builds: compile_jobs::advance(inputs, &renderer, context).await?,
        desired,
        blocker,
        rollout,
        served,
        ready_pods: pods.ready(),
        warnings: pods.warnings(),
    })
}

/// Tells the Actions and Packages of a Capability that does not exist what they wait for.
async fn report_orphans(key: &Key, context: &Context) -> kube::Result<()> {
    for kind in [Kind::Action, Kind::Package] {
        for member in context.cluster.cache(kind).of(key) {
            let errors = orphans(&[manifest(kind, &member)]);
            if let Some(readiness) =
                Readiness::from_errors(errors.iter().map(|error| (error.class, error.detail())))
            {
                publish(context, kind, &member, &readiness, serde_json::json!({})).await?;
            }
        }
    }
    Ok(())
}
