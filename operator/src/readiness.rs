//! Whether what a spec asks for has happened, and if not, what happens next.

use caprail_crds::ErrorClass;
use kube::api::DynamicObject;

use crate::read_conditions::condition;

/// How many errors one message spells out.
const MAX_LISTED_ERRORS: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub struct Readiness {
    pub state: State,
    pub reason: String,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Ready,
    /// It will be ready by itself.
    Progressing,
    /// It will be ready once something else comes or goes.
    Waiting,
    /// It needs an edit.
    Stalled,
}

impl State {
    /// The one condition that is true in this state.
    pub fn condition(self) -> &'static str {
        match self {
            Self::Ready => "Ready",
            Self::Progressing | Self::Waiting => "Reconciling",
            Self::Stalled => "Stalled",
        }
    }
}

impl Readiness {
    pub fn ready(reason: &str, message: impl Into<String>) -> Self {
        Self {
            state: State::Ready,
            reason: reason.into(),
            message: message.into(),
        }
    }

    pub fn progressing(reason: &str, message: impl Into<String>) -> Self {
        Self {
            state: State::Progressing,
            ..Self::ready(reason, message)
        }
    }

    pub fn waiting(reason: &str, message: impl Into<String>) -> Self {
        Self {
            state: State::Waiting,
            ..Self::ready(reason, message)
        }
    }

    pub fn stalled(reason: &str, message: impl Into<String>) -> Self {
        Self {
            state: State::Stalled,
            ..Self::ready(reason, message)
        }
    }

    /// The readiness of an object with these errors, if it has any. One that needs an edit stalls it.
    pub fn from_errors(errors: impl Iterator<Item = (ErrorClass, String)>) -> Option<Self> {
        let mut errors: Vec<_> = errors.collect();
        errors.sort_by_key(|(class, _)| *class);
        let mut lines: Vec<_> = errors
            .iter()
            .take(MAX_LISTED_ERRORS)
            .map(|(_, message)| message.clone())
            .collect();
        if errors.len() > MAX_LISTED_ERRORS {
            lines.push(format!("and {} more", errors.len() - MAX_LISTED_ERRORS));
        }
        Some(match errors.first()?.0 {
            ErrorClass::Invalid => Self::stalled("Invalid", lines.join("\n")),
            ErrorClass::Missing => Self::waiting("Missing", lines.join("\n")),
        })
    }

    /// The readiness in an object's status, if it describes the object's present generation.
    pub fn from_status(object: &DynamicObject) -> Option<Self> {
        let ready = condition(object, "Ready");
        let (reason, message) = (ready["reason"].as_str()?, ready["message"].as_str()?);
        (ready["observedGeneration"].as_i64() == object.metadata.generation).then(|| {
            if ready["status"] == "True" {
                Self::ready(reason, message)
            } else if condition(object, "Stalled")["status"] == "True" {
                Self::stalled(reason, message)
            } else {
                Self::waiting(reason, message)
            }
        })
    }

    pub fn is_ready(&self) -> bool {
        self.state == State::Ready
    }

    /// The same readiness, with a note after its message.
    pub fn with_note(mut self, note: &str) -> Self {
        self.message = format!("{} ({note})", self.message);
        self
    }
}
