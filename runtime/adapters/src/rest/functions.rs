//! A function's three routes, below its path. Their answers have no envelope.

use caprail_model::{Error, Operation, Paging, Record, Result, Value, limits};
use http::Method;
use http::header::LINK;

use super::call::Call;
use super::routes::Below;
use super::{envelope, options, versions, write};
use crate::dotted::Root;
use crate::shell::{Reply, error_reply, reply, url};

const PAGING: &[&str] = &["limit", "offset", "after"];

pub async fn answer(call: &Call<'_>, below: Below) -> Result<Reply> {
    let exchange = call.exchange;
    match below {
        Below::Execute if exchange.method() == Method::POST => execute(call).await,
        Below::Execute => Ok(error_reply::method_not_allowed(exchange, "POST")),
        Below::Executions if !exchange.reads() => {
            Ok(error_reply::method_not_allowed(exchange, "GET, HEAD"))
        }
        Below::Executions => match call.target.key {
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
    versions::unconditional(call.exchange.headers())?;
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
    let asked = paging(call, PAGING)?;
    let size = asked.limit.map(|limit| format!("&limit={limit}"));
    let response = call.execute(Record::default(), Operation::Executions(asked));
    let page = response.await?.into_page()?;
    let mut out = Vec::new();
    reply::write_rows(&mut out, &page.rows, call.numbers);
    let answer = reply::json(out);
    Ok(match page.next {
        Some(next) => {
            let size = size.unwrap_or_default();
            let path = call.exchange.own_path();
            reply::with_header(
                answer,
                LINK,
                &format!(r#"<{path}?after={next}{size}>; rel="next""#),
            )
        }
        None => answer,
    })
}

/// The function's parameters are no part of a request for its executions, so none can take an option's place.
fn paging(call: &Call<'_>, accepted: &[&str]) -> Result<Paging> {
    let mut action = call.target.action.clone();
    action.parameters.clear();
    let root = Root {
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
