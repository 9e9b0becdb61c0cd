//! A function's three routes, below its path. Their responses have no envelope.

use caprail_model::{Error, Operation, Paging, Record, Result, Value, limits};
use http::Method;
use http::header::LINK;

use super::call::Call;
use super::routes::FunctionRoute;
use super::{envelope, etag, options, write};
use crate::field_path::PathRoot;
use crate::http::{Reply, error_reply, reply, url};

const PAGING: &[&str] = &["limit", "offset", "after"];

pub async fn serve(call: &Call<'_>, function_route: FunctionRoute) -> Result<Reply> {
    let exchange = call.exchange;
    match function_route {
        FunctionRoute::Execute if exchange.method() == Method::POST => execute(call).await,
        FunctionRoute::Execute => Ok(error_reply::method_not_allowed(exchange, "POST")),
        FunctionRoute::Executions if !exchange.is_get_or_head() => {
            Ok(error_reply::method_not_allowed(exchange, "GET, HEAD"))
        }
        FunctionRoute::Executions => match call.target.key {
            Some(id) => {
                paging(call, options::NONE)?;
                let id = url::decode(id)?.as_ref().into();
                one(call, Record::default(), Operation::Execution(id)).await
            }
            None => list(call).await,
        },
    }
}

async fn execute(call: &Call<'_>) -> Result<Reply> {
    etag::unconditional(call.exchange.headers())?;
    let (_, mut arguments) = call.options(options::NONE)?;
    let input = input(call.exchange.json(limits::BODY_BYTES).await?)?;
    options::add_input(&mut arguments, call.target.action, input)?;
    one(call, arguments, Operation::Execute).await
}

/// The body, and its `input`, may be absent or null.
fn input(body: Value) -> Result<Record> {
    let object = |value, what| match value {
        Value::Null => Ok(Record::default()),
        value => write::object(value, what),
    };
    let mut body = object(body, "the body")?;
    let input = body.remove("input").unwrap_or_default();
    match body.names().first() {
        Some(name) => Err(Error::bad_request(format!(
            r#"the body has no member '{name}'; send the function's input as {{"input": {{...}}}}"#
        ))),
        None => object(input, "'input'"),
    }
}

async fn one(call: &Call<'_>, arguments: Record, operation: Operation) -> Result<Reply> {
    let row = call.execute(arguments, operation).await?.into_row()?;
    let mut out = Vec::new();
    row.record.write_json(&mut out, call.numbers);
    Ok(envelope::negotiated(reply::json(out)))
}

/// With no envelope to hold it, the next page is a `Link`.
async fn list(call: &Call<'_>) -> Result<Reply> {
    let paging = paging(call, PAGING)?;
    let size = paging.limit.map(|limit| format!("&limit={limit}"));
    let response = call.execute(Record::default(), Operation::Executions(paging));
    let page = response.await?.into_page()?;
    let mut out = Vec::new();
    reply::write_rows(&mut out, &page.rows, call.numbers);
    let reply = reply::json(out);
    Ok(match page.next {
        Some(next) => {
            let size = size.unwrap_or_default();
            let path = call.exchange.public_path();
            reply::with_header(
                reply,
                LINK,
                &format!(r#"<{path}?after={next}{size}>; rel="next""#),
            )
        }
        None => reply,
    })
}

/// The function's parameters are no part of a request for its executions, so none can override an option.
fn paging(call: &Call<'_>, accepted: &[&str]) -> Result<Paging> {
    let mut action = call.target.action.clone();
    action.parameters.clear();
    let root = PathRoot {
        action: &action,
        ..call.root()
    };
    let query = options::read(
        root,
        &call.exchange.query()?,
        accepted,
        &mut Record::default(),
    )?;
    Ok(query.page)
}
