//! Runs a select whose rows lie in files, or in several sources.

mod arrange;
mod division;
mod explain;
mod flow;
mod gather;
mod group;
mod join;
mod lookup;
mod piece;
mod size;
mod sort;
mod spool;
mod subquery;

use std::sync::Arc;

use caprail_model::{Error, Value};
use caprail_sources::plan::{self, Scalar, Select, Term};
use caprail_sources::{Batches, Bindings};
use datafusion::error::Result;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt};

use crate::backend::{Backends, Run};
use crate::columns;
use crate::compute::Label;
use crate::failure::{carry, explained};
use crate::memory::BATCH_ROWS;
use crate::shape::{Node, aggregates, outputs, row_numbers, sort_keys};
use division::Division;
use piece::Piece;
use subquery::Evaluator;

pub use explain::explain;
pub(crate) use flow::{BatchStream, Flow, plan_of, weight};

/// The rows of `select`, read as they are taken. Dropping the stream cancels what it has asked of each source.
pub async fn stream(
    select: &Select,
    bindings: Bindings<'_>,
    backends: Arc<dyn Backends>,
) -> caprail_model::Result<Batches> {
    if outputs(select).count() < select.output.len() {
        return Err(Error::internal(
            "nested rows are asked of something other than a database",
        ));
    }
    let flow = execute(select.clone(), Run::new(bindings, backends))
        .await
        .map_err(explained)?;
    let types = flow.heading.types();
    let slices = flow.batches.map_ok(|batch| {
        let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
        futures::stream::iter(
            starts
                .map(move |start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))),
        )
    });
    Ok(slices
        .try_flatten()
        .map(move |batch: Result<_>| columns::rows(&batch?, &types))
        .map_err(explained)
        .boxed())
}

/// One column for each output, in the carrier of its type.
pub(crate) fn execute(select: Select, run: Run) -> BoxFuture<'static, Result<Flow>> {
    async move {
        if run.home(&select)?.is_some() {
            return Piece::new(select, &run)?.read().await;
        }
        let (skip, limit) = (
            count(select.offset.as_ref(), &run)?.unwrap_or(0),
            count(select.limit.as_ref(), &run)?,
        );
        let first = limit.map(|limit| limit.saturating_add(skip));
        let (division, numbers) = (Division::of(&select, &run)?, row_numbers(&select));
        let order = if division.presorted {
            &[]
        } else {
            select.order.as_slice()
        };
        let streams = order.is_empty() && select.groups.is_none() && numbers.is_empty();

        let mut flow = gather::gather(&select, division, first.filter(|_| streams), &run).await?;
        let evaluator = Evaluator::new(run);
        if let Some(groups) = select.groups {
            let keys: Vec<_> = outputs(&select).take(groups).cloned().collect();
            flow = evaluator.group(flow, false, &keys, &aggregates(&select))?;
        }
        for number in &numbers {
            flow = numbered(flow, number, &evaluator)?;
        }
        flow = evaluator.prepare(flow, sort_keys(order))?;
        let keys = sort::keys(evaluator.scope(&flow.heading), order)?;
        flow = sort::sort(flow, keys, first).window(skip, limit);

        flow = evaluator.prepare(flow, outputs(&select).map(Node::Scalar))?;
        let scope = evaluator.scope(&flow.heading);
        let results = outputs(&select)
            .map(|output| Ok((Label::Unnamed, scope.declared(output)?)))
            .collect::<Result<_>>()?;
        Ok(flow.project(results))
    }
    .boxed()
}

fn numbered(flow: Flow, number: &Scalar, evaluator: &Evaluator) -> Result<Flow> {
    let Term::RowNumber { among, order } = &number.term else {
        return Ok(flow);
    };
    let flow = evaluator.prepare(flow, [Node::Scalar(number)])?;
    let scope = evaluator.scope(&flow.heading);
    let among = among
        .iter()
        .map(|key| scope.value(key)?.comparable())
        .collect::<Result<_>>()?;
    let order = sort::keys(scope, order)?;
    sort::numbered(flow, number, among, order)
}

/// The value of a limit or an offset. Null is none.
fn count(scalar: Option<&Scalar>, run: &Run) -> Result<Option<usize>> {
    let number = match scalar.map(|scalar| &scalar.term) {
        Some(Term::Integer(number)) => *number,
        Some(Term::Parameter(at)) => match run.values.get(*at) {
            Some(Value::Integer(number)) => *number,
            _ => return Ok(None),
        },
        Some(_) => return Err(carry(Error::internal("a limit is computed"))),
        None => return Ok(None),
    };
    plan::row_count(number).map(Some).map_err(carry)
}
