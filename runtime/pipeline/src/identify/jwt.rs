//! One issuer's tokens. A signature is checked once; the token is then cached until it expires or the keys change.

use std::sync::Arc;

use caprail_crds::{Jwt, SecretSource};
use caprail_engine::Environment;
use caprail_model::Result;
use quick_cache::sync::Cache;

use super::claims::{self, Bearer};
use super::jwks::Jwks;
use super::key_endpoint::KeyEndpoint;
use super::signing_key::{KeySet, SigningKey};
use super::token::Token;
use super::{Digest, digest, unauthorized};

const CACHED_TOKENS: usize = 10_000;

pub struct JwtVerifier {
    settings: Jwt,
    has_membership: bool,
    /// Of the values of `keyFrom` and `caFrom`.
    secrets: [Option<Digest>; 2],
    keys: Keys,
    cache: Cache<Digest, Verified>,
}

enum Keys {
    Fixed(Arc<KeySet>),
    Published(Jwks),
}

#[derive(Clone)]
struct Verified {
    bearer: Bearer,
    expires: u64,
    /// The fingerprint of the keys that verified it.
    keys: Digest,
}

impl JwtVerifier {
    /// One of `before`, if its settings and Secrets are the same.
    pub fn new(
        settings: &Jwt,
        has_membership: bool,
        environment: &dyn Environment,
        before: &[Arc<Self>],
    ) -> Result<Arc<Self>, String> {
        let read = |from: &Option<SecretSource>| {
            let from = from.as_ref().map(|from| &from.secret_key_ref);
            from.map(|from| environment.secret(&from.name, &from.key))
                .transpose()
        };
        let (key, roots) = (read(&settings.key_from)?, read(&settings.ca_from)?);
        let secrets = [&key, &roots].map(|secret| secret.as_deref().map(digest));
        let is_same = |it: &&Arc<Self>| {
            (&it.settings, it.has_membership, it.secrets) == (settings, has_membership, secrets)
        };
        if let Some(before) = before.iter().find(is_same) {
            return Ok(before.clone());
        }
        let keys = match key {
            Some(key) => Keys::Fixed(Arc::new(KeySet {
                keys: vec![SigningKey::from_secret(&key)?],
                fingerprint: digest(&key),
            })),
            None => Keys::Published(Jwks::new(KeyEndpoint::new(settings, roots.as_deref())?)),
        };
        Ok(Arc::new(Self {
            settings: settings.clone(),
            has_membership,
            secrets,
            keys,
            cache: Cache::new(CACHED_TOKENS),
        }))
    }

    pub fn jwks(&self) -> Option<&Jwks> {
        match &self.keys {
            Keys::Fixed(_) => None,
            Keys::Published(jwks) => Some(jwks),
        }
    }

    /// The bearer of a token that the keys in force have verified before.
    pub async fn cached(&self, digest: &Digest) -> Result<Option<Bearer>> {
        match self.cache.get(digest) {
            Some(cached) if cached.keys == self.keys().await?.fingerprint => {
                claims::check_expiry(cached.expires)?;
                Ok(Some(cached.bearer))
            }
            _ => Ok(None),
        }
    }

    /// `None` for a token that names another issuer, which costs this one no fetch.
    pub async fn verify(&self, token: &Token<'_>, digest: Digest) -> Result<Option<Bearer>> {
        if !claims::is_from(&token.claims, &self.settings) {
            return Ok(None);
        }
        let keys = self.check_signature(token).await?;
        let expires = claims::check(&token.claims, &self.settings)?;
        let bearer = claims::bearer(token.claims.clone(), &self.settings, self.has_membership)?;
        let verified = Verified {
            bearer: bearer.clone(),
            expires,
            keys,
        };
        self.cache.insert(digest, verified);
        Ok(Some(bearer))
    }

    async fn keys(&self) -> Result<Arc<KeySet>> {
        match &self.keys {
            Keys::Fixed(set) => Ok(set.clone()),
            Keys::Published(jwks) => Box::pin(jwks.current()).await,
        }
    }

    /// Returns the fingerprint of the keys.
    async fn check_signature(&self, token: &Token<'_>) -> Result<Digest> {
        if token.header.crit.is_some() {
            return Err(unauthorized(
                "the token has critical extensions, which are not supported",
            ));
        }
        let fits = |key: &SigningKey| key.fits(&token.header);
        let mut set = self.keys().await?;
        if let Some(jwks) = self.jwks()
            && !set.keys.iter().any(fits)
        {
            set = jwks.refreshed().await?;
        }
        if !set.keys.iter().any(fits) {
            return Err(unauthorized(
                "the token's key or algorithm is not one of the issuer's",
            ));
        }
        // Without a key id, several keys may fit.
        match set.keys.iter().any(|key| fits(key) && key.verifies(token)) {
            true => Ok(set.fingerprint),
            false => Err(unauthorized("the token's signature is wrong")),
        }
    }
}
