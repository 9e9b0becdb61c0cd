//! Cross-origin requests, for the web pages that a Capability lists. Cookies are never allowed: callers send a header.

use caprail_model::Cors;
use http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::{Exchange, Reply, reply};

const METHODS: &str = "GET, HEAD, POST, PUT, PATCH, DELETE";
const EXPOSED: &str = "Allow, ETag, Link, Location, OData-Version, Preference-Applied, Retry-After, \
    WWW-Authenticate, X-Request-Id";

/// Whether the Capability lets the page at `origin` call it.
pub fn permits(cors: &Cors, origin: &str) -> bool {
    cors.origins
        .iter()
        .any(|listed| listed == "*" || listed.eq_ignore_ascii_case(origin))
}

/// The response to a preflight, if this is one. It carries no credential, so it reaches no adapter.
pub fn preflight(exchange: &Exchange) -> Option<Reply> {
    let requested = exchange.headers();
    if exchange.method() != Method::OPTIONS
        || !requested.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
    {
        return None;
    }
    let mut reply = reply::empty(StatusCode::NO_CONTENT);
    if let Some((cors, _)) = permitted(exchange) {
        let headers = reply.headers_mut();
        headers.insert(
            ACCESS_CONTROL_ALLOW_METHODS,
            HeaderValue::from_static(METHODS),
        );
        for names in requested.get_all(ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.append(ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
        }
        if let Some(seconds) = cors.max_age_seconds {
            headers.insert(ACCESS_CONTROL_MAX_AGE, seconds.into());
        }
    }
    Some(reply)
}

/// Lets the calling page read the response, if it is listed.
pub fn allow(exchange: &Exchange, headers: &mut HeaderMap) {
    if exchange.info().cors.is_some() {
        headers.append(VARY, HeaderValue::from_static("origin"));
    }
    if let Some((_, origin)) = permitted(exchange) {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        headers.insert(
            ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static(EXPOSED),
        );
    }
}

fn permitted(exchange: &Exchange) -> Option<(&Cors, &HeaderValue)> {
    let cors = exchange.info().cors.as_ref()?;
    let origin = exchange.headers().get(ORIGIN)?;
    permits(cors, origin.to_str().ok()?).then_some((cors, origin))
}
