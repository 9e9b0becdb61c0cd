//! The request pipeline: Caprail's one [`Service`].
//!
//! A request passes six stages, each a module, composed in `session`: `identify`, `admit`, `restrict`, `pre`,
//! `execute` and `post`. What they need is computed beforehand: by `load` and `action` for each revision of a
//! Capability, and by `admit` for each set of Packages.

mod action;
mod admit;
mod audit;
mod execute;
mod formula;
mod function_action;
mod function_step;
mod identify;
mod load;
mod post;
mod pre;
mod restrict;
mod session;

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use async_trait::async_trait;
use caprail_crds::Report;
use caprail_model::{CapabilityInfo, Error, Result, Service, Session, SessionRequest, Tenant};

pub use caprail_engine::Environment;
pub use caprail_functions::Builder;
pub use load::{Declared, Supervisor};

use load::ServedCapability;
use session::CallerSession;

/// Serves the Capabilities that its [`Supervisor`] has loaded.
#[derive(Default)]
pub struct Pipeline {
    capabilities: ArcSwap<BTreeMap<String, Arc<ServedCapability>>>,
}

impl Pipeline {
    /// Returns once every component of the latest declaration has loaded or failed to.
    pub async fn settled(&self) {
        for capability in self.capabilities.load_full().values() {
            capability.loaded().await;
        }
    }

    /// Returns once the report tells of every issuer whose keys cannot be fetched. [`Self::settled`] does not wait for
    /// that, so that an issuer that is down delays no server's start.
    pub async fn fetch_issuer_keys(&self) {
        let capabilities = self.capabilities.load_full();
        futures::future::join_all(capabilities.values().map(|it| it.refresh_keys())).await;
    }

    /// Ends every stream and socket, telling its caller to resume elsewhere, and returns once they have all closed.
    pub async fn drain(&self) {
        let capabilities = self.capabilities.load_full();
        let message = "the server is stopping; resume after the last event";
        for capability in capabilities.values() {
            capability.close(Error::new(caprail_model::ErrorKind::Unavailable, message));
        }
        futures::future::join_all(capabilities.values().map(|it| it.drained())).await;
    }

    pub fn report(&self) -> Report {
        let capabilities = self.capabilities.load();
        let reports = capabilities
            .iter()
            .filter_map(|(name, capability)| Some((name.clone(), capability.report()?)));
        Report::new(reports.collect())
    }

    async fn open_session(
        &self,
        request: SessionRequest<'_>,
        tenant: Option<&Tenant>,
    ) -> Result<Box<dyn Session>> {
        let capability = self.capabilities.load().get(request.capability).cloned();
        let (revision, capability) = (capability
            .as_ref()
            .and_then(|it| it.revision())
            .zip(capability))
        .ok_or_else(|| Error::not_found(format!("no Capability '{}'", request.capability)))?;
        Ok(Box::new(
            CallerSession::open(capability, &revision, request, tenant).await?,
        ))
    }
}

#[async_trait]
impl Service for Pipeline {
    fn about(&self, capability: &str) -> Option<Arc<CapabilityInfo>> {
        Some(
            self.capabilities
                .load()
                .get(capability)?
                .revision()?
                .access
                .info
                .clone(),
        )
    }

    async fn open(&self, request: SessionRequest<'_>) -> Result<Box<dyn Session>> {
        self.open_session(request, None).await
    }

    async fn open_in(
        &self,
        request: SessionRequest<'_>,
        tenant: &Tenant,
    ) -> Result<Box<dyn Session>> {
        self.open_session(request, Some(tenant)).await
    }
}
