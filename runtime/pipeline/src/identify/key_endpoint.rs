//! Fetches an issuer's keys, from `jwksUrl` or from where its OpenID discovery document says.

use std::time::Duration;

use caprail_crds::Jwt;
use reqwest::header::{CACHE_CONTROL, HeaderMap};
use reqwest::{Certificate, Client};
use serde::Deserialize;

use super::digest;
use super::signing_key::{KeySet, SigningKey};

/// For each of the two documents.
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

pub struct KeyEndpoint {
    pub issuer: String,
    jwks_url: Option<String>,
    client: Client,
}

#[derive(Deserialize)]
struct DiscoveryDocument {
    issuer: String,
    jwks_uri: String,
}

impl KeyEndpoint {
    /// `roots` are PEM certificates, which replace the system's.
    pub fn new(settings: &Jwt, roots: Option<&str>) -> Result<Self, String> {
        let first_url = settings.jwks_url.as_ref().unwrap_or(&settings.issuer);
        // Neither a redirect nor a discovery document may lead from HTTPS to HTTP.
        let mut client = Client::builder()
            .timeout(FETCH_TIMEOUT)
            .https_only(first_url.starts_with("https:"));
        if let Some(roots) = roots {
            let roots = Certificate::from_pem_bundle(roots.as_bytes()).unwrap_or_default();
            if roots.is_empty() {
                return Err("the Secret of caFrom holds no PEM certificate".into());
            }
            client = client.tls_built_in_root_certs(false);
            client = roots
                .into_iter()
                .fold(client, |client, root| client.add_root_certificate(root));
        }
        Ok(Self {
            issuer: settings.issuer.clone(),
            jwks_url: settings.jwks_url.clone(),
            client: client.build().map_err(|error| causes(&error))?,
        })
    }

    /// The keys, and their `max-age`. Discovery is repeated each time, so an issuer may move its keys.
    pub async fn fetch(&self) -> Result<(KeySet, Option<Duration>), String> {
        let url = match &self.jwks_url {
            Some(url) => url.clone(),
            None => self.discover().await?,
        };
        let (document, max_age) = self.get(&url).await?;
        let keys = SigningKey::from_jwks(&document)
            .map_err(|cause| format!("the response is not a JWKS document: {cause}"))?;
        let fingerprint = digest(&String::from_utf8_lossy(&document));
        Ok((KeySet { keys, fingerprint }, max_age))
    }

    async fn discover(&self) -> Result<String, String> {
        let url = format!(
            "{}/.well-known/openid-configuration",
            self.issuer.trim_end_matches('/')
        );
        let DiscoveryDocument { issuer, jwks_uri } =
            serde_json::from_slice(&self.get(&url).await?.0)
                .map_err(|cause| format!("{url} is not an OpenID discovery document: {cause}"))?;
        // OpenID Connect Discovery 1.0, section 4.3.
        if issuer != self.issuer {
            return Err(format!(
                "the discovery document is that of the issuer '{issuer:.200}'; the two must be the same"
            ));
        }
        Ok(jwks_uri)
    }

    async fn get(&self, url: &str) -> Result<(Vec<u8>, Option<Duration>), String> {
        let mut response = (self.client.get(url).send().await)
            .and_then(reqwest::Response::error_for_status)
            .map_err(|error| causes(&error))?;
        let max_age = max_age(response.headers());
        let mut document = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| causes(&error))? {
            document.extend_from_slice(&chunk);
            if document.len() > MAX_DOCUMENT_BYTES {
                return Err(format!("the response is over {MAX_DOCUMENT_BYTES} bytes"));
            }
        }
        Ok((document, max_age))
    }
}

fn max_age(headers: &HeaderMap) -> Option<Duration> {
    let mut directives = headers.get(CACHE_CONTROL)?.to_str().ok()?.split(',');
    let seconds = directives.find_map(|it| it.trim().strip_prefix("max-age=")?.parse().ok());
    seconds.map(Duration::from_secs)
}

/// An error with the ones beneath it, where an HTTP client keeps what went wrong.
fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
