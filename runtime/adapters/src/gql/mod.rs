//! GraphQL over HTTP.
//!
//! There are no resolvers. Each root field, with all that is nested in it, becomes one canonical request, and its
//! records are written straight into the response. `apollo-compiler` parses, validates and introspects.

mod cache;
mod collect;
mod document;
mod error;
mod execute;
mod introspect;
mod limits;
mod parameters;
mod prepare;
mod response;
mod root_fields;
mod schema;
mod select;
mod subscription;
mod values;
mod websocket;

use caprail_model::{Error, ErrorKind, Result, Session};
use http::header::{ALLOW, UPGRADE};
use http::{Method, StatusCode};

use crate::http::{Exchange, Reply, accept, body, reply};
use cache::SchemaCache;
use error::GraphqlError;
use parameters::Parameters;

pub use response::format_error;

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    if exchange
        .header(UPGRADE)
        .is_some_and(|to| to.eq_ignore_ascii_case("websocket"))
    {
        return Box::pin(websocket::serve(exchange)).await;
    }
    let session = exchange.open().await?;
    let cache = SchemaCache::of(session.surface())?;
    let mut segments = exchange.raw_segments();
    let parameters = match (segments.next(), segments.next()) {
        (None, _) if exchange.is_get_or_head() => Parameters::from_url(exchange)?,
        (None, _) if exchange.method() != Method::POST => {
            return Ok(wrong_method(exchange, "GET, POST", "GraphQL"));
        }
        (None, _) if exchange.media_type().as_deref() != Some(reply::JSON) => {
            return Ok(wrong_media_type(exchange));
        }
        (None, _) => Parameters::from_body(exchange, cache.body_limit()).await?,
        (Some("schema.graphql"), None) if exchange.is_get_or_head() => {
            let text = cache.published()?.to_string();
            return Ok(reply::new(
                StatusCode::OK,
                "text/plain; charset=utf-8",
                text,
            ));
        }
        _ => {
            let root = exchange.base_path();
            return Err(Error::not_found(format!("GraphQL is served at {root}")));
        }
    };
    run(exchange, &session, &cache, parameters)
        .await
        .or_else(|errors| Ok(response::rejected(exchange, &errors)))
}

/// An `Err` is a request error: nothing has run.
async fn run(
    exchange: &Exchange,
    session: &dyn Session,
    cache: &SchemaCache,
    parameters: Parameters,
) -> Result<Reply, Vec<GraphqlError>> {
    let document = match cache.document(&parameters.query) {
        Ok(document) => document,
        Err(errors) => {
            let not_ready = errors.iter().find(|entry| entry.not_ready);
            return not_ready
                .map(|entry| format_error(exchange, &entry.error))
                .ok_or(errors);
        }
    };
    let operation = document::operation(&document, parameters.operation_name.as_deref())?;
    if operation.is_subscription() {
        let message = "a subscription needs a WebSocket to this URL, with the subprotocol graphql-transport-ws";
        return Err(GraphqlError::at(Error::bad_request(message), None).into());
    }
    if operation.is_mutation() && exchange.is_get_or_head() {
        return Ok(wrong_method(exchange, "POST", "a mutation"));
    }
    if parameters.bulk && !operation.is_mutation() {
        let error = body::too_large(caprail_model::limits::BODY_BYTES);
        return Ok(format_error(exchange, &error));
    }
    let prepared = prepare::operation(cache, &document, operation, parameters.variables)?;
    let outcome = execute::execute(session, prepared, accept::numbers(exchange.headers())).await;
    Ok(response::executed(exchange, outcome))
}

fn wrong_method(exchange: &Exchange, allowed: &str, what: &str) -> Reply {
    let message = format!(
        "{} is not allowed for {what}; use {allowed}",
        exchange.method()
    );
    let error = Error::new(ErrorKind::MethodNotAllowed, message);
    reply::with_header(format_error(exchange, &error), ALLOW, allowed)
}

/// No form can send JSON's media type, so no other site can post with a browser's credentials.
fn wrong_media_type(exchange: &Exchange) -> Reply {
    let error = Error::bad_request("a GraphQL POST must have Content-Type: application/json");
    let mut reply = format_error(exchange, &error);
    *reply.status_mut() = StatusCode::UNSUPPORTED_MEDIA_TYPE;
    reply
}
