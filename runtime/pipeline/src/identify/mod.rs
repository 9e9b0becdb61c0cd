//! The first stage: from a credential to a caller.
//!
//! The tenant comes from here and from nowhere else. An invalid credential is never treated as a missing one.

mod api_keys;
mod claims;
mod jwks;
mod jwt;
mod key_endpoint;
mod membership;
mod signing_key;
mod token;

use std::sync::Arc;

use caprail_crds::{Auth, AuthKind};
use caprail_engine::Environment;
use caprail_model::{Error, ErrorKind, Result, Tenant, not_a_member};
use sha2::{Digest as _, Sha256};

pub use caprail_model::caller::Caller;
pub use membership::Memberships;

use api_keys::ApiKeys;
use claims::Bearer;
use jwks::Jwks;
use jwt::JwtVerifier;
use token::Token;

/// Credentials are compared and remembered by their SHA-256, so their length shows in no timing.
type Digest = [u8; 32];

fn digest(credential: &str) -> Digest {
    Sha256::digest(credential).into()
}

/// A Capability's methods of identifying a caller, with their Secrets read.
#[derive(Default)]
pub struct Authenticator {
    anonymous: Option<Arc<Caller>>,
    keys: ApiKeys,
    issuers: Vec<Arc<JwtVerifier>>,
    /// Why a declared method identifies nobody.
    pub errors: Vec<String>,
}

impl Authenticator {
    /// Keeps the fetched keys and verified tokens of each issuer in `before` whose settings and Secrets are the same.
    pub fn new(auth: &Auth, environment: &dyn Environment, before: Option<&Self>) -> Self {
        let mut errors = Vec::new();
        let keys = ApiKeys::new(&auth.api_keys, environment, &mut errors);
        let before = before.map_or(&[][..], |before| &before.issuers);
        let issuers = auth.issuer_fields().filter_map(|(field, settings)| {
            JwtVerifier::new(settings, auth.membership.is_some(), environment, before)
                .map_err(|cause| errors.push(format!("{field} accepts no token: {cause}")))
                .ok()
        });
        let issuers = issuers.collect();
        let anonymous = auth.anonymous.as_ref().and_then(|anonymous| {
            Some(Arc::new(Caller {
                kind: AuthKind::Anonymous,
                tenant: Tenant::new(&anonymous.tenant)?,
                subject: None,
                scopes: anonymous.scopes.clone(),
                claims: Default::default(),
            }))
        });
        Self {
            anonymous,
            keys,
            issuers,
            errors,
        }
    }

    /// The caller, in the tenant that it has named if it has. Only the bearer of a token can be a member: a key and
    /// the anonymous caller have their own tenant and no other.
    pub async fn identify(
        &self,
        credential: Option<&str>,
        named: Option<&Tenant>,
        memberships: Option<&Memberships>,
    ) -> Result<Arc<Caller>> {
        let other_tenant = |caller: &Caller| named.filter(|named| **named != caller.tenant);
        let Some(credential) = credential else {
            let anonymous = self.anonymous.clone();
            return anonymous
                .filter(|it| other_tenant(it).is_none())
                .ok_or_else(credential_needed);
        };
        let digest = digest(credential);
        let bearer = match self.keys.identify(&digest) {
            Some(caller) => Bearer::Caller(caller.clone()),
            None => self.bearer(credential, digest).await?,
        };
        match (bearer, memberships) {
            (Bearer::Caller(caller), _) => match other_tenant(&caller) {
                Some(named) => Err(not_a_member(named)),
                None => Ok(caller),
            },
            (Bearer::Member(member), Some(memberships)) => {
                memberships.caller(&member, digest, named).await
            }
            (Bearer::Member(_), None) => {
                Err(Error::internal("a member has no memberships to look in"))
            }
        }
    }

    async fn bearer(&self, token: &str, digest: Digest) -> Result<Bearer> {
        for issuer in &self.issuers {
            if let Some(bearer) = issuer.cached(&digest).await? {
                return Ok(bearer);
            }
        }
        Box::pin(self.verify(token, digest)).await
    }

    /// One issuer may be listed several times, with an audience each. The first that accepts the token decides.
    async fn verify(&self, token: &str, digest: Digest) -> Result<Bearer> {
        let token = Token::parse(token).filter(|_| !self.issuers.is_empty());
        let token = token.ok_or_else(unknown_credential)?;
        let mut first_error = None;
        for issuer in &self.issuers {
            match issuer.verify(&token, digest).await {
                Ok(Some(bearer)) => return Ok(bearer),
                Ok(None) => {}
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(first_error.unwrap_or_else(|| claims::unknown_issuer(&token.claims)))
    }

    /// Whether a caller could be anyone but the anonymous one.
    pub fn takes_credentials(&self) -> bool {
        !self.issuers.is_empty() || !self.keys.is_empty()
    }

    /// Returns once each issuer's published keys are fresh, or [`Self::key_errors`] says why not.
    pub async fn refresh_keys(&self) {
        futures::future::join_all(self.published_keys().map(Jwks::refresh_if_stale)).await;
    }

    pub fn key_errors(&self) -> impl Iterator<Item = String> {
        self.published_keys().filter_map(Jwks::error)
    }

    fn published_keys(&self) -> impl Iterator<Item = &Jwks> {
        self.issuers.iter().filter_map(|issuer| issuer.jwks())
    }
}

pub fn credential_needed() -> Error {
    unauthorized("a credential is needed; send it as 'Authorization: Bearer ...'")
}

fn unknown_credential() -> Error {
    unauthorized("the credential is not one that this API accepts")
}

fn unauthorized(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unauthorized, message)
}
