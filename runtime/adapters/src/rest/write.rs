//! `POST`, `PUT`, `PATCH` and `DELETE`. Each is one transaction.

use caprail_model::{
    Error, Operation, Record, Response, Result, Row, Selection, Update, Value, limits, size,
};
use http::header::LOCATION;
use http::{Method, StatusCode};
use serde::de::IgnoredAny;

use super::call::Call;
use super::{envelope, etag, options, routes};
use crate::http::{Exchange, Reply, body, reply};
use crate::written_row;

pub async fn create(call: &Call<'_>) -> Result<Reply> {
    etag::unconditional(call.exchange.headers())?;
    let (query, arguments) = call.options(options::ROW)?;
    let (rows, bulk) = new_rows(call.exchange).await?;
    let select = query.select;
    let response = call.execute(arguments, Operation::Create { rows, select });
    let created = response.await?.into_created()?;
    if let (false, [row]) = (bulk, &created[..]) {
        return Ok(with_location(
            call,
            row,
            one(call, StatusCode::CREATED, row),
        ));
    }
    let rows = written_row::values(created);
    Ok(envelope::value(
        StatusCode::CREATED,
        &Value::List(rows),
        call.numbers,
    ))
}

pub async fn update(call: &Call<'_>) -> Result<Reply> {
    let (query, arguments) = call.options(options::ROW)?;
    let operation = Operation::Update {
        key: call.target.key()?,
        values: object(call.exchange.json(limits::BODY_BYTES).await?, "the body")?,
        mode: match *call.exchange.method() {
            Method::PUT => Update::Replace,
            _ => Update::Patch,
        },
        precondition: etag::precondition(call.exchange.headers())?,
        select: query.select,
    };
    let row = call.execute(arguments, operation).await?.into_row()?;
    Ok(one(call, StatusCode::OK, &row))
}

/// The response to the write of one row.
fn one(call: &Call<'_>, status: StatusCode, row: &Row) -> Reply {
    if row.is_unreadable() {
        return envelope::value(status, &Value::Null, call.numbers);
    }
    let reply = envelope::row(status, &row.record, call.numbers);
    etag::tag(reply, row.version.as_ref())
}

pub async fn delete(call: &Call<'_>) -> Result<Reply> {
    let (_, arguments) = call.options(options::NONE)?;
    let operation = Operation::Delete {
        key: call.target.key()?,
        precondition: etag::precondition(call.exchange.headers())?,
        select: Selection::default(),
    };
    call.execute(arguments, operation).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT))
}

/// Runs a native statement, whose arguments may also come in the body.
pub async fn run(call: &Call<'_>) -> Result<Reply> {
    etag::unconditional(call.exchange.headers())?;
    let (_, in_url) = call.options(options::NONE)?;
    let mut arguments = match call.exchange.json(limits::BODY_BYTES).await? {
        Value::Null => Record::default(),
        body => object(body, "the body")?,
    };
    for (name, value) in in_url {
        options::add_argument(&mut arguments, &name, value)?;
    }
    match call.execute(arguments, Operation::Run).await? {
        Response::Outcome { affected, rows } => {
            Ok(envelope::outcome(affected, &rows, call.numbers))
        }
        _ => Err(Error::internal("the response is not an outcome")),
    }
}

/// The rows of the body, and whether they came as an array. Only an array may pass the usual limit on size.
async fn new_rows(exchange: &Exchange) -> Result<(Vec<Record>, bool)> {
    exchange.check_json_content_type()?;
    let body = exchange.body(limits::BULK_BODY_BYTES).await?;
    // Counting the items takes no memory, and a row takes many times its text.
    if body.len() > limits::BUFFERED_ROWS
        && let Ok(items) = serde_json::from_slice::<Vec<IgnoredAny>>(&body)
    {
        size::check_new_rows(items.len())?;
    }
    let document = if body.is_empty() {
        Value::Null
    } else {
        Value::from_json(&body)?
    };
    match document {
        Value::List(items) => {
            let row = |(at, item)| match item {
                Value::Record(record) => Ok(*record),
                other => object(other, &format!("item {at} of the body")),
            };
            Ok((
                items
                    .into_iter()
                    .enumerate()
                    .map(row)
                    .collect::<Result<_>>()?,
                true,
            ))
        }
        _ if body.len() > limits::BODY_BYTES => Err(body::too_large(limits::BODY_BYTES)),
        one => Ok((vec![object(one, "the body")?], false)),
    }
}

pub fn object(value: Value, what: &str) -> Result<Record> {
    match value {
        Value::Record(record) => Ok(*record),
        _ => Err(Error::bad_request(format!(
            "{what} must be a JSON object of names and their values"
        ))),
    }
}

/// Adds `Location`, if the row has a key.
fn with_location(call: &Call<'_>, row: &Row, reply: Reply) -> Reply {
    if row.key.is_empty() {
        return reply;
    }
    let location = format!(
        "{}/{}",
        call.exchange.public_path(),
        routes::key_segment(&row.key)
    );
    reply::with_header(reply, LOCATION, &location)
}
