//! Databases: their tables, their SQL, and their drivers.
//!
//! A query arrives as a [`plan::Select`], which names no dialect. A [`Database`] writes it as one parameterised
//! statement, keeps that by the plan's shape, and runs it prepared. Every way to run a plan takes a tenant, and the
//! writer adds the tenant rule to each table that it names, so no caller can leave the rule out.

mod backend;
pub mod changes;
mod coerce;
mod database;
mod dialect;
pub mod documents;
mod driver;
mod failure;
mod hosts;
pub mod lineage;
pub mod mysql;
mod native;
pub mod plan;
mod pool;
pub mod postgres;
pub mod rewrite;
mod row_estimates;
mod schema;
mod secure;
mod semaphore;
mod server;
mod source_type;
pub mod sqlite;
mod statement;
mod tls;
mod url;
pub mod walk;
mod writability;
mod writer;

pub use backend::Backend;
pub use database::{Database, Transaction};
pub use driver::{Batches, Outcome, Row};
pub use failure::{ConstraintKind, Failure, Violation};
pub use native::{Native, NativeSql};
pub use schema::{
    Column, Constraint, FileOptions, ForeignKey, Shared, Storage, Table, TableSchema,
};
pub use secure::{RowPolicy, Secured};
pub use semaphore::{FairSemaphore, Permit};
pub use server::Server;
pub use source_type::{SourceKind, SourceType};
pub use statement::Bindings;
pub use writability::{Bound, ColumnWrites, TableWrites};
