//! `GET`: a page of rows, all of them as a stream, or one.

use caprail_model::{ActionKind, Operation, Result};
use http::StatusCode;

use super::call::Call;
use super::export::{self, Format};
use super::{envelope, etag, options};
use crate::http::{Reply, reply};

pub async fn list(call: &Call<'_>) -> Result<Reply> {
    let (query, arguments) = call.options(options::LIST)?;
    if let Some(format) = Format::wanted(call.exchange.headers()) {
        return Box::pin(export::serve(call, format, query, arguments)).await;
    }
    let response = call.execute(arguments, Operation::List(query)).await?;
    Ok(envelope::page(&response.into_page()?, call.numbers))
}

pub async fn get(call: &Call<'_>) -> Result<Reply> {
    let (query, arguments) = call.options(options::ROW)?;
    // A version says nothing of related rows, so it cannot validate a cached copy of them.
    let cacheable = query.select.expand.is_empty();
    let operation = Operation::Get {
        key: call.target.key()?,
        select: query.select,
        versioned: matches!(call.target.action.kind, ActionKind::Entity(_)),
    };
    let row = call.execute(arguments, operation).await?.into_row()?;
    let reply = match &row.version {
        Some(version) if cacheable && etag::is_cached(call.exchange.headers(), version) => {
            envelope::negotiated(reply::empty(StatusCode::NOT_MODIFIED))
        }
        _ => envelope::row(StatusCode::OK, &row.record, call.numbers),
    };
    Ok(etag::tag(reply, row.version.as_ref()))
}
