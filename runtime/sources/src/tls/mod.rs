//! How a connection to a database is encrypted, and how each side proves who it is.

mod certificate;
mod verifier;

use std::sync::Arc;

use caprail_model::{Error, Result};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, SupportedProtocolVersion};

use crate::Server;
use crate::url::{self, Parameters};
use verifier::Verifier;

/// The parameters that [`Tls::new`] takes, each by PostgreSQL's name and by MySQL's.
pub(crate) const PARAMETERS: [(&str, &str); 5] = [
    ("sslmode", "ssl-mode"),
    ("sslrootcert", "ssl-ca"),
    ("sslcert", "ssl-cert"),
    ("sslkey", "ssl-key"),
    ("sslcrl", "ssl-crl"),
];

/// The modes of PostgreSQL's `sslmode` and MySQL's `ssl-mode`, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    Disable,
    Prefer,
    /// Encrypted, with no check of the server's identity.
    Require,
    /// The certificate chains to a root.
    VerifyCa,
    /// It also names the host.
    VerifyFull,
}

impl Mode {
    /// Roots that the user gave are always used: with no mode they mean the strictest, and with a weak one `VerifyCa`.
    fn choose(written: Option<&str>, has_roots: bool) -> Result<Self> {
        let mode = match written
            .map(|mode| mode.to_lowercase().replace('_', "-"))
            .as_deref()
        {
            None if has_roots => Self::VerifyFull,
            Some("disable" | "disabled") => return Ok(Self::Disable),
            None | Some("allow" | "prefer" | "preferred") => Self::Prefer,
            Some("require" | "required") => Self::Require,
            Some("verify-ca") => Self::VerifyCa,
            Some("verify-full" | "verify-identity") => Self::VerifyFull,
            Some(other) => {
                return Err(Error::bad_request(format!(
                    "the URL's TLS mode '{other}' is not one of disable, prefer, require, verify-ca and verify-full"
                )));
            }
        };
        Ok(if has_roots {
            mode.max(Self::VerifyCa)
        } else {
            mode
        })
    }
}

/// Certificates, keys and revocation lists are PEM.
pub(crate) struct Tls {
    pub mode: Mode,
    /// `None` for the system's.
    pub roots: Option<String>,
    pub revocation_lists: Vec<String>,
    pub identity: Option<Identity>,
    pub versions: Vec<&'static SupportedProtocolVersion>,
}

/// The client's certificate and its key.
pub(crate) struct Identity {
    pub certificate: String,
    pub key: String,
}

impl Tls {
    /// What the source has from Secrets comes before the files that its URL names.
    pub fn new(server: &Server, parameters: &mut Parameters) -> Result<Self> {
        for (name, _) in &mut parameters.0 {
            if let Some((own, _)) = PARAMETERS.iter().find(|(_, alias)| *alias == *name) {
                *name = (*own).into();
            }
        }
        let mut mode = parameters.take("sslmode");
        let mut pem = |name, secret: &Option<String>| match (secret, parameters.take(name)) {
            (_, Some(path)) if name == "sslrootcert" && path == "system" => {
                mode.get_or_insert("verify-full".into());
                Ok(secret.clone())
            }
            (None, Some(path)) => url::read(name, &path).map(Some),
            _ => Ok(secret.clone()),
        };
        let roots = pem("sslrootcert", &server.roots)?;
        let certificate = pem("sslcert", &server.certificate)?;
        let identity = match (certificate, pem("sslkey", &server.key)?) {
            (Some(certificate), key) => Some(Identity {
                key: key.unwrap_or_else(|| certificate.clone()),
                certificate,
            }),
            (None, Some(_)) => return Err(Error::bad_request("the client key has no certificate")),
            (None, None) => None,
        };
        Ok(Self {
            mode: Mode::choose(mode.as_deref(), roots.is_some())?,
            roots,
            revocation_lists: parameters.file("sslcrl")?.into_iter().collect(),
            identity,
            versions: rustls::DEFAULT_VERSIONS.to_vec(),
        })
    }

    pub fn client(&self) -> Result<ClientConfig> {
        #[expect(
            deprecated,
            reason = "it lacks post-quantum key exchange, but it is the provider that the other clients link"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&self.versions)
            .map_err(|_| Error::bad_request("the URL allows neither TLS 1.2 nor TLS 1.3"))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier::new(self, &provider)?));
        Ok(match &self.identity {
            Some(identity) => config.with_client_cert_resolver(Arc::new(identity.load(&provider)?)),
            None => config.with_no_client_auth(),
        })
    }
}

impl Identity {
    /// The certificate is left for the server to judge, since rustls would refuse one of version 1.
    fn load(&self, provider: &CryptoProvider) -> Result<SingleCertAndKey> {
        let chain: Vec<CertificateDer> = sections(&self.certificate, "client certificate")?;
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes()).ok();
        let key = key.and_then(|key| provider.key_provider.load_private_key(key).ok());
        let key = key.ok_or_else(|| {
            Error::bad_request(match self.key.contains("ENCRYPTED") {
                true => "the client key is encrypted; decrypt it with 'openssl pkey'",
                false => "the client certificate needs an RSA, ECDSA or Ed25519 key, in PEM",
            })
        })?;
        Ok(CertifiedKey::new(chain, key).into())
    }
}

/// At least one.
fn sections<T: PemObject>(pem: &str, what: &str) -> Result<Vec<T>> {
    let sections: Result<Vec<_>, _> = T::pem_slice_iter(pem.as_bytes()).collect();
    let sections = sections.ok().filter(|sections| !sections.is_empty());
    sections.ok_or_else(|| Error::bad_request(format!("the {what} is not PEM")))
}
