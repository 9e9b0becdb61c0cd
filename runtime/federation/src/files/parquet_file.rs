//! Scans one Parquet file with DataFusion's reader, which skips row groups and pages by their statistics.

use std::collections::HashMap;
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Type, Value};
use caprail_sources::Column;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetAccessPlan;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ident};
use datafusion::parquet::arrow::arrow_reader::RowSelector;
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_expr::planner::logical2physical;
use datafusion::physical_plan::ExecutionPlan;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use roaring::RoaringTreemap;

use super::parquet_bounds::Bounds;
use super::parquet_columns::{self, StoredColumn};
use super::parquet_conversion::{convert, invalid};
use super::parquet_footer::{ArrowHints, Footer};
use super::parquet_reader::{Reader, Storage, from_panic};
use super::store::File;
use crate::columns::{self, arrow_type, decode, encode, model_type, recast};
use crate::error::{from_datafusion, to_datafusion};
use crate::execute::RecordBatches;
use crate::memory;
use crate::optimizer::PruningHint;

#[derive(Clone, Debug)]
pub(super) struct ParquetFile {
    pub name: String,
    reader: Reader,
    pub metadata: Arc<ParquetMetaData>,
    /// Its columns as the reader returns them.
    pub schema: SchemaRef,
    /// Which of those each column of the table is.
    pub stored: Arc<HashMap<String, StoredColumn>>,
    /// The other columns that have one value throughout, such as those of its partition. The rest are null.
    pub constants: Vec<(String, Value)>,
    pub bounds: Arc<HashMap<String, Bounds>>,
    /// The positions of the rows that are no longer in the table.
    pub deleted: Arc<RoaringTreemap>,
}

impl ParquetFile {
    pub async fn open(file: File, hints: ArrowHints) -> caprail_model::Result<Self> {
        let (name, size) = (file.name.clone(), file.meta.size);
        Self::of(name, size, Storage::Stored(file), hints).await
    }

    pub async fn scratch(file: std::fs::File) -> caprail_model::Result<Self> {
        let size = file.metadata().map_err(Error::internal)?.len();
        let storage = Storage::Scratch(Arc::new(file));
        Self::of("a scratch file".into(), size, storage, ArrowHints::Follow).await
    }

    async fn of(
        name: String,
        size: u64,
        storage: Storage,
        hints: ArrowHints,
    ) -> caprail_model::Result<Self> {
        let mut reader = Reader {
            storage,
            size,
            metadata: None,
        };
        let refusal = |error: Error| Error::bad_request(format!("'{name}': {}", error.message));
        let footer = AssertUnwindSafe(Footer::read(reader.clone(), hints)).catch_unwind();
        let footer = footer.await.map_err(from_panic).flatten();
        let footer = footer.map_err(|failure| match from_datafusion(failure.into()) {
            transient if transient.retry_after.is_some() => transient,
            error if error.kind == ErrorKind::Unprocessable => refusal(error),
            error => Error::bad_request(format!(
                "'{name}' is not a whole Parquet file ({}); write it again",
                error.diagnosis()
            )),
        })?;
        let stored = parquet_columns::of(&footer).map_err(refusal)?;
        let names = footer.schema.fields().iter().map(|it| it.name().clone());
        reader.metadata = Some(footer.metadata.clone());
        Ok(Self {
            name,
            reader,
            stored: Arc::new(names.zip(stored).collect()),
            metadata: footer.metadata,
            schema: footer.schema,
            constants: Vec::new(),
            bounds: Arc::default(),
            deleted: Arc::default(),
        })
    }

    pub fn size(&self) -> u64 {
        self.reader.size
    }

    /// Those that a scan returns, so not the deleted ones.
    pub fn rows(&self) -> u64 {
        let groups = self.metadata.row_groups().iter();
        let stored: u64 = groups.map(|group| group.num_rows().unsigned_abs()).sum();
        stored - self.deleted.len()
    }

    /// The table's `columns` at `positions`, each in its [`arrow_type`], of at least the rows in `row_groups` that meet
    /// `hints`. Damage is an error that is not transient, and whose cause names the file.
    pub fn scan(
        &self,
        columns: &[Column],
        positions: &[usize],
        hints: &[PruningHint],
        row_groups: Range<usize>,
    ) -> Result<RecordBatches> {
        let mut hinted = hints.iter().map(|hint| (hint, &columns[hint.column]));
        let conditions = (hinted.clone()).filter_map(|(hint, column)| self.condition(hint, column));
        if hinted.any(|(hint, column)| self.rules_out(hint, column)) {
            return Ok(stream::empty().boxed());
        }
        let wanted = Vec::from_iter(positions.iter().map(|at| columns[*at].clone()));
        let stored = wanted.iter().filter_map(|it| self.stored.get(&it.name));
        let mut source = ParquetSource::new(self.schema.clone())
            .with_parquet_file_reader_factory(Arc::new(self.reader.clone()));
        if let Some(condition) = conjunction(conditions) {
            source = source
                .with_predicate(logical2physical(&condition, &self.schema))
                // Decoding the filter's columns first pays only where few rows are left.
                .with_pushdown_filters(hints.iter().any(PruningHint::is_lookup));
        }
        let part = PartitionedFile::new("part.parquet", self.reader.size)
            .with_arrow_schema(self.schema.clone())
            .with_extension(self.access_plan(row_groups));
        let scan = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file(part)
            .with_projection_indices(Some(stored.map(|column| column.index).collect()))?;
        let batches =
            DataSourceExec::from_data_source(scan.build()).execute(0, memory::BOUNDED.clone())?;
        let (file, name) = (self.clone(), self.name.clone());
        let schema = columns::schema(wanted.iter().map(|column| &column.ty));
        let adapt = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let arrays = wanted.iter().map(|column| {
                file.column(&batch, column).map_err(|failure| {
                    let cause = from_datafusion(failure);
                    invalid(format!("column '{}': {}", column.name, cause.diagnosis()))
                })
            });
            columns::batch(&schema, arrays.collect::<Result<_>>()?, batch.num_rows())
        };
        Ok(AssertUnwindSafe(batches.map(adapt))
            .catch_unwind()
            .map(|batch| batch.map_err(from_panic)?)
            .map_err(move |failure| unreadable(&name, failure))
            .boxed())
    }

    /// The rows of these row groups that are not deleted.
    fn access_plan(&self, row_groups: Range<usize>) -> ParquetAccessPlan {
        let mut plan = ParquetAccessPlan::new_none(self.metadata.num_row_groups());
        let mut end = 0;
        for (at, group) in self.metadata.row_groups().iter().enumerate() {
            let mut next = end;
            end += group.num_rows().unsigned_abs();
            if !row_groups.contains(&at) {
                continue;
            }
            plan.scan(at);
            let (mut deleted, mut selectors) = (self.deleted.iter(), Vec::new());
            deleted.advance_to(next);
            for row in deleted.take_while(|row| *row < end) {
                if row > next {
                    selectors.push(RowSelector::select((row - next) as usize));
                }
                match selectors.last_mut() {
                    Some(last) if last.skip => last.row_count += 1,
                    _ => selectors.push(RowSelector::skip(1)),
                }
                next = row + 1;
            }
            if !selectors.is_empty() {
                selectors.push(RowSelector::select((end - next) as usize));
                plan.scan_selection(at, selectors.into());
            }
        }
        plan
    }

    fn column(&self, batch: &RecordBatch, column: &Column) -> Result<ArrayRef> {
        let to = arrow_type(&column.ty);
        let Some(stored) = self.stored.get(&column.name) else {
            let value = as_type(self.constant(column).unwrap_or(&Value::Null), &column.ty)?;
            return columns::scalar(&value, &to)?.to_array_of_size(batch.num_rows());
        };
        let read = batch
            .schema_ref()
            .index_of(self.schema.field(stored.index).name())?;
        let array = convert(&stored.conversions, batch.column(read).clone())?;
        check_digits(&array)?;
        if self.has_served_type(array.data_type(), column) {
            return recast(&array, &column.ty, &to);
        }
        let values = decode(&array, &stored.ty)?;
        let values = values.iter().map(|value| as_type(value, &column.ty));
        encode(&values.collect::<Result<Vec<_>>>()?, &to)
    }

    /// Whether values of type `own` need no more than another width.
    fn has_served_type(&self, own: &DataType, column: &Column) -> bool {
        let exact = |ty: &Type| matches!(ty, Type::Decimal { scale: Some(_), .. });
        let own = model_type(own);
        matches!(self.reader.storage, Storage::Scratch(_))
            || own == column.ty
            || exact(&own) && exact(&column.ty)
    }

    fn constant(&self, column: &Column) -> Option<&Value> {
        self.constants
            .iter()
            .find(|(name, _)| *name == column.name && !self.stored.contains_key(name))
            .map(|(_, value)| value)
    }

    fn condition(&self, hint: &PruningHint, column: &Column) -> Option<Expr> {
        let stored = self.stored.get(&column.name)?;
        let field = self.schema.field(stored.index);
        if !stored.conversions.is_empty() || !self.has_served_type(field.data_type(), column) {
            return None;
        }
        hint.to_expr(ident(field.name()), field.data_type())
    }

    /// Whether it is known, without reading the file, that none of its rows meets the hint.
    fn rules_out(&self, hint: &PruningHint, column: &Column) -> bool {
        match self.constant(column) {
            Some(value) => as_type(value, &column.ty)
                .is_ok_and(|value| Bounds::only(&value).rule_out(hint, &column.ty)),
            None => (self.bounds.get(&column.name)).is_some_and(|it| it.rule_out(hint, &column.ty)),
        }
    }
}

fn as_type(value: &Value, ty: &Type) -> Result<Value> {
    match ty {
        Type::Text if !value.is_null() => Ok(value.to_text().into_owned().into()),
        _ => (value.coerce(ty)).map_err(|mismatch| invalid(format!("it {mismatch}"))),
    }
}

/// Only the widest decimals have room for more digits than a query can hold.
fn check_digits(array: &ArrayRef) -> Result<()> {
    match *array.data_type() {
        DataType::Decimal128(precision @ 36.., _) => Ok(array
            .as_primitive::<Decimal128Type>()
            .validate_decimal_precision(precision)?),
        DataType::Decimal256(precision, _) => Ok(array
            .as_primitive::<Decimal256Type>()
            .validate_decimal_precision(precision)?),
        _ => Ok(()),
    }
}

fn unreadable(name: &str, failure: DataFusionError) -> DataFusionError {
    to_datafusion(match from_datafusion(failure) {
        transient if transient.retry_after.is_some() => transient,
        damage => {
            let message = "a file of the data source cannot be read; the server's log names it";
            let mut error = Error::new(ErrorKind::Unavailable, message);
            error.retry_after = None;
            error.caused_by(format!("'{name}' cannot be read: {}", damage.diagnosis()))
        }
    })
}
