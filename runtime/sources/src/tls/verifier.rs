//! How far a database's certificate is trusted.
//!
//! The web's rules come first. They refuse what the databases' own manuals have people make: certificates of X.509
//! version 1, a self-signed one that is its own root, and a host that is named only as the common name. Those are taken
//! too, as the databases' own clients take them, but only under roots that the user gave.

use std::sync::Arc;

use caprail_model::Result;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::certificate::Certificate;
use super::{Mode, Tls, sections};

#[derive(Debug)]
pub(super) struct Verifier {
    mode: Mode,
    /// `None` where any certificate will do.
    web: Option<Arc<WebPkiServerVerifier>>,
    own_roots: Vec<Certificate>,
    checks_revocation: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(tls: &Tls, provider: &Arc<CryptoProvider>) -> Result<Self> {
        let mut verifier = Self {
            mode: tls.mode,
            web: None,
            own_roots: Vec::new(),
            checks_revocation: !tls.revocation_lists.is_empty(),
            algorithms: provider.signature_verification_algorithms,
        };
        if tls.mode < Mode::VerifyCa {
            return Ok(verifier);
        }
        let roots = match &tls.roots {
            Some(pem) => sections(pem, "root certificate")?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        if tls.roots.is_some() {
            verifier.own_roots = roots.iter().flat_map(Certificate::parse).collect();
        }
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots);
        let mut web = WebPkiServerVerifier::builder_with_provider(store.into(), provider.clone());
        for pem in &tls.revocation_lists {
            web = web.with_crls(sections(pem, "revocation list")?);
        }
        verifier.web = Some(web.build().map_err(|cause| {
            caprail_model::Error::bad_request(format!(
                "cannot verify the server ({cause}); check caFrom and any revocation list"
            ))
        })?);
        Ok(verifier)
    }

    /// For a certificate that the web's rules refuse. It must be a root itself, or be of version 1 and signed by one.
    fn is_trusted_directly(&self, certificate: &Certificate, now: UnixTime) -> bool {
        let signs = |root: &Certificate| {
            !root.constrains_names() && certificate.is_signed_by(root, self.algorithms.all)
        };
        let is_root = self.own_roots.contains(certificate);
        !self.checks_revocation
            && certificate.is_valid_at(now)
            && (is_root || certificate.is_version_1() && self.own_roots.iter().any(signs))
    }

    /// Nothing would hold a common name to an issuer's constraints on names, so it counts only where there are none.
    fn trusts_common_name(&self, intermediates: &[CertificateDer<'_>]) -> bool {
        let is_free = |issuer: &Certificate| !issuer.constrains_names();
        let mut intermediates = intermediates.iter().map(Certificate::parse);
        !self.own_roots.is_empty()
            && self.own_roots.iter().all(is_free)
            && intermediates.all(|issuer| issuer.as_ref().is_ok_and(is_free))
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verified = Ok(ServerCertVerified::assertion());
        let verdict = (self.web.as_ref())
            .map(|web| web.verify_server_cert(der, intermediates, host, ocsp, now));
        let Some(Err(refusal)) = verdict else {
            return verified;
        };
        let certificate = Certificate::parse(der);
        // The name is checked last, so then the chain has passed.
        let is_trusted = matches!(
            refusal,
            Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. }
            )
        ) || (certificate.as_ref())
            .is_ok_and(|it| self.is_trusted_directly(it, now));
        if !is_trusted {
            return Err(refusal);
        }
        if self.mode == Mode::VerifyCa {
            return verified;
        }
        let certificate = certificate?;
        if certificate.has_alternative_names() {
            rustls::client::verify_server_name(&ParsedCertificate::try_from(der)?, host)?;
        } else if !(self.trusts_common_name(intermediates) && certificate.has_common_name(host)) {
            return Err(CertificateError::NotValidForNameContext {
                expected: host.to_owned(),
                presented: Vec::new(),
            }
            .into());
        }
        verified
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if ParsedCertificate::try_from(der).is_ok() {
            return verify_tls12_signature(message, der, signed, &self.algorithms);
        }
        let schemes = self.algorithms.mapping.iter();
        let mut algorithms = (schemes.filter(|(scheme, _)| *scheme == signed.scheme))
            .flat_map(|(_, algorithms)| *algorithms);
        let certificate = Certificate::parse(der)?;
        match algorithms.any(|it| certificate.has_signed(*it, message, signed.signature())) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = match ParsedCertificate::try_from(der) {
            Ok(certificate) => certificate.subject_public_key_info(),
            Err(_) => Certificate::parse(der)?.public_key()?,
        };
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
