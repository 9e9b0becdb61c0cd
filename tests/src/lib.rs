//! Support for the black-box tests: a running `caprail serve`, real databases, and plain SQL as the oracle.
//!
//! Everything here panics when it fails, with what it knows of the cause.

pub mod chinook;
mod client;
pub mod conformance;
mod database;
mod database_server;
mod dataset;
pub mod jwt;
pub mod manifests;
mod oracle;
mod pooler;
mod process;
pub mod releases;
pub mod seed;
mod server;
pub mod shop;
pub mod sql_actions;
mod subscriber;
mod table;
mod wait;

pub use client::{Call, Response, encode};
pub use database::{Database, Kind};
pub use database_server::{DatabaseOptions, DatabaseServer};
pub use dataset::{Dataset, Store};
pub use oracle::Oracle;
pub use pooler::Pooler;
pub use process::{Process, free_port, program};
pub use server::{Launch, Server};
pub use subscriber::{ServerSentEvent, Socket, Subscriber};
pub use wait::eventually;
