//! The request pipeline: Caprail's one [`Service`].
//!
//! A request passes six stages, each a module, composed in `session`: `identify`, `admit`, `restrict`, `pre`,
//! `execute` and `post`. What they need is worked out beforehand: by `load` and `action` for each revision of a
//! Capability, and by `admit` for each set of Packages.

mod action;
mod admit;
mod audit;
mod call;
mod execute;
mod formula;
mod identify;
mod load;
mod post;
mod pre;
mod restrict;
mod session;
mod step;

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use async_trait::async_trait;
use caprail_crds::Report;
use caprail_model::{CapabilityInfo, Error, Result, Service, Session, SessionRequest};

pub use caprail_engine::Environment;
pub use caprail_functions::Builder;
pub use load::{Declared, Supervisor};

use load::Host;
use session::Admitted;

/// Serves the Capabilities that its [`Supervisor`] has loaded.
#[derive(Default)]
pub struct Pipeline {
    hosts: ArcSwap<BTreeMap<String, Arc<Host>>>,
}

impl Pipeline {
    /// Returns once every piece of what was last declared has been tried, well or badly.
    pub async fn settled(&self) {
        for host in self.hosts.load_full().values() {
            host.settled().await;
        }
    }

    /// Ends every stream and socket, telling its caller to resume elsewhere, and returns once they have gone.
    pub async fn drain(&self) {
        let hosts = self.hosts.load_full();
        let why = "the server is stopping; resume after the last event";
        for host in hosts.values() {
            host.close(Error::new(caprail_model::ErrorKind::Unavailable, why));
        }
        futures::future::join_all(hosts.values().map(|host| host.drained())).await;
    }

    pub fn report(&self) -> Report {
        let hosts = self.hosts.load();
        let reports = hosts
            .iter()
            .filter_map(|(name, host)| Some((name.clone(), host.report()?)));
        Report::new(reports.collect())
    }
}

#[async_trait]
impl Service for Pipeline {
    fn about(&self, capability: &str) -> Option<Arc<CapabilityInfo>> {
        Some(
            self.hosts
                .load()
                .get(capability)?
                .revision()?
                .gate
                .about
                .clone(),
        )
    }

    async fn open(&self, visit: SessionRequest<'_>) -> Result<Box<dyn Session>> {
        let host = self.hosts.load().get(visit.capability).cloned();
        let (revision, host) = (host.as_ref().and_then(|host| host.revision()).zip(host))
            .ok_or_else(|| Error::not_found(format!("no Capability '{}'", visit.capability)))?;
        Ok(Box::new(Admitted::open(host, &revision, visit).await?))
    }
}
