//! Requests written as named arguments and nested objects, as GraphQL and MCP write them.
//!
//! Names are resolved here, from identifiers to what was declared. Whether the caller may filter on a field, sort by
//! it or write it is left to the service, so that an error reads the same on every protocol.

mod filter;
mod input;
mod list;
mod namespace;
mod projection;
mod request;
mod restrictions;
mod role;
mod scope;
mod signature;
mod sort;
mod symbols;

pub use filter::{OperandKind, Operator};
pub use list::items;
pub use namespace::Namespace;
pub use projection::{Entry, JsonWriter, Oversized, Projection, SelectionBuilder, ValueSource};
pub use request::Arguments;
pub use restrictions::describe_restrictions;
pub use role::Role;
pub use scope::Scope;
pub use signature::Signature;
pub use symbols::{Member, MemberKind, NamedAction, SymbolTable};
