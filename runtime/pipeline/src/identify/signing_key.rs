//! The keys that tokens are signed with. A key decides which algorithms it verifies; a token never does.

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey};
use p521::ecdsa::signature::Verifier;
use p521::ecdsa::{Signature, VerifyingKey};
use p521::pkcs8::DecodePublicKey;
use serde::Deserialize;
use serde_json::Value as Json;

use super::Digest;
use super::token::{self, Algorithm, Header, Token};

/// RFC 7518 asks for an HMAC secret as long as the hash.
const HMAC_BYTES: usize = 32;

/// The length of each coordinate of a point on P-521.
const P521_BYTES: usize = 66;

/// How public keys begin when they have lost their PEM lines: RSA, P-256, P-384, P-521, Ed25519 and OpenSSH.
const BARE_PUBLIC_KEYS: [&str; 7] = ["MIIB", "MIIC", "MFkw", "MHYw", "MIGbMBAG", "MCow", "ssh-"];

/// Keys that were in force together.
pub struct KeySet {
    pub keys: Vec<SigningKey>,
    /// Differs between two sets if their keys do.
    pub fingerprint: Digest,
}

pub struct SigningKey {
    id: Option<String>,
    /// The only algorithm that it verifies, if it names one.
    algorithm: Option<Algorithm>,
    key: Key,
}

enum Key {
    P521(Box<VerifyingKey>),
    Other(DecodingKey),
}

impl SigningKey {
    /// Reads a Secret. What looks like a public key is never taken for an HMAC secret, since anyone could sign
    /// with it.
    pub fn from_secret(secret: &str) -> Result<Self, String> {
        let bytes = secret.as_bytes();
        let key = if secret.contains("PRIVATE KEY-----") {
            return Err("the Secret holds a private key; give it the public one".into());
        } else if let Ok(key) = VerifyingKey::from_public_key_pem(secret.trim()) {
            Key::P521(key.into())
        } else if secret.contains("-----BEGIN") {
            DecodingKey::from_rsa_pem(bytes)
                .or_else(|_| DecodingKey::from_ec_pem(bytes))
                .or_else(|_| DecodingKey::from_ed_pem(bytes))
                .map(Key::Other)
                .map_err(|_| "the Secret's PEM is not an RSA, EC or Ed25519 public key")?
        } else if is_bare_public_key(secret) {
            return Err("the Secret holds a public key that is not PEM; \
                        give it in the form that begins '-----BEGIN PUBLIC KEY-----'"
                .into());
        } else {
            if secret.len() < HMAC_BYTES {
                tracing::warn!("the HMAC secret can be guessed: it is under {HMAC_BYTES} bytes");
            }
            Key::Other(DecodingKey::from_secret(bytes).map_err(|_| "the Secret is empty")?)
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
            keys: Vec<Json>,
        }
        let Set { keys } = serde_json::from_slice(document)?;
        Ok(keys.into_iter().filter_map(Self::from_jwk).collect())
    }

    fn from_jwk(jwk: Json) -> Option<Self> {
        #[derive(Deserialize)]
        struct Members {
            kid: Option<String>,
            alg: Option<Algorithm>,
            #[serde(rename = "use")]
            usage: Option<PublicKeyUse>,
        }
        let Members { kid, alg, usage } = Members::deserialize(&jwk).ok()?;
        let key = if jwk["kty"] == "EC" && jwk["crv"] == "P-521" {
            Key::P521(p521_key(&jwk)?.into())
        } else {
            let key = DecodingKey::from_jwk(&Jwk::deserialize(&jwk).ok()?).ok();
            // A secret that is published is no secret.
            Key::Other(key.filter(|key| key.family() != AlgorithmFamily::Hmac)?)
        };
        matches!(usage, None | Some(PublicKeyUse::Signature)).then_some(Self {
            id: kid,
            algorithm: alg,
            key,
        })
    }

    /// Whether a token with this header may have been signed with this key.
    pub fn fits(&self, header: &Header) -> bool {
        let named = self.id.is_none() || header.kid.is_none() || self.id == header.kid;
        let same_family = match (&self.key, header.alg) {
            (Key::P521(_), Algorithm::Es512) => true,
            (Key::Other(key), Algorithm::Other(algorithm)) => key.family() == algorithm.family(),
            _ => false,
        };
        named && same_family && self.algorithm.is_none_or(|only| only == header.alg)
    }

    /// Whether it made the signature of a token that it [fits](Self::fits).
    pub fn verifies(&self, token: &Token) -> bool {
        let signed = token.signed.as_bytes();
        match (&self.key, token.header.alg) {
            (Key::P521(key), Algorithm::Es512) => token::decode(token.signature)
                .and_then(|bytes| Signature::from_slice(&bytes).ok())
                .is_some_and(|signature| key.verify(signed, &signature).is_ok()),
            (Key::Other(key), Algorithm::Other(algorithm)) => {
                jsonwebtoken::crypto::verify(token.signature, signed, key, algorithm)
                    .unwrap_or(false)
            }
            _ => false,
        }
    }
}

fn p521_key(jwk: &Json) -> Option<VerifyingKey> {
    // SEC 1's mark of an uncompressed point.
    let mut point = vec![4];
    for name in ["x", "y"] {
        let coordinate = token::decode(jwk[name].as_str()?)?;
        // Half of all coordinates begin with a zero, which some issuers leave out.
        point.extend(std::iter::repeat_n(
            0,
            P521_BYTES.checked_sub(coordinate.len())?,
        ));
        point.extend(coordinate);
    }
    VerifyingKey::from_sec1_bytes(&point).ok()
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
        let fits =
            |alg| keys[0].fits(&Header::deserialize(serde_json::json!({"alg": alg})).unwrap());
        assert_eq!(
            ["RS256", "PS256", "HS256", "ES512"].map(fits),
            [true, false, false, false]
        );
    }
}
