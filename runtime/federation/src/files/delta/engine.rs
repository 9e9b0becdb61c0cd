//! The kernel's default engine, confined to one listing of the log and to the source's folder.
//!
//! A log may name a deletion vector or a part of a checkpoint by any URL, and the default engine would fetch it.

use std::num::NonZero;
use std::sync::Arc;

use bytes::Bytes;
use caprail_model::{Error, Result};
use datafusion::parquet::errors::ParquetError;
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator, FileMeta, FileSize,
    FileSlice, JsonHandler, KernelError, KernelResult, KernelResultIteratorStatic, ParquetFooter,
    ParquetHandler, PredicateRef, StorageHandler,
};
use delta_kernel_default_engine::DefaultEngine;
use delta_kernel_default_engine::executor::tokio::TokioMultiThreadExecutor;
use tokio::runtime::Handle;
use url::Url;

use super::log::{Log, name_of};
use crate::files::parquet_schema::CONCURRENT_FETCHES;
use crate::files::table_format::DELTA_LOG;

#[derive(Clone)]
pub(super) struct ConfinedEngine {
    pub log: Log,
    inner: Arc<dyn Engine>,
    runtime: Handle,
}

impl ConfinedEngine {
    pub fn new(log: Log) -> Self {
        let runtime = Handle::current();
        let inner = DefaultEngine::builder(log.store.objects.clone())
            .with_task_executor(Arc::new(TokioMultiThreadExecutor::new(runtime.clone())))
            .with_buffer_size(NonZero::new(CONCURRENT_FETCHES).unwrap_or(NonZero::<usize>::MIN));
        Self {
            inner: Arc::new(inner.build()),
            log,
            runtime,
        }
    }

    /// Calls the kernel, which blocks its thread.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> KernelResult<T> + Send + 'static,
    ) -> Result<T> {
        let engine = self.clone();
        match tokio::task::spawn_blocking(move || work(&engine)).await {
            Ok(outcome) => outcome.map_err(|failure| self.error(failure)),
            Err(_) => Err(self.log.refusal("its log is damaged")),
        }
    }

    fn error(&self, failure: KernelError) -> Error {
        match failure {
            KernelError::Backtraced { source, .. } => self.error(*source),
            KernelError::GenericError { source } => match source.downcast::<Error>() {
                Ok(own) => *own,
                Err(other) => self.log.refusal(other),
            },
            KernelError::ObjectStore(cause) => Error::unavailable(cause),
            KernelError::Parquet(ParquetError::External(cause))
                if matches!(cause.downcast_ref(), Some(object_store::Error::Generic { .. }))
                    && self.log.store.bucket.is_some() =>
            {
                Error::unavailable(cause)
            }
            KernelError::FileNotFound(_) | KernelError::Parquet(ParquetError::External(_)) => {
                self.log.incomplete("a part of its log is missing or damaged")
            }
            KernelError::MaxCatalogVersion(_) => self.log.refusal(
                "the table feature 'catalogManaged' is not supported, as only the catalog knows the latest commit",
            ),
            other => self.log.refusal(other),
        }
    }

    fn confine(&self, file: &FileMeta) -> KernelResult<()> {
        self.log.confine(&file.location).map(drop).map_err(own)
    }
}

/// Wraps an error so that it is found again when the kernel returns it.
pub(super) fn own(error: Error) -> KernelError {
    KernelError::GenericError {
        source: error.into(),
    }
}

fn read_only<T>() -> KernelResult<T> {
    Err(KernelError::unsupported("a table is only read"))
}

impl Engine for ConfinedEngine {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.inner.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        Arc::new(self.clone())
    }

    /// It is given only files of the listing.
    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        self.inner.json_handler()
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(self.clone())
    }
}

impl StorageHandler for ConfinedEngine {
    fn list_from(&self, start: &Url) -> KernelResult<KernelResultIteratorStatic<FileMeta>> {
        let mut files = Vec::new();
        for file in self.log.files.iter() {
            let location = self
                .log
                .url
                .join(&format!("{DELTA_LOG}/{}", name_of(file)))?;
            if location > *start {
                let modified = file.last_modified.timestamp_millis();
                files.push(Ok(FileMeta::new(location, modified, file.size)));
            }
        }
        Ok(Box::new(files.into_iter()))
    }

    fn read_files(&self, files: Vec<FileSlice>) -> KernelResult<KernelResultIteratorStatic<Bytes>> {
        let read = |(location, range): FileSlice| {
            // It may be newer than the listing, which starts where it pointed then.
            if location.path().ends_with("/_last_checkpoint") {
                return Err(KernelError::file_not_found(location));
            }
            let bytes = self.runtime.block_on(async {
                let file = self.log.file(&location).await?;
                file.read(range.unwrap_or(0..file.meta.size)).await
            });
            bytes.map_err(own)
        };
        Ok(Box::new(
            Vec::from_iter(files.into_iter().map(read)).into_iter(),
        ))
    }

    fn head(&self, _: &Url) -> KernelResult<FileMeta> {
        read_only()
    }

    fn copy_atomic(&self, _: &Url, _: &Url) -> KernelResult<()> {
        read_only()
    }

    fn put(&self, _: &Url, _: Bytes, _: bool) -> KernelResult<()> {
        read_only()
    }

    fn delete(&self, _: &Url) -> KernelResult<()> {
        read_only()
    }
}

impl ParquetHandler for ConfinedEngine {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        files.iter().try_for_each(|file| self.confine(file))?;
        (self.inner.parquet_handler()).read_parquet_files(files, schema, predicate)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        self.confine(file)?;
        self.inner.parquet_handler().read_parquet_footer(file)
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        read_only()
    }
}
