//! One pass over a Capability: read, resolve, apply, ask the pods, and report.
//!
//! What users can mend ends in a [`Verdict`]. An `Err` is a failure of the API server, and is retried.

mod builds;
mod children;
mod difference;
mod inputs;
mod memory;
mod pods;
mod rollout;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use caprail_crds::{Definition, Kind, Manifest, orphans};
use kube::ResourceExt;
use kube::api::DynamicObject;

pub use builds::{Build, Hindered};
pub use inputs::{Inputs, MANIFESTS_LIMIT};
pub use memory::Compiled;

use self::children::Children;
use self::memory::Memory;
use self::pods::Pods;
use crate::cluster::Cluster;
use crate::metrics::Metrics;
use crate::queue::Key;
use crate::render::{Blueprint, Child};
use crate::settings::{CompilerSettings, RuntimeSettings, Settings};
use crate::status::{self, Intent, Observed, Rollout, State, Verdict};

/// The rest of a ConfigMap's 1 MiB, after the manifests.
const LAST_GOOD_LIMIT: usize = 1024 * 1024 - MANIFESTS_LIMIT - 1024;
/// How often a settled Capability's pods are asked whether a source has failed or come back.
const WHILE_SERVING: Duration = Duration::from_secs(15);
/// Everything else that can change wakes a Capability, so this is only a net.
const WHILE_IDLE: Duration = Duration::from_secs(600);

pub struct Context {
    pub cluster: Arc<Cluster>,
    pub metrics: Metrics,
    pub identity: String,
    runtime: RuntimeSettings,
    compiler: CompilerSettings,
    http: reqwest::Client,
    memory: Memory,
}

impl Context {
    pub fn new(cluster: Arc<Cluster>, settings: &Settings) -> reqwest::Result<Self> {
        Ok(Self {
            cluster,
            metrics: Metrics::default(),
            identity: settings.identity.clone(),
            runtime: settings.runtime.clone(),
            compiler: settings.compiler.clone(),
            http: pods::client()?,
            memory: Memory::default(),
        })
    }

    /// Drops what is remembered of a Capability that is gone.
    pub fn forget(&self, key: &Key) {
        self.memory.forget(key, &self.cluster.queue);
    }
}

/// Settles what can be settled, and says when to look again.
pub async fn reconcile(key: &Key, context: &Context) -> kube::Result<Duration> {
    let Some(inputs) = Inputs::read(key, &context.cluster) else {
        context.forget(key);
        return report_orphans(key, context).await.map(|()| WHILE_IDLE);
    };
    if inputs.capability.metadata.deletion_timestamp.is_some() {
        // The garbage collector has the children now.
        return Ok(WHILE_IDLE);
    }
    let waited = context.memory.waited(key, &inputs);
    let observed = converge(key, &inputs, waited, context).await?;

    let (verdict, status) = status::capability(key, &inputs, &observed);
    status::publish(
        context,
        Kind::Capability,
        &inputs.capability,
        &verdict,
        status,
    )
    .await?;
    let compiled = status::compiled(&inputs, &observed);
    context.memory.share(
        key,
        compiled,
        matches!(observed.intent, Intent::Run),
        &context.cluster.queue,
    );
    let elsewhere = context.memory.compiled_in(context.cluster.family(key));
    for (kind, member) in inputs.own_members() {
        let (verdict, status) = status::member(kind, member, &inputs, &observed, &elsewhere);
        status::publish(context, kind, member, &verdict, status).await?;
    }

    Ok(match (verdict.state, &observed.rollout) {
        (State::Progressing, _) => {
            (waited / 4).clamp(Duration::from_millis(100), Duration::from_secs(5))
        }
        (State::Waiting, _) | (_, Rollout::Underway(_)) => Duration::from_secs(3),
        _ if observed.ready_pods > 0 || !observed.hindered.is_empty() => WHILE_SERVING,
        _ => WHILE_IDLE,
    })
}

/// Brings the children in line with the inputs, and sees how far the pods have followed.
async fn converge(
    key: &Key,
    inputs: &Inputs,
    waited: Duration,
    context: &Context,
) -> kube::Result<Observed> {
    let uid = inputs.capability.uid().unwrap_or_default();
    let mut children = Children::cached(key, &uid, context);
    let last_good = children.last_good().await?;
    let absent = children.absent_volume(inputs).await?;
    let intent = Intent::of(inputs, &last_good, absent);
    let blueprint = Blueprint {
        key,
        uid: &uid,
        resolved: &inputs.resolved,
        manifests: &inputs.text,
        last_good: &last_good,
        settings: &context.runtime,
    };
    let mut obstacle = children.settle(&blueprint, &intent).await?;

    let pods = Pods::ask(key, &inputs.builds, context).await;
    pods.refresh_stale(&inputs.resolved.revision, waited, context)
        .await?;
    let progress = |children: &Children| {
        rollout::progress(
            &intent,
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
            &errors.iter().map(|fault| fault.component.clone()).collect(),
        );
        if served != last_good && served.to_json().len() <= LAST_GOOD_LIMIT {
            obstacle = children
                .settle(
                    &Blueprint {
                        last_good: &served,
                        ..blueprint
                    },
                    &intent,
                )
                .await?;
            rollout = progress(&children);
        }
    }
    Ok(Observed {
        hindered: builds::advance(inputs, &blueprint, context).await?,
        intent,
        obstacle,
        rollout,
        served,
        ready_pods: pods.ready(),
    })
}

/// Tells the Actions and Packages of a Capability that does not exist what they wait for.
async fn report_orphans(key: &Key, context: &Context) -> kube::Result<()> {
    for kind in [Kind::Action, Kind::Package] {
        for member in context.cluster.cache(kind).of(key) {
            let errors = orphans(&[manifest(kind, &member)]);
            if let Some(verdict) =
                Verdict::of_faults(errors.iter().map(|fault| (fault.class, fault.detail())))
            {
                status::publish(context, kind, &member, &verdict, serde_json::json!({})).await?;
            }
        }
    }
    Ok(())
}

fn manifest(kind: Kind, object: &DynamicObject) -> Manifest {
    Manifest::new(kind, &object.metadata, object.data["spec"].clone())
}
