//! The Kubernetes operator that runs Caprail's Capabilities.
//!
//! Every replica watches the cluster into [`cache`]s. The one that holds the lease also runs
//! [`reconcile`], which [`render`]s each Capability's children and derives every [`status`].

mod admin;
mod builds;
mod cache;
mod cluster;
mod controller;
mod inputs;
mod labels;
mod leader;
mod metrics;
mod queue;
mod read_conditions;
mod readiness;
mod reconcile;
pub mod registry;
mod render;
mod settings;
mod status;

use std::sync::Arc;

use anyhow::{Context as _, bail};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use crate::cluster::Cluster;
use crate::leader::Election;
use crate::reconcile::Context;
pub use crate::settings::Settings;

/// Operates the cluster until the process is told to stop.
pub async fn run(settings: Settings) -> anyhow::Result<()> {
    let client = kube::Client::try_default()
        .await
        .context("cannot find a cluster to operate")?;
    let admin = TcpListener::bind(settings.admin_listen)
        .await
        .with_context(|| format!("cannot listen on {}", settings.admin_listen))?;
    let mut terminate = signal(SignalKind::terminate())?;

    // Each task runs for ever. If one ends or panics, so does the process.
    let mut tasks = JoinSet::new();
    let cluster = Cluster::watch(client.clone(), &settings.namespaces, &mut tasks);
    registry::start(&settings, cluster.clone(), &mut tasks).await?;
    let context = Arc::new(Context::new(cluster, &settings)?);
    let election = Arc::new(Election::new(client, &settings));
    tasks.spawn(admin::serve(admin, context.clone()));
    tasks.spawn(controller::run_while_leading(context, election.clone()));

    tokio::select! {
        ended = tasks.join_next() => bail!("a task ended: {ended:?}"),
        _ = terminate.recv() => {}
        _ = tokio::signal::ctrl_c() => {}
    }
    tasks.shutdown().await;
    election.release().await;
    Ok(())
}
