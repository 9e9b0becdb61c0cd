//! The fifth stage: hands authorized requests to the engine, within the time limits.
//!
//! A future that runs out of time is dropped, which cancels its work at the source.

use std::time::Duration;

use caprail_engine::{Read, RowProjection, TenantExecutor, Write};
use caprail_model::limits::{QUERY_TIME, ROW_TIME};
use caprail_model::{Error, ErrorKind, Operation, Response, Result, RowStream, Selection};
use futures::{StreamExt, stream};

use crate::action::Body;
use crate::identify::Caller;
use crate::pre::Input;
use crate::restrict::AuthorizedRequest;

/// The scope that lets a caller see the statements that are sent to sources.
const EXPLAIN: &str = "caprail:explain";

pub async fn read(
    executor: &TenantExecutor,
    request: &AuthorizedRequest<'_>,
    input: &Input,
    caller: &Caller,
) -> Result<Response> {
    let (body, arguments) = (&request.context.action().body, input.arguments.as_slice());
    if let Body::Prompt(template) = body {
        return Ok(Response::Text(template.render(arguments)));
    }
    let dataset = body.dataset().ok_or_else(unsupported_operation)?;
    let read = |query| Read {
        dataset,
        arguments,
        query,
    };
    let timeout = timeout_for(request);
    match &request.operation {
        Operation::List(query) => {
            with_timeout(timeout, executor.list(read(query), request.cursors))
                .await
                .map(Response::Page)
        }
        Operation::Get {
            key,
            select,
            versioned,
        } => {
            let view = view(request, select, *versioned);
            with_timeout(timeout, executor.get(dataset, arguments, key, view))
                .await
                .map(Response::Row)
        }
        Operation::Export(query) => {
            let rows = with_timeout(timeout, Box::pin(executor.export(read(query)))).await?;
            Ok(Response::Stream(with_batch_timeout(rows)))
        }
        Operation::Explain(query) => {
            let mut steps = with_timeout(timeout, Box::pin(executor.explain(read(query)))).await?;
            if !caller.has_scope(EXPLAIN) {
                for step in &mut steps {
                    step.statement = None;
                    step.rules.iter_mut().for_each(|rule| rule.condition = None);
                }
            }
            Ok(Response::Steps(steps))
        }
        _ => Err(unsupported_operation()),
    }
}

/// Runs the writes in one transaction. It takes the rows out of the requests.
pub async fn write(
    executor: &TenantExecutor,
    prepared: &mut [(AuthorizedRequest<'_>, Input)],
) -> Result<Vec<Response>> {
    let timeout = match prepared {
        [(only, _)] => timeout_for(only),
        _ => QUERY_TIME,
    };
    let writes = prepared
        .iter_mut()
        .map(|(request, input)| engine_write(request, input));
    let writes = writes.collect::<Result<_>>()?;
    with_timeout(timeout, executor.write(writes)).await
}

fn engine_write<'p>(
    request: &'p mut AuthorizedRequest<'_>,
    input: &'p mut Input,
) -> Result<Write<'p>> {
    let exposed = request.context.exposed;
    if let Body::Command(command) = &exposed.action.body {
        let arguments = &input.arguments;
        return Ok(Write::Run { command, arguments });
    }
    let dataset = exposed
        .action
        .body
        .dataset()
        .ok_or_else(unsupported_operation)?;
    let versioned = &exposed.versioned;
    Ok(match &mut request.operation {
        Operation::Create { rows, select } => Write::Create {
            dataset,
            rows: std::mem::take(rows),
            view: RowProjection { select, versioned },
        },
        Operation::Update {
            key,
            values,
            precondition,
            select,
            ..
        } => Write::Update {
            dataset,
            key,
            values: std::mem::take(values),
            reset: std::mem::take(&mut input.reset),
            precondition,
            view: RowProjection { select, versioned },
        },
        Operation::Delete {
            key,
            precondition,
            select,
        } => Write::Delete {
            dataset,
            key,
            precondition,
            view: RowProjection { select, versioned },
        },
        _ => return Err(unsupported_operation()),
    })
}

fn view<'p>(
    request: &'p AuthorizedRequest<'_>,
    select: &'p Selection,
    versioned: bool,
) -> RowProjection<'p> {
    let versioned = if versioned {
        request.context.exposed.versioned.as_slice()
    } else {
        &[]
    };
    RowProjection { select, versioned }
}

/// An operation on one stored row is expected to be fast; whatever may touch many is a query.
fn timeout_for(request: &AuthorizedRequest<'_>) -> Duration {
    let unexpanded = |select: &Selection| select.expand.is_empty();
    let on_one_row = match &request.operation {
        _ if !matches!(request.context.action().body, Body::Entity { .. }) => false,
        Operation::Get { select, .. }
        | Operation::Update { select, .. }
        | Operation::Delete { select, .. } => unexpanded(select),
        Operation::Create { rows, select } => {
            let is_child = |name: &caprail_model::Name| request.context.relation(name).is_some();
            unexpanded(select)
                && matches!(rows.as_slice(), [row] if !row.names().iter().any(is_child))
        }
        _ => false,
    };
    if on_one_row { ROW_TIME } else { QUERY_TIME }
}

/// Limits the wait for each batch. The time that the caller takes to read one does not count.
fn with_batch_timeout(rows: RowStream) -> RowStream {
    let batches = stream::try_unfold(rows.batches, async |mut batches| {
        let batch = with_timeout(QUERY_TIME, async { batches.next().await.transpose() }).await?;
        Ok(batch.map(|batch| (batch, batches)))
    });
    RowStream {
        names: rows.names,
        batches: batches.boxed(),
    }
}

pub async fn with_timeout<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let message = format!(
            "the source did not respond within the limit of {} seconds",
            limit.as_secs()
        );
        Err(Error::new(ErrorKind::Timeout, message))
    })
}

fn unsupported_operation() -> Error {
    Error::internal("an operation was authorized that its Action does not have")
}
