//! Runs a select whose rows are in files, or in several sources.

mod attempt;
mod spool;
mod stream_table;

use std::sync::{Arc, Mutex, PoisonError};

use async_stream::try_stream;
use caprail_model::{Error, PlanStep, Type};
use caprail_sources::plan::Select;
use caprail_sources::{Batches, Secured};
use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::columns;
use crate::context::{Backends, QueryContext};
use crate::error::from_datafusion;
use crate::lower::lower;
use crate::memory::BATCH_ROWS;
use crate::optimizer::{Node, mark_source_types, outputs};

pub(crate) use attempt::Attempt;
pub(crate) use spool::{Spool, spooled};
pub(crate) use stream_table::{StreamTable, estimated};

/// About so much is decoded at a time, so that a response passes its limit by little before it is counted.
const DECODED_BYTES: usize = 4 << 20;

pub(crate) type RecordBatches = BoxStream<'static, Result<RecordBatch>>;

/// The rows of a plan, read as they are taken. Dropping the stream cancels what it has asked of each source.
pub fn stream(plan: &Secured<'_>, backends: Arc<dyn Backends>) -> caprail_model::Result<Batches> {
    let select = plan.select();
    if outputs(select).count() < select.output.len() {
        return Err(Error::internal(
            "nested rows are asked of something other than a database",
        ));
    }
    if let Some(source) = Node::Select(select).sole_source() {
        let backend = backends.backend(&source)?;
        if backend.evaluates(Node::Select(select)) {
            return backend.scan(plan);
        }
    }
    let context = QueryContext::new(plan, backends);
    let batches = attempts(mark_source_types(select.clone()), context);
    Ok(rows(batches, select))
}

/// Until its first rows, a query that fails may be tried again in another way.
fn attempts(select: Select, mut context: QueryContext) -> RecordBatches {
    Box::pin(try_stream! {
        let (mut next, mut batches) = loop {
            match start(&select, &context).await {
                Ok(started) => break started,
                Err(failure) => context.attempt = Arc::new(context.attempt.after(failure)?),
            }
        };
        while let Some(batch) = next {
            yield batch;
            next = (batches.try_next().await).map_err(|failure| context.attempt.midway(failure))?;
        }
    })
}

async fn start(
    select: &Select,
    context: &QueryContext,
) -> Result<(Option<RecordBatch>, RecordBatches)> {
    let relation = lower(select.clone(), context.clone()).await?;
    let types = outputs(select).map(|output| &output.ty);
    let batches = relation.converted(types)?.stream().await?;
    let mut batches =
        (batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0))).boxed();
    Ok((batches.try_next().await?, batches))
}

/// Decodes batches that hold the outputs of `select`.
pub(crate) fn rows(batches: RecordBatches, select: &Select) -> Batches {
    let types: Vec<Type> = outputs(select).map(|output| output.ty.clone()).collect();
    batches
        .map(|batch| -> Result<_> {
            let batch = batch?;
            let row_bytes = size_in_bytes(&batch)? / batch.num_rows().max(1);
            let rows = (DECODED_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS);
            Ok(stream::iter(slices(batch, rows).map(Ok)))
        })
        .try_flatten()
        .map(move |batch: Result<_>| columns::rows(&batch?, &types))
        .map_err(from_datafusion)
        .boxed()
}

/// The statements that a select would send to each source. A join is shown sending one key, though it may send many,
/// or none.
pub async fn explain(
    plan: &Secured<'_>,
    backends: Arc<dyn Backends>,
) -> caprail_model::Result<Vec<PlanStep>> {
    let (mut context, steps) = (
        QueryContext::new(plan, backends),
        Arc::<Mutex<_>>::default(),
    );
    context.explanation = Some(steps.clone());
    let select = mark_source_types(plan.select().clone());
    lower(select, context).await.map_err(from_datafusion)?;
    Ok(std::mem::take(
        &mut *steps.lock().unwrap_or_else(PoisonError::into_inner),
    ))
}

/// Parts of up to `rows` rows, which share the batch's memory.
pub(crate) fn slices(batch: RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    let starts = (0..batch.num_rows()).step_by(rows);
    starts.map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
}

/// The bytes of a batch's own rows, though it may be a slice of a larger one.
pub(crate) fn size_in_bytes(batch: &RecordBatch) -> Result<usize> {
    batch
        .columns()
        .iter()
        .map(|column| Ok(column.to_data().get_slice_memory_size()?))
        .sum()
}
