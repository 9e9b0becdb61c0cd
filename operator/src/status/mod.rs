//! Every status is derived here, without I/O, from what one reconcile observed.

mod build;
mod capability;
mod member;
mod observed;

pub use capability::capability;
pub use member::{InheritedReadiness, inherited_readiness, member};
pub use observed::{DesiredState, ObservedState, Rollout};
