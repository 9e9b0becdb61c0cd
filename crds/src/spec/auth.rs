//! How callers are identified, and which browsers' pages may call.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{self, HTTP_URL, ORIGIN, keyed_by};
use super::{SecretKeyRef, SecretSource};

/// The ways to identify a caller.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Auth {
    /// Who a caller with no credential is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub anonymous: Option<Anonymous>,
    /// Fixed keys, each for one tenant.
    #[schemars(length(max = 256), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub api_keys: Vec<ApiKey>,
    /// Signed tokens from an identity provider.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jwt: Option<Jwt>,
}

/// Who a caller with no credential is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Anonymous {
    /// The caller's tenant.
    #[schemars(length(min = 1, max = 256))]
    pub tenant: String,
    /// The caller's scopes.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
}

/// A fixed key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ApiKey {
    /// The caller's subject, as the audit log shows it.
    #[schemars(length(min = 1, max = 256))]
    pub name: String,
    /// The key, from a Secret.
    pub key_from: SecretSource,
    /// The caller's tenant.
    #[schemars(length(min = 1, max = 256))]
    pub tenant: String,
    /// The caller's scopes.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
}

/// Signed tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::JWT_KEYS.enforced())]
pub struct Jwt {
    /// What a token's iss claim must be.
    #[schemars(length(min = 1, max = 1024))]
    pub issuer: String,
    /// What a token's aud claim must hold.
    #[schemars(length(min = 1, max = 1024))]
    pub audience: String,
    /// Where the issuer publishes its keys.
    #[schemars(length(max = 1024), pattern(HTTP_URL))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jwks_url: Option<String>,
    /// A PEM public key or an HMAC secret, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_from: Option<SecretSource>,
    /// The claim that names the caller's tenant. The default is tenant.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant_claim: Option<String>,
    /// The claim that lists the caller's scopes. The default is scope.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes_claim: Option<String>,
}

/// Cross-origin requests from browsers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Cors {
    /// The origins that may call, such as https://app.example.com. ["*"] is any.
    #[schemars(length(max = 256), inner(length(max = 256), pattern(ORIGIN)))]
    pub origins: Vec<String>,
    /// For how many seconds a browser may remember a preflight response.
    #[schemars(range(min = 0, max = 86_400))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_age: Option<i32>,
}

impl Auth {
    /// Every Secret key that identifying a caller reads.
    pub fn secrets(&self) -> impl Iterator<Item = &SecretKeyRef> {
        let keys = self.api_keys.iter().map(|key| &key.key_from);
        let jwt = self.jwt.iter().flat_map(|jwt| &jwt.key_from);
        keys.chain(jwt).map(|from| &from.secret_key_ref)
    }
}

impl Jwt {
    /// The claim that names the caller's tenant.
    pub fn tenant_claim(&self) -> &str {
        self.tenant_claim.as_deref().unwrap_or("tenant")
    }

    /// The claim that lists the caller's scopes.
    pub fn scopes_claim(&self) -> &str {
        self.scopes_claim.as_deref().unwrap_or("scope")
    }
}
