//! Parquet, CSV and NDJSON files as tables.
//!
//! Each version of a table's files is read once, into a [`snapshot::Snapshot`] that queries share. Text is checked and
//! typed to its last row then, so a query never meets a bad cell.

mod folder;
mod listing;
mod parquet_file;
mod parquet_schema;
mod snapshot;
mod store;
mod text;

pub use folder::Folder;
pub use store::Location;
