//! Analysis of a plan, and rewrites of it that keep its meaning. Nothing here does I/O.

mod decorrelate;
mod outer_joins;
mod pruning;
mod pushdown;
mod source_types;

pub(crate) use caprail_sources::walk::*;

pub(crate) use decorrelate::{decorrelated, equijoin_key, without_correlation};
pub(crate) use outer_joins::{rejects_nulls, simplify_outer_joins};
pub(crate) use pruning::PruningHint;
pub(crate) use pushdown::{push_down, used_columns};
pub(crate) use source_types::mark_source_types;
