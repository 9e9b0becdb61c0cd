//! Runs a plan. A query's root fields fail one by one; a mutation's are one transaction.

use caprail_model::limits::QUERY_TIME;
use caprail_model::{Error, ErrorKind, Numbers, Record, Request, Response, Result, Session, Value};
use futures::{FutureExt, StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::collect::Selected;
use super::document::Document;
use super::error::Fault;
use super::limits::ANSWER_BYTES;
use super::plan::{self, Plan, Step, Work};
use super::roots::Purpose;
use crate::shape::{Oversized, Projection, Writer};

/// The root fields of one query that are read at once. More would let one caller hold a source's whole pool.
const AT_ONCE: usize = 4;

pub struct Outcome {
    /// `{"data":...`, left open for the errors.
    pub body: Vec<u8>,
    pub faults: Vec<Fault>,
    /// Whether any request succeeded.
    pub answered: bool,
}

/// A root field, apart from its request.
struct Slot<'d> {
    selected: Selected<'d>,
    content: Content,
}

enum Content {
    Json(String),
    Awaited(Purpose, Projection),
}

pub async fn execute(session: &dyn Session, plan: Plan<'_>, numbers: Numbers) -> Outcome {
    let (slots, requests) = separate(plan.steps);
    let mut answer = Answer::new(plan.document, numbers);
    if plan.mutation {
        let responses = match requests.is_empty() {
            true => Ok(Vec::new()),
            false => session.transact(requests).await,
        };
        match responses {
            Ok(responses) => answer.fill(&slots, stream::iter(responses).map(Ok)).await,
            Err(error) => answer.roll_back(&slots, error),
        }
    } else if requests.len() == 1 {
        let responses = stream::iter(requests).then(|request| session.execute(request));
        answer.fill(&slots, responses).await;
    } else {
        let deadline = Instant::now() + QUERY_TIME;
        let timed = |request| read(session, request, deadline).boxed();
        let reads: Vec<_> = requests.into_iter().map(timed).collect();
        answer
            .fill(&slots, stream::iter(reads).buffered(AT_ONCE))
            .await;
    }
    Outcome {
        body: answer.writer.out,
        faults: answer.faults,
        answered: answer.answered,
    }
}

fn separate(steps: Vec<Step<'_>>) -> (Vec<Slot<'_>>, Vec<Request>) {
    let (mut slots, mut requests) = (Vec::new(), Vec::new());
    for Step { selected, work } in steps {
        let content = match work {
            Work::Done(json) => Content::Json(json),
            Work::Request(request, purpose, projection) => {
                requests.push(*request);
                Content::Awaited(purpose, projection)
            }
        };
        slots.push(Slot { selected, content });
    }
    (slots, requests)
}

/// All the root fields of a query share the time of one.
async fn read(session: &dyn Session, request: Request, deadline: Instant) -> Result<Response> {
    let response = timeout_at(deadline, session.execute(request)).await;
    response.unwrap_or_else(|_| {
        let limit = QUERY_TIME.as_secs();
        let message = format!("the operation took longer than the limit of {limit} s");
        Err(Error::new(ErrorKind::Timeout, message))
    })
}

struct Answer<'d> {
    document: &'d Document,
    writer: Writer,
    faults: Vec<Fault>,
    answered: bool,
}

impl<'d> Answer<'d> {
    fn new(document: &'d Document, numbers: Numbers) -> Self {
        let mut writer = Writer::new(numbers, ANSWER_BYTES);
        writer.raw(r#"{"data":"#);
        Self {
            document,
            writer,
            faults: Vec::new(),
            answered: false,
        }
    }

    /// Writes each response as it comes, so that only a few are held at a time.
    async fn fill(
        &mut self,
        slots: &[Slot<'_>],
        mut responses: impl futures::Stream<Item = Result<Response>> + Unpin,
    ) {
        self.writer.raw("{");
        for Slot { selected, content } in slots {
            self.writer.key(selected.key());
            let (purpose, projection) = match content {
                Content::Awaited(purpose, projection) => (*purpose, projection),
                Content::Json(json) => {
                    self.writer.raw(json);
                    continue;
                }
            };
            let response = responses.next().await;
            let response =
                response.unwrap_or_else(|| Err(Error::internal("a response is missing")));
            let start = self.writer.out.len();
            let written = value(purpose, response).and_then(|value| {
                let written = self.writer.value(&value, projection);
                written.map_err(|Oversized| oversized(purpose))
            });
            self.answered |= written.is_ok();
            if let Err(error) = written {
                self.writer.out.truncate(start);
                self.writer.raw("null");
                self.fault(Some(selected), error);
            }
        }
        self.writer.raw("}");
    }

    /// The service does not say which of several writes failed, so only a lone one is pointed at.
    fn roll_back(&mut self, slots: &[Slot<'_>], error: Error) {
        self.writer.raw("null");
        let only = match slots {
            [only] => Some(&only.selected),
            _ => None,
        };
        self.fault(only, error);
    }

    fn fault(&mut self, selected: Option<&Selected>, error: Error) {
        let location = selected.and_then(|selected| plan::location(self.document, selected));
        self.faults.push(Fault {
            field: selected.map(|selected| selected.key().into()),
            ..Fault::at(error, location)
        });
    }
}

/// The value of a root field, before its projection.
fn value(purpose: Purpose, response: Result<Response>) -> Result<Value> {
    let list = |rows: Vec<Record>| Value::List(rows.into_iter().map(Value::from).collect());
    let count = |count: u64| Value::Integer(count.cast_signed());
    let response = match (purpose, response) {
        (Purpose::Get | Purpose::Single, Err(error)) if error.kind == ErrorKind::NotFound => {
            return Ok(Value::Null);
        }
        (_, response) => response?,
    };
    Ok(match response {
        Response::Page(page) if purpose == Purpose::Page => Value::from(Record::from_iter([
            ("rows", list(page.rows)),
            ("next", page.next.into()),
            ("total", page.total.map(count).into()),
        ])),
        Response::Page(page) => list(page.rows),
        Response::Row(row) => row.record.into(),
        Response::Created(mut rows) if purpose == Purpose::Create => {
            rows.pop().map(|row| row.record).into()
        }
        Response::Created(rows) => list(rows.into_iter().map(|row| row.record).collect()),
        Response::Outcome { affected, rows } => {
            Record::from_iter([("affected", count(affected)), ("rows", list(rows))]).into()
        }
        Response::Text(text) => text.into(),
        Response::Stream(_) | Response::Steps(_) => {
            return Err(Error::internal("GraphQL asks for no stream or steps"));
        }
    })
}

fn oversized(purpose: Purpose) -> Error {
    let written = if purpose.writes() {
        "the write was made, but "
    } else {
        ""
    };
    let limit = ANSWER_BYTES >> 20;
    let message =
        format!("{written}the answer is larger than the limit of {limit} MiB; select less");
    Error::new(ErrorKind::TooLarge, message)
}
