//! Rows that are read to their end at once, which frees their connection: in memory while the pool allows, and then in a
//! temporary file.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SpillFile;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use futures::{StreamExt, TryStreamExt, stream};
use tracing::Instrument;

use super::{RecordBatches, size_in_bytes};
use crate::memory;

pub(crate) struct Spool {
    buffered: Vec<RecordBatch>,
    reservation: MemoryReservation,
    spilled: Option<(SpillManager, Arc<dyn SpillFile>)>,
    pub rows: usize,
}

/// The same batches. Reading starts now, and ends if the stream is dropped.
pub(crate) fn spooled(batches: RecordBatches) -> RecordBatches {
    let task = SpawnedTask::spawn(Spool::fill(batches).in_current_span());
    let read = async move {
        let joined = task.join_unwind().await;
        joined
            .map_err(|cause| DataFusionError::ExecutionJoin(cause.into()))??
            .read()
    };
    stream::once(read).try_flatten().boxed()
}

impl Spool {
    pub async fn fill(mut batches: RecordBatches) -> Result<Arc<Self>> {
        let consumer = MemoryConsumer::new("Spool").with_can_spill(true);
        let mut spool = Self {
            buffered: Vec::new(),
            reservation: consumer.register(&memory::RUNTIME.memory_pool),
            spilled: None,
            rows: 0,
        };
        while let Some(batch) = batches.try_next().await? {
            let bytes = spool.reservation.size() + size_in_bytes(&batch)?;
            spool.rows += batch.num_rows();
            spool.buffered.push(batch);
            // It cannot give memory back once it is full, so it takes only a part of the pool.
            if bytes > *memory::BYTES / 8 || spool.reservation.try_resize(bytes).is_err() {
                spool.spill(batches).await?;
                break;
            }
        }
        Ok(Arc::new(spool))
    }

    async fn spill(&mut self, mut rest: RecordBatches) -> Result<()> {
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let schema = self.buffered[0].schema();
        let manager = SpillManager::new(memory::RUNTIME.clone(), metrics, schema);
        let mut file = manager.create_in_progress_file("spooling a source's rows")?;
        for batch in self.buffered.drain(..) {
            file.append_batch(&batch)?;
        }
        self.reservation.free();
        while let Some(batch) = rest.try_next().await? {
            self.rows += batch.num_rows();
            file.append_batch(&batch)?;
        }
        self.spilled = file.finish()?.map(|file| (manager, file));
        Ok(())
    }

    pub fn read(self: Arc<Self>) -> Result<RecordBatches> {
        Ok(match &self.spilled {
            Some((manager, file)) => manager.read_spill_as_stream(file.clone(), None)?.boxed(),
            None => {
                stream::iter((0..self.buffered.len()).map(move |at| Ok(self.buffered[at].clone())))
                    .boxed()
            }
        })
    }
}
