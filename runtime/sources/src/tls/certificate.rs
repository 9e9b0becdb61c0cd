//! An X.509 certificate of any version. rustls reads only those of version 3.

use rustls::pki_types::{
    CertificateDer, ServerName, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::{CertificateError, Error};
use x509_cert::Version;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::oid::db::rfc5280::{ID_CE_NAME_CONSTRAINTS, ID_CE_SUBJECT_ALT_NAME};
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::spki::AlgorithmIdentifierOwned;

#[derive(Debug, PartialEq)]
pub(super) struct Certificate(x509_cert::Certificate);

impl Certificate {
    pub fn parse(der: &CertificateDer<'_>) -> Result<Self, Error> {
        let parsed = x509_cert::Certificate::from_der(der);
        Ok(Self(parsed.or(Err(CertificateError::BadEncoding))?))
    }

    pub fn is_version_1(&self) -> bool {
        self.0.tbs_certificate.version == Version::V1
    }

    pub fn is_valid_at(&self, now: UnixTime) -> bool {
        let validity = self.0.tbs_certificate.validity;
        let [from, to] =
            [validity.not_before, validity.not_after].map(|it| it.to_unix_duration().as_secs());
        (from..=to).contains(&now.as_secs())
    }

    pub fn constrains_names(&self) -> bool {
        self.has_extension(ID_CE_NAME_CONSTRAINTS)
    }

    pub fn has_alternative_names(&self) -> bool {
        self.has_extension(ID_CE_SUBJECT_ALT_NAME)
    }

    /// A leading `*` stands for one label of a name.
    pub fn has_common_name(&self, host: &ServerName<'_>) -> bool {
        let (subject, text) = (&self.0.tbs_certificate.subject, host.to_str());
        let mut attributes = subject.0.iter().flat_map(|part| part.0.iter());
        let name = attributes.find(|attribute| attribute.oid == COMMON_NAME);
        name.is_some_and(|name| match (name.value.value(), text.split_once('.')) {
            ([b'*', b'.', domain @ ..], Some((_, rest))) => {
                matches!(host, ServerName::DnsName(_))
                    && domain.eq_ignore_ascii_case(rest.as_bytes())
            }
            (name, _) => name.eq_ignore_ascii_case(text.as_bytes()),
        })
    }

    pub fn public_key(&self) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
        let der = self.0.tbs_certificate.subject_public_key_info.to_der();
        Ok(der.or(Err(CertificateError::BadEncoding))?.into())
    }

    pub fn is_signed_by(
        &self,
        issuer: &Self,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let (content, signature) = (&self.0.tbs_certificate, self.0.signature.raw_bytes());
        let mut named =
            (algorithms.iter()).filter(|it| is(&content.signature, &it.signature_alg_id()));
        content.issuer == issuer.0.tbs_certificate.subject
            && (content.to_der())
                .is_ok_and(|der| named.any(|it| issuer.has_signed(*it, &der, signature)))
    }

    /// Whether its key made the signature.
    pub fn has_signed(
        &self,
        algorithm: &dyn SignatureVerificationAlgorithm,
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        let key = &self.0.tbs_certificate.subject_public_key_info;
        let bytes = key.subject_public_key.raw_bytes();
        is(&key.algorithm, &algorithm.public_key_alg_id())
            && algorithm
                .verify_signature(bytes, message, signature)
                .is_ok()
    }

    fn has_extension(&self, id: ObjectIdentifier) -> bool {
        let mut extensions = self.0.tbs_certificate.extensions.iter().flatten();
        extensions.any(|extension| extension.extn_id == id)
    }
}

/// rustls gives an algorithm as the content of its identifier's DER.
fn is(algorithm: &AlgorithmIdentifierOwned, expected: &[u8]) -> bool {
    let header = algorithm.header().and_then(|header| header.to_der());
    (header.ok().zip(algorithm.to_der().ok()))
        .is_some_and(|(header, der)| der[header.len()..] == *expected)
}
