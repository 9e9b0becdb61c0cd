//! Parquet, CSV, JSON and workbooks as tables.
//!
//! Each version of a table's files is read once, into a [`snapshot::Snapshot`] that queries share. Text is checked and
//! typed to its last row then, so a query never meets a bad cell.

mod delta;
mod folder;
mod format;
mod listing;
mod parquet_bounds;
mod parquet_columns;
mod parquet_conversion;
mod parquet_file;
mod parquet_footer;
mod parquet_reader;
mod parquet_schema;
mod parquet_variant;
mod read;
mod s3_keys;
mod scan;
mod snapshot;
mod statistics;
mod store;
mod table_files;
mod table_format;
mod text;

pub use folder::Folder;
pub use format::data_file_stem;
pub(crate) use read::FileRead;
pub(crate) use scan::{FileScan, FileTable, Share};
pub(crate) use snapshot::Snapshot;
pub use store::Location;
