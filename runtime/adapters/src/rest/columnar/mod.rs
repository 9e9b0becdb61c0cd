//! Rows as a Parquet file or an Arrow IPC stream, written a batch at a time.

mod arrays;
mod layout;

use arrow_ipc::writer::StreamWriter;
use caprail_model::{Error, Record, Result};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

pub use layout::Layout;

/// A row group is kept in memory until it is whole, so it ends at the first of these.
const ROW_GROUP_BYTES: usize = 8 << 20;
const ROW_GROUP_ROWS: usize = 128 << 10;

/// Readers take a stream that ends between two messages for a whole one. So the end of each is sent only with the
/// next, and a stream that breaks off does so inside a message.
const WITHHELD_BYTES: usize = 8;

pub struct Writer {
    layout: Layout,
    sink: Sink,
}

enum Sink {
    Parquet(ArrowWriter<Vec<u8>>),
    Arrow(StreamWriter<Vec<u8>>),
}

impl Writer {
    pub fn parquet(layout: Layout) -> Result<Self> {
        // An index of the pages would grow in memory until the end.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let writer = ArrowWriter::try_new(Vec::new(), layout.schema(), Some(properties.build()));
        let sink = Sink::Parquet(writer.map_err(Error::internal)?);
        Ok(Self { layout, sink })
    }

    pub fn arrow(layout: Layout) -> Result<Self> {
        let writer = StreamWriter::try_new(Vec::new(), &layout.schema());
        let sink = Sink::Arrow(writer.map_err(Error::internal)?);
        Ok(Self { layout, sink })
    }

    /// The bytes that are ready after these rows.
    pub fn write(&mut self, rows: &[Record]) -> Result<Vec<u8>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let batch = self.layout.batch(rows)?;
        match &mut self.sink {
            Sink::Parquet(writer) => {
                writer.write(&batch).map_err(Error::internal)?;
                if writer.memory_size() > ROW_GROUP_BYTES {
                    writer.flush().map_err(Error::internal)?;
                }
                Ok(std::mem::take(writer.inner_mut()))
            }
            Sink::Arrow(writer) => {
                writer.write(&batch).map_err(Error::internal)?;
                let written = writer.get_mut();
                let withheld = written.split_off(written.len().saturating_sub(WITHHELD_BYTES));
                Ok(std::mem::replace(written, withheld))
            }
        }
    }

    /// The last bytes, without which the others cannot be read.
    pub fn finish(self) -> Result<Vec<u8>> {
        match self.sink {
            Sink::Parquet(writer) => writer.into_inner().map_err(Error::internal),
            Sink::Arrow(writer) => writer.into_inner().map_err(Error::internal),
        }
    }
}
