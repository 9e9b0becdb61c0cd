//! Scans one Parquet file with DataFusion's reader, which skips row groups and pages by their statistics.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use caprail_model::{Error, Type, Value};
use caprail_sources::Column;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileScanConfigBuilder, ParquetFileReaderFactory, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{ColumnarValue, Expr, ident, lit};
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::physical_expr::planner::logical2physical;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, stream};

use super::parquet_schema::logical_type;
use super::store::File;
use crate::columns::{self, arrow_type, decode, encode, model_type, recast};
use crate::error::{from_datafusion, to_datafusion};
use crate::execute::RecordBatches;
use crate::memory;
use crate::optimizer::PruningHint;

#[derive(Clone, Debug)]
pub(super) struct ParquetFile {
    pub name: String,
    storage: Storage,
    size: u64,
    pub metadata: Arc<ParquetMetaData>,
    pub schema: SchemaRef,
    /// The columns that have one value throughout, which its folders give.
    pub constants: Vec<(String, Value)>,
}

#[derive(Clone, Debug)]
enum Storage {
    Stored(File),
    /// It has no name, so it is deleted when the process ends.
    Scratch(Arc<std::fs::File>),
}

impl ParquetFile {
    pub async fn open(file: File) -> caprail_model::Result<Self> {
        Self::of(file.name.clone(), file.meta.size, Storage::Stored(file)).await
    }

    pub async fn scratch(file: std::fs::File) -> caprail_model::Result<Self> {
        let size = file.metadata().map_err(Error::internal)?.len();
        Self::of(
            "a scratch file".into(),
            size,
            Storage::Scratch(Arc::new(file)),
        )
        .await
    }

    async fn of(name: String, size: u64, storage: Storage) -> caprail_model::Result<Self> {
        let footer = async {
            let mut reader = Reader {
                storage: storage.clone(),
                metadata: None,
            };
            let metadata = ParquetMetaDataReader::new()
                .with_prefetch_hint(Some(64 << 10))
                .load_and_finish(&mut reader, size)
                .await?;
            ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())
        };
        let footer = footer
            .await
            .map_err(|failure| match from_datafusion(failure.into()) {
                transient if transient.retry_after.is_some() => transient,
                error => Error::bad_request(format!(
                    "'{name}' is not a whole Parquet file ({}); write it again",
                    error.diagnosis()
                )),
            })?;
        Ok(Self {
            name,
            storage,
            size,
            metadata: footer.metadata().clone(),
            schema: footer.schema().clone(),
            constants: Vec::new(),
        })
    }

    pub fn rows(&self) -> u64 {
        self.metadata.file_metadata().num_rows().unsigned_abs()
    }

    /// The table's `columns` at `positions`, each in its [`arrow_type`].
    pub fn scan(
        &self,
        columns: &[Column],
        positions: &[usize],
        hints: &[PruningHint],
    ) -> Result<RecordBatches> {
        if hints
            .iter()
            .any(|hint| self.rules_out(hint, &columns[hint.column]))
        {
            return Ok(stream::empty().boxed());
        }
        let wanted = || positions.iter().map(|at| &columns[*at]);
        let stored: Vec<_> = wanted()
            .filter_map(|column| self.schema.index_of(&column.name).ok())
            .collect();
        let mut source = ParquetSource::new(self.schema.clone())
            .with_parquet_file_reader_factory(Arc::new(self.clone()));
        if let Some(condition) = conjunction(
            hints
                .iter()
                .filter_map(|hint| self.condition(hint, &columns[hint.column])),
        ) {
            source = source
                .with_predicate(logical2physical(&condition, &self.schema))
                .with_pushdown_filters(true);
        }
        let scan = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file(PartitionedFile::new("part.parquet", self.size))
            .with_projection_indices(Some(stored))?;
        let batches =
            DataSourceExec::from_data_source(scan.build()).execute(0, memory::BOUNDED.clone())?;
        let (file, wanted) = (self.clone(), Vec::from_iter(wanted().cloned()));
        let schema = columns::schema(wanted.iter().map(|column| &column.ty));
        let adapt = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let arrays = wanted
                .iter()
                .map(|column| file.column(&batch, column))
                .collect::<Result<_>>()?;
            columns::batch(&schema, arrays, batch.num_rows())
        };
        Ok(batches.map(adapt).boxed())
    }

    fn column(&self, batch: &RecordBatch, column: &Column) -> Result<ArrayRef> {
        let to = arrow_type(&column.ty);
        let Some(array) = batch.column_by_name(&column.name) else {
            return columns::scalar(self.constant(column).unwrap_or(&Value::Null), &to)?
                .to_array_of_size(batch.num_rows());
        };
        if self.has_served_type(column) {
            return recast(array, &column.ty, &to);
        }
        let convert = |value: Value| match column.ty {
            Type::Text if !value.is_null() => Ok(value.to_text().into_owned().into()),
            _ => value.coerce(&column.ty).map_err(|mismatch| {
                to_datafusion(Error::internal(format!(
                    "column '{}' {mismatch}",
                    column.name
                )))
            }),
        };
        let own = logical_type(self, &column.name).unwrap_or_else(|| model_type(array.data_type()));
        encode(
            &decode(array, &own)?
                .into_iter()
                .map(convert)
                .collect::<Result<Vec<_>>>()?,
            &to,
        )
    }

    /// Whether the column's values need no more than another width.
    fn has_served_type(&self, column: &Column) -> bool {
        let Ok(field) = self.schema.field_with_name(&column.name) else {
            return false;
        };
        let exact = |ty: &Type| matches!(ty, Type::Decimal { scale: Some(_), .. });
        let own = model_type(field.data_type());
        matches!(self.storage, Storage::Scratch(_))
            || own == column.ty
            || exact(&own) && exact(&column.ty)
    }

    fn constant(&self, column: &Column) -> Option<&Value> {
        self.constants
            .iter()
            .find(|(name, _)| *name == column.name)
            .map(|(_, value)| value)
    }

    fn condition(&self, hint: &PruningHint, column: &Column) -> Option<Expr> {
        let field = self
            .schema
            .field_with_name(&column.name)
            .ok()
            .filter(|_| self.has_served_type(column))?;
        hint.to_expr(ident(&column.name), field.data_type())
    }

    /// Whether the file's folders show that none of its rows meets the hint.
    fn rules_out(&self, hint: &PruningHint, column: &Column) -> bool {
        let evaluate = || {
            let (ty, no_columns) = (arrow_type(&column.ty), Arc::new(Schema::empty()));
            let value = self
                .constant(column)
                .filter(|_| self.schema.index_of(&column.name).is_err())?;
            let condition = hint.to_expr(lit(columns::scalar(value, &ty).ok()?), &ty)?;
            logical2physical(&condition, DFSchema::empty().as_arrow())
                .evaluate(&columns::batch(&no_columns, Vec::new(), 1).ok()?)
                .ok()
        };
        evaluate()
            .and_then(|result: ColumnarValue| {
                ScalarValue::try_from_array(&result.into_array(1).ok()?, 0).ok()
            })
            .is_some_and(|result| result != true.into())
    }
}

impl ParquetFileReaderFactory for ParquetFile {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(Reader {
            storage: self.storage.clone(),
            metadata: Some(self.metadata.clone()),
        }))
    }
}

struct Reader {
    storage: Storage,
    metadata: Option<Arc<ParquetMetaData>>,
}

type ReadFuture<'a, T> = BoxFuture<'a, Result<T, ParquetError>>;

impl Storage {
    async fn read(&self, range: Range<u64>) -> Result<Bytes, ParquetError> {
        let file = match self {
            Self::Stored(file) => {
                return file
                    .read(range)
                    .await
                    .map_err(|error| ParquetError::External(error.into()));
            }
            Self::Scratch(file) => file.clone(),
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
    fn get_bytes(&mut self, range: Range<u64>) -> ReadFuture<'_, Bytes> {
        self.storage.read(range).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> ReadFuture<'_, Vec<Bytes>> {
        const GAP: u64 = 64 << 10;
        async move {
            object_store::coalesce_ranges(&ranges, |range| self.storage.read(range), GAP).await
        }
        .boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> ReadFuture<'a, Arc<ParquetMetaData>> {
        futures::future::ready(
            self.metadata
                .clone()
                .ok_or_else(|| ParquetError::General("the footer is not read yet".into())),
        )
        .boxed()
    }
}
