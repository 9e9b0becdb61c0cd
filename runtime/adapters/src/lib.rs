//! Caprail's protocols. Each module turns its wire format into canonical requests, and sees only a
//! [`caprail_model::Service`].

mod canonical;
mod console;
mod docs;
mod dotted;
#[cfg(test)]
mod fixture;
mod gql;
mod identifiers;
mod mcp;
mod object;
mod odata;
mod projection;
mod query;
mod quoted;
mod rest;
mod router;
mod shape;
mod shell;
mod stream;
mod ws;

pub use router::{answer, router};
