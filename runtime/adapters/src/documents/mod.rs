//! The `docs` protocol: JSON documents by their paths, with queries, watches and replication.

mod body;

use caprail_model::documents::{Edit, Operation, Response};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Event, Record, Result, Session, Surface, Value, limits};
use futures::TryStreamExt;
use http::{Method, StatusCode};
use serde_json::json;

use crate::http::{Exchange, Reply, error_reply, reply, streaming};
use body::ROUTES;

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    let route = exchange.segments()?.join("/");
    if route.is_empty() && exchange.is_get_or_head() {
        return Ok(reply::json(discovery(session.surface())));
    }
    let Some((_, read)) = ROUTES.iter().find(|(name, _)| *name == route) else {
        let names = ROUTES.map(|(name, _)| name);
        let (all, hint) = (names.join(", "), did_you_mean(&route, names));
        return Err(Error::not_found(format!(
            "no route '{route}' among {all}{hint}"
        )));
    };
    if exchange.method() != Method::POST {
        let error = Error::new(
            caprail_model::ErrorKind::MethodNotAllowed,
            "send a POST with a JSON body",
        );
        return Ok(reply::with_header(
            format_error(exchange, &error),
            http::header::ALLOW,
            "POST",
        ));
    }
    let limit = match route.as_str() {
        "replication/push" => limits::BULK_BODY_BYTES,
        _ => limits::BODY_BYTES,
    };
    let request = read(&exchange.json(limit).await?)?;
    let deletes = matches!(request.operation, Operation::Write(_, Edit::Delete, _));
    let pulls = matches!(request.operation, Operation::Pull { .. });
    let list =
        |documents: Vec<Record>| Value::List(documents.into_iter().map(Value::from).collect());
    let (status, record) = match session.documents(request).await? {
        Response::Document { .. } if deletes => return Ok(reply::empty(StatusCode::NO_CONTENT)),
        Response::Document {
            document,
            created: true,
        } => (StatusCode::CREATED, document),
        Response::Document { document, .. } => (StatusCode::OK, document),
        Response::Page { documents, next } => {
            let next = (
                if pulls { "checkpoint" } else { "next" },
                next.map(Value::Text).into(),
            );
            (
                StatusCode::OK,
                Record::from_iter([("documents", list(documents)), next]),
            )
        }
        Response::Conflicts(documents) => (
            StatusCode::OK,
            Record::from_iter([("conflicts", list(documents))]),
        ),
        Response::Events(events) => {
            let lines =
                events.map_ok(|events| events.into_iter().map(line).collect::<String>().into());
            return Ok(streaming::reply(
                exchange,
                "application/x-ndjson",
                lines,
                |error| {
                    let line = json!({"type": "error", "code": error.kind.code(), "message": error.message});
                    format!("{line}\n").into()
                },
            ));
        }
    };
    Ok(reply::new(
        status,
        reply::JSON,
        Value::from(record).to_json(),
    ))
}

pub fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    let body = json!({"code": error.kind.code(), "message": error.message});
    error_reply::new(exchange, error, reply::JSON, body.to_string())
}

fn discovery(surface: &Surface) -> String {
    let collections = surface.collections.iter();
    let collections: Vec<_> = collections
        .map(|it| json!({"name": it.action, "pattern": it.pattern, "writable": it.writable}))
        .collect();
    json!({"collections": collections}).to_string()
}

fn line(event: Event) -> String {
    let document = (!event.row.is_empty()).then(|| ("document", event.row.into()));
    let members = [
        ("type", event.kind.name().into()),
        ("position", Value::Text(event.position)),
    ];
    Value::from(members.into_iter().chain(document).collect::<Record>()).to_json() + "\n"
}
