//! How callers are identified, and which browsers' pages may call.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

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
    /// Further identity providers.
    #[schemars(length(max = 16))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub issuers: Vec<Jwt>,
    /// The rows that say which tenants the subject of a token belongs to. A caller names one in X-Tenant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub membership: Option<Membership>,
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
    /// The caller's claims, which rules and steps read as they do a token's.
    #[schemars(extend("maxProperties" = 64, "additionalProperties" = {"x-kubernetes-preserve-unknown-fields": true}))]
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub claims: BTreeMap<String, Value>,
}

/// Signed tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::JWT_KEYS.enforced())]
pub struct Jwt {
    /// What a token's iss claim must be. With neither jwksUrl nor keyFrom, OpenID discovery at this URL finds its keys.
    #[schemars(length(min = 1, max = 1024))]
    pub issuer: String,
    /// What a token's aud claim must hold.
    #[schemars(length(min = 1, max = 1024))]
    pub audience: String,
    /// The claim that must hold the audience, such as client_id. The default is aud.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub audience_claim: Option<String>,
    /// Where the issuer publishes its keys.
    #[schemars(length(max = 1024), pattern(HTTP_URL))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jwks_url: Option<String>,
    /// A PEM public key or an HMAC secret, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_from: Option<SecretSource>,
    /// The PEM certificates that the issuer's must chain to, in place of the system's roots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca_from: Option<SecretSource>,
    /// The claim that names the caller's tenant. The default is tenant.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant_claim: Option<String>,
    /// The claim that lists the caller's scopes. The default is scope.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes_claim: Option<String>,
    /// Text that is put before a token's sub to make the caller's subject, so that two issuers cannot name the same one.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject_prefix: Option<String>,
}

/// An entity whose rows each make one subject a member of one tenant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Membership {
    /// The entity. It is read across tenants, and its rules do not apply.
    #[schemars(length(min = 1, max = 256))]
    pub entity: String,
    /// Its field that holds the subject.
    #[schemars(length(min = 1, max = 256))]
    pub subject: String,
    /// Its field that holds the tenant, or its tenantColumn.
    #[schemars(length(min = 1, max = 256))]
    pub tenant: String,
    /// Its field that holds the scopes which the member has in that tenant: a list, or text with spaces between them.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes: Option<String>,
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
        let issuers = self.all_issuers();
        let issuers = issuers.flat_map(|jwt| jwt.key_from.iter().chain(&jwt.ca_from));
        keys.chain(issuers).map(|from| &from.secret_key_ref)
    }

    /// `jwt`, and then `issuers`.
    pub fn all_issuers(&self) -> impl Iterator<Item = &Jwt> {
        self.jwt.iter().chain(&self.issuers)
    }

    /// The settings of each issuer, with the field that holds them.
    pub fn issuer_fields(&self) -> impl Iterator<Item = (String, &Jwt)> {
        let further = self.issuers.iter().enumerate();
        let first = self.jwt.iter().map(|jwt| ("auth.jwt".into(), jwt));
        first.chain(further.map(|(at, jwt)| (format!("auth.issuers[{at}]"), jwt)))
    }
}

impl Jwt {
    /// The claim that must hold the audience.
    pub fn audience_claim(&self) -> &str {
        self.audience_claim.as_deref().unwrap_or("aud")
    }

    /// The claim that names the caller's tenant.
    pub fn tenant_claim(&self) -> &str {
        self.tenant_claim.as_deref().unwrap_or("tenant")
    }

    /// The claim that lists the caller's scopes.
    pub fn scopes_claim(&self) -> &str {
        self.scopes_claim.as_deref().unwrap_or("scope")
    }
}
