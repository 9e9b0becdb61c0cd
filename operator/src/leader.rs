//! Elects the one replica that writes, through a Lease.
//!
//! A leader stops [`RENEW_DEADLINE`] after it sent its last successful renewal. A candidate takes
//! over [`LEASE`] after it last saw the Lease change. Each measures on its own monotonic clock, so
//! the two never overlap, whatever the skew between their wall clocks.

use std::time::Duration;

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::settings::Settings;

const LEASE: Duration = Duration::from_secs(15);
const RENEW_DEADLINE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);

pub struct Election {
    leases: Api<Lease>,
    name: String,
    identity: String,
}

/// When the request that last renewed the lease was sent.
pub struct LastRenewal(Instant);

/// The version of the Lease that a candidate last saw, and since when.
type ObservedLease = Option<(Option<String>, Instant)>;

impl Election {
    pub fn new(client: Client, settings: &Settings) -> Self {
        Self {
            leases: Api::default_namespaced(client),
            name: settings.lease.clone(),
            identity: settings.identity.clone(),
        }
    }

    /// Returns once this replica leads.
    pub async fn acquire(&self) -> LastRenewal {
        let mut observed = None;
        loop {
            let sent = Instant::now();
            match timeout(RENEW_DEADLINE / 2, self.try_acquire_or_renew(&mut observed)).await {
                Ok(Ok(true)) => return LastRenewal(sent),
                Ok(Ok(false)) => {}
                Ok(Err(error)) => tracing::warn!(%error, "cannot claim the lease"),
                Err(_) => tracing::warn!("cannot claim the lease: the API server does not respond"),
            }
            sleep(RETRY).await;
        }
    }

    /// Renews the lease, and returns once this replica must stop writing.
    pub async fn keep_renewing(&self, LastRenewal(mut renewed): LastRenewal) {
        loop {
            let attempt = async {
                sleep(RETRY).await;
                (Instant::now(), self.try_acquire_or_renew(&mut None).await)
            };
            match timeout_at(renewed + RENEW_DEADLINE, attempt).await {
                Ok((sent, Ok(true))) => renewed = sent,
                Ok((_, Err(error))) => tracing::warn!(%error, "cannot renew the lease"),
                Ok((_, Ok(false))) | Err(_) => return,
            }
        }
    }

    /// Frees the lease if this replica holds it, so that the next need not wait it out.
    pub async fn release(&self) {
        let release = async {
            let mut lease = self.leases.get(&self.name).await?;
            let holder = &mut lease.spec.get_or_insert_default().holder_identity;
            if holder.take_if(|holder| *holder == self.identity).is_some() {
                self.leases
                    .replace(&self.name, &PostParams::default(), &lease)
                    .await?;
            }
            Ok::<_, kube::Error>(())
        };
        if !matches!(timeout(RETRY, release).await, Ok(Ok(()))) {
            tracing::warn!("cannot free the lease; it will expire");
        }
    }

    /// Takes or renews the lease, unless another holds it. Of two that race, one gets a conflict.
    async fn try_acquire_or_renew(&self, observed: &mut ObservedLease) -> kube::Result<bool> {
        let Some(mut lease) = self.leases.get_opt(&self.name).await? else {
            let mut lease = Lease::default();
            lease.metadata.name = Some(self.name.clone());
            self.set_holder(lease.spec.get_or_insert_default());
            return self
                .leases
                .create(&PostParams::default(), &lease)
                .await
                .map(|_| true);
        };
        let version = lease.metadata.resource_version.clone();
        observed.take_if(|(seen, _)| *seen != version);
        let (_, since) = observed.get_or_insert((version, Instant::now()));
        let spec = lease.spec.get_or_insert_default();
        let held_by_other = spec
            .holder_identity
            .as_ref()
            .is_some_and(|holder| *holder != self.identity);
        if held_by_other && since.elapsed() < LEASE {
            return Ok(false);
        }
        self.set_holder(spec);
        self.leases
            .replace(&self.name, &PostParams::default(), &lease)
            .await
            .map(|_| true)
    }

    fn set_holder(&self, spec: &mut LeaseSpec) {
        let now = Some(MicroTime(Timestamp::now()));
        if spec.holder_identity.replace(self.identity.clone()).as_ref() != Some(&self.identity) {
            spec.acquire_time = now.clone();
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count + 1));
        }
        spec.renew_time = now;
        spec.lease_duration_seconds = Some(LEASE.as_secs() as i32);
    }
}
