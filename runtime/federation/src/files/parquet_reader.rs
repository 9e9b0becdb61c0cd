//! The bytes of one Parquet file, as the Parquet crate asks for them.

use std::any::Any;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::FutureExt;
use futures::future::BoxFuture;

use super::store::File;

#[derive(Clone, Debug)]
pub(super) struct Reader {
    pub storage: Storage,
    pub size: u64,
    /// The footer, once it is read.
    pub metadata: Option<Arc<ParquetMetaData>>,
}

#[derive(Clone, Debug)]
pub(super) enum Storage {
    Stored(File),
    /// It has no name, so it is deleted when the process ends.
    Scratch(Arc<std::fs::File>),
}

impl Reader {
    async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        // The store would refuse it too, but that would look like an outage.
        if range.start > range.end || range.end > self.size {
            return Err(ParquetError::EOF("it points past its own end".into()));
        }
        let file = match &self.storage {
            Storage::Stored(file) => {
                return file
                    .read(range)
                    .await
                    .map_err(|error| ParquetError::External(error.into()));
            }
            Storage::Scratch(file) => file.clone(),
        };
        let read = tokio::task::spawn_blocking(move || {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.read_exact_at(&mut bytes, range.start)
                .map(|()| bytes.into())
        });
        Ok(read.await.map_err(std::io::Error::other)??)
    }
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        self.read(range).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>>> {
        const GAP: u64 = 64 << 10;
        async move { object_store::coalesce_ranges(&ranges, |range| self.read(range), GAP).await }
            .boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>>> {
        let unread = || ParquetError::General("the footer is not read yet".into());
        futures::future::ready(self.metadata.clone().ok_or_else(unread)).boxed()
    }
}

impl ParquetFileReaderFactory for Reader {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> datafusion::error::Result<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(self.clone()))
    }
}

/// The decoders panic at some kinds of damage. That is the file's fault, and is reported as any other damage is.
pub(super) fn from_panic(panic: Box<dyn Any + Send>) -> ParquetError {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let message = formatted.or_else(|| panic.downcast_ref::<&str>().copied());
    ParquetError::General(message.unwrap_or("it cannot be decoded").into())
}
