//! Hands `/{capability}/{protocol}/{version}/...` to the protocol's adapter.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use caprail_model::{Error, Protocol, Result, Service};

use crate::http::{Exchange, Reply, compression, cors, error_reply};
use crate::{canonical, console, documents, gql, mcp, odata, query, rest, sse, ws};

/// [`handle`], as part of an axum application.
pub fn router(service: Arc<dyn Service>) -> Router {
    Router::new().fallback(|request| handle(service, request))
}

/// Serves every route of every Capability that `service` serves.
pub async fn handle(service: Arc<dyn Service>, request: Request) -> Reply {
    let encodings = compression::AcceptEncoding::of(request.headers());
    encodings.apply(route(service, request).await).await
}

async fn route(service: Arc<dyn Service>, request: Request) -> Reply {
    if mcp::metadata::is_addressed(&request) {
        return mcp::metadata::serve(service, request);
    }
    if let Some(page) = console::serve(&*service, request.method(), request.uri().path()) {
        return page;
    }
    let exchange = match Exchange::new(service, request) {
        Ok(exchange) => exchange,
        Err(unrouted) => return *unrouted,
    };
    let mut reply = match cors::preflight(&exchange) {
        Some(reply) => reply,
        None => dispatch(&exchange)
            .await
            .unwrap_or_else(|error| format_error(&exchange, &error)),
    };
    cors::allow(&exchange, reply.headers_mut());
    exchange.finish(reply.headers_mut());
    reply
}

/// One line for each protocol. An adapter is `async fn serve(&Exchange) -> Result<Reply>`.
///
/// The futures are boxed, or each request would allocate and move the largest of them.
async fn dispatch(exchange: &Exchange) -> Result<Reply> {
    exchange.check_url()?;
    let reply = match exchange.protocol() {
        Protocol::Odata => Box::pin(odata::serve(exchange)).await,
        Protocol::Rest => Box::pin(rest::serve(exchange)).await,
        Protocol::Query => Box::pin(query::serve(exchange)).await,
        Protocol::Gql => Box::pin(gql::serve(exchange)).await,
        Protocol::Mcp => Box::pin(mcp::serve(exchange)).await,
        _ if canonical::is_addressed(exchange) => Box::pin(canonical::serve(exchange)).await,
        Protocol::Stream => Box::pin(sse::serve(exchange)).await,
        Protocol::Ws => Box::pin(ws::serve(exchange)).await,
        Protocol::Docs => Box::pin(documents::serve(exchange)).await,
    };
    exchange.count_unread(reply?).await
}

/// Writes an error that an adapter returned in its protocol's format.
fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    match exchange.protocol() {
        Protocol::Odata => odata::format_error(exchange, error),
        Protocol::Gql => gql::format_error(exchange, error),
        Protocol::Mcp => mcp::format_error(exchange, error),
        _ if canonical::is_addressed(exchange) => canonical::format_error(exchange, error),
        Protocol::Docs => documents::format_error(exchange, error),
        _ => error_reply::problem(exchange, error),
    }
}
