//! The checks that look beyond one field: references, contradictions and conflicts.

pub mod action;
pub mod auth;
pub mod conflicts;
pub mod distributed;
mod documents;
pub mod entity;
pub mod function;
pub mod package;
pub mod restrictions;
pub mod rules;
mod scope;
pub mod source;
pub mod tenancy;

pub use scope::{Scope, identifier, suggestion};
