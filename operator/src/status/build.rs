//! What the build of a function adds to its Action's status.

use caprail_crds::{ActionStatus, BuildPhase};

use super::observed::ObservedState;
use crate::builds::Build;
use crate::inputs::Inputs;
use crate::readiness::Readiness;

pub const COMPILE_FAILED: &str = "CompileFailed";

/// The build of the Action with this `metadata.name`, if it is a function.
pub fn of(action: &str, inputs: &Inputs, observed: &ObservedState) -> Option<Build> {
    let code = inputs.functions.get(action)?;
    if !code.needs_compiler() {
        return Some(Build::Ready);
    }
    let digest = code.digest();
    let blocked_builds = observed.blocked_builds.get(&digest).cloned();
    Some(blocked_builds.unwrap_or_else(|| inputs.builds.of(&digest)))
}

/// Once the build is ready, the pods' reports decide.
pub fn readiness(build: Build) -> Option<Readiness> {
    match build {
        Build::Pending(cause) => Some(Readiness::progressing("BuildPending", cause)),
        Build::Compiling => Some(Readiness::progressing("Compiling", "its compile Job runs")),
        Build::Failed(message) => Some(Readiness::stalled(COMPILE_FAILED, message)),
        Build::Ready => None,
    }
}

pub fn status(build: Build) -> ActionStatus {
    let (phase, compile_error) = match build {
        Build::Pending(_) => (BuildPhase::Pending, None),
        Build::Compiling => (BuildPhase::Compiling, None),
        Build::Ready => (BuildPhase::Ready, None),
        Build::Failed(message) => (BuildPhase::Failed, Some(message)),
    };
    ActionStatus {
        build: Some(phase),
        compile_error,
        ..ActionStatus::default()
    }
}
