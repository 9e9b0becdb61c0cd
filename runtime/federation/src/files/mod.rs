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
mod s3_keys;
mod snapshot;
mod store;
mod table_files;
mod table_format;
mod text;

pub use folder::Folder;
pub use format::data_file_stem;
pub use store::Location;
