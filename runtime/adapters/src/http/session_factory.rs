//! Opens the sessions of a WebSocket. Each call on one is admitted on its own, as a request would be.

use std::sync::Arc;

use caprail_model::{
    Name, Numbers, Protocol, Result, Service, Session, SessionRequest, Tenant, Value,
};

use super::tenant;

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
    pub(super) has_membership: bool,
    pub(super) tenant: Option<Tenant>,
}

impl SessionFactory {
    /// Takes the tenant that the first message names, in place of the handshake's.
    pub fn name_tenant<'a>(&mut self, names: impl IntoIterator<Item = &'a Value>) -> Result<()> {
        if self.has_membership {
            let names = names.into_iter().filter(|name| !name.is_null());
            let names: Vec<_> = names.map(Value::to_text).collect();
            let named = tenant::one_of(names.iter().map(|name| Some(name.as_ref())))?;
            self.tenant = named.or(self.tenant.take());
        }
        Ok(())
    }

    /// The socket's own session. The later ones stay in its tenant when the caller joins or leaves others.
    pub async fn open_first(&mut self) -> Result<Box<dyn Session>> {
        let session = self.open().await?;
        self.tenant = self.has_membership.then(|| session.tenant().clone());
        Ok(session)
    }

    pub async fn open(&self) -> Result<Box<dyn Session>> {
        let request = SessionRequest {
            capability: &self.capability,
            protocol: self.protocol,
            version: &self.version,
            credential: self.credential.as_deref(),
            request_id: &self.request_id,
        };
        match &self.tenant {
            Some(tenant) => self.service.open_in(request, tenant).await,
            None => self.service.open(request).await,
        }
    }
}
