//! Caprail's [`Service`], over HTTP. Code that is written against the trait runs in the server's process or beside it.
//!
//! Open a session with [`Protocol::Ws`] for Actions and their streams, or with [`Protocol::Docs`] for documents. Reads are
//! retried and watches resumed; a write is sent again only if it never reached a server.

mod backoff;
mod endpoint;
pub mod model;
mod session;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use caprail_model::wire::{Call, Frame};
use caprail_model::{
    CapabilityInfo, Error, Protocol, Result, Service, Session, SessionRequest, Tenant, not_a_member,
};
use reqwest::Url;

pub use backoff::Backoff;

use endpoint::{Endpoint, unexpected};
use session::RemoteSession;

/// Time limits hold for each attempt.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// For an operation on one row or one document.
    pub row_timeout: Duration,
    /// For any other call, and for each batch of an export.
    pub query_timeout: Duration,
    /// The silence after which a watch is taken for broken, and resumed.
    pub watch_timeout: Duration,
    pub backoff: Backoff,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            row_timeout: Duration::from_secs(5),
            query_timeout: Duration::from_secs(30),
            watch_timeout: Duration::from_secs(120),
            backoff: Backoff::default(),
        }
    }
}

/// Its sessions share one pool of connections.
pub struct Client {
    http: reqwest::Client,
    base: Url,
    settings: Settings,
    capabilities: Mutex<HashMap<String, Arc<CapabilityInfo>>>,
}

impl Client {
    /// `url` is what comes before a Capability's name, such as `https://api.example.com`. Nothing is connected yet.
    pub fn new(url: &str) -> Result<Self> {
        // A redirect could take the credential elsewhere, or repeat a write.
        let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
        let http = http
            .build()
            .map_err(|cause| Error::bad_request(cause.to_string()))?;
        Self::with(url, http, Settings::default())
    }

    /// With an HTTP client of the caller's own, for its certificates or its proxy.
    pub fn with(url: &str, http: reqwest::Client, settings: Settings) -> Result<Self> {
        let base = Url::parse(url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        Ok(Self {
            base: base.ok_or_else(|| {
                Error::bad_request("the server's URL must start with http:// or https://")
            })?,
            http,
            settings,
            capabilities: Mutex::default(),
        })
    }

    async fn open_session(
        &self,
        request: SessionRequest<'_>,
        wanted: Option<&Tenant>,
    ) -> Result<Box<dyn Session>> {
        if !matches!(request.protocol, Protocol::Ws | Protocol::Docs) {
            return Err(Error::bad_request(format!(
                "the client does not speak {}; open Actions with Protocol::Ws, and documents with Protocol::Docs",
                request.protocol
            )));
        }
        let mut endpoint = Endpoint::new(self, request)?;
        if let Some(wanted) = wanted {
            endpoint.name_tenant(wanted)?;
        }
        let (Frame::Opened(about, tenant, surface), _) = endpoint.call(&Call::Open).await? else {
            return Err(unexpected());
        };
        // A Capability without memberships ignores the header.
        if let Some(wanted) = wanted.filter(|wanted| **wanted != tenant) {
            return Err(not_a_member(wanted));
        }
        // The session stays in its tenant when the caller joins or leaves others.
        if about.has_membership {
            endpoint.name_tenant(&tenant)?;
        }
        let mut capabilities = self
            .capabilities
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        capabilities.insert(request.capability.into(), about);
        Ok(Box::new(RemoteSession {
            endpoint: Arc::new(endpoint),
            tenant,
            surface,
        }))
    }
}

#[async_trait]
impl Service for Client {
    /// As of the last session that was opened on the Capability. `None` before the first.
    fn about(&self, capability: &str) -> Option<Arc<CapabilityInfo>> {
        let capabilities = self
            .capabilities
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        capabilities.get(capability).cloned()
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
