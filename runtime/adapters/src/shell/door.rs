//! The way in for an exchange that lasts: each call on a WebSocket is admitted on its own, as a request would be.

use std::sync::Arc;

use caprail_model::{Name, Numbers, Protocol, Result, Service, Session, SessionRequest};

#[derive(Clone)]
pub struct Door {
    pub(super) service: Arc<dyn Service>,
    pub(super) capability: Name,
    pub(super) protocol: Protocol,
    pub(super) version: Name,
    pub numbers: Numbers,
    pub request_id: Name,
    /// From the handshake's headers, or from the first message, since a browser can set none.
    pub credential: Option<Arc<str>>,
}

impl Door {
    pub async fn open(&self) -> Result<Box<dyn Session>> {
        let visit = SessionRequest {
            capability: &self.capability,
            protocol: self.protocol,
            version: &self.version,
            credential: self.credential.as_deref(),
            request_id: &self.request_id,
        };
        self.service.open(visit).await
    }
}
