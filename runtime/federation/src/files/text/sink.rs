//! Collects typed rows: in memory, until they are too many, and from then on in a scratch Parquet file.

use std::fs::File;
use std::sync::Arc;

use caprail_model::{Error, Result, Value};
use caprail_sources::Column;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;

use crate::columns::{arrow_type, batch_of_rows};
use crate::error::from_datafusion;
use crate::execute::size_in_bytes;
use crate::files::parquet_file::ParquetFile;
use crate::files::snapshot::{Content, IN_MEMORY_BYTES};

const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 4 << 20;

/// Small enough that a look-up reads little, and that the writer holds little.
const GROUP_ROWS: usize = 1 << 16;

pub(super) struct Sink {
    schema: SchemaRef,
    rows: Vec<Vec<Value>>,
    /// The bytes of text in `rows`.
    pending: usize,
    buffered: Vec<RecordBatch>,
    bytes: usize,
    writer: Option<ArrowWriter<File>>,
}

impl Sink {
    pub fn new(columns: &[Column]) -> Self {
        let fields: Vec<_> = columns
            .iter()
            .map(|column| Field::new(&column.name, arrow_type(&column.ty), true))
            .collect();
        Self {
            schema: Arc::new(Schema::new(fields)),
            rows: Vec::new(),
            pending: 0,
            buffered: Vec::new(),
            bytes: 0,
            writer: None,
        }
    }

    pub fn push(&mut self, row: Vec<Value>) -> Result<()> {
        let length = |value: &Value| match value {
            Value::Text(text) => text.len(),
            Value::Json(json) => json.len(),
            _ => 0,
        };
        self.pending += row.iter().map(length).sum::<usize>();
        self.rows.push(row);
        if self.rows.len() < BATCH_ROWS && self.pending < BATCH_BYTES {
            Ok(())
        } else {
            self.flush()
        }
    }

    pub fn finish(mut self) -> Result<Content> {
        self.flush()?;
        Ok(match self.writer {
            None => Content::InMemory(
                concat_batches(&self.schema, &self.buffered).map_err(Error::internal)?,
            ),
            Some(writer) => {
                let file = ParquetFile::scratch(writer.into_inner().map_err(scratch_error)?);
                Content::Parquet(vec![tokio::runtime::Handle::current().block_on(file)?])
            }
        })
    }

    fn flush(&mut self) -> Result<()> {
        let batch = batch_of_rows(&self.schema, &std::mem::take(&mut self.rows))
            .map_err(from_datafusion)?;
        (self.pending, self.bytes) = (
            0,
            self.bytes + size_in_bytes(&batch).map_err(from_datafusion)?,
        );
        self.buffered.push(batch);
        if self.bytes <= IN_MEMORY_BYTES {
            return Ok(());
        }
        let writer = match &mut self.writer {
            Some(writer) => writer,
            unopened => {
                let properties = WriterProperties::builder()
                    .set_compression(Compression::SNAPPY)
                    .set_max_row_group_row_count(Some(GROUP_ROWS));
                let file = tempfile::tempfile().map_err(scratch_error)?;
                unopened.insert(
                    ArrowWriter::try_new(file, self.schema.clone(), Some(properties.build()))
                        .map_err(scratch_error)?,
                )
            }
        };
        self.buffered
            .drain(..)
            .try_for_each(|batch| writer.write(&batch))
            .map_err(scratch_error)?;
        if writer.memory_size() > IN_MEMORY_BYTES {
            writer.flush().map_err(scratch_error)?;
        }
        Ok(())
    }
}

fn scratch_error(cause: impl std::fmt::Display) -> Error {
    Error::unavailable(format!(
        "a large file cannot be prepared in the temporary folder: {cause}"
    ))
}
