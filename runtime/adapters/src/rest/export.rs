//! Every row as a stream of NDJSON, CSV, Parquet or Arrow. The source is read no faster than the caller takes the rows.

use async_stream::try_stream;
use axum::body::Body;
use caprail_model::{Error, Name, Numbers, Operation, Query, Record, Result};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use http::{HeaderMap, StatusCode};

use super::call::Call;
use super::{columnar, csv, envelope};
use crate::http::{Reply, accept, reply};

pub const NDJSON: &str = "application/x-ndjson";
pub const CSV: &str = "text/csv";
pub const PARQUET: &str = "application/vnd.apache.parquet";
pub const ARROW: &str = "application/vnd.apache.arrow.stream";

#[derive(Clone, Copy)]
pub enum Format {
    Ndjson,
    Csv,
    Parquet,
    Arrow,
}

impl Format {
    /// `None` for a page of JSON, which is also the response to a caller that accepts none of these.
    pub fn wanted(headers: &HeaderMap) -> Option<Self> {
        match accept::choose(headers, &[reply::JSON, NDJSON, CSV, PARQUET, ARROW])? {
            NDJSON => Some(Self::Ndjson),
            CSV => Some(Self::Csv),
            PARQUET => Some(Self::Parquet),
            ARROW => Some(Self::Arrow),
            _ => None,
        }
    }

    fn content_type(self) -> &'static str {
        match self {
            Self::Ndjson => NDJSON,
            Self::Csv => "text/csv; charset=utf-8",
            Self::Parquet => PARQUET,
            Self::Arrow => ARROW,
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
            "count does not go with an export, which has no place for it; ask for JSON",
        ));
    }
    let rows = call.execute(arguments, Operation::Export(query.clone()));
    let mut rows = rows.await?.into_stream()?;
    let first = rows.batches.try_next().await?;
    let layout = || columnar::Layout::new(call.root(), &rows.names, &query);
    let mut start = Vec::new();
    let mut encoder = match format {
        Format::Ndjson => Encoder::Ndjson(call.numbers),
        Format::Csv => {
            let columns = csv::Columns::new(call.root(), &rows.names, &query.select)?;
            start = columns.header();
            Encoder::Csv(columns)
        }
        Format::Parquet => Encoder::Columnar(columnar::Writer::parquet(layout()?)?.into()),
        Format::Arrow => Encoder::Columnar(columnar::Writer::arrow(layout()?)?.into()),
    };
    let mut more = first.is_some();
    start.extend(encoder.encode(&first.unwrap_or_default())?);
    let parts: BoxStream<Result<Vec<u8>>> = Box::pin(try_stream! {
        yield start;
        while more {
            let batch = rows.batches.try_next().await?;
            more = batch.is_some();
            yield encoder.encode(&batch.unwrap_or_default())?;
        }
        if let Encoder::Columnar(writer) = encoder {
            yield writer.finish()?;
        }
    });
    let request_id = Name::from(call.exchange.request_id());
    let parts = parts.try_filter(|part| std::future::ready(!part.is_empty()));
    let body = Body::from_stream(parts.inspect_err(move |error| {
        let cause = error.diagnosis();
        tracing::warn!(
            request_id = request_id.as_str(),
            cause,
            "an export broke off"
        );
    }));
    let reply = reply::new(StatusCode::OK, format.content_type(), body);
    Ok(envelope::negotiated(reply))
}

enum Encoder {
    Ndjson(Numbers),
    Csv(csv::Columns),
    Columnar(Box<columnar::Writer>),
}

impl Encoder {
    /// The bytes that can be sent after these rows.
    fn encode(&mut self, batch: &[Record]) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        match self {
            Self::Ndjson(numbers) => {
                for record in batch {
                    record.write_json(&mut out, *numbers);
                    out.push(b'\n');
                }
            }
            Self::Csv(columns) => batch.iter().for_each(|it| columns.write(&mut out, it)),
            Self::Columnar(writer) => return writer.write(batch),
        }
        Ok(out)
    }
}
