//! GraphQL over HTTP.
//!
//! There are no resolvers. Each root field, with all that is nested in it, becomes one canonical request, and its
//! records are written straight into the answer. `apollo-compiler` parses, validates and introspects.

mod answer;
mod api;
mod collect;
mod document;
mod error;
mod execute;
mod introspect;
mod limits;
mod parameters;
mod plan;
mod roots;
mod schema;
mod select;
mod socket;
mod subscription;
mod values;

use caprail_model::{Error, ErrorKind, Result, Session};
use http::header::{ALLOW, UPGRADE};
use http::{Method, StatusCode};

use crate::shell::{Exchange, Reply, accept, body, reply};
use api::Api;
use error::Fault;
use parameters::Parameters;

pub use answer::refuse;

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    if exchange
        .header(UPGRADE)
        .is_some_and(|to| to.eq_ignore_ascii_case("websocket"))
    {
        return Box::pin(socket::serve(exchange)).await;
    }
    let session = exchange.open().await?;
    let api = Api::of(session.surface())?;
    let mut segments = exchange.raw_segments();
    let parameters = match (segments.next(), segments.next()) {
        (None, _) if exchange.reads() => Parameters::from_url(exchange)?,
        (None, _) if exchange.method() != Method::POST => {
            return Ok(wrong_method(exchange, "GET, POST", "GraphQL"));
        }
        (None, _) if exchange.media_type().as_deref() != Some(reply::JSON) => {
            return Ok(wrong_media_type(exchange));
        }
        (None, _) => Parameters::from_body(exchange, api.body_limit()).await?,
        (Some("schema.graphql"), None) if exchange.reads() => {
            let text = api.published()?.to_string();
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
    run(exchange, &session, &api, parameters)
        .await
        .or_else(|faults| Ok(answer::rejected(exchange, &faults)))
}

/// An `Err` is a request error: nothing has run.
async fn run(
    exchange: &Exchange,
    session: &dyn Session,
    api: &Api,
    parameters: Parameters,
) -> Result<Reply, Vec<Fault>> {
    let document = match api.document(&parameters.query) {
        Ok(document) => document,
        Err(faults) => {
            let withheld = faults.iter().find(|fault| fault.withheld);
            return withheld
                .map(|fault| refuse(exchange, &fault.error))
                .ok_or(faults);
        }
    };
    let operation = document::operation(&document, parameters.operation_name.as_deref())?;
    if operation.is_subscription() {
        let message = "a subscription needs a WebSocket to this URL, with the subprotocol graphql-transport-ws";
        return Err(Fault::at(Error::bad_request(message), None).into());
    }
    if operation.is_mutation() && exchange.reads() {
        return Ok(wrong_method(exchange, "POST", "a mutation"));
    }
    if parameters.bulk && !operation.is_mutation() {
        let error = body::too_large(caprail_model::limits::BODY_BYTES);
        return Ok(refuse(exchange, &error));
    }
    let plan = plan::plan(api, &document, operation, parameters.variables)?;
    let outcome = execute::execute(session, plan, accept::numbers(exchange.headers())).await;
    Ok(answer::executed(exchange, outcome))
}

fn wrong_method(exchange: &Exchange, allowed: &str, what: &str) -> Reply {
    let message = format!(
        "{} is not allowed for {what}; use {allowed}",
        exchange.method()
    );
    let error = Error::new(ErrorKind::MethodNotAllowed, message);
    reply::with_header(refuse(exchange, &error), ALLOW, allowed)
}

/// No form can send JSON's media type, so no other site can post with a browser's credentials.
fn wrong_media_type(exchange: &Exchange) -> Reply {
    let error = Error::bad_request("a GraphQL POST must have Content-Type: application/json");
    let mut reply = refuse(exchange, &error);
    *reply.status_mut() = StatusCode::UNSUPPORTED_MEDIA_TYPE;
    reply
}
