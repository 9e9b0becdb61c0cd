//! Everything that one database cannot serve alone: files, queries across sources, and portable SQL.
//!
//! This is the only crate that knows DataFusion. A [`caprail_sources::plan::Select`] is split into the largest
//! fragments that single sources can run, and DataFusion's operators combine them. Databases are read only through
//! plans, so their tenant rule and their type mapping stay in `caprail-sources`.

mod backend;
mod columns;
mod compute;
mod error;
mod execute;
mod files;
mod memory;
mod optimizer;
mod portable;

pub use backend::{Backend, Backends};
pub use caprail_sources::FileOptions;
pub use execute::{explain, stream};
pub use files::{Folder, Location, data_file_stem};
pub use portable::{EntityField, EntityTable, Portable, PortableColumn, compile};
