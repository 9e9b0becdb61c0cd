//! REST: an Action is a path, an operation a method, and a query its query string.

mod call;
mod columnar;
mod comma_list;
mod csv;
mod discovery;
mod envelope;
mod etag;
mod export;
pub mod filter;
mod functions;
mod openapi;
pub mod options;
mod read;
mod routes;
mod write;

use caprail_model::{ActionKind, Error, ErrorKind, Result, Session, Verb};
use http::Method;

use crate::http::{Exchange, Reply, accept, error_reply, reply};
use call::Call;
use routes::{Routes, Target};

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    let surface = session.surface();
    let segments: Vec<&str> = exchange.raw_segments().collect();
    match segments[..] {
        [] | ["openapi.json"] if !exchange.is_get_or_head() => {
            Ok(error_reply::method_not_allowed(exchange, "GET, HEAD"))
        }
        [] => Ok(reply::json(discovery::document(surface))),
        ["openapi.json"] => Ok(reply::json(openapi::document(exchange, surface))),
        _ => {
            let call = Call {
                exchange,
                session: &session,
                target: Routes::of(surface).find(surface, &segments)?,
                numbers: accept::numbers(exchange.headers()),
            };
            match call.target.function_route {
                Some(function_route) => Box::pin(functions::serve(&call, function_route)).await,
                None => dispatch(&call).await,
            }
        }
    }
}

async fn dispatch(call: &Call<'_>) -> Result<Reply> {
    let method = match call.exchange.method() {
        &Method::HEAD => &Method::GET,
        other => other,
    };
    // An operation that the caller may not use is still sent: the pipeline knows why not, and audits the rejection.
    let outcome = match handler(&call.target, method) {
        Some(Handler::Verb(Verb::List)) => read::list(call).await,
        Some(Handler::Verb(Verb::Get)) => read::get(call).await,
        Some(Handler::Verb(Verb::Create)) => Box::pin(write::create(call)).await,
        Some(Handler::Verb(Verb::Update)) => Box::pin(write::update(call)).await,
        Some(Handler::Verb(Verb::Delete)) => Box::pin(write::delete(call)).await,
        Some(Handler::Run) => Box::pin(write::run(call)).await,
        None => Err(Error::new(ErrorKind::MethodNotAllowed, "")),
    };
    match outcome {
        Err(error) if error.kind != ErrorKind::Forbidden && !allows(&call.target, method) => Ok(
            error_reply::method_not_allowed(call.exchange, &allowed(&call.target)),
        ),
        // The source refused it, for example because a view takes no writes.
        Err(error) if error.kind == ErrorKind::MethodNotAllowed => {
            Ok(error_reply::with_allow(call.exchange, &error, "GET, HEAD"))
        }
        outcome => outcome,
    }
}

enum Handler {
    Verb(Verb),
    Run,
}

fn handler(target: &Target<'_>, method: &Method) -> Option<Handler> {
    use ActionKind::{Command, Entity, Rows, Single};
    let verb = match (&target.action.kind, target.key.is_some(), method) {
        (Entity(_) | Rows, false, &Method::GET) => Verb::List,
        (Entity(_), true, &Method::GET) | (Single, _, &Method::GET) => Verb::Get,
        (Entity(_), false, &Method::POST) => Verb::Create,
        (Entity(_), true, &Method::PUT | &Method::PATCH) => Verb::Update,
        (Entity(_), true, &Method::DELETE) => Verb::Delete,
        (Command, _, &Method::POST) => return Some(Handler::Run),
        _ => return None,
    };
    Some(Handler::Verb(verb))
}

fn allows(target: &Target<'_>, method: &Method) -> bool {
    match handler(target, method) {
        Some(Handler::Verb(verb)) => target.action.accepts(verb),
        handler => handler.is_some(),
    }
}

/// The value of `Allow`.
fn allowed(target: &Target<'_>) -> String {
    let methods = [
        (Method::GET, "GET, HEAD"),
        (Method::POST, "POST"),
        (Method::PUT, "PUT"),
        (Method::PATCH, "PATCH"),
        (Method::DELETE, "DELETE"),
    ];
    let allowed = methods.iter().filter(|(method, _)| allows(target, method));
    allowed
        .map(|(_, names)| *names)
        .collect::<Vec<_>>()
        .join(", ")
}
