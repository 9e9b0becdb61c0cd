//! Advances every build of a Capability: starts its Job, collects the result, or deletes the Job.
//!
//! A Job has no credential. It prints its result, and the operator reads that from its log. It is deleted only once
//! the cache shows the stored result, so no later reconcile can find neither and start it again.

use std::collections::BTreeMap;
use std::time::Duration;

use caprail_crds::Compilation;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{DynamicObject, LogParams};
use kube::{Api, ResourceExt};

use super::context::Context;
use super::writer::Writer;
use crate::builds::results::{self, Results};
use crate::builds::{BlockedBuilds, Build, Job};
use crate::inputs::Inputs;
use crate::labels::is_child;
use crate::render::{COMPILER, Child, Renderer, modules_name};

/// The Jobs of one Capability that run at once.
const MAX_RUNNING_JOBS: usize = 2;
/// Short, because the next change of the Capability's access waits behind it.
const LOG_TIMEOUT: Duration = Duration::from_secs(3);
const LOG_BYTES: i64 = 8 << 20;

/// The last good versions are wanted too: they serve while an edit compiles, and for as long as it is broken.
pub async fn advance(
    inputs: &Inputs,
    renderer: &Renderer<'_>,
    context: &Context,
) -> kube::Result<BlockedBuilds> {
    let builds = &inputs.builds;
    let last_good = renderer.last_good.actions.values();
    let wanted: BTreeMap<_, _> = (inputs.functions.values())
        .chain(last_good.filter_map(|action| action.spec.function.as_ref()))
        .filter_map(|code| {
            Some((
                code.digest(),
                code.source.as_deref().filter(|_| code.needs_compiler())?,
            ))
        })
        .collect();
    let mut sync = JobSync {
        renderer,
        context,
        jobs: Writer::new(
            context,
            &context.cluster.jobs.resource,
            &renderer.key.namespace,
        ),
        results: builds.results.clone(),
        blocked_builds: BlockedBuilds::new(),
    };
    sync.results.retain(|digest, _| wanted.contains_key(digest));

    let mut running = 0;
    for (digest, job) in &builds.jobs {
        let lost_its_pod = job.is("Complete") && job.pods.is_empty();
        if !wanted.contains_key(digest) || builds.results.contains_key(digest) || lost_its_pod {
            sync.jobs.delete(&job.object).await?;
        } else if !sync.collect(digest, job).await && !job.is("Failed") {
            running += 1;
        }
    }
    let unstarted = |(digest, _): &(&String, _)| {
        !builds.results.contains_key(*digest) && !builds.jobs.contains_key(*digest)
    };
    for (digest, source) in wanted
        .iter()
        .filter(unstarted)
        .take(MAX_RUNNING_JOBS.saturating_sub(running))
    {
        sync.start(digest, source).await?;
    }
    if sync.results != builds.results
        && let Some(blocker) = sync.store(builds.store.as_deref()).await?
    {
        let unstored = sync
            .results
            .keys()
            .filter(|digest| !builds.results.contains_key(*digest));
        sync.blocked_builds
            .extend(unstored.map(|digest| (digest.clone(), Build::Pending(blocker.clone()))));
    }
    Ok(sync.blocked_builds)
}

struct JobSync<'a> {
    renderer: &'a Renderer<'a>,
    context: &'a Context,
    jobs: Writer<'a>,
    /// What is to be stored.
    results: Results,
    blocked_builds: BlockedBuilds,
}

impl JobSync<'_> {
    async fn start(&mut self, digest: &str, source: &str) -> kube::Result<()> {
        let job = self
            .renderer
            .compile_job(digest, source, &self.context.compiler);
        match self.jobs.create(job).await {
            Ok(Ok(_)) => {}
            Ok(Err(rejection)) => {
                let build = Build::Pending(rejection.message);
                self.blocked_builds.insert(digest.into(), build);
            }
            // An earlier reconcile started it, and the cache is about to say so.
            Err(kube::Error::Api(status)) if status.code == 409 => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Takes the Job's result, and returns whether it has finished.
    async fn collect(&mut self, digest: &str, job: &Job) -> bool {
        let Some(pod) = job.finished_pod().map(ResourceExt::name_any) else {
            return false;
        };
        let added = self.log(&pod).await.and_then(|log| {
            let added = Compilation::read(&log)
                .ok_or_else(|| {
                    format!(
                        "pod {pod} gave no result; check that compiler.image is of this release"
                    )
                })
                .and_then(|result| results::add(&mut self.results, digest, result));
            added.map_err(Build::Failed)
        });
        self.blocked_builds
            .extend(added.err().map(|build| (digest.into(), build)));
        true
    }

    async fn log(&self, pod: &str) -> Result<String, Build> {
        let client = self.context.cluster.client.clone();
        let pods = Api::<Pod>::namespaced(client, &self.renderer.key.namespace);
        let params = LogParams {
            container: Some(COMPILER.into()),
            limit_bytes: Some(LOG_BYTES),
            ..LogParams::default()
        };
        let cause = match tokio::time::timeout(LOG_TIMEOUT, pods.logs(pod, &params)).await {
            Ok(Ok(log)) => return Ok(log),
            Ok(Err(kube::Error::Api(status))) => status.message,
            _ => "its node does not respond".into(),
        };
        Err(Build::Pending(format!(
            "the log of pod {pod}, which holds the result, cannot be read: {cause}"
        )))
    }

    /// Returns why the results cannot be stored, if they cannot.
    async fn store(&self, cached: Option<&DynamicObject>) -> kube::Result<Option<String>> {
        let Renderer { key, uid, .. } = self.renderer;
        let writer = Writer::new(self.context, &Child::ConfigMap.resource(), &key.namespace);
        let name = modules_name(&key.name);
        let live = match cached {
            Some(cached) if self.results.is_empty() => {
                return writer.delete(cached).await.map(|()| None);
            }
            Some(cached) => Some(cached.clone()),
            None => writer.api.get_opt(&name).await?,
        };
        if live.as_ref().is_some_and(|live| !is_child(live, key, uid)) {
            return Ok(Some(format!(
                "ConfigMap {name} exists and does not belong to this Capability; delete it"
            )));
        }
        let body = self.renderer.modules(results::write(&self.results));
        let written = writer.apply(&name, live.as_ref(), body).await?;
        Ok(written.err().map(|rejection| rejection.message))
    }
}
