//! The first stage: from a credential to a caller.
//!
//! The tenant comes from here and from nowhere else. An invalid credential is never treated as a missing one.

mod api_keys;
mod jwks;
mod jwt;
mod signing_key;

use std::sync::Arc;

use caprail_crds::{Auth, AuthKind};
use caprail_engine::Environment;
use caprail_model::{Error, ErrorKind, Result, Tenant};
use sha2::{Digest as _, Sha256};

pub use caprail_model::caller::Caller;

use api_keys::ApiKeys;
use jwt::JwtVerifier;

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
    jwt: Option<Arc<JwtVerifier>>,
    /// Why a declared method identifies nobody.
    pub errors: Vec<String>,
}

impl Authenticator {
    /// Keeps the fetched keys and verified tokens of `before` if its JWT settings and Secret are the same.
    pub fn new(auth: &Auth, environment: &dyn Environment, before: Option<&Self>) -> Self {
        let mut errors = Vec::new();
        let keys = ApiKeys::new(&auth.api_keys, environment, &mut errors);
        let jwt = auth.jwt.as_ref().and_then(|settings| {
            let before = before.and_then(|before| before.jwt.as_ref());
            JwtVerifier::new(settings, environment, before)
                .map_err(|cause| errors.push(format!("auth.jwt accepts no token: {cause}")))
                .ok()
        });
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
            jwt,
            errors,
        }
    }

    pub async fn identify(&self, credential: Option<&str>) -> Result<Arc<Caller>> {
        let Some(credential) = credential else {
            return self.anonymous.clone().ok_or_else(credential_needed);
        };
        let digest = digest(credential);
        if let Some(caller) = self.keys.identify(&digest) {
            return Ok(caller.clone());
        }
        match &self.jwt {
            Some(jwt) => jwt.identify(credential, digest).await,
            None => Err(unknown_credential()),
        }
    }

    /// Whether a caller could be anyone but the anonymous one.
    pub fn takes_credentials(&self) -> bool {
        self.jwt.is_some() || !self.keys.is_empty()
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
