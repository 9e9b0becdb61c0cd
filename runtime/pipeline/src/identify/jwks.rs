//! An issuer's published keys: cached while fresh, and still used while the issuer is down.
//!
//! However many callers ask, one fetch runs at a time, and no two start within [`MIN_FETCH_INTERVAL`].

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use caprail_model::{Error, ErrorKind, Result};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

use super::key_endpoint::KeyEndpoint;
use super::signing_key::KeySet;

const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);
/// The longest that a withdrawn key stays trusted while the issuer is reachable.
const MAX_TTL: Duration = Duration::from_secs(300);
/// How long the old keys are used after a failed fetch before the next one.
const RETRY_DELAY: Duration = Duration::from_secs(10);

pub struct Jwks {
    endpoint: KeyEndpoint,
    cached: ArcSwap<CachedKeys>,
    /// When the last fetch began. Held for the length of a fetch.
    fetching: Mutex<Option<Instant>>,
}

struct CachedKeys {
    /// The last set fetched.
    set: Option<Arc<KeySet>>,
    /// Why the last fetch gave no keys.
    failure: Option<String>,
    fresh_until: Instant,
}

impl Jwks {
    pub fn new(endpoint: KeyEndpoint) -> Self {
        let cached = CachedKeys {
            set: None,
            failure: None,
            fresh_until: Instant::now(),
        };
        Self {
            endpoint,
            cached: ArcSwap::from_pointee(cached),
            fetching: Mutex::default(),
        }
    }

    /// The keys in force. One caller refreshes a stale set, while the others go on with it.
    pub async fn current(&self) -> Result<Arc<KeySet>> {
        let cached = self.cached.load_full();
        if cached.set.is_none() {
            let called = Instant::now();
            let mut began = self.fetching.lock().await;
            if self.cached.load().set.is_none() {
                self.refresh_after(called, &mut began).await;
            }
        } else if Instant::now() >= cached.fresh_until
            && let Ok(mut began) = self.fetching.try_lock()
        {
            self.refresh(&mut began).await;
        }
        self.last()
    }

    /// The keys as of a fetch that began after this call, so a key that was just published is among them.
    pub async fn refreshed(&self) -> Result<Arc<KeySet>> {
        let called = Instant::now();
        self.refresh_after(called, &mut *self.fetching.lock().await)
            .await;
        self.last()
    }

    /// Returns once the keys are fresh, or a recent fetch has failed.
    pub async fn refresh_if_stale(&self) {
        let mut began = self.fetching.lock().await;
        if Instant::now() >= self.cached.load().fresh_until {
            self.refresh(&mut began).await;
        }
    }

    /// For the status, while the last fetch has given no keys.
    pub fn error(&self) -> Option<String> {
        let (cached, issuer) = (self.cached.load(), &self.endpoint.issuer);
        let cause = cached.failure.as_ref()?;
        Some(format!(
            "the keys of the issuer '{issuer}' cannot be fetched: {cause}"
        ))
    }

    fn last(&self) -> Result<Arc<KeySet>> {
        self.cached.load().set.clone().ok_or_else(|| {
            let message = "tokens cannot be checked, since their issuer's keys cannot be fetched";
            Error::new(ErrorKind::Unavailable, message).caused_by(self.error().unwrap_or_default())
        })
    }

    /// Fetches, unless a fetch has begun since `called`.
    async fn refresh_after(&self, called: Instant, began: &mut Option<Instant>) {
        if began.is_none_or(|began| began < called) {
            sleep_until(began.map_or(called, |began| began + MIN_FETCH_INTERVAL)).await;
            self.refresh(began).await;
        }
    }

    async fn refresh(&self, began: &mut Option<Instant>) {
        *began = Some(Instant::now());
        let before = self.cached.load_full();
        let (set, failure, ttl) = match self.endpoint.fetch().await {
            // It replaces the old set all the same, since those keys have been withdrawn.
            Ok((set, _)) if set.keys.is_empty() => {
                let cause = "it publishes no signing key of a supported kind".into();
                (Some(Arc::new(set)), Some(cause), RETRY_DELAY)
            }
            Ok((set, max_age)) => {
                let ttl = max_age
                    .unwrap_or(MAX_TTL)
                    .clamp(MIN_FETCH_INTERVAL, MAX_TTL);
                (Some(Arc::new(set)), None, ttl)
            }
            Err(cause) => (before.set.clone(), Some(cause), RETRY_DELAY),
        };
        if let Some(cause) = failure.as_ref().filter(|_| failure != before.failure) {
            tracing::warn!(
                issuer = self.endpoint.issuer,
                cause,
                "cannot fetch the issuer's keys"
            );
        }
        let fresh_until = Instant::now() + ttl;
        self.cached.store(Arc::new(CachedKeys {
            set,
            failure,
            fresh_until,
        }));
    }
}
