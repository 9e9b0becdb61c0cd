//! What is wrong with an object, and whether waiting can fix it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Kind, Manifest};

/// What it takes to fix an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ErrorClass {
    /// The object needs an edit.
    Invalid,
    /// Something that it refers to is absent or unreachable, which may be transient.
    Missing,
}

/// An error that can be seen in the manifests alone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct ValidationError {
    pub kind: Kind,
    /// The object's `metadata.name`.
    pub object: String,
    pub class: ErrorClass,
    /// Such as `spec.entities[orders].source`.
    pub field: String,
    /// The cause and the fix.
    pub message: String,
}

impl ValidationError {
    /// The error without the object's name, for that object's own status.
    pub fn detail(&self) -> String {
        format!("{}: {}", self.field, self.message)
    }
}

impl fmt::Display for ValidationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}: {}", self.kind, self.object, self.detail())
    }
}

/// A validation error as a check sees it, with its field relative to the part that was checked.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    class: ErrorClass,
    field: String,
    message: String,
}

impl Finding {
    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            class: ErrorClass::Invalid,
            field: field.into(),
            message: message.into(),
        }
    }

    pub fn missing(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            class: ErrorClass::Missing,
            ..Self::invalid(field, message)
        }
    }

    /// The same finding, seen from the part that holds the checked one at `field`.
    pub fn under(mut self, field: &str) -> Self {
        self.field = format!("{field}.{}", self.field);
        self
    }

    /// Attributes the finding, whose field is relative to the spec, to an object.
    pub fn in_spec_of(self, manifest: &Manifest) -> ValidationError {
        self.under("spec").of(manifest)
    }

    pub fn of(self, manifest: &Manifest) -> ValidationError {
        ValidationError {
            kind: manifest.kind,
            object: manifest.name.clone(),
            class: self.class,
            field: self.field,
            message: self.message,
        }
    }
}
