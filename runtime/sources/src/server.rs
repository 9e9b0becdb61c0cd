//! How to reach a database server.

use std::time::Duration;

/// How long a connection is silent before its peer is probed.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(30);

/// It has no `Debug`, since it may hold a password and a key.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Server {
    pub url: String,
    /// PEM certificates to trust in place of the system's.
    pub roots: Option<String>,
    /// The PEM certificate that identifies the client, with its chain.
    pub certificate: Option<String>,
    /// The PEM private key of that certificate.
    pub key: Option<String>,
    pub connections: usize,
}
