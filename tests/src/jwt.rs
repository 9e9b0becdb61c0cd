//! Tokens, as an identity provider would mint them.

use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};

pub const ISSUER: &str = "https://id.example.com";
pub const AUDIENCE: &str = "caprail";
/// The HMAC secret of [`token`].
pub const SECRET: &str = "a secret that only these tests use, of ample length";

/// Claims for the subject `tester`, good for an hour. `scopes` are separated by spaces.
pub fn claims(tenant: &str, scopes: &str) -> Value {
    json!({
        "iss": ISSUER,
        "aud": AUDIENCE,
        "sub": "tester",
        "exp": get_current_timestamp() + 3600,
        "tenant": tenant,
        "scope": scopes,
    })
}

/// Claims that name a subject and no tenant, for a Capability with `auth.membership`.
pub fn member_claims(subject: &str) -> Value {
    json!({"iss": ISSUER, "aud": AUDIENCE, "sub": subject, "exp": get_current_timestamp() + 3600})
}

/// Signs with HS256.
pub fn sign(claims: &Value, secret: &str) -> String {
    let key = EncodingKey::from_secret(secret.as_bytes()).expect("a secret");
    jsonwebtoken::encode(&Header::new(Algorithm::HS256), claims, &key).expect("a token")
}

/// A token that a Capability with [`auth`] accepts.
pub fn token(tenant: &str, scopes: &str) -> String {
    sign(&claims(tenant, scopes), SECRET)
}

/// A Capability's `auth.jwt`. It needs [`secret`] among the manifests.
pub fn auth() -> Value {
    json!({
        "issuer": ISSUER,
        "audience": AUDIENCE,
        "keyFrom": {"secretKeyRef": {"name": "jwt", "key": "secret"}},
    })
}

/// The Secret that [`auth`] refers to.
pub fn secret() -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": "jwt"},
        "stringData": {"secret": SECRET},
    })
}
