//! Checks a function Action, and the steps that call one.

use std::time::Duration;

use super::suggestion;
use crate::error::Finding;
use crate::{ActionSpec, FunctionAction, Language, PostStep};

const MAX_TIMEOUT: Duration = Duration::from_secs(300);

pub fn check(function: &FunctionAction, spec: &ActionSpec) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mismatch = match (function.language, &function.source) {
        (Language::Assemblyscript, None) => {
            Some("assemblyscript takes a source; for a module, use wasm")
        }
        (Language::Wasm, Some(_)) => {
            Some("wasm takes a module; for source text, use assemblyscript")
        }
        _ => None,
    };
    findings.extend(mismatch.map(|message| Finding::invalid("function.language", message)));
    if function.timeout().is_zero() || function.timeout() > MAX_TIMEOUT {
        findings.push(Finding::invalid(
            "function.timeout",
            "must be from 1ms to 5m",
        ));
    }
    let mut steps = spec.pipeline.post.iter();
    if let Some(at) = steps.position(|step| !matches!(step, PostStep::Function(_))) {
        findings.push(Finding::invalid(
            format!("pipeline.post[{at}]"),
            "a function's output has no fields to work on; only a function step can follow it",
        ));
    }
    findings
}

/// `functions` are the names of the Capability's function Actions, valid or not.
pub fn check_steps(spec: &ActionSpec, functions: &[&str]) -> Vec<Finding> {
    let unknown = (spec.pipeline.functions()).filter(|name| !functions.contains(name));
    let refuse = |name| {
        let advice = "apply a function Action of that name, or remove the step";
        let fix = suggestion(name, functions.iter().copied(), advice);
        Finding::missing("pipeline", format!("no function '{name}'{fix}"))
    };
    unknown.map(refuse).collect()
}
