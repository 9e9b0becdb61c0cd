//! Joins that need the values of their left side before the right can be planned. Each chunk of rows gets a plan of its own.

use std::sync::{Arc, Mutex};

use async_stream::try_stream;
use caprail_model::Type;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::Relation;
use super::estimate::RowEstimate;
use crate::compute::Label;
use crate::context::QueryContext;
use crate::execute::{RecordBatches, size_in_bytes, slices};
use crate::{columns, memory};

/// The rows of a first chunk, which is often enough for a page.
pub(super) const FIRST_ROWS: usize = 1024;

const MAX_ROWS: usize = 1 << 17;

/// The left side's rows, in their order.
pub(super) struct Chunks {
    batches: RecordBatches,
    surplus: Option<RecordBatch>,
    /// Those of the joined rows, of which the left side has the first `width`.
    columns: Vec<(Label, Type)>,
    width: usize,
    context: QueryContext,
}

impl Relation {
    /// The rows that `join` makes of this relation's, which have its scope and then the `added` columns.
    pub(super) fn in_chunks(
        self,
        added: Vec<(Label, Type)>,
        join: impl Fn(Chunks) -> RecordBatches + Send + Sync + 'static,
    ) -> Result<Self> {
        let (left, join) = (self.in_order()?, Arc::new(join));
        let columns = [left.scope.columns(), added].concat();
        let (estimate, context) = (left.estimate, left.context.clone());
        Self::of_stream(columns.clone(), estimate, &context, move || {
            let (left, columns, join) = (left.clone(), columns.clone(), join.clone());
            Ok(Box::pin(try_stream! {
                let (width, context) = (left.scope.0.len(), left.context.clone());
                let batches = left.stream().await?.fuse().boxed();
                for await batch in join(Chunks { batches, surplus: None, columns, width, context }) {
                    yield batch?;
                }
            }))
        })
    }
}

impl Chunks {
    pub fn columns(&self) -> &[(Label, Type)] {
        &self.columns[..self.width]
    }

    /// Up to `rows` rows, and fewer if that is very many or they are wide.
    pub async fn next(&mut self, rows: usize) -> Result<Option<RecordBatch>> {
        let (rows, max_bytes) = (rows.min(MAX_ROWS), (*memory::BYTES / 16).min(32 << 20));
        let (mut parts, mut remaining, mut bytes) = (Vec::new(), rows, 0);
        while remaining > 0 && bytes < max_bytes {
            let batch = match self.surplus.take() {
                Some(surplus) => Some(surplus),
                None => self.batches.try_next().await?,
            };
            let Some(batch) = batch else { break };
            let part = batch.slice(0, remaining.min(batch.num_rows()));
            let surplus = batch.num_rows() - part.num_rows();
            self.surplus = (surplus > 0).then(|| batch.slice(part.num_rows(), surplus));
            (remaining, bytes) = (remaining - part.num_rows(), bytes + size_in_bytes(&part)?);
            parts.push(part);
        }
        let schema = columns::schema(self.columns().iter().map(|(_, ty)| ty));
        Ok((remaining < rows)
            .then(|| concat_batches(&schema, &parts))
            .transpose()?)
    }

    pub fn relation(&self, chunk: RecordBatch) -> Result<Relation> {
        let estimate = RowEstimate::exactly(chunk.num_rows() as u64);
        Relation::of_stream(
            self.columns().to_vec(),
            estimate,
            &self.context,
            move || Ok(stream::iter(slices(chunk.clone(), memory::BATCH_ROWS).map(Ok)).boxed()),
        )
    }

    /// `chunk` and all the rows after it, which can be read once. They count as so many that a join holds its other side.
    pub fn rest_from(&mut self, chunk: RecordBatch) -> Result<Relation> {
        let taken = slices(chunk, memory::BATCH_ROWS).chain(self.surplus.take());
        let later = std::mem::replace(&mut self.batches, stream::empty().boxed());
        let rest = Mutex::new(Some(stream::iter(taken.map(Ok)).chain(later).boxed()));
        let estimate = RowEstimate::exactly(u32::MAX.into());
        Relation::of_stream(
            self.columns().to_vec(),
            estimate,
            &self.context,
            move || {
                let rest = rest.lock().ok().and_then(|mut rest| rest.take());
                rest.ok_or_else(|| internal_datafusion_err!("a stream is read twice"))
            },
        )
    }

    /// The rows of a chunk, once they are joined.
    pub async fn run(&mut self, joined: Relation) -> Result<RecordBatches> {
        let joined = joined.converted(self.columns.iter().map(|(_, ty)| ty))?;
        joined.in_order()?.stream().await
    }
}
