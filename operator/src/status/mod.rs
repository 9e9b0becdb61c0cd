//! Every status is derived here, without I/O, from what one reconcile observed.

mod action_and_package;
mod build;
mod capability;
mod observed;

pub use action_and_package::{InheritedReadiness, inherited_readiness, member};
pub use capability::capability;
pub use observed::{DesiredState, ObservedState, Rollout};
