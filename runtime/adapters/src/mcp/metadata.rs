//! Protected resource metadata (RFC 9728), by which a client learns where to get a token.

use std::sync::Arc;

use axum::extract::Request;
use caprail_model::{Error, Protocol, Service};
use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, ALLOW, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use serde_json::json;

use crate::http::{Exchange, Reply, error_reply, reply};

/// Stands before the path of the resource that is described.
const PREFIX: &str = "/.well-known/oauth-protected-resource";

pub fn is_addressed(request: &Request) -> bool {
    let described = request.uri().path().strip_prefix(PREFIX);
    described.is_some_and(|path| path.starts_with('/'))
}

/// It needs no credential and holds nothing private, so any page may read it.
pub fn serve(service: Arc<dyn Service>, mut request: Request) -> Reply {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        let rejection = reply::empty(StatusCode::METHOD_NOT_ALLOWED);
        return reply::with_header(rejection, ALLOW, "GET,HEAD");
    }
    let described = request.uri().path().strip_prefix(PREFIX);
    *request.uri_mut() = (described.and_then(|path| path.parse().ok())).unwrap_or_default();
    let exchange = match Exchange::new(service, request) {
        Ok(exchange) => exchange,
        Err(unrouted) => return *unrouted,
    };
    let issuer = exchange.info().jwt_issuer.as_ref();
    let Some(issuer) = issuer.filter(|_| exchange.protocol() == Protocol::Mcp) else {
        let message = "only the mcp endpoints of a Capability with auth.jwt have this metadata";
        return error_reply::problem(&exchange, &Error::not_found(message));
    };
    let mut metadata = json!({
        "resource": exchange.base_url(),
        "resource_name": exchange.capability(),
        "bearer_methods_supported": ["header"],
    });
    if !issuer.is_empty() {
        let issuers = [issuer].into_iter().chain(&exchange.info().further_issuers);
        metadata["authorization_servers"] = issuers.map(String::as_str).collect();
    }
    reply::with_header(
        reply::json(metadata.to_string()),
        ACCESS_CONTROL_ALLOW_ORIGIN,
        "*",
    )
}

/// Points the challenge of a 401 at the metadata. It stands alone, since clients read only the first.
pub fn add_challenge(exchange: &Exchange, headers: &mut HeaderMap) {
    if exchange.info().jwt_issuer.is_none() {
        return;
    }
    let location = format!("{}{PREFIX}{}", exchange.origin(), exchange.base_path());
    let realm = exchange.capability();
    let challenge = format!(r#"Bearer realm="{realm}", resource_metadata="{location}""#);
    if let Ok(challenge) = HeaderValue::try_from(challenge) {
        headers.insert(WWW_AUTHENTICATE, challenge);
    }
}
