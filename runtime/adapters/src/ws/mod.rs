//! One WebSocket for subscriptions and for calls of any Action, in JSON frames `{id, type, payload}`.

mod call;

use async_stream::try_stream;
use caprail_model::{Error, Event, Name, Numbers, Record, Response, Result, Value};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use crate::http::websocket::{self, Closed, Output, Socket};
use crate::http::{Exchange, Reply, SessionFactory, error};
use crate::json_object::JsonObject;
use crate::{sse, written_row};

/// The rows in one frame.
const BATCH: usize = 500;

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    if exchange.raw_segments().next().is_some() {
        let root = exchange.base_path();
        return Err(Error::not_found(format!("the WebSocket is at {root}")));
    }
    let (upgrade, mut sessions) = (
        websocket::upgrade(exchange).await?,
        exchange.session_factory()?,
    );
    // A credential in the handshake is checked at once, so that a wrong one gets its status.
    let session = match sessions.credential {
        Some(_) => Some(sessions.open_first().await?),
        None => None,
    };
    Ok(upgrade.on_upgrade(async move |socket| {
        let mut socket = Socket::new(socket);
        if let Some(session) = session {
            let _ = socket.admit(Ok(session)).await;
        }
        let Err(Closed) = serve_messages(&mut socket, sessions).await;
    }))
}

async fn serve_messages(
    socket: &mut Socket,
    mut sessions: SessionFactory,
) -> Result<std::convert::Infallible, Closed> {
    let mut admitted = sessions.credential.is_some();
    loop {
        let message = match admitted {
            true => socket.receive().await?,
            false => socket.first_message().await?,
        };
        let (id, kind, payload) = match read(&message) {
            Ok(frame) => frame,
            Err(error) => return Err(socket.close_with_error(&error).await),
        };
        if kind == "auth"
            && !admitted
            && let Err(error) = read_auth(&mut sessions, payload)
        {
            return Err(socket.close_with_error(&error).await);
        }
        if !std::mem::replace(&mut admitted, true) {
            socket.admit(sessions.open_first().await).await?;
            if kind == "auth" {
                socket.send([frame(id, "complete", Value::Null)]).await?;
                continue;
            }
        }
        match handle_frame(socket, &sessions, id, kind, payload) {
            Ok(response) => socket.send(response).await?,
            Err(error) => socket.send([error_frame(id, &error)]).await?,
        }
    }
}

fn read_auth(sessions: &mut SessionFactory, payload: &Value) -> Result<()> {
    let payload = JsonObject::of(payload, "the payload", &["token", "tenant"])?;
    sessions.credential = payload.text("token")?.map(Into::into);
    sessions.name_tenant(payload.get("tenant"))
}

/// A frame's id, type and payload.
fn read(message: &Value) -> Result<(&Value, &str, &Value)> {
    let frame = JsonObject::of(message, "a frame", &["id", "type", "payload"])?;
    let member = |name| frame.get(name).unwrap_or(&Value::Null);
    Ok((
        member("id"),
        frame.required("type", "such as subscribe or call")?,
        member("payload"),
    ))
}

/// Returns the response, if there is one at once.
fn handle_frame(
    socket: &mut Socket,
    sessions: &SessionFactory,
    id: &Value,
    kind: &str,
    payload: &Value,
) -> Result<Option<String>> {
    let name = Name::from(id.to_json());
    let frames = match kind {
        "ping" => return Ok(Some(frame(id, "pong", Value::Null))),
        "cancel" => {
            socket.cancel(&name);
            return Ok(Some(frame(id, "complete", Value::Null)));
        }
        "subscribe" => subscribe(sessions.clone(), id.clone(), payload.clone()),
        "call" => call(sessions.clone(), id.clone(), payload.clone()),
        "auth" => {
            return Err(Error::bad_request(
                "the caller is known already; auth can only be the first frame",
            ));
        }
        _ => {
            let known = "auth, subscribe, call, cancel and ping";
            return Err(Error::bad_request(format!(
                "no type '{kind:.60}' among {known}"
            )));
        }
    };
    if !matches!(id, Value::Text(_) | Value::Integer(_)) || socket.is_running(&name) {
        return Err(Error::bad_request(
            "an operation needs an id, a string or an integer, that is not in use",
        ));
    }
    let (id, request_id) = (id.clone(), sessions.request_id.clone());
    let outputs = frames.map(move |output| {
        output.unwrap_or_else(|error| {
            error::log(&request_id, &error);
            Output::Last(error_frame(&id, &error))
        })
    });
    socket.start(name, outputs.boxed()).map(|()| None)
}

fn subscribe(
    sessions: SessionFactory,
    id: Value,
    payload: Value,
) -> BoxStream<'static, Result<Output>> {
    Box::pin(try_stream! {
        let mut events = Box::pin(async {
            let session = sessions.open().await?;
            let payload = JsonObject::of(&payload, "the payload", &["action", "options"])?;
            let action = payload.required("action", "the name of an Action")?;
            session.watch(sse::watch(session.surface(), action, call::options(&payload)?)?).await
        }).await?;
        while let Some(batch) = events.try_next().await? {
            yield Output::More(batch.into_iter().map(|event| event_frame(&id, event, sessions.numbers)).collect());
        }
    })
}

fn event_frame(id: &Value, event: Event, numbers: Numbers) -> String {
    let Event {
        kind,
        position,
        key,
        row,
    } = event;
    let records = [("key", key), ("row", row)]
        .into_iter()
        .filter(|(_, it)| !it.is_empty());
    let members = records.map(|(name, record)| (name, Value::from(record)));
    let payload = [("position", Value::Text(position))]
        .into_iter()
        .chain(members);
    frame_of_rows(id, kind.name(), payload.collect::<Record>().into(), numbers)
}

fn call(sessions: SessionFactory, id: Value, payload: Value) -> BoxStream<'static, Result<Output>> {
    Box::pin(try_stream! {
        let session = sessions.open().await?;
        let request = call::request(session.surface(), &payload)?;
        let values = |rows: Vec<Record>| Vec::from_iter(rows.into_iter().map(Value::from));
        let whole = |rows| futures::stream::iter([Ok(rows)]).boxed();
        let count = |count: u64| Value::Integer(count.cast_signed());
        let (mut batches, summary): (_, Vec<(&str, Value)>) = match session.execute(request).await? {
            Response::Stream(rows) => (rows.batches.map_ok(values).boxed(), vec![]),
            Response::Page(page) => {
                (whole(values(page.rows)), vec![("next", page.next.into()), ("total", page.total.map(count).into())])
            }
            Response::Row(row) if row.is_unreadable() => (whole(vec![Value::Null]), vec![]),
            Response::Row(row) => (whole(vec![row.record.into()]), Vec::from_iter(row.version.map(|it| ("version", it.0.into())))),
            Response::Created(rows) => (whole(written_row::values(rows)), vec![]),
            Response::Outcome { affected, rows } => (whole(values(rows)), vec![("affected", count(affected))]),
            Response::Text(text) => (whole(vec![]), vec![("text", text.into())]),
            Response::Steps(_) => Err(Error::internal("a call asks for no steps"))?,
        };
        while let Some(rows) = batches.try_next().await? {
            let mut rows = rows.into_iter();
            while rows.len() > 0 {
                let batch = Value::List(rows.by_ref().take(BATCH).collect());
                yield Output::More(vec![frame_of_rows(&id, "rows", batch, sessions.numbers)]);
            }
        }
        yield Output::Last(frame(&id, "complete", Record::from_iter(summary).into()));
    })
}

fn frame(id: &Value, kind: &str, payload: Value) -> String {
    frame_of_rows(id, kind, payload, Numbers::Plain)
}

fn frame_of_rows(id: &Value, kind: &str, payload: Value, numbers: Numbers) -> String {
    let head = format!(r#"{{"id":{},"type":"{kind}","payload":"#, id.to_json());
    let mut frame = head.into_bytes();
    payload.write_json(&mut frame, numbers);
    frame.push(b'}');
    String::from_utf8(frame).unwrap_or_default()
}

fn error_frame(id: &Value, error: &Error) -> String {
    frame(
        id,
        "error",
        Value::Json(error::details_with_message(error).to_string().into()),
    )
}
