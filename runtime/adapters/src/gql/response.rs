//! Responses and their statuses, by the GraphQL over HTTP specification.

use caprail_model::Error;
use http::StatusCode;
use http::header::ACCEPT;
use serde_json::json;

use super::error::GraphqlError;
use super::execute::ExecutionResult;
use crate::http::{Exchange, Reply, accept, error, error_reply, reply};

const GRAPHQL_RESPONSE: &str = "application/graphql-response+json";

/// A failure of the exchange itself, such as a wrong credential, under its own status.
pub fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    let body = json!({"errors": [GraphqlError::at(error.clone(), None).to_json()]});
    error_reply::new(exchange, error, media_type(exchange), body.to_string())
}

/// A well-formed request whose operation could not start. Older clients read errors only from a 200.
pub fn rejected(exchange: &Exchange, errors: &[GraphqlError]) -> Reply {
    let media_type = media_type(exchange);
    let status = match media_type {
        GRAPHQL_RESPONSE => StatusCode::BAD_REQUEST,
        _ => StatusCode::OK,
    };
    let body = json!({"errors": errors_json(exchange.request_id(), errors)});
    reply::new(status, media_type, body.to_string())
}

/// An operation that ran. If every request failed with a transient error, it gets that status, so that clients retry.
pub fn executed(exchange: &Exchange, outcome: ExecutionResult) -> Reply {
    let transient = |entry: &GraphqlError| entry.error.retry_after.is_some();
    if let Some(first) = outcome.errors.first()
        && !outcome.any_succeeded
        && outcome.errors.iter().all(transient)
    {
        return format_error(exchange, &first.error);
    }
    let body = result(exchange.request_id(), outcome);
    reply::new(StatusCode::OK, media_type(exchange), body)
}

/// The data, and the errors if there are any.
pub fn result(
    request_id: &str,
    ExecutionResult {
        mut body, errors, ..
    }: ExecutionResult,
) -> Vec<u8> {
    if !errors.is_empty() {
        body.extend_from_slice(
            format!(r#","errors":{}"#, errors_json(request_id, &errors)).as_bytes(),
        );
    }
    body.push(b'}');
    body
}

pub fn errors_json(request_id: &str, errors: &[GraphqlError]) -> serde_json::Value {
    for entry in errors {
        error::log(request_id, &entry.error);
    }
    errors.iter().map(GraphqlError::to_json).collect()
}

/// The newer type goes only to a client that names it.
fn media_type(exchange: &Exchange) -> &'static str {
    let named = |header: &&str| header.contains(GRAPHQL_RESPONSE);
    (exchange.header(ACCEPT).filter(named))
        .and_then(|_| accept::choose(exchange.headers(), &[GRAPHQL_RESPONSE, reply::JSON]))
        .unwrap_or(reply::JSON)
}
