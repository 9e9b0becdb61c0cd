//! The body of a POST, as one message or a batch, and its HTTP response.

use caprail_model::{Numbers, Result, Value, limits};
use http::StatusCode;

use super::context::Context;
use super::methods;
use super::protocol_version::{self, Lifecycle};
use super::rpc::{self, Message, RpcError, RpcRequest};
use crate::arguments::JsonWriter;
use crate::http::{Reply, reply};

/// The messages of a batch, which revision 2025-03-26 alone has.
const BATCH: usize = 50;

enum MessageResponse {
    Accepted,
    Json(StatusCode, Vec<u8>),
    Events(String),
}

pub async fn handle(context: &Context<'_>) -> Result<Reply> {
    context.exchange.check_json_content_type()?;
    let body = context.exchange.body(limits::BODY_BYTES).await?;
    let response = match Value::from_json(&body) {
        Ok(Value::List(messages)) => batch(context, messages).await,
        Ok(message) => single(context, message).await,
        Err(error) => error_response(&RpcError::of(rpc::PARSE_ERROR, &error), None),
    };
    Ok(match response {
        MessageResponse::Accepted => reply::empty(StatusCode::ACCEPTED),
        MessageResponse::Json(status, json) => reply::new(status, reply::JSON, json),
        MessageResponse::Events(events) => reply::new(StatusCode::OK, "text/event-stream", events),
    })
}

async fn single(context: &Context<'_>, message: Value) -> MessageResponse {
    let RpcRequest { id, method, params } = match Message::read(message) {
        Message::Request(request) => request,
        Message::Ignored => return MessageResponse::Accepted,
        Message::Invalid(id, rpc_error) => return error_response(&rpc_error, id.as_ref()),
    };
    let lifecycle = match protocol_version::lifecycle(context.exchange.headers(), &method, &params)
    {
        Ok(Lifecycle::Stateless) if method == "subscriptions/listen" => return listen(&id),
        Ok(lifecycle) => lifecycle,
        Err(rpc_error) => return error_response(&rpc_error, Some(&id)),
    };
    let mut writer = JsonWriter::new(Numbers::Plain, usize::MAX);
    rpc::open_result(&mut writer, &id);
    match methods::handle(context, lifecycle, &method, params, &mut writer).await {
        Ok(()) => {
            writer.raw("}}");
            MessageResponse::Json(StatusCode::OK, writer.out)
        }
        // To a client of the earlier revisions, a 404 says that its session has ended.
        Err(rpc_error) if lifecycle == Lifecycle::Handshake => {
            MessageResponse::Json(StatusCode::OK, rpc_error.to_response(Some(&id)))
        }
        Err(rpc_error) => error_response(&rpc_error, Some(&id)),
    }
}

async fn batch(context: &Context<'_>, messages: Vec<Value>) -> MessageResponse {
    let invalid =
        |message: &str| error_response(&RpcError::new(rpc::INVALID_REQUEST, message), None);
    if !protocol_version::has_batches(context.exchange.headers()) {
        return invalid("only revision 2025-03-26 has batches; send each message alone");
    }
    if !(1..=BATCH).contains(&messages.len()) {
        return invalid(&format!(
            "a batch holds from 1 message to the limit of {BATCH}"
        ));
    }
    let mut responses = Vec::new();
    for message in messages {
        if let MessageResponse::Json(_, json) = single(context, message).await {
            responses.push(json);
        }
    }
    if responses.is_empty() {
        return MessageResponse::Accepted;
    }
    MessageResponse::Json(
        StatusCode::OK,
        [b"[", &responses.join(&b',')[..], b"]"].concat(),
    )
}

/// The server offers no notifications. It tells a listener so by agreeing to none, and then ends the subscription.
fn listen(id: &Value) -> MessageResponse {
    let id = id.to_json();
    let meta = format!(r#""_meta":{{"io.modelcontextprotocol/subscriptionId":{id}}}"#);
    let method = r#""method":"notifications/subscriptions/acknowledged""#;
    let acknowledged = format!(r#"{method},"params":{{{meta},"notifications":{{}}}}"#);
    let ended = format!(r#""id":{id},"result":{{{meta},"resultType":"complete"}}"#);
    let event = |members| format!("data: {{\"jsonrpc\":\"2.0\",{members}}}\n\n");
    MessageResponse::Events(event(acknowledged) + &event(ended))
}

fn error_response(rpc_error: &RpcError, id: Option<&Value>) -> MessageResponse {
    MessageResponse::Json(rpc_error.status(), rpc_error.to_response(id))
}
