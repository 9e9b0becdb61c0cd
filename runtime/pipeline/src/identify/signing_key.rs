//! The keys that tokens are signed with. A key decides which algorithms it verifies; a token never does.

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header};
use serde::Deserialize;

/// RFC 7518 asks for an HMAC secret as long as the hash.
const HMAC_BYTES: usize = 32;

/// How public keys begin when they have lost their PEM lines: RSA, P-256, P-384, Ed25519 and OpenSSH.
const BARE_PUBLIC_KEYS: [&str; 6] = ["MIIB", "MIIC", "MFkw", "MHYw", "MCow", "ssh-"];

pub struct SigningKey {
    id: Option<String>,
    /// The only algorithm that it verifies, if it names one.
    algorithm: Option<Algorithm>,
    pub key: DecodingKey,
}

impl SigningKey {
    /// Reads a Secret. What looks like a public key is never taken for an HMAC secret, since anyone could sign
    /// with it.
    pub fn from_secret(secret: &str) -> Result<Self, String> {
        let bytes = secret.as_bytes();
        let key = if secret.contains("PRIVATE KEY-----") {
            return Err("the Secret holds a private key; give it the public one".into());
        } else if secret.contains("-----BEGIN") {
            DecodingKey::from_rsa_pem(bytes)
                .or_else(|_| DecodingKey::from_ec_pem(bytes))
                .or_else(|_| DecodingKey::from_ed_pem(bytes))
                .map_err(|_| "the Secret's PEM is not an RSA, EC or Ed25519 public key")?
        } else if is_bare_public_key(secret) {
            return Err("the Secret holds a public key that is not PEM; \
                        give it in the form that begins '-----BEGIN PUBLIC KEY-----'"
                .into());
        } else {
            if secret.len() < HMAC_BYTES {
                tracing::warn!("the HMAC secret can be guessed: it is under {HMAC_BYTES} bytes");
            }
            DecodingKey::from_secret(bytes).map_err(|_| "the Secret is empty")?
        };
        Ok(Self {
            id: None,
            algorithm: None,
            key,
        })
    }

    /// The signing keys of a JWKS document. One of an unknown kind does not hide the others.
    pub fn from_jwks(document: &[u8]) -> serde_json::Result<Vec<Self>> {
        #[derive(Deserialize)]
        struct Set {
            keys: Vec<serde_json::Value>,
        }
        let Set { keys } = serde_json::from_slice(document)?;
        Ok(keys.into_iter().filter_map(Self::from_jwk).collect())
    }

    fn from_jwk(jwk: serde_json::Value) -> Option<Self> {
        let jwk: Jwk = serde_json::from_value(jwk).ok()?;
        let key = DecodingKey::from_jwk(&jwk).ok()?;
        let signs = matches!(
            jwk.common.public_key_use,
            None | Some(PublicKeyUse::Signature)
        );
        let algorithm = jwk
            .common
            .key_algorithm
            .map(Algorithm::try_from)
            .transpose()
            .ok()?;
        // A secret that is published is no secret.
        (signs && key.family() != AlgorithmFamily::Hmac).then_some(Self {
            id: jwk.common.key_id,
            algorithm,
            key,
        })
    }

    /// Whether a token with this header may have been signed with this key.
    pub fn fits(&self, header: &Header) -> bool {
        let named = self.id.is_none() || header.kid.is_none() || self.id == header.kid;
        named
            && self.key.family() == header.alg.family()
            && self.algorithm.is_none_or(|only| only == header.alg)
    }
}

fn is_bare_public_key(secret: &str) -> bool {
    let secret = secret.trim_start();
    secret.contains("\"kty\"")
        || BARE_PUBLIC_KEYS
            .iter()
            .any(|start| secret.starts_with(start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_key_in_any_form_is_never_an_hmac_secret() {
        for (secret, cause) in [
            (
                "-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----",
                "not an RSA",
            ),
            ("-----BEGIN RSA PRIVATE KEY-----", "private key"),
            ("MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEA", "not PEM"),
            (r#"{"kty": "RSA", "n": "AQAB", "e": "AQAB"}"#, "not PEM"),
            ("", "empty"),
        ] {
            let error = SigningKey::from_secret(secret).err().unwrap();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_key_set_gives_only_its_public_signing_keys() {
        let set = br#"{"keys": [
            {"kty": "oct", "kid": "shared", "k": "c2VjcmV0"},
            {"kty": "RSA", "kid": "encrypts", "use": "enc", "n": "AQAB", "e": "AQAB"},
            {"kty": "future", "kid": "unknown"},
            {"kty": "RSA", "kid": "signs", "alg": "RS256", "n": "AQAB", "e": "AQAB"}
        ]}"#;
        let keys = SigningKey::from_jwks(set).unwrap();
        let ids: Vec<_> = keys.iter().map(|key| key.id.as_deref()).collect();
        assert_eq!(ids, [Some("signs")]);
        assert!(keys[0].fits(&Header::new(Algorithm::RS256)));
        assert!(!keys[0].fits(&Header::new(Algorithm::PS256)));
        assert!(!keys[0].fits(&Header::new(Algorithm::HS256)));
    }
}
