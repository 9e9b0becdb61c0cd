//! The stream of record batches that passes from one operator to the next.

use std::fmt;
use std::sync::{Arc, Mutex};

use async_stream::try_stream;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt, future};

use crate::columns;
use crate::compute::{BatchSchema, Label, PhysicalExprRef, TypedExpr};

pub(crate) type RecordBatches = BoxStream<'static, Result<RecordBatch>>;

pub(crate) struct BatchStream {
    pub schema: Arc<BatchSchema>,
    pub batches: RecordBatches,
}

impl BatchStream {
    pub fn new(
        schema: Arc<BatchSchema>,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        Self {
            schema,
            batches: batches.boxed(),
        }
    }

    pub fn of(schema: Arc<BatchSchema>, batch: RecordBatch) -> Self {
        Self::new(schema, stream::iter([Ok(batch)]))
    }

    /// Gives `schema`'s names to batches whose columns already have the right types.
    pub fn renamed(
        schema: Arc<BatchSchema>,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        let arrow_schema = schema.arrow.clone();
        let rename = move |batch: RecordBatch| {
            columns::batch(&arrow_schema, batch.columns().to_vec(), batch.num_rows())
        };
        Self::new(schema, batches.map(move |batch| rename(batch?)))
    }

    /// Yields to other tasks now and then, even if its batches are always ready, so that a timeout can end it.
    pub fn cooperative(self) -> Self {
        let batches = make_cooperative(Box::pin(RecordBatchStreamAdapter::new(
            self.schema.arrow.clone(),
            self.batches,
        )));
        Self::new(self.schema, batches)
    }

    pub fn project(self, columns: Vec<(Label, TypedExpr)>) -> Self {
        let schema = BatchSchema::new(
            columns
                .iter()
                .map(|(label, typed)| (label.clone(), typed.ty.clone())),
        );
        let arrow_schema = schema.arrow.clone();
        let batches = self.batches.map(move |batch| {
            let batch = batch?;
            let arrays = columns
                .iter()
                .map(|(_, typed)| typed.evaluate(&batch))
                .collect::<Result<_>>()?;
            columns::batch(&arrow_schema, arrays, batch.num_rows())
        });
        Self::new(schema, batches)
    }

    /// Only the columns at these positions.
    pub fn keep_columns(self, positions: impl IntoIterator<Item = usize>) -> Self {
        let kept = positions
            .into_iter()
            .map(|at| self.schema.labelled(at))
            .collect();
        self.project(kept)
    }

    pub fn filter(self, condition: PhysicalExprRef) -> Self {
        let batches = self.batches.map(move |batch| {
            let batch = batch?;
            let mask = condition.evaluate(&batch)?.into_array(batch.num_rows())?;
            Ok(filter_record_batch(&batch, mask.as_boolean())?)
        });
        Self::new(
            self.schema,
            batches.try_filter(|batch| future::ready(batch.num_rows() > 0)),
        )
    }

    /// Stops reading as soon as it has its rows.
    pub fn limit(self, mut skip: usize, limit: Option<usize>) -> Self {
        let (mut batches, mut remaining) = (self.batches, limit.unwrap_or(usize::MAX));
        let limited = try_stream! {
            while remaining > 0 {
                let Some(batch) = batches.try_next().await? else { break };
                let skipped = skip.min(batch.num_rows());
                let taken = remaining.min(batch.num_rows() - skipped);
                (skip, remaining) = (skip - skipped, remaining - taken);
                if taken > 0 {
                    yield batch.slice(skipped, taken);
                }
            }
        };
        Self::new(self.schema, limited)
    }

    /// The input of a DataFusion operator. It can run once.
    pub fn into_plan(self) -> Result<Arc<dyn ExecutionPlan>> {
        let batches = Mutex::new(Some(self.batches));
        plan_of(self.schema.arrow.clone(), move || {
            let batches = batches.lock().ok().and_then(|mut batches| batches.take());
            batches.unwrap_or_else(|| {
                stream::iter([datafusion::common::internal_err!("a stream is read twice")]).boxed()
            })
        })
    }
}

/// A DataFusion plan whose batches come from `open`.
pub(crate) fn plan_of(
    schema: SchemaRef,
    open: impl Fn() -> RecordBatches + Send + Sync + 'static,
) -> Result<Arc<dyn ExecutionPlan>> {
    let partition = Arc::new(Partition {
        schema: schema.clone(),
        open: Box::new(open),
    });
    Ok(Arc::new(StreamingTableExec::try_new(
        schema,
        vec![partition],
        None,
        [],
        false,
        None,
    )?))
}

struct Partition {
    schema: SchemaRef,
    open: Box<dyn Fn() -> RecordBatches + Send + Sync>,
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Partition")
    }
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(
            self.schema.clone(),
            (self.open)(),
        ))
    }
}

/// Cuts a stream into batches of a size that may change as it goes.
pub(super) struct Chunks {
    stream: BatchStream,
    rest: Option<RecordBatch>,
}

impl Chunks {
    pub fn new(stream: BatchStream) -> Self {
        Self {
            stream: BatchStream::new(stream.schema, stream.batches.fuse()),
            rest: None,
        }
    }

    /// Up to `rows` rows, and fewer if they are wide.
    pub async fn next(&mut self, rows: usize) -> Result<Option<RecordBatch>> {
        let max_bytes = (*crate::memory::BYTES / 16).min(32 << 20);
        let (mut slices, mut remaining, mut bytes) = (Vec::new(), rows, 0);
        while remaining > 0 && bytes < max_bytes {
            let batch = match self.rest.take() {
                Some(rest) => Some(rest),
                None => self.stream.batches.try_next().await?,
            };
            let Some(batch) = batch else { break };
            let slice = batch.slice(0, remaining.min(batch.num_rows()));
            let surplus = batch.num_rows() - slice.num_rows();
            self.rest = (surplus > 0).then(|| batch.slice(slice.num_rows(), surplus));
            (remaining, bytes) = (remaining - slice.num_rows(), bytes + size_in_bytes(&slice)?);
            slices.push(slice);
        }
        Ok((remaining < rows)
            .then(|| concat_batches(&self.stream.schema.arrow, &slices))
            .transpose()?)
    }
}

/// The bytes of a batch's own rows, though it may be a slice of a larger one.
pub(crate) fn size_in_bytes(batch: &RecordBatch) -> Result<usize> {
    batch
        .columns()
        .iter()
        .map(|column| Ok(column.to_data().get_slice_memory_size()?))
        .sum()
}
