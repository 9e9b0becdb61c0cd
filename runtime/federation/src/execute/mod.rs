//! Runs a select whose rows are in files, or in several sources.

mod batch_stream;
mod estimate;
mod explain;
mod fragment;
mod fragmented_plan;
mod group;
mod join;
mod join_order;
mod lookup;
mod scheduler;
mod sort;
mod spool;
mod subquery;

use std::sync::Arc;

use caprail_model::{Error, Value};
use caprail_sources::plan::{Scalar, Select, Term, row_count};
use caprail_sources::{Batches, Secured};
use datafusion::error::Result;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt};

use crate::backend::{Backends, QueryContext};
use crate::columns;
use crate::compute::Label;
use crate::error::{from_datafusion, to_datafusion};
use crate::memory::BATCH_ROWS;
use crate::optimizer::{Node, aggregates, mark_source_types, outputs, row_numbers, sort_keys};
use fragment::Fragment;
use fragmented_plan::FragmentedPlan;
use subquery::Evaluator;

pub(crate) use batch_stream::{BatchStream, RecordBatches, plan_of, size_in_bytes};
pub use explain::explain;

/// The rows of a plan, read as they are taken. Dropping the stream cancels what it has asked of each source.
pub async fn stream(
    plan: &Secured<'_>,
    backends: Arc<dyn Backends>,
) -> caprail_model::Result<Batches> {
    let select = plan.select();
    if outputs(select).count() < select.output.len() {
        return Err(Error::internal(
            "nested rows are asked of something other than a database",
        ));
    }
    let stream = execute(
        mark_source_types(select.clone()),
        QueryContext::new(plan, backends),
    )
    .await
    .map_err(from_datafusion)?;
    let types = stream.schema.types();
    let slices = stream.batches.map_ok(|batch| {
        let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
        futures::stream::iter(
            starts
                .map(move |start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))),
        )
    });
    Ok(slices
        .try_flatten()
        .map(move |batch: Result<_>| columns::rows(&batch?, &types))
        .map_err(from_datafusion)
        .boxed())
}

/// One column for each output, as the [`columns::arrow_type`] of its type.
pub(crate) fn execute(
    select: Select,
    context: QueryContext,
) -> BoxFuture<'static, Result<BatchStream>> {
    async move {
        if context.pushdown_target(&select)?.is_some() {
            return Fragment::new(select, &context)?.read().await;
        }
        let (skip, limit) = (
            count(select.offset.as_ref(), &context)?.unwrap_or(0),
            count(select.limit.as_ref(), &context)?,
        );
        let fetch = limit.map(|limit| limit.saturating_add(skip));
        let (plan, numbers) = (FragmentedPlan::of(&select, &context)?, row_numbers(&select));
        let order = if plan.presorted {
            &[]
        } else {
            select.order.as_slice()
        };
        let can_stream = order.is_empty() && select.groups.is_none() && numbers.is_empty();

        let mut stream =
            scheduler::read_and_join(&select, plan, fetch.filter(|_| can_stream), &context).await?;
        let evaluator = Evaluator::new(context);
        if let Some(groups) = select.groups {
            let keys: Vec<_> = outputs(&select).take(groups).cloned().collect();
            stream = evaluator.group(stream, false, &keys, &aggregates(&select))?;
        }
        for number in &numbers {
            stream = numbered(stream, number, &evaluator)?;
        }
        stream = evaluator.attach_subqueries(stream, sort_keys(order))?;
        let keys = sort::keys(evaluator.compiler(&stream.schema), order)?;
        stream = sort::sort(stream, keys, fetch).limit(skip, limit);

        stream = evaluator.attach_subqueries(stream, outputs(&select).map(Node::Scalar))?;
        let compiler = evaluator.compiler(&stream.schema);
        let results = outputs(&select)
            .map(|output| Ok((Label::Unnamed, compiler.declared(output)?)))
            .collect::<Result<_>>()?;
        Ok(stream.project(results))
    }
    .boxed()
}

fn numbered(stream: BatchStream, number: &Scalar, evaluator: &Evaluator) -> Result<BatchStream> {
    let Term::RowNumber {
        partition_by,
        order,
    } = &number.term
    else {
        return Ok(stream);
    };
    let stream = evaluator.attach_subqueries(stream, [Node::Scalar(number)])?;
    let compiler = evaluator.compiler(&stream.schema);
    let partition_by = partition_by
        .iter()
        .map(|key| compiler.value(key)?.comparable())
        .collect::<Result<_>>()?;
    let order = sort::keys(compiler, order)?;
    sort::numbered(stream, number, partition_by, order)
}

/// The value of a limit or an offset. Null is none.
fn count(scalar: Option<&Scalar>, context: &QueryContext) -> Result<Option<usize>> {
    let number = match scalar.map(|scalar| &scalar.term) {
        Some(Term::Integer(number)) => *number,
        Some(Term::Parameter(at)) => match context.values.get(*at) {
            Some(Value::Integer(number)) => *number,
            _ => return Ok(None),
        },
        Some(_) => return Err(to_datafusion(Error::internal("a limit is computed"))),
        None => return Ok(None),
    };
    row_count(number).map(Some).map_err(to_datafusion)
}
