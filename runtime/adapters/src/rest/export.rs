//! Every row as a stream of NDJSON or CSV. The source is read no faster than the caller takes the rows.

use axum::body::Body;
use caprail_model::{Error, Name, Numbers, Operation, Query, Record, Result};
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, StatusCode};

use super::call::Call;
use super::csv::Columns;
use super::envelope;
use crate::http::{Reply, accept, reply};

pub const NDJSON: &str = "application/x-ndjson";
pub const CSV: &str = "text/csv";

#[derive(Clone, Copy)]
pub enum Format {
    Ndjson,
    Csv,
}

impl Format {
    /// `None` for a page of JSON, which is also the response to a caller that accepts none of the three.
    pub fn wanted(headers: &HeaderMap) -> Option<Self> {
        match accept::choose(headers, &[reply::JSON, NDJSON, CSV])? {
            NDJSON => Some(Self::Ndjson),
            CSV => Some(Self::Csv),
            _ => None,
        }
    }
}

/// A failure before the first rows gets its status. A later one cuts the connection, so that the caller's HTTP client
/// reports an incomplete body.
pub async fn serve(
    call: &Call<'_>,
    format: Format,
    query: Query,
    arguments: Record,
) -> Result<Reply> {
    if query.page.count {
        return Err(Error::bad_request(
            "count does not go with NDJSON or CSV, which have no place for it; ask for JSON",
        ));
    }
    let select = query.select.clone();
    let rows = call.execute(arguments, Operation::Export(query)).await?;
    let mut rows = rows.into_stream()?;
    let first = rows.batches.try_next().await?;
    let (media_type, columns) = match format {
        Format::Ndjson => (NDJSON, None),
        Format::Csv => {
            let columns = Columns::new(call.root(), &rows.names, &select)?;
            ("text/csv; charset=utf-8", Some(columns))
        }
    };
    let header = columns.as_ref().map(Columns::header);
    let batches = match first {
        Some(first) => stream::iter([Ok(first)]).chain(rows.batches).boxed(),
        None => stream::empty().boxed(),
    };
    let (numbers, request_id) = (call.numbers, Name::from(call.exchange.request_id()));
    let lines = batches
        .map_ok(move |batch| encode(&batch, columns.as_ref(), numbers))
        .inspect_err(move |error| {
            let cause = error.diagnosis();
            tracing::warn!(
                request_id = request_id.as_str(),
                cause,
                "an export broke off"
            );
        });
    let body = Body::from_stream(stream::iter(header.map(Ok)).chain(lines));
    Ok(envelope::negotiated(reply::new(
        StatusCode::OK,
        media_type,
        body,
    )))
}

fn encode(batch: &[Record], columns: Option<&Columns>, numbers: Numbers) -> Vec<u8> {
    let mut out = Vec::new();
    for record in batch {
        match columns {
            Some(columns) => columns.write(&mut out, record),
            None => {
                record.write_json(&mut out, numbers);
                out.push(b'\n');
            }
        }
    }
    out
}
