//! An issuer's published keys: fetched on demand, cached while fresh, and still used while the issuer is down.
//!
//! However many callers ask, one fetch runs at a time, and no two start within [`MIN_FETCH_INTERVAL`].

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use caprail_model::{Error, ErrorKind, Result};
use reqwest::header::{CACHE_CONTROL, HeaderMap};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

use super::signing_key::SigningKey;
use super::{Digest, digest};

const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);
/// The longest that a withdrawn key stays trusted while the issuer is reachable.
const MAX_TTL: Duration = Duration::from_secs(300);
/// How long the old keys are used after a failed fetch before the next one.
const RETRY_DELAY: Duration = Duration::from_secs(10);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

/// Keys that were in force together.
#[derive(Default)]
pub struct KeySet {
    pub keys: Vec<SigningKey>,
    /// Differs between two sets if their keys do.
    pub fingerprint: Digest,
}

pub struct Jwks {
    url: String,
    client: reqwest::Client,
    cached: ArcSwap<CachedKeys>,
    /// When the last fetch began. Held for the length of a fetch.
    fetching: Mutex<Option<Instant>>,
}

struct CachedKeys {
    /// The last set fetched; until there is one, why not.
    set: Result<Arc<KeySet>, String>,
    fresh_until: Instant,
}

impl Jwks {
    pub fn new(url: &str) -> Result<Self, String> {
        let client = reqwest::Client::builder()
            .timeout(FETCH_TIMEOUT)
            .https_only(url.starts_with("https:"))
            .build()
            .map_err(|error| causes(&error))?;
        let cached = CachedKeys {
            set: Err("not fetched yet".into()),
            fresh_until: Instant::now(),
        };
        Ok(Self {
            url: url.into(),
            client,
            cached: ArcSwap::from_pointee(cached),
            fetching: Mutex::default(),
        })
    }

    /// The keys in force. One caller refreshes a stale set, while the others go on with it.
    pub async fn current(&self) -> Result<Arc<KeySet>> {
        let cached = self.cached.load_full();
        let Ok(set) = &cached.set else {
            return self.refreshed().await;
        };
        if Instant::now() >= cached.fresh_until
            && let Ok(mut began) = self.fetching.try_lock()
        {
            self.refresh(&mut began).await;
            return self.last();
        }
        Ok(set.clone())
    }

    /// The keys as of a fetch that began after this call, so a key that was just published is among them.
    pub async fn refreshed(&self) -> Result<Arc<KeySet>> {
        let called = Instant::now();
        let mut began = self.fetching.lock().await;
        if began.is_none_or(|began| began < called) {
            sleep_until(began.map_or(called, |began| began + MIN_FETCH_INTERVAL)).await;
            self.refresh(&mut began).await;
        }
        self.last()
    }

    fn last(&self) -> Result<Arc<KeySet>> {
        self.cached.load().set.clone().map_err(|cause| {
            let message = "tokens cannot be checked, since their issuer's keys cannot be fetched";
            Error::new(ErrorKind::Unavailable, message).caused_by(cause)
        })
    }

    async fn refresh(&self, began: &mut Option<Instant>) {
        *began = Some(Instant::now());
        let (set, ttl) = match self.fetch().await {
            Ok((set, ttl)) => (Ok(Arc::new(set)), ttl),
            Err(cause) => {
                tracing::warn!(url = self.url, cause, "cannot fetch the issuer's keys");
                (self.cached.load().set.clone().or(Err(cause)), RETRY_DELAY)
            }
        };
        let fresh_until = Instant::now() + ttl;
        self.cached.store(Arc::new(CachedKeys { set, fresh_until }));
    }

    async fn fetch(&self) -> Result<(KeySet, Duration), String> {
        let mut response = (self.client.get(&self.url).send().await)
            .and_then(reqwest::Response::error_for_status)
            .map_err(|error| causes(&error))?;
        let ttl = ttl(response.headers());
        let mut document = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| causes(&error))? {
            document.extend_from_slice(&chunk);
            if document.len() > MAX_DOCUMENT_BYTES {
                return Err(format!("the response is over {MAX_DOCUMENT_BYTES} bytes"));
            }
        }
        let keys = SigningKey::from_jwks(&document)
            .map_err(|cause| format!("the response is not a JWKS document: {cause}"))?;
        let fingerprint = digest(&String::from_utf8_lossy(&document));
        Ok((KeySet { keys, fingerprint }, ttl))
    }
}

/// How long a response stays fresh: its `max-age`, within our bounds.
fn ttl(headers: &HeaderMap) -> Duration {
    let directives = headers
        .get(CACHE_CONTROL)
        .and_then(|value| value.to_str().ok());
    directives
        .into_iter()
        .flat_map(|directives| directives.split(','))
        .find_map(|directive| directive.trim().strip_prefix("max-age=")?.parse().ok())
        .map_or(MAX_TTL, Duration::from_secs)
        .clamp(MIN_FETCH_INTERVAL, MAX_TTL)
}

/// An error with the ones beneath it, where an HTTP client keeps what went wrong.
fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
