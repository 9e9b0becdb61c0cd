//! Replies to an exchange that failed.

use axum::body::Body;
use caprail_model::{Error, ErrorKind};
use http::HeaderValue;
use http::header::{ALLOW, RETRY_AFTER, WWW_AUTHENTICATE};

use super::{Exchange, Reply, error, problem, reply};

/// Responds with `body` under the error's status, `Retry-After` and `WWW-Authenticate`, and logs its cause.
pub fn new(
    exchange: &Exchange,
    error: &Error,
    media_type: &'static str,
    body: impl Into<Body>,
) -> Reply {
    error::log(exchange.request_id(), error);
    let mut reply = reply::new(error::status(error.kind), media_type, body);
    let headers = reply.headers_mut();
    if let Some(seconds) = error.retry_after {
        headers.insert(RETRY_AFTER, seconds.into());
    }
    if error.kind == ErrorKind::Unauthorized {
        // Excel and browsers ask for a password only after a Basic challenge.
        let basic = exchange.info().accepts_api_keys.then_some("Basic");
        for scheme in ["Bearer"].into_iter().chain(basic) {
            let challenge = format!("{scheme} realm=\"{}\"", exchange.capability());
            headers.extend(HeaderValue::try_from(challenge).map(|value| (WWW_AUTHENTICATE, value)));
        }
    }
    reply
}

/// The error as problem details, for a protocol that has no error format of its own.
pub fn problem(exchange: &Exchange, error: &Error) -> Reply {
    let body = problem::body(exchange.path(), error);
    new(exchange, error, problem::MEDIA_TYPE, body)
}

/// 405 as problem details. `allowed` is the value of `Allow`, such as `GET, POST`.
pub fn method_not_allowed(exchange: &Exchange, allowed: &str) -> Reply {
    let method = exchange.method();
    let message = match allowed {
        "" => format!("{method} is not allowed here, nor is any other method"),
        _ => format!("{method} is not allowed here; use {allowed}"),
    };
    let error = Error::new(ErrorKind::MethodNotAllowed, message);
    with_allow(exchange, &error, allowed)
}

/// The same, for an error that has a message of its own.
pub fn with_allow(exchange: &Exchange, error: &Error, allowed: &str) -> Reply {
    reply::with_header(problem(exchange, error), ALLOW, allowed)
}
