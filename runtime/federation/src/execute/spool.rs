//! Rows that are kept to be read again: in memory while the pool allows, and then in a temporary file.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::SpillFile;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use futures::{StreamExt, TryStreamExt, stream};

use super::batch_stream::{BatchStream, size_in_bytes};
use crate::compute::BatchSchema;
use crate::memory;

/// What a spool holds without joining the pool, where it would shrink every other consumer's part.
const UNRESERVED_BYTES: usize = 1 << 20;

pub(super) struct Spool {
    schema: Arc<BatchSchema>,
    buffered: Vec<RecordBatch>,
    reservation: Option<MemoryReservation>,
    spilled: Option<(SpillManager, Arc<dyn SpillFile>)>,
    pub rows: usize,
}

impl Spool {
    /// Reads to the end, which frees the connection that the rows came over.
    pub async fn fill(stream: BatchStream) -> Result<Arc<Self>> {
        let BatchStream {
            schema,
            mut batches,
        } = stream;
        let mut spool = Self {
            schema,
            buffered: Vec::new(),
            reservation: None,
            spilled: None,
            rows: 0,
        };
        let mut bytes = 0;
        while let Some(batch) = batches.try_next().await? {
            bytes += size_in_bytes(&batch)?;
            spool.rows += batch.num_rows();
            spool.buffered.push(batch);
            if bytes > UNRESERVED_BYTES && !spool.reserve(bytes) {
                spool.spill(batches).await?;
                break;
            }
        }
        Ok(Arc::new(spool))
    }

    /// It cannot give memory back once it is full, so it takes only a part of the pool.
    fn reserve(&mut self, bytes: usize) -> bool {
        let register = || {
            MemoryConsumer::new("Spool")
                .with_can_spill(true)
                .register(memory::POOLED.memory_pool())
        };
        bytes <= *memory::BYTES / 8
            && self
                .reservation
                .get_or_insert_with(register)
                .try_resize(bytes)
                .is_ok()
    }

    async fn spill(&mut self, mut rest: super::batch_stream::RecordBatches) -> Result<()> {
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let manager = SpillManager::new(
            memory::POOLED.runtime_env(),
            metrics,
            self.schema.arrow.clone(),
        );
        let mut file = manager.create_in_progress_file("spooling a join")?;
        for batch in self.buffered.drain(..) {
            file.append_batch(&batch)?;
        }
        self.reservation = None;
        while let Some(batch) = rest.try_next().await? {
            self.rows += batch.num_rows();
            file.append_batch(&batch)?;
        }
        self.spilled = file.finish()?.map(|file| (manager, file));
        Ok(())
    }

    pub fn read(self: &Arc<Self>) -> Result<BatchStream> {
        let spool = self.clone();
        let batches = match &self.spilled {
            Some((manager, file)) => manager.read_spill_as_stream(file.clone(), None)?.boxed(),
            None => {
                stream::iter((0..self.buffered.len()).map(move |at| Ok(spool.buffered[at].clone())))
                    .boxed()
            }
        };
        Ok(BatchStream::new(self.schema.clone(), batches).cooperative())
    }
}
