//! Caprail's protocols. Each module turns its wire format into canonical requests, and sees only a
//! [`caprail_model::Service`].

mod arguments;
mod canonical;
mod console;
mod documents;
mod field_path;
#[cfg(test)]
mod fixture;
mod gql;
mod http;
mod identifiers;
mod json_object;
mod labels;
mod mcp;
mod odata;
mod query;
mod quoted_string;
mod rest;
mod router;
mod selection;
mod sse;
mod written_row;
mod ws;

pub use router::{handle, router};
