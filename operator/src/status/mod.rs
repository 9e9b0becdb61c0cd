//! Every status is derived here, from what one pass observed, and written only if it changed.

mod build;
mod capability;
mod member;
mod publish;
mod verdict;

use caprail_crds::{Definition, ErrorClass, LoadError};

pub use capability::capability;
pub use member::{compiled, member};
pub use publish::publish;
pub use verdict::{State, Verdict, condition};

use crate::reconcile::{Hindered, Inputs, MANIFESTS_LIMIT};

/// What a Capability's spec asks for, as far as it can be granted.
pub enum Intent {
    Run,
    /// It is sound, and enabled for nobody.
    Rest,
    /// It cannot start, for this reason.
    Draft(Verdict),
    Deleted,
}

/// How far the pods have followed.
pub enum Rollout {
    NoPods,
    Underway(Verdict),
    /// Every pod serves the wanted revision. These pieces failed in at least one.
    Serving(Vec<LoadError>),
}

/// All that one pass found.
pub struct Observed {
    pub intent: Intent,
    /// What keeps a child from being as it should.
    pub obstacle: Option<Verdict>,
    pub rollout: Rollout,
    /// What the pods serve, once all do.
    pub served: Definition,
    pub ready_pods: usize,
    pub hindered: Hindered,
}

impl Intent {
    pub fn of(inputs: &Inputs, last_good: &Definition, absent_volume: Option<String>) -> Self {
        let resolved = &inputs.resolved;
        let enabled = !resolved.access.enabled_for.is_empty();
        if capability::is_deleted(inputs) {
            return Self::Deleted;
        }
        if inputs.text.is_empty() {
            let limit = MANIFESTS_LIMIT / 1024;
            let message = format!(
                "with its bases and Packages the Capability exceeds {limit} KiB; split it in two"
            );
            return Self::Draft(Verdict::stalled("TooLarge", message));
        }
        let falls_back = enabled && !last_good.is_empty();
        let errors = capability::errors(inputs).filter(|_| !falls_back);
        match Verdict::of_faults(
            errors.chain(absent_volume.map(|message| (ErrorClass::Missing, message))),
        ) {
            Some(verdict) => Self::Draft(verdict),
            None if enabled => Self::Run,
            None => Self::Rest,
        }
    }
}
