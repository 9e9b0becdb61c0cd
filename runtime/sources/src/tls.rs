//! How far a database's certificate is trusted.

use std::sync::Arc;

use caprail_model::{Error, Result};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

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
    pub fn choose(written: Option<&str>, has_roots: bool) -> Result<Self> {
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

/// A client that trusts the PEM `roots`, or else the system's.
pub(crate) fn client(mode: Mode, roots: Option<&str>) -> Result<ClientConfig> {
    #[expect(
        deprecated,
        reason = "it lacks post-quantum key exchange, but it is the provider that the other clients link"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let chain = if mode >= Mode::VerifyCa {
        let verifier = WebPkiServerVerifier::builder_with_provider(
            Arc::new(root_store(roots)?),
            provider.clone(),
        );
        Some(verifier.build().map_err(|_| {
            Error::bad_request("there is no root certificate to verify the server by; set caFrom")
        })?)
    } else {
        None
    };
    let verifier = Verifier {
        mode,
        chain,
        algorithms: provider.signature_verification_algorithms,
    };
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?;
    Ok(config
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

fn root_store(pem: Option<&str>) -> Result<RootCertStore> {
    let certificates = match pem {
        Some(pem) => CertificateDer::pem_slice_iter(pem.as_bytes())
            .collect::<Result<_, _>>()
            .map_err(|cause| {
                Error::bad_request(format!("the root certificates are not PEM: {cause}"))
            })?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Ok(store)
}

#[derive(Debug)]
struct Verifier {
    mode: Mode,
    chain: Option<Arc<WebPkiServerVerifier>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(chain) = &self.chain else {
            return Ok(ServerCertVerified::assertion());
        };
        match chain.verify_server_cert(certificate, intermediates, host, ocsp, now) {
            // The name is checked last, so the chain has passed.
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) if self.mode == Mode::VerifyCa => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
