//! The three kinds, exactly as users write them.
//!
//! Doc comments here are what `kubectl explain` prints. No schema holds a default, so an object
//! reads back as it was applied; the methods beside each type supply the defaults instead.

mod action;
mod auth;
mod capability;
mod entity;
mod package;
mod pipeline;
pub(crate) mod rules;
mod runtime;
mod source;
mod status;
mod values;

pub use action::*;
pub use auth::*;
pub use capability::*;
pub use entity::*;
pub use package::*;
pub use pipeline::*;
pub use runtime::*;
pub use source::*;
pub use status::*;
