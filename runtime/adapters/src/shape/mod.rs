//! Requests written as named arguments and nested objects: the shape that GraphQL and MCP share.
//!
//! Names are resolved here, from identifiers to what was declared. Whether the caller may filter on a field, sort by
//! it or write it is left to the service, so that a refusal reads the same on every protocol.

mod filter;
mod given;
mod input;
mod list;
mod namespace;
mod projection;
mod role;
mod rules;
mod scope;
mod signature;
mod sort;
mod vocabulary;

pub use filter::{Operand, Operator};
pub use given::Given;
pub use list::items;
pub use namespace::Namespace;
pub use projection::{Entry, Oversized, Picks, Projection, Source, Writer};
pub use role::Role;
pub use rules::rules;
pub use scope::Scope;
pub use signature::Signature;
pub use vocabulary::{Kind, Member, Subject, Vocabulary};
