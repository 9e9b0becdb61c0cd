//! Opens the sessions of a WebSocket. Each call on one is admitted on its own, as a request would be.

use std::sync::Arc;

use caprail_model::{Name, Numbers, Protocol, Result, Service, Session, SessionRequest};

#[derive(Clone)]
pub struct SessionFactory {
    pub(super) service: Arc<dyn Service>,
    pub(super) capability: Name,
    pub(super) protocol: Protocol,
    pub(super) version: Name,
    pub numbers: Numbers,
    pub request_id: Name,
    /// From the handshake's headers, or from the first message, since a browser can set none.
    pub credential: Option<Arc<str>>,
}

impl SessionFactory {
    pub async fn open(&self) -> Result<Box<dyn Session>> {
        let request = SessionRequest {
            capability: &self.capability,
            protocol: self.protocol,
            version: &self.version,
            credential: self.credential.as_deref(),
            request_id: &self.request_id,
        };
        self.service.open(request).await
    }
}
