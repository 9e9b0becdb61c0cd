//! What all of the registry's requests share.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::cluster::Cluster;

pub struct Registry {
    pub cluster: Arc<Cluster>,
    /// How to reach the API server, without the operator's own credentials.
    pub api_server: kube::Config,
    /// The namespaces that the caches hold. Empty is all.
    pub namespaces: Vec<String>,
    pub reviews: Semaphore,
}
