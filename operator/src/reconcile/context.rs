//! What all reconciles share.

use std::sync::Arc;
use std::time::Duration;

use super::tracker::RevisionTracker;
use crate::cluster::Cluster;
use crate::metrics::Metrics;
use crate::queue::Key;
use crate::settings::{CompilerSettings, RuntimeSettings, Settings};

pub struct Context {
    pub cluster: Arc<Cluster>,
    pub metrics: Metrics,
    pub identity: String,
    pub(super) runtime: RuntimeSettings,
    pub(super) compiler: CompilerSettings,
    pub(super) http: reqwest::Client,
    pub(super) tracker: RevisionTracker,
}

impl Context {
    pub fn new(cluster: Arc<Cluster>, settings: &Settings) -> reqwest::Result<Self> {
        Ok(Self {
            cluster,
            metrics: Metrics::default(),
            identity: settings.identity.clone(),
            runtime: settings.runtime.clone(),
            compiler: settings.compiler.clone(),
            http: pod_client()?,
            tracker: RevisionTracker::default(),
        })
    }

    /// Drops what is remembered of a Capability that is gone.
    pub fn forget(&self, key: &Key) {
        self.tracker.forget(key, &self.cluster.queue);
    }
}

fn pod_client() -> reqwest::Result<reqwest::Client> {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_built_in_root_certs(false)
        .connect_timeout(Duration::from_secs(2))
        .timeout(Duration::from_secs(5))
        .pool_max_idle_per_host(0)
        .build()
}
