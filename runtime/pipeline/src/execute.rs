//! The fifth stage: hands plans to the engine, within the time limits.
//!
//! A future that runs out of time is dropped, which cancels its work at the source.

use std::time::Duration;

use caprail_engine::{Read, TenantExecutor, View, Write};
use caprail_model::limits::{QUERY_TIME, ROW_TIME};
use caprail_model::{Error, ErrorKind, Operation, Response, Result, RowStream, Selection};
use futures::{StreamExt, stream};

use crate::action::Body;
use crate::identify::Caller;
use crate::pre::Input;
use crate::restrict::Plan;

/// The scope that lets a caller see the statements that are sent to sources.
const EXPLAIN: &str = "caprail:explain";

pub async fn read(
    executor: &TenantExecutor,
    plan: &Plan<'_>,
    input: &Input,
    caller: &Caller,
) -> Result<Response> {
    let (body, arguments) = (&plan.place.action().body, input.arguments.as_slice());
    if let Body::Prompt(template) = body {
        return Ok(Response::Text(template.render(arguments)));
    }
    let dataset = body.dataset().ok_or_else(misplanned)?;
    let read = |query| Read {
        dataset,
        arguments,
        query,
    };
    let limit = time_for(plan);
    match &plan.operation {
        Operation::List(query) => within(limit, executor.list(read(query), plan.cursors))
            .await
            .map(Response::Page),
        Operation::Get {
            key,
            select,
            versioned,
        } => {
            let view = view(plan, select, *versioned);
            within(limit, executor.get(dataset, arguments, key, view))
                .await
                .map(Response::Row)
        }
        Operation::Export(query) => {
            let rows = within(limit, Box::pin(executor.export(read(query)))).await?;
            Ok(Response::Stream(paced(rows)))
        }
        Operation::Explain(query) => {
            let mut steps = within(limit, Box::pin(executor.explain(read(query)))).await?;
            if !caller.has_scope(EXPLAIN) {
                steps.iter_mut().for_each(|step| step.statement = None);
            }
            Ok(Response::Steps(steps))
        }
        _ => Err(misplanned()),
    }
}

/// Runs the writes in one transaction. It takes the rows out of their plans.
pub async fn write(
    executor: &TenantExecutor,
    planned: &mut [(Plan<'_>, Input)],
) -> Result<Vec<Response>> {
    let limit = match planned {
        [(only, _)] => time_for(only),
        _ => QUERY_TIME,
    };
    let writes = planned
        .iter_mut()
        .map(|(plan, input)| engine_write(plan, input));
    let writes = writes.collect::<Result<_>>()?;
    within(limit, executor.write(writes)).await
}

fn engine_write<'p>(plan: &'p mut Plan<'_>, input: &'p mut Input) -> Result<Write<'p>> {
    let offer = plan.place.offer;
    if let Body::Command(command) = &offer.action.body {
        let arguments = &input.arguments;
        return Ok(Write::Run { command, arguments });
    }
    let dataset = offer.action.body.dataset().ok_or_else(misplanned)?;
    let versioned = &offer.versioned;
    Ok(match &mut plan.operation {
        Operation::Create { rows, select } => Write::Create {
            dataset,
            rows: std::mem::take(rows),
            view: View { select, versioned },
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
            view: View { select, versioned },
        },
        Operation::Delete {
            key,
            precondition,
            select,
        } => Write::Delete {
            dataset,
            key,
            precondition,
            view: View { select, versioned },
        },
        _ => return Err(misplanned()),
    })
}

fn view<'p>(plan: &'p Plan<'_>, select: &'p Selection, versioned: bool) -> View<'p> {
    let versioned = if versioned {
        plan.place.offer.versioned.as_slice()
    } else {
        &[]
    };
    View { select, versioned }
}

/// An operation on one stored row is expected to be quick; whatever may touch many is a query.
fn time_for(plan: &Plan<'_>) -> Duration {
    let alone = |select: &Selection| select.expand.is_empty();
    let on_one_row = match &plan.operation {
        _ if !matches!(plan.place.action().body, Body::Entity { .. }) => false,
        Operation::Get { select, .. }
        | Operation::Update { select, .. }
        | Operation::Delete { select, .. } => alone(select),
        Operation::Create { rows, select } => {
            let is_child = |name: &caprail_model::Name| plan.place.route(name).is_some();
            alone(select) && matches!(rows.as_slice(), [row] if !row.names().iter().any(is_child))
        }
        _ => false,
    };
    if on_one_row { ROW_TIME } else { QUERY_TIME }
}

/// Limits the wait for each batch. The time that the caller takes to read one does not count.
fn paced(rows: RowStream) -> RowStream {
    let batches = stream::try_unfold(rows.batches, async |mut batches| {
        let batch = within(QUERY_TIME, async { batches.next().await.transpose() }).await?;
        Ok(batch.map(|batch| (batch, batches)))
    });
    RowStream {
        names: rows.names,
        batches: batches.boxed(),
    }
}

pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let message = format!(
            "the source did not answer within the limit of {} seconds",
            limit.as_secs()
        );
        Err(Error::new(ErrorKind::Timeout, message))
    })
}

fn misplanned() -> Error {
    Error::internal("an operation was planned that its Action does not have")
}
