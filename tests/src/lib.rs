//! What the black-box tests stand on: a running `caprail serve`, real databases, and plain SQL as the oracle.
//!
//! Everything here panics when it fails, with what it knows of the cause.

pub mod chinook;
mod client;
mod daemon;
mod database;
pub mod judges;
pub mod jwt;
pub mod manifests;
mod oracle;
mod placement;
mod process;
pub mod releases;
pub mod reports;
mod server;
pub mod shop;
mod subscriber;
mod table;
mod wait;

pub use client::{Answer, Call, encode};
pub use daemon::{Daemon, Setup};
pub use database::{Database, Kind};
pub use oracle::Oracle;
pub use placement::{Placement, Store};
pub use process::{Process, free_port, program};
pub use server::{Launch, Server};
pub use subscriber::{Sent, Socket, Subscriber};
pub use wait::eventually;
