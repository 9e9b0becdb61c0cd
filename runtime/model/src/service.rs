//! The one interface between protocols and everything else.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use crate::{
    Error, ErrorKind, Events, Request, Response, Result, Surface, Tenant, Watch, documents,
};

/// Serves Capabilities.
#[async_trait]
pub trait Service: Send + Sync {
    /// What anyone may know of a Capability. `None` if none of that name is served.
    fn about(&self, capability: &str) -> Option<Arc<CapabilityInfo>>;

    /// Identifies and admits a caller.
    async fn open(&self, request: SessionRequest<'_>) -> Result<Box<dyn Session>>;

    /// As [`Self::open`], for a caller that may belong to several tenants. The session is in `tenant`, or is refused.
    async fn open_in(
        &self,
        request: SessionRequest<'_>,
        tenant: &Tenant,
    ) -> Result<Box<dyn Session>> {
        let session = self.open(request).await?;
        if session.tenant() != tenant {
            return Err(not_a_member(tenant));
        }
        Ok(session)
    }
}

/// The same error whether or not the tenant exists.
pub fn not_a_member(tenant: &Tenant) -> Error {
    let message = format!("the caller does not belong to the tenant '{tenant}'");
    Error::new(ErrorKind::Forbidden, message)
}

/// An admitted caller, for the length of one exchange. It sees one revision of the Capability throughout.
#[async_trait]
pub trait Session: Send + Sync {
    fn tenant(&self) -> &Tenant;

    /// What this caller may use.
    fn surface(&self) -> &Arc<Surface>;

    /// Dropping the future cancels the work at the source.
    async fn execute(&self, request: Request) -> Result<Response>;

    /// Runs writes in order, in one transaction: all of them happen, or none.
    async fn transact(&self, requests: Vec<Request>) -> Result<Vec<Response>>;

    /// Subscribes to an entity's changes. Every change that commits after this returns is in the stream.
    ///
    /// The stream outlives the session, and follows reloads. It ends with an error once the caller would be refused.
    async fn watch(&self, watch: Watch) -> Result<Events>;

    async fn documents(&self, request: documents::Request) -> Result<documents::Response>;

    /// Waits until the caller's access is revoked, or the server stops, and tells why.
    async fn revoked(&self) -> Error {
        self.lapsed().await
    }

    /// What [`Self::revoked`] does. Implement this one: implementations outside this project have it by this name.
    async fn lapsed(&self) -> Error;
}

/// Which API a caller asks for, and with which credential.
#[derive(Clone, Copy)]
pub struct SessionRequest<'a> {
    pub capability: &'a str,
    pub protocol: Protocol,
    pub version: &'a str,
    /// A JWT or an API key. A wrong one is refused, never taken for none.
    pub credential: Option<&'a str>,
    /// Ties the lines of the log to the exchange.
    pub request_id: &'a str,
}

/// What must be known of a Capability before a caller is identified.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct CapabilityInfo {
    #[serde(rename = "cors")]
    pub cors: Option<Cors>,
    /// Whether it has a page for browsers.
    #[serde(rename = "console")]
    pub console: bool,
    /// The first issuer of the JWTs that it accepts, if it accepts any. Empty if it names none.
    #[serde(rename = "jwt_issuer")]
    pub jwt_issuer: Option<String>,
    /// The other issuers.
    #[serde(rename = "further_issuers", skip_serializing_if = "Vec::is_empty")]
    pub further_issuers: Vec<String>,
    /// Whether a caller may belong to several tenants, and name one of them.
    #[serde(rename = "has_membership", skip_serializing_if = "std::ops::Not::not")]
    pub has_membership: bool,
    #[serde(rename = "accepts_api_keys")]
    pub accepts_api_keys: bool,
    #[serde(rename = "accepts_anonymous")]
    pub accepts_anonymous: bool,
    /// The host names of its route. Empty without one, or if the route takes any host.
    #[serde(rename = "hosts")]
    pub hosts: Vec<String>,
    /// Whether its route ends TLS.
    #[serde(rename = "tls")]
    pub tls: bool,
}

/// Which web pages may call a Capability.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cors {
    /// Exact origins, or `*`.
    #[serde(rename = "origins")]
    pub origins: Vec<String>,
    #[serde(rename = "max_age_seconds")]
    pub max_age_seconds: Option<u32>,
}

/// A protocol, as the second segment of a URL spells it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    schemars::JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Rest,
    Odata,
    Gql,
    Mcp,
    Query,
    Stream,
    Ws,
    Docs,
}

impl Protocol {
    pub const ALL: [Self; 8] = [
        Self::Rest,
        Self::Odata,
        Self::Gql,
        Self::Mcp,
        Self::Query,
        Self::Stream,
        Self::Ws,
        Self::Docs,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rest => "rest",
            Self::Odata => "odata",
            Self::Gql => "gql",
            Self::Mcp => "mcp",
            Self::Query => "query",
            Self::Stream => "stream",
            Self::Ws => "ws",
            Self::Docs => "docs",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|protocol| protocol.name() == name)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
