//! Everything that one database cannot serve alone: files, queries across sources, and portable SQL.
//!
//! This is the only crate that knows DataFusion. A [`caprail_sources::plan::Select`] is lowered to a DataFusion plan,
//! whose tables are files and the largest fragments that single databases can run. Databases are read only through
//! plans, so their tenant rule and their type mapping stay in `caprail-sources`.

mod columns;
mod compute;
mod context;
mod error;
mod execute;
mod files;
mod lower;
mod memory;
mod optimizer;
mod portable;
pub mod workers;

pub use caprail_sources::FileOptions;
pub use context::Backends;
pub use execute::{explain, stream};
pub use files::{Folder, Location, data_file_stem};
pub use memory::quantity;
pub use portable::{EntityField, EntityTable, Portable, PortableColumn, compile};
