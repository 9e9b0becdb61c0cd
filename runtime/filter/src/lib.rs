//! OData 4.01's grammar for query options, shared by the OData service and the operator's registry.
//!
//! [`Options::parse`] reads the text, and a [`Binder`] resolves its names against a [`Resolver`] into the canonical
//! model. Malformed text is a bad request and valid text that Caprail does not run is not implemented; both errors
//! give the position. Time, memory and stack are bounded by [`caprail_model::limits`], whatever the text.
//!
//! The grammar is looser than the standard's in one way: a space is optional wherever that is not ambiguous.

mod apply;
mod bind;
mod expression;
mod literal;
mod options;
mod scan;
mod search;
mod variable;

pub use apply::{Measure, Transformation};
pub use bind::{Binder, Member, Resolver};
pub use expression::{Argument, Node, Segment};
pub use literal::quote;
pub use options::{Expand, Item, Options, Order};
pub use scan::{Position, unsupported};
pub use variable::Variable;
