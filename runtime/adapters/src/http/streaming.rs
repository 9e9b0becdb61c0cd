//! Replies whose parts must reach the caller as they are made.

use std::convert::Infallible;

use axum::body::Body;
use caprail_model::{Error, Name, Result};
use futures::{Stream, StreamExt};
use http::{HeaderName, StatusCode};

use super::{Exchange, Reply, error, reply};

/// Tells nginx not to buffer. It also keeps the reply from being compressed.
pub const UNBUFFERED: HeaderName = HeaderName::from_static("x-accel-buffering");

/// The status has been sent by the time of a failure, so `error_frame` encodes it as the last part.
pub fn reply(
    exchange: &Exchange,
    media_type: &'static str,
    parts: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
    error_frame: fn(&Error) -> Vec<u8>,
) -> Reply {
    let request_id = Name::from(exchange.request_id());
    let parts = parts.map(move |part| {
        Ok::<_, Infallible>(part.unwrap_or_else(|error| {
            error::log(&request_id, &error);
            error_frame(&error)
        }))
    });
    let reply = reply::new(StatusCode::OK, media_type, Body::from_stream(parts));
    reply::with_header(reply, UNBUFFERED, "no")
}
