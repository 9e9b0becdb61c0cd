//! The body of a POST, as one message or a batch, and the HTTP that answers it.

use caprail_model::{Numbers, Result, Value, limits};
use http::StatusCode;

use super::context::Context;
use super::methods;
use super::revision::{self, Era};
use super::rpc::{self, Call, Failure, Message};
use crate::shape::Writer;
use crate::shell::{Reply, reply};

/// The messages of a batch, which revision 2025-03-26 alone has.
const BATCH: usize = 50;

enum Answer {
    Nothing,
    Json(StatusCode, Vec<u8>),
    Events(String),
}

pub async fn answer(context: &Context<'_>) -> Result<Reply> {
    context.exchange.check_json_label()?;
    let body = context.exchange.body(limits::BODY_BYTES).await?;
    let answer = match Value::from_json(&body) {
        Ok(Value::List(messages)) => batch(context, messages).await,
        Ok(message) => single(context, message).await,
        Err(error) => refused(&Failure::of(rpc::PARSE_ERROR, &error), None),
    };
    Ok(match answer {
        Answer::Nothing => reply::empty(StatusCode::ACCEPTED),
        Answer::Json(status, json) => reply::new(status, reply::JSON, json),
        Answer::Events(events) => reply::new(StatusCode::OK, "text/event-stream", events),
    })
}

async fn single(context: &Context<'_>, message: Value) -> Answer {
    let Call { id, method, params } = match Message::read(message) {
        Message::Call(call) => call,
        Message::Unanswered => return Answer::Nothing,
        Message::Invalid(id, failure) => return refused(&failure, id.as_ref()),
    };
    let era = match revision::era(context.exchange.headers(), &method, &params) {
        Ok(Era::Envelope) if method == "subscriptions/listen" => return listen(&id),
        Ok(era) => era,
        Err(failure) => return refused(&failure, Some(&id)),
    };
    let mut writer = Writer::new(Numbers::Plain, usize::MAX);
    rpc::open_result(&mut writer, &id);
    match methods::answer(context, era, &method, params, &mut writer).await {
        Ok(()) => {
            writer.raw("}}");
            Answer::Json(StatusCode::OK, writer.out)
        }
        // To a client of the earlier revisions, a 404 says that its session has ended.
        Err(failure) if era == Era::Handshake => {
            Answer::Json(StatusCode::OK, failure.answer(Some(&id)))
        }
        Err(failure) => refused(&failure, Some(&id)),
    }
}

async fn batch(context: &Context<'_>, messages: Vec<Value>) -> Answer {
    let invalid = |message: &str| refused(&Failure::new(rpc::INVALID_REQUEST, message), None);
    if !revision::has_batches(context.exchange.headers()) {
        return invalid("only revision 2025-03-26 has batches; send each message alone");
    }
    if !(1..=BATCH).contains(&messages.len()) {
        return invalid(&format!(
            "a batch holds from 1 message to the limit of {BATCH}"
        ));
    }
    let mut answers = Vec::new();
    for message in messages {
        if let Answer::Json(_, json) = single(context, message).await {
            answers.push(json);
        }
    }
    if answers.is_empty() {
        return Answer::Nothing;
    }
    Answer::Json(
        StatusCode::OK,
        [b"[", &answers.join(&b',')[..], b"]"].concat(),
    )
}

/// The server offers no notifications. It tells a listener so by agreeing to none, and then ends the subscription.
fn listen(id: &Value) -> Answer {
    let id = id.to_json();
    let meta = format!(r#""_meta":{{"io.modelcontextprotocol/subscriptionId":{id}}}"#);
    let method = r#""method":"notifications/subscriptions/acknowledged""#;
    let acknowledged = format!(r#"{method},"params":{{{meta},"notifications":{{}}}}"#);
    let ended = format!(r#""id":{id},"result":{{{meta},"resultType":"complete"}}"#);
    let event = |members| format!("data: {{\"jsonrpc\":\"2.0\",{members}}}\n\n");
    Answer::Events(event(acknowledged) + &event(ended))
}

fn refused(failure: &Failure, id: Option<&Value>) -> Answer {
    Answer::Json(failure.status(), failure.answer(id))
}
