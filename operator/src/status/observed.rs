//! What statuses are derived from: the state that a spec asks for, and how far the cluster has followed.

use std::collections::BTreeSet;

use caprail_crds::{Definition, ErrorClass, LoadError, LoadWarning};

use crate::builds::BlockedBuilds;
use crate::inputs::{Inputs, MANIFESTS_LIMIT};
use crate::readiness::Readiness;

/// What a Capability's spec asks for, as far as it can be granted.
pub enum DesiredState {
    Run,
    /// It is valid, and enabled for nobody.
    Idle,
    /// It cannot start, for this reason.
    Draft(Readiness),
    Deleted,
}

/// How far the pods have followed.
pub enum Rollout {
    NoPods,
    InProgress(Readiness),
    /// Every pod serves the wanted revision. These components failed in at least one.
    Serving(Vec<LoadError>),
}

/// All that one reconcile found.
pub struct ObservedState {
    pub desired: DesiredState,
    /// What keeps a child from being as it should.
    pub blocker: Option<Readiness>,
    pub rollout: Rollout,
    /// What the pods serve, once all do.
    pub served: Definition,
    pub ready_pods: usize,
    /// What any pod warns of.
    pub warnings: BTreeSet<LoadWarning>,
    pub blocked_builds: BlockedBuilds,
}

impl DesiredState {
    pub fn of(inputs: &Inputs, last_good: &Definition, absent_volume: Option<String>) -> Self {
        let resolved = &inputs.resolved;
        let enabled = !resolved.access.enabled_for.is_empty();
        if inputs.is_deleted() {
            return Self::Deleted;
        }
        if inputs.text.is_empty() {
            let limit = MANIFESTS_LIMIT / 1024;
            let message = format!(
                "with its bases and Packages the Capability exceeds {limit} KiB; split it in two"
            );
            return Self::Draft(Readiness::stalled("TooLarge", message));
        }
        let falls_back = enabled && !last_good.is_empty();
        let errors = inputs.capability_errors().filter(|_| !falls_back);
        match Readiness::from_errors(
            errors.chain(absent_volume.map(|message| (ErrorClass::Missing, message))),
        ) {
            Some(readiness) => Self::Draft(readiness),
            None if enabled => Self::Run,
            None => Self::Idle,
        }
    }
}
