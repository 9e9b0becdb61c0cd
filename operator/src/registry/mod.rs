//! The registry: an HTTP API over the three kinds, for portals and scripts.
//!
//! It gives a caller no right that it lacks with kubectl. Every write, and every read of one object, goes to the API
//! server under the caller's own token. A search reads the caches, after the API server has said that the caller may
//! list. The registry's own rules, on ownership and enablement, only ever refuse more.

mod caller;
mod objects;
mod problem;
mod routes;
pub mod search;
mod state;
mod submission;
mod tls;

use std::sync::Arc;

use anyhow::{Context as _, ensure};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use self::state::Registry;
use crate::cluster::Cluster;
use crate::settings::{RegistrySettings, Settings};

/// Anyone can make the registry ask about a token, so it asks about few at once.
const CONCURRENT_REVIEWS: usize = 16;

/// Starts the registry as one of `tasks`, if the settings ask for it.
pub(crate) async fn start(
    settings: &Settings,
    cluster: Arc<Cluster>,
    tasks: &mut JoinSet<()>,
) -> anyhow::Result<()> {
    let RegistrySettings {
        listen,
        tls_dir,
        allow_plaintext,
    } = settings.registry.clone();
    let Some(address) = listen else {
        return Ok(());
    };
    ensure!(
        tls_dir.is_some() || allow_plaintext || address.ip().is_loopback(),
        "the registry would take tokens unencrypted on {address}; \
         give --registry-tls-dir, a loopback address or --registry-allow-plaintext"
    );
    let mut api_server = kube::Config::infer().await?;
    api_server.auth_info = Default::default();
    // A repeated create would be rejected as a conflict with itself.
    api_server.default_retry = false;
    let router = routes::router(Arc::new(Registry {
        cluster,
        api_server,
        namespaces: settings.namespaces.clone(),
        reviews: Semaphore::new(CONCURRENT_REVIEWS),
    }));
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    tasks.spawn(async move {
        let served = match tls_dir {
            Some(folder) => axum::serve(tls::Listener::new(listener, folder), router).await,
            None => axum::serve(listener, router).await,
        };
        if let Err(error) = served {
            tracing::error!(%error, "the registry's port failed");
        }
    });
    Ok(())
}
