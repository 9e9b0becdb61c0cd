//! A pod's response to `GET /status`, from which the operator derives every `Ready`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Component, ErrorClass};

/// What one process serves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The version of this format: [`Report::VERSION`].
    pub version: u32,
    pub capabilities: BTreeMap<String, CapabilityReport>,
}

/// How one Capability is served.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CapabilityReport {
    /// The [`crate::Resolved::revision`] in force. It is reported only once every component has been tried.
    pub revision: String,
    /// Each component whose current version is not serving, whether or not an older one replaces it. A
    /// component that is not listed becomes the last good one, so one that could not be tried is listed.
    #[serde(rename = "faults")]
    pub errors: Vec<LoadError>,
    /// The digests of the functions whose modules it has not been given.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub awaited: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub warnings: BTreeSet<LoadWarning>,
}

/// A limit of a component that serves, which shows only against the real source.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LoadWarning {
    pub component: Component,
    pub message: String,
}

impl fmt::Display for LoadWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.component, self.message)
    }
}

/// An error that shows only against the real source or Secret.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LoadError {
    #[serde(rename = "piece")]
    pub component: Component,
    /// `Missing` for an absent Secret or an unreachable source; `Invalid` for a wrong name or statement.
    pub class: ErrorClass,
    pub message: String,
}

impl Report {
    pub const VERSION: u32 = 1;

    pub fn new(capabilities: BTreeMap<String, CapabilityReport>) -> Self {
        Self {
            version: Self::VERSION,
            capabilities,
        }
    }
}

impl CapabilityReport {
    /// The components to pass to [`crate::Resolved::fall_back`].
    pub fn failed(&self) -> BTreeSet<Component> {
        self.errors
            .iter()
            .map(|error| error.component.clone())
            .collect()
    }
}
