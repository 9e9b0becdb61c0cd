//! Answers and their statuses, by the GraphQL over HTTP specification.

use caprail_model::Error;
use http::StatusCode;
use http::header::ACCEPT;
use serde_json::json;

use super::error::Fault;
use super::execute::Outcome;
use crate::shell::{Exchange, Reply, accept, error, error_reply, reply};

const GRAPHQL_RESPONSE: &str = "application/graphql-response+json";

/// A failure of the exchange itself, such as a wrong credential, under its own status.
pub fn refuse(exchange: &Exchange, error: &Error) -> Reply {
    let body = json!({"errors": [Fault::at(error.clone(), None).to_json()]});
    error_reply::new(exchange, error, media_type(exchange), body.to_string())
}

/// A well-formed request whose operation could not start. Older clients read errors only from a 200.
pub fn rejected(exchange: &Exchange, faults: &[Fault]) -> Reply {
    let media_type = media_type(exchange);
    let status = match media_type {
        GRAPHQL_RESPONSE => StatusCode::BAD_REQUEST,
        _ => StatusCode::OK,
    };
    let body = json!({"errors": errors(exchange.request_id(), faults)});
    reply::new(status, media_type, body.to_string())
}

/// An operation that ran. One that got nowhere for a passing reason is refused, so that clients know to try again.
pub fn executed(exchange: &Exchange, outcome: Outcome) -> Reply {
    let passing = |fault: &Fault| fault.error.retry_after.is_some();
    if let Some(first) = outcome.faults.first()
        && !outcome.answered
        && outcome.faults.iter().all(passing)
    {
        return refuse(exchange, &first.error);
    }
    let body = result(exchange.request_id(), outcome);
    reply::new(StatusCode::OK, media_type(exchange), body)
}

/// The data, and the errors if there are any.
pub fn result(
    request_id: &str,
    Outcome {
        mut body, faults, ..
    }: Outcome,
) -> Vec<u8> {
    if !faults.is_empty() {
        body.extend_from_slice(format!(r#","errors":{}"#, errors(request_id, &faults)).as_bytes());
    }
    body.push(b'}');
    body
}

pub fn errors(request_id: &str, faults: &[Fault]) -> serde_json::Value {
    for fault in faults {
        error::log(request_id, &fault.error);
    }
    faults.iter().map(Fault::to_json).collect()
}

/// The newer type goes only to a client that names it.
fn media_type(exchange: &Exchange) -> &'static str {
    let named = |header: &&str| header.contains(GRAPHQL_RESPONSE);
    (exchange.header(ACCEPT).filter(named))
        .and_then(|_| accept::choose(exchange.headers(), &[GRAPHQL_RESPONSE, reply::JSON]))
        .unwrap_or(reply::JSON)
}
