//! One version of a table's files, ready to be scanned.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use async_stream::try_stream;
use caprail_model::{Error, Result};
use caprail_sources::{Column, FileOptions, TableSchema};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::ColumnStatistics;
use futures::{StreamExt, TryStreamExt, stream};

use super::format::Format;
use super::listing::Listing;
use super::parquet_file::ParquetFile;
use super::{Share, parquet_schema, statistics, text};
use crate::error::from_datafusion;
use crate::execute::{RecordBatches, size_in_bytes};
use crate::optimizer::PruningHint;
use crate::{columns, memory};

/// A table of up to this many bytes is kept in memory, decoded.
pub(super) const IN_MEMORY_BYTES: usize = 16 << 20;

pub(crate) struct Snapshot {
    pub schema: TableSchema,
    pub rows: u64,
    /// A digest that is the same on every pod that has read the same version of the table.
    pub version: u64,
    content: Content,
    /// Of each column, once a plan has asked.
    statistics: Vec<OnceLock<ColumnStatistics>>,
}

pub(super) enum Content {
    InMemory(RecordBatch),
    Parquet(Vec<ParquetFile>),
}

impl Snapshot {
    pub(super) async fn read(listing: Listing, options: FileOptions, version: u64) -> Result<Self> {
        let left_out = listing.warning();
        let (columns, content, warnings) = match Format::of(&listing, &options).await? {
            Format::Parquet => {
                let (columns, files) = parquet_schema::open(&listing, &options).await?;
                let content = Content::of(&columns, files).await?;
                (columns, content, Vec::new())
            }
            format => {
                let read = text::convert(listing, format, options.clone()).await?;
                (read.columns, read.content, read.warnings)
            }
        };
        let mut snapshot = Self::new(columns, content, options, version);
        snapshot.schema.warnings = left_out.into_iter().chain(warnings).collect();
        Ok(snapshot)
    }

    pub(super) fn new(
        columns: Vec<Column>,
        content: Content,
        options: FileOptions,
        version: u64,
    ) -> Self {
        let rows = match &content {
            Content::InMemory(batch) => batch.num_rows() as u64,
            Content::Parquet(files) => files.iter().map(ParquetFile::rows).sum(),
        };
        Self {
            statistics: vec![OnceLock::new(); columns.len()],
            schema: TableSchema {
                columns,
                file: Some(options),
                ..TableSchema::default()
            },
            rows,
            version,
            content,
        }
    }

    /// The size of the files that a scan reads. It is 0 for a table in memory.
    pub fn parquet_bytes(&self) -> u64 {
        match &self.content {
            Content::InMemory(_) => 0,
            Content::Parquet(files) => files.iter().map(ParquetFile::size).sum(),
        }
    }

    /// Among how many readers it is worth sharing.
    pub fn parts(&self) -> usize {
        let parts = match &self.content {
            Content::InMemory(batch) => batch.num_rows() / (4 * memory::BATCH_ROWS),
            Content::Parquet(files) => files.iter().map(|it| it.metadata.num_row_groups()).sum(),
        };
        parts.max(1)
    }

    pub fn statistics(&self, column: usize) -> ColumnStatistics {
        let find = || statistics::of(&self.content, column, &self.schema.columns[column]);
        self.statistics[column].get_or_init(find).clone()
    }

    /// The columns at `positions`, of at least the rows in `share` that meet `hints`.
    pub fn scan(
        self: Arc<Self>,
        positions: Vec<usize>,
        hints: Vec<PruningHint>,
        share: Share,
    ) -> RecordBatches {
        Box::pin(try_stream! {
            match &self.content {
                Content::InMemory(batch) => {
                    let rows = share.range(batch.num_rows());
                    yield batch.project(&positions)?.slice(rows.start, rows.len());
                }
                Content::Parquet(files) => {
                    let Range { mut start, mut end } = share.range(self.parts());
                    for file in files {
                        let groups = file.metadata.num_row_groups();
                        let own = start..end.min(groups);
                        (start, end) = (start.saturating_sub(groups), end.saturating_sub(groups));
                        if !own.is_empty() {
                            for await batch in file.scan(&self.schema.columns, &positions, &hints, own)? {
                                yield batch?;
                            }
                        }
                    }
                }
            }
        })
    }
}

impl Content {
    pub async fn of(columns: &[Column], files: Vec<ParquetFile>) -> Result<Self> {
        let bytes: u64 = files.iter().map(ParquetFile::size).sum();
        let in_memory = if bytes <= IN_MEMORY_BYTES as u64 {
            in_memory(columns, &files).await?
        } else {
            None
        };
        Ok(in_memory.map_or(Self::Parquet(files), Self::InMemory))
    }
}

/// All rows as one batch, if they are few enough.
async fn in_memory(columns: &[Column], files: &[ParquetFile]) -> Result<Option<RecordBatch>> {
    let positions = Vec::from_iter(0..columns.len());
    let (mut batches, mut bytes) = (Vec::new(), 0);
    for file in files {
        let unreadable = |failure| match from_datafusion(failure) {
            transient if transient.retry_after.is_some() => transient,
            error => Error::bad_request(error.diagnosis()),
        };
        let (row_groups, mut rows) = (0..file.metadata.num_row_groups(), 0);
        let mut scan = stream::iter([file.scan(columns, &positions, &[], row_groups)])
            .try_flatten()
            .boxed();
        while let Some(batch) = scan.try_next().await.map_err(unreadable)? {
            bytes += size_in_bytes(&batch).map_err(from_datafusion)?;
            if bytes > IN_MEMORY_BYTES {
                return Ok(None);
            }
            rows += batch.num_rows() as u64;
            batches.push(batch);
        }
        if rows != file.rows() {
            return Err(Error::bad_request(format!(
                "'{}' cannot be read: it holds {rows} rows, but its footer says {}",
                file.name,
                file.rows()
            )));
        }
    }
    let schema = columns::schema(columns.iter().map(|column| &column.ty));
    concat_batches(&schema, &batches)
        .map(Some)
        .map_err(Error::internal)
}
