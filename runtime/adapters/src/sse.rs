//! Server-Sent Events: an entity's changes, chosen with REST's options.

use caprail_model::{
    Error, Event, EventKind, Numbers, Record, Result, Session, Surface, Verb, Watch,
};
use futures::TryStreamExt;
use http::Method;
use serde_json::json;

use crate::field_path::PathRoot;
use crate::http::url::Pair;
use crate::http::{Exchange, Reply, accept, error, error_reply, reply, streaming};
use crate::rest::{filter, options};

const OPTIONS: &[&str] = &[
    "fields", "expand", "filter", "range", "q", "after", "snapshot",
];

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    if exchange.method() != Method::GET {
        return Ok(error_reply::method_not_allowed(exchange, "GET"));
    }
    let segments = exchange.segments()?;
    if segments.is_empty() {
        return Ok(reply::json(discovery(session.surface())));
    }
    let mut watch = watch(session.surface(), &segments.join("/"), exchange.query()?)?;
    // A browser reconnects to the same URL, so the header is the later of the two.
    if let Some(last) = exchange.header("last-event-id").filter(|id| !id.is_empty()) {
        watch.after = Some(last.into());
    }
    let numbers = accept::numbers(exchange.headers());
    let events = match session.watch(watch).await {
        Err(error) if error.kind == caprail_model::ErrorKind::MethodNotAllowed => {
            return Ok(error_reply::with_allow(exchange, &error, ""));
        }
        events => events?,
    };
    let parts = events.map_ok(move |events| encode(&events, numbers));
    Ok(streaming::reply(
        exchange,
        "text/event-stream",
        parts,
        |error| {
            format!(
                "event: error\ndata: {}\n\n",
                error::details_with_message(error)
            )
            .into_bytes()
        },
    ))
}

/// The watch of an Action that the options state.
pub fn watch(surface: &Surface, action: &str, mut pairs: Vec<Pair<'_>>) -> Result<Watch> {
    let action = surface.action(action)?;
    let mut snapshot = false;
    for (name, value) in pairs.extract_if(.., |(name, _)| name == "snapshot") {
        snapshot = filter::flag(&name, &value)?;
    }
    let query = options::read(
        PathRoot { surface, action },
        &pairs,
        OPTIONS,
        &mut Record::default(),
    )?;
    if query.page.after.as_deref() == Some("") {
        return Err(Error::bad_request(
            "after is empty; give the id of an event, or leave it out",
        ));
    }
    Ok(Watch {
        action: action.name.clone(),
        select: query.select,
        filter: query.filter,
        after: query.page.after.map(Into::into),
        snapshot,
    })
}

fn discovery(surface: &Surface) -> String {
    let watchable = (surface.actions.iter()).filter(|it| it.watchable && it.allows(Verb::List));
    let streams: Vec<_> = watchable
        .map(|action| json!({"name": action.name, "description": action.description, "key": action.key}))
        .collect();
    json!({"streams": streams}).to_string()
}

/// A heartbeat has an id and no data, so it moves a client's last id and fires no listener.
fn encode(events: &[Event], numbers: Numbers) -> Vec<u8> {
    let mut out = Vec::with_capacity(256 * events.len());
    for event in events {
        if event.kind == EventKind::Heartbeat {
            out.extend_from_slice(b": heartbeat\n");
        }
        out.extend_from_slice(b"id: ");
        out.extend_from_slice(event.position.as_bytes());
        if event.kind != EventKind::Heartbeat {
            out.extend_from_slice(b"\nevent: ");
            out.extend_from_slice(event.kind.name().as_bytes());
            out.extend_from_slice(b"\ndata: ");
            event.data().write_json(&mut out, numbers);
        }
        out.extend_from_slice(b"\n\n");
    }
    out
}
