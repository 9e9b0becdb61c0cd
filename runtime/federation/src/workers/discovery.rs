//! Finds the workers through DNS, and keeps a connection to each.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::error::{DataFusionError, Result};
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{ChannelResolver, WorkerChannel, WorkerResolver};
use futures::future::join_all;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use url::Url;

const LOOKUP_INTERVAL: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// A worker whose node is lost closes no connection, so it is given up when it answers no ping.
pub(super) const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(Clone, Default)]
pub(super) struct Peers(Arc<Mutex<Known>>);

#[derive(Default)]
struct Known {
    answering: BTreeSet<Url>,
    channels: HashMap<Url, Channel>,
}

/// The workers of one query.
pub(super) struct Urls(Vec<Url>);

impl Urls {
    pub fn len(&self) -> usize {
        self.0.len()
    }
}

impl WorkerResolver for Urls {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}

impl Peers {
    pub fn answering(&self) -> Urls {
        Urls(self.known().answering.iter().cloned().collect())
    }

    pub fn forget(&self) {
        *self.known() = Known::default();
    }

    /// Never ends.
    pub async fn follow(&self, names: &[String]) {
        loop {
            let found = join_all(
                names
                    .iter()
                    .map(|name| timeout(CONNECT_TIMEOUT, lookup_host(name))),
            );
            let addresses: BTreeSet<_> = found
                .await
                .into_iter()
                .flatten()
                .flatten()
                .flatten()
                .collect();
            let probes = join_all(addresses.into_iter().map(|address| self.probe(address))).await;
            self.keep(probes.into_iter().flatten().collect());
            sleep(LOOKUP_INTERVAL).await;
        }
    }

    /// A worker is tried only when it is new, or after a failure.
    async fn probe(&self, address: SocketAddr) -> Option<Url> {
        let url = Url::parse(&format!("http://{address}")).ok()?;
        if !self.known().answering.contains(&url) {
            timeout(CONNECT_TIMEOUT, TcpStream::connect(address))
                .await
                .ok()?
                .ok()?;
            self.known().answering.insert(url.clone());
        }
        Some(url)
    }

    fn keep(&self, listed: BTreeSet<Url>) {
        let mut known = self.known();
        known.answering.retain(|url| listed.contains(url));
        known.channels.retain(|url, _| listed.contains(url));
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl ChannelResolver for Peers {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let endpoint = Channel::from_shared(url.to_string())
            .map_err(|cause| DataFusionError::External(cause.into()))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT);
        let mut known = self.known();
        let channel = known.channels.entry(url.clone());
        let channel = channel.or_insert_with(|| endpoint.connect_lazy()).clone();
        Ok(create_worker_client(BoxCloneSyncChannel::new(channel)))
    }
}
