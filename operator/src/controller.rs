//! Runs the reconciler on kube-runtime's scheduler, for as long as this replica leads.
//!
//! The unit of work is a Capability's name, whether or not such a Capability exists: one reconcile
//! covers the Capability, its children, and the Actions and Packages that name it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use caprail_crds::{Capability, Kind};
use futures::{StreamExt, stream};
use kube::ResourceExt;
use kube::api::{ObjectMeta, PartialObjectMeta, PartialObjectMetaExt};
use kube::runtime::controller::{Action, Config};
use kube::runtime::watcher::Event;
use kube::runtime::{Controller, reflector};

use crate::leader::Election;
use crate::queue::Key;
use crate::reconcile::{Context, reconcile};

const CONCURRENCY: u16 = 32;
/// Lets the objects of one `kubectl apply` arrive together.
const DEBOUNCE: Duration = Duration::from_millis(25);

type WorkItem = PartialObjectMeta<Capability>;

pub async fn run_while_leading(context: Arc<Context>, election: Arc<Election>) {
    while !context.cluster.is_synced() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    loop {
        let renewal = election.acquire().await;
        tracing::info!("leading");
        context.metrics.leader.set(1);
        // Dropping the controller cancels the reconciles that are under way.
        tokio::select! {
            biased;
            () = election.keep_renewing(renewal) => tracing::warn!("lost the lease, and stopped writing"),
            () = run(context.clone()) => return,
        }
        context.metrics.leader.set(0);
    }
}

async fn run(context: Arc<Context>) {
    let cluster = context.cluster.clone();
    for kind in Kind::ALL {
        cluster.cache(kind).enqueue_all(&cluster.queue);
    }
    let (store, mut writer) = reflector::store::<WorkItem>();
    writer.apply_watcher_event(&Event::InitDone);
    let batches = stream::unfold(cluster, |cluster| async {
        let enqueued = cluster.queue.take().await;
        let keys: Vec<_> = enqueued
            .iter()
            .flat_map(|key| cluster.with_descendants(key))
            .collect();
        Some((stream::iter(keys), cluster))
    });
    let known = context.clone();
    let triggers = batches.flatten().filter_map(move |key| {
        let work_item = work_item(&key);
        let exists = known.cluster.is_referenced(&key);
        if exists {
            writer.apply_watcher_event(&Event::Apply(work_item.clone()));
        } else {
            writer.apply_watcher_event(&Event::Delete(work_item.clone()));
            known.forget(&key);
        }
        std::future::ready(exists.then_some(Ok(work_item)))
    });
    Controller::for_stream(triggers, store)
        .with_config(
            Config::default()
                .concurrency(CONCURRENCY)
                .debounce(DEBOUNCE),
        )
        .run(reconcile_item, error_policy, context)
        .for_each(|_| std::future::ready(()))
        .await;
}

fn work_item(key: &Key) -> WorkItem {
    let metadata = ObjectMeta {
        name: Some(key.name.clone()),
        namespace: Some(key.namespace.clone()),
        ..ObjectMeta::default()
    };
    metadata.into_request_partial()
}

async fn reconcile_item(
    work_item: Arc<WorkItem>,
    context: Arc<Context>,
) -> Result<Action, kube::Error> {
    let key = Key {
        namespace: work_item.namespace().unwrap_or_default(),
        name: work_item.name_any(),
    };
    let started = Instant::now();
    let result = match reconcile(&key, &context).await {
        // A cache was behind. The change that it lacked enqueues the Capability again.
        Err(kube::Error::Api(status)) if status.code == 409 => Ok(Duration::from_secs(1)),
        result => result,
    };
    context
        .metrics
        .reconciled(result.is_ok(), started.elapsed());
    result.map(Action::requeue)
}

fn error_policy(work_item: Arc<WorkItem>, error: &kube::Error, _: Arc<Context>) -> Action {
    let (namespace, capability) = (work_item.namespace(), work_item.name_any());
    tracing::warn!(namespace, capability, %error, "a reconcile failed, and will be retried");
    Action::requeue(Duration::from_secs(5))
}
