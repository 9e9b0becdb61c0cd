//! GraphQL over a WebSocket, by the `graphql-transport-ws` protocol. It carries queries and mutations too.

use std::convert::Infallible;

use async_stream::stream;
use caprail_model::{Error, Events, Name, Record, Result, Value};
use futures::StreamExt;
use futures::stream::BoxStream;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::json;

use super::cache::SchemaCache;
use super::error::GraphqlError;
use super::parameters::Parameters;
use super::subscription::{self, EventProjection};
use super::{document, execute, prepare, response};
use crate::http::websocket::{self, Closed, Output, Socket};
use crate::http::{Exchange, Reply, SessionFactory, credential};

const SUBPROTOCOL: &str = "graphql-transport-ws";

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    let upgrade = websocket::upgrade(exchange).await?.protocols([SUBPROTOCOL]);
    if upgrade.selected_protocol().is_none() {
        return Err(Error::bad_request(format!(
            "ask for the subprotocol {SUBPROTOCOL}"
        )));
    }
    let sessions = exchange.session_factory()?;
    Ok(upgrade.on_upgrade(async move |socket| {
        let Err(Closed) = serve_messages(&mut Socket::new(socket), sessions).await;
    }))
}

async fn serve_messages(
    socket: &mut Socket,
    mut sessions: SessionFactory,
) -> Result<Infallible, Closed> {
    let mut acknowledged = false;
    loop {
        let message = match acknowledged {
            true => socket.receive().await?,
            false => socket.first_message().await?,
        };
        let Value::Record(mut members) = message else {
            return Err(socket.close(4400, "a message must be a JSON object").await);
        };
        let payload = members.remove("payload").unwrap_or_default();
        let text = |name| members.get(name).and_then(Value::as_str);
        match (text("type"), text("id")) {
            (Some("connection_init"), _) if acknowledged => {
                return Err(socket.close(4429, "Too many initialisation requests").await);
            }
            (Some("connection_init"), _) => {
                let opened = async {
                    sessions.credential = credential_in(&payload)?.or(sessions.credential.take());
                    sessions.name_tenant(tenants_in(&payload))?;
                    sessions.open_first().await
                };
                socket.admit(opened.await).await?;
                socket
                    .send([json!({"type": "connection_ack"}).to_string()])
                    .await?;
                acknowledged = true;
            }
            (Some("ping"), _) => socket.send([json!({"type": "pong"}).to_string()]).await?,
            (Some("pong"), _) => {}
            _ if !acknowledged => return Err(socket.close(4401, "Unauthorized").await),
            (Some("complete"), Some(id)) => socket.cancel(id),
            (Some("subscribe"), Some(id)) if socket.is_running(id) => {
                return Err(socket
                    .close(4409, &format!("Subscriber for {id} already exists"))
                    .await);
            }
            (Some("subscribe"), Some(id)) => {
                if let Err(error) = socket.start(
                    id.into(),
                    run_operation(sessions.clone(), id.into(), payload),
                ) {
                    socket
                        .send([error_message(
                            &sessions,
                            id,
                            &[GraphqlError::at(error, None)],
                        )])
                        .await?;
                }
            }
            _ => {
                return Err(socket
                    .close(4400, "the message has no known type, or lacks its id")
                    .await);
            }
        }
    }
}

/// Clients put the usual headers in the payload, or in its `headers`.
fn headers_in(payload: &Value) -> impl Iterator<Item = (&Name, &Value)> {
    fn members(value: &Value) -> impl Iterator<Item = (&Name, &Value)> {
        let record = match value {
            Value::Record(record) => Some(record.iter()),
            _ => None,
        };
        record.into_iter().flatten()
    }
    let nested = members(payload).filter(|(name, _)| *name == "headers");
    members(payload).chain(nested.flat_map(|(_, it)| members(it)))
}

/// In `X-Tenant`, or in a bare `tenant`.
fn tenants_in(payload: &Value) -> impl Iterator<Item = &Value> {
    let names_tenant =
        |name: &Name| matches!(name.to_ascii_lowercase().as_str(), "x-tenant" | "tenant");
    headers_in(payload).filter_map(move |(name, value)| names_tenant(name).then_some(value))
}

/// In the usual headers, or in a bare `token`.
fn credential_in(payload: &Value) -> Result<Option<std::sync::Arc<str>>> {
    let mut headers = HeaderMap::new();
    for (name, value) in headers_in(payload) {
        let name = match name.to_ascii_lowercase().as_str() {
            _ if value.is_null() => continue,
            "authorization" => http::header::AUTHORIZATION,
            "x-api-key" | "token" => HeaderName::from_static("x-api-key"),
            _ => continue,
        };
        let unreadable = |_| {
            Error::new(
                caprail_model::ErrorKind::Unauthorized,
                "the credential is not one line of text",
            )
        };
        headers.append(
            name,
            HeaderValue::from_str(&value.to_text()).map_err(unreadable)?,
        );
    }
    Ok(credential::of(&headers)?.map(Into::into))
}

enum Started {
    Completed(Vec<u8>),
    Subscribed(Events, EventProjection),
}

fn run_operation(sessions: SessionFactory, id: Name, payload: Value) -> BoxStream<'static, Output> {
    Box::pin(stream! {
        let errors = match Box::pin(start(&sessions, payload)).await {
            Err(errors) => errors,
            Ok(Started::Completed(result)) => {
                yield Output::More(vec![next_message(&id, &result)]);
                Vec::new()
            }
            Ok(Started::Subscribed(mut events, projection)) => loop {
                let Some(batch) = events.next().await else { break Vec::new() };
                let results = batch.and_then(|batch| {
                    let results = batch.into_iter().filter_map(|event| projection.result(event, sessions.numbers));
                    results.map(|result| Ok(next_message(&id, &result?))).collect()
                });
                match results {
                    Ok(results) => yield Output::More(results),
                    Err(error) => break GraphqlError::at(error, None).into(),
                }
            },
        };
        yield Output::Last(match errors.is_empty() {
            true => json!({"id": id, "type": "complete"}).to_string(),
            false => error_message(&sessions, &id, &errors),
        });
    })
}

async fn start(sessions: &SessionFactory, payload: Value) -> Result<Started, Vec<GraphqlError>> {
    let unlocated = |error| GraphqlError::at(error, None);
    let session = sessions.open().await.map_err(unlocated)?;
    let cache = SchemaCache::of(session.surface()).map_err(unlocated)?;
    let members = match payload {
        Value::Record(members) => *members,
        _ => Record::default(),
    };
    let parameters = Parameters::new(members, false).map_err(unlocated)?;
    let document = cache.document(&parameters.query)?;
    let operation = document::operation(&document, parameters.operation_name.as_deref())?;
    if operation.is_subscription() {
        let (watch, projection) =
            subscription::prepare(&cache, &document, operation, parameters.variables)?;
        let events = session.watch(watch).await.map_err(unlocated)?;
        return Ok(Started::Subscribed(events, projection));
    }
    let prepared = prepare::operation(&cache, &document, operation, parameters.variables)?;
    let outcome = execute::execute(session.as_ref(), prepared, sessions.numbers).await;
    Ok(Started::Completed(response::result(
        &sessions.request_id,
        outcome,
    )))
}

fn next_message(id: &str, result: &[u8]) -> String {
    let (id, result) = (json!(id), String::from_utf8_lossy(result));
    format!(r#"{{"id":{id},"type":"next","payload":{result}}}"#)
}

fn error_message(sessions: &SessionFactory, id: &str, errors: &[GraphqlError]) -> String {
    json!({"id": id, "type": "error", "payload": response::errors_json(&sessions.request_id, errors)})
        .to_string()
}
