//! The checks that look beyond one field: references, contradictions and conflicts.

pub mod action;
pub mod conflicts;
mod documents;
pub mod entity;
pub mod function;
pub mod package;
pub mod restrictions;
mod scope;
pub mod source;

pub use scope::{Scope, identifier, suggestion};
