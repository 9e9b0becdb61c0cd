//! Compression of responses, for the callers that accept it.

use std::convert::Infallible;
use std::future::ready;

use axum::body::Body;
use http::header::{ACCEPT_ENCODING, VARY};
use http::{HeaderMap, HeaderValue, Request};
use tower::{ServiceExt, service_fn};
use tower_http::CompressionLevel;
use tower_http::compression::Compression;
use tower_http::compression::predicate::{Predicate, SizeAbove};

use super::{Reply, streaming};

/// Below this, a body fits one packet and compressing it only costs time.
const COMPRESSED_ABOVE: u16 = 1400;

/// A request's `Accept-Encoding`.
pub struct AcceptEncoding(Vec<HeaderValue>);

impl AcceptEncoding {
    pub fn of(headers: &HeaderMap) -> Self {
        Self(headers.get_all(ACCEPT_ENCODING).iter().cloned().collect())
    }

    pub async fn apply(self, mut reply: Reply) -> Reply {
        if !SizeAbove::new(COMPRESSED_ABOVE).should_compress(&reply)
            || reply.headers().contains_key(streaming::UNBUFFERED)
        {
            return reply;
        }
        if self.0.is_empty() {
            reply.headers_mut().append(VARY, ACCEPT_ENCODING.into());
            return reply;
        }
        Box::pin(self.encode(reply)).await
    }

    /// The encoders come only as middleware, so they are put around a service that has the reply already.
    async fn encode(self, reply: Reply) -> Reply {
        let mut request = Request::new(());
        (request.headers_mut()).extend(self.0.into_iter().map(|it| (ACCEPT_ENCODING, it)));
        let mut reply = Some(reply);
        let service =
            service_fn(move |_| ready(Ok::<_, Infallible>(reply.take().unwrap_or_default())));
        let encoder = Compression::new(service)
            .quality(CompressionLevel::Fastest)
            .compress_when(SizeAbove::new(COMPRESSED_ABOVE));
        let Ok(encoded) = encoder.oneshot(request).await;
        encoded.map(Body::new)
    }
}
