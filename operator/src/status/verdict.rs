//! Whether what a spec asks for has happened, and if not, what happens next.

use caprail_crds::ErrorClass;
use kube::api::DynamicObject;
use serde_json::Value;

/// How many faults one message spells out.
const LISTED: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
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

impl Verdict {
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

    /// The verdict on an object with these faults, if it has any. One that needs an edit stalls it.
    pub fn of_faults(errors: impl Iterator<Item = (ErrorClass, String)>) -> Option<Self> {
        let mut errors: Vec<_> = errors.collect();
        errors.sort_by_key(|(class, _)| *class);
        let mut lines: Vec<_> = errors
            .iter()
            .take(LISTED)
            .map(|(_, message)| message.clone())
            .collect();
        if errors.len() > LISTED {
            lines.push(format!("and {} more", errors.len() - LISTED));
        }
        Some(match errors.first()?.0 {
            ErrorClass::Invalid => Self::stalled("Invalid", lines.join("\n")),
            ErrorClass::Missing => Self::waiting("Missing", lines.join("\n")),
        })
    }

    /// The verdict in an object's status, if it is on the object's present generation.
    pub fn standing(object: &DynamicObject) -> Option<Self> {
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

    /// The same verdict, with an aside after its message.
    pub fn noting(mut self, note: &str) -> Self {
        self.message = format!("{} ({note})", self.message);
        self
    }
}

/// The condition of a type in any object's status, or null.
pub fn condition<'a>(object: &'a DynamicObject, name: &str) -> &'a Value {
    let mut conditions = object.data["status"]["conditions"]
        .as_array()
        .into_iter()
        .flatten();
    conditions
        .find(|condition| condition["type"] == name)
        .unwrap_or(&Value::Null)
}
