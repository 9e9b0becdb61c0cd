//! Signed tokens. A signature is checked once; the token is then cached until it expires or the keys change.

use std::sync::Arc;

use caprail_crds::{AuthKind, Jwt};
use caprail_engine::Environment;
use caprail_model::{Error, Result, Tenant};
use jsonwebtoken::errors::ErrorKind as JwtError;
use jsonwebtoken::{Header, Validation, get_current_timestamp};
use quick_cache::sync::Cache;
use serde_json::Value as Json;

use super::jwks::{Jwks, KeySet};
use super::signing_key::SigningKey;
use super::{Caller, Digest, digest, unauthorized, unknown_credential};

const CACHED_TOKENS: usize = 10_000;
/// The seconds by which an issuer's clock may be ahead. Expiry gets no such grace.
const CLOCK_SKEW: u64 = 30;

pub struct JwtVerifier {
    settings: Jwt,
    keys: Keys,
    cache: Cache<Digest, Arc<Verified>>,
}

enum Keys {
    Fixed(Arc<KeySet>),
    Published(Jwks),
}

struct Verified {
    caller: Arc<Caller>,
    expires: u64,
    /// The fingerprint of the keys that verified it.
    keys: Digest,
}

impl JwtVerifier {
    pub fn new(
        settings: &Jwt,
        environment: &dyn Environment,
        before: Option<&Arc<Self>>,
    ) -> Result<Arc<Self>, String> {
        let from = settings.key_from.as_ref().map(|from| &from.secret_key_ref);
        let secret = from
            .map(|from| environment.secret(&from.name, &from.key))
            .transpose()?;
        if let Some(before) = before.filter(|before| before.is_for(settings, secret.as_deref())) {
            return Ok(before.clone());
        }
        let keys = match (&settings.jwks_url, secret) {
            (Some(url), None) => Keys::Published(Jwks::new(url)?),
            (None, Some(secret)) => Keys::Fixed(Arc::new(KeySet {
                keys: vec![SigningKey::from_secret(&secret)?],
                fingerprint: digest(&secret),
            })),
            _ => return Err("set one of jwksUrl and keyFrom".into()),
        };
        Ok(Arc::new(Self {
            settings: settings.clone(),
            keys,
            cache: Cache::new(CACHED_TOKENS),
        }))
    }

    fn is_for(&self, settings: &Jwt, secret: Option<&str>) -> bool {
        self.settings == *settings
            && match &self.keys {
                Keys::Fixed(set) => secret.map(digest) == Some(set.fingerprint),
                Keys::Published(_) => true,
            }
    }

    pub async fn identify(&self, token: &str, digest: Digest) -> Result<Arc<Caller>> {
        let verified = match self.cache.get(&digest) {
            Some(cached) if cached.keys == self.keys().await?.fingerprint => cached,
            _ => {
                let verified = Arc::new(Box::pin(self.verify(token)).await?);
                self.cache.insert(digest, verified.clone());
                verified
            }
        };
        if verified.expires <= get_current_timestamp() {
            return Err(rejection(&JwtError::ExpiredSignature));
        }
        Ok(verified.caller.clone())
    }

    async fn keys(&self) -> Result<Arc<KeySet>> {
        match &self.keys {
            Keys::Fixed(set) => Ok(set.clone()),
            Keys::Published(jwks) => Box::pin(jwks.current()).await,
        }
    }

    async fn verify(&self, token: &str) -> Result<Verified> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| unknown_credential())?;
        let mut set = self.keys().await?;
        if let Keys::Published(jwks) = &self.keys
            && !set.keys.iter().any(|key| key.fits(&header))
        {
            set = jwks.refreshed().await?;
        }
        let claims = self.claims(token, &header, &set)?;
        Ok(Verified {
            caller: Arc::new(self.caller(&claims)?),
            expires: claims["exp"].as_f64().unwrap_or_default() as u64,
            keys: set.fingerprint,
        })
    }

    fn claims(&self, token: &str, header: &Header, set: &KeySet) -> Result<Json> {
        if header.crit.is_some() {
            return Err(unauthorized(
                "the token has critical extensions, which are not supported",
            ));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_issuer(&[&self.settings.issuer]);
        validation.set_audience(&[&self.settings.audience]);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW;

        let mut cause = JwtError::InvalidAlgorithm;
        for key in set.keys.iter().filter(|key| key.fits(header)) {
            cause = match jsonwebtoken::decode(token, &key.key, &validation) {
                Ok(token) => return Ok(token.claims),
                Err(error) => error.into_kind(),
            };
            // Without a key id, several keys may fit.
            if !matches!(cause, JwtError::InvalidSignature) {
                break;
            }
        }
        Err(rejection(&cause))
    }

    fn caller(&self, claims: &Json) -> Result<Caller> {
        let name = self.settings.tenant_claim();
        let tenant = match claim(claims, name) {
            Some(Json::String(tenant)) => Tenant::new(tenant),
            Some(Json::Number(id)) if !id.is_f64() => Tenant::new(&id.to_string()),
            _ => None,
        };
        let scopes = match claim(claims, self.settings.scopes_claim()) {
            Some(Json::String(scopes)) => scopes.split_whitespace().map(Into::into).collect(),
            Some(Json::Array(scopes)) => scopes
                .iter()
                .filter_map(Json::as_str)
                .map(Into::into)
                .collect(),
            _ => Vec::new(),
        };
        Ok(Caller {
            claims: Default::default(),
            kind: AuthKind::Jwt,
            tenant: tenant.ok_or_else(|| {
                unauthorized(format!(
                    "the token's claim '{name}' does not name one tenant"
                ))
            })?,
            subject: claims["sub"].as_str().map(Into::into),
            scopes,
        })
    }
}

/// The claim of exactly that name, which may be a URL, or else the one at that dotted path.
fn claim<'a>(claims: &'a Json, name: &str) -> Option<&'a Json> {
    (claims.get(name)).or_else(|| {
        name.split('.')
            .try_fold(claims, |parent, part| parent.get(part))
    })
}

fn rejection(cause: &JwtError) -> Error {
    unauthorized(match cause {
        JwtError::ExpiredSignature => "the token has expired".into(),
        JwtError::ImmatureSignature => "the token is not valid yet".into(),
        JwtError::InvalidIssuer => "the token is from another issuer".into(),
        JwtError::InvalidAudience => "the token is for another audience".into(),
        JwtError::InvalidSignature => "the token's signature is wrong".into(),
        JwtError::InvalidAlgorithm => {
            "the token's key or algorithm is not one of the issuer's".into()
        }
        JwtError::MissingRequiredClaim(claim) | JwtError::InvalidClaimFormat(claim) => {
            format!("the token has no valid '{claim}' claim")
        }
        _ => String::from("the token is malformed"),
    })
}
