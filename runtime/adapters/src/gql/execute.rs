//! Runs a prepared operation. A query's root fields fail one by one; a mutation's are one transaction.

use caprail_model::limits::QUERY_TIME;
use caprail_model::{
    Error, ErrorKind, Numbers, Record, Request, Response, Result, Row, Session, Value,
};
use futures::{FutureExt, StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::collect::CollectedField;
use super::document::Document;
use super::error::GraphqlError;
use super::limits::RESPONSE_BYTES;
use super::prepare::{self, PreparedField, PreparedOperation, Resolution, ResultShape};
use super::root_fields::RootKind;
use crate::arguments::{JsonWriter, Oversized};
use crate::written_row;

/// The root fields of one query that are read at once. More would let one caller hold a source's whole pool.
const CONCURRENT_FIELDS: usize = 4;

pub struct ExecutionResult {
    /// `{"data":...`, left open for the errors.
    pub body: Vec<u8>,
    pub errors: Vec<GraphqlError>,
    /// Whether any request succeeded.
    pub any_succeeded: bool,
}

/// A root field, apart from its request.
struct ResultField<'d> {
    selected: CollectedField<'d>,
    content: FieldContent<'d>,
}

enum FieldContent<'d> {
    Json(String),
    Pending(ResultShape<'d>),
}

pub async fn execute(
    session: &dyn Session,
    prepared: PreparedOperation<'_>,
    numbers: Numbers,
) -> ExecutionResult {
    let (result_fields, requests) = separate(prepared.fields);
    let mut result = ResultWriter::new(prepared.document, numbers);
    if prepared.mutation {
        let responses = match requests.is_empty() {
            true => Ok(Vec::new()),
            false => session.transact(requests).await,
        };
        match responses {
            Ok(responses) => {
                result
                    .fill(&result_fields, stream::iter(responses).map(Ok))
                    .await
            }
            Err(error) => result.roll_back(&result_fields, error),
        }
    } else if requests.len() == 1 {
        let responses = stream::iter(requests).then(|request| session.execute(request));
        result.fill(&result_fields, responses).await;
    } else {
        let deadline = Instant::now() + QUERY_TIME;
        let timed = |request| read(session, request, deadline).boxed();
        let reads: Vec<_> = requests.into_iter().map(timed).collect();
        result
            .fill(
                &result_fields,
                stream::iter(reads).buffered(CONCURRENT_FIELDS),
            )
            .await;
    }
    ExecutionResult {
        body: result.writer.out,
        errors: result.errors,
        any_succeeded: result.any_succeeded,
    }
}

fn separate(fields: Vec<PreparedField<'_>>) -> (Vec<ResultField<'_>>, Vec<Request>) {
    let (mut result_fields, mut requests) = (Vec::new(), Vec::new());
    for PreparedField {
        selected,
        resolution,
    } in fields
    {
        let content = match resolution {
            Resolution::Constant(json) => FieldContent::Json(json),
            Resolution::Request(request, shape) => {
                requests.push(*request);
                FieldContent::Pending(shape)
            }
        };
        result_fields.push(ResultField { selected, content });
    }
    (result_fields, requests)
}

/// All the root fields of a query share one timeout.
async fn read(session: &dyn Session, request: Request, deadline: Instant) -> Result<Response> {
    let response = timeout_at(deadline, session.execute(request)).await;
    response.unwrap_or_else(|_| {
        let limit = QUERY_TIME.as_secs();
        let message = format!("the operation took longer than the limit of {limit} s");
        Err(Error::new(ErrorKind::Timeout, message))
    })
}

struct ResultWriter<'d> {
    document: &'d Document,
    writer: JsonWriter,
    errors: Vec<GraphqlError>,
    any_succeeded: bool,
}

impl<'d> ResultWriter<'d> {
    fn new(document: &'d Document, numbers: Numbers) -> Self {
        let mut writer = JsonWriter::new(numbers, RESPONSE_BYTES);
        writer.raw(r#"{"data":"#);
        Self {
            document,
            writer,
            errors: Vec::new(),
            any_succeeded: false,
        }
    }

    /// Writes each response as it comes, so that only a few are held at a time.
    async fn fill(
        &mut self,
        result_fields: &[ResultField<'_>],
        mut responses: impl futures::Stream<Item = Result<Response>> + Unpin,
    ) {
        self.writer.raw("{");
        for ResultField { selected, content } in result_fields {
            self.writer.key(selected.key());
            let shape = match content {
                FieldContent::Pending(shape) => shape,
                FieldContent::Json(json) => {
                    self.writer.raw(json);
                    continue;
                }
            };
            let response = responses.next().await;
            let response =
                response.unwrap_or_else(|| Err(Error::internal("a response is missing")));
            let start = self.writer.out.len();
            let written = root_value(shape, response).and_then(|value| {
                let written = self.writer.value(&value, &shape.projection);
                written.map_err(|Oversized| oversized(shape.kind))
            });
            self.any_succeeded |= written.is_ok();
            if let Err(error) = written {
                self.writer.out.truncate(start);
                self.writer.raw("null");
                self.push_error(Some(selected), error);
            }
        }
        self.writer.raw("}");
    }

    /// The service does not say which of several writes failed, so the error has a path only if there is one write.
    fn roll_back(&mut self, result_fields: &[ResultField<'_>], error: Error) {
        self.writer.raw("null");
        let only = match result_fields {
            [only] => Some(&only.selected),
            _ => None,
        };
        self.push_error(only, error);
    }

    fn push_error(&mut self, selected: Option<&CollectedField>, error: Error) {
        let location = selected.and_then(|selected| prepare::location(self.document, selected));
        self.errors.push(GraphqlError {
            field: selected.map(|selected| selected.key().into()),
            ..GraphqlError::at(error, location)
        });
    }
}

/// The value of a root field, before its projection.
fn root_value(shape: &ResultShape, response: Result<Response>) -> Result<Value> {
    let ResultShape { action, kind, .. } = *shape;
    let list = |rows: Vec<Record>| Value::List(rows.into_iter().map(Value::from).collect());
    let count = |count: u64| Value::Integer(count.cast_signed());
    let response = match (kind, response) {
        (RootKind::Get | RootKind::Single, Err(error)) if error.kind == ErrorKind::NotFound => {
            return Ok(Value::Null);
        }
        (_, response) => response?,
    };
    let written = match &response {
        Response::Row(row) => std::slice::from_ref(row),
        Response::Created(rows) => rows,
        _ => &[],
    };
    if !action.may_hide_writes && written.iter().any(Row::is_unreadable) {
        let message = "the write was made, but the data source no longer shows its row";
        return Err(Error::not_found(message));
    }
    Ok(match response {
        Response::Page(page) if kind == RootKind::Page => Value::from(Record::from_iter([
            ("rows", list(page.rows)),
            ("next", page.next.into()),
            ("total", page.total.map(count).into()),
        ])),
        Response::Page(page) => list(page.rows),
        Response::Row(row) => written_row::value(row),
        Response::Created(mut rows) if kind == RootKind::Create => {
            rows.pop().map_or(Value::Null, written_row::value)
        }
        Response::Created(rows) => Value::List(written_row::values(rows)),
        Response::Outcome { affected, rows } => {
            Record::from_iter([("affected", count(affected)), ("rows", list(rows))]).into()
        }
        Response::Text(text) => text.into(),
        Response::Stream(_) | Response::Steps(_) => {
            return Err(Error::internal("GraphQL asks for no stream or steps"));
        }
    })
}

fn oversized(kind: RootKind) -> Error {
    let written = if kind.writes() {
        "the write was made, but "
    } else {
        ""
    };
    let limit = RESPONSE_BYTES >> 20;
    let message =
        format!("{written}the response is larger than the limit of {limit} MiB; select less");
    Error::new(ErrorKind::TooLarge, message)
}
