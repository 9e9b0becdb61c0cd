//! The ways in which one call fails. None of them outlasts the call.

use std::time::Duration;

use wasmtime::Trap;

use crate::limits::{MEMORY_BYTES, OUTPUT_CHARACTERS, TOTAL_OUTPUT_BYTES};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The function's own code threw this message.
    #[error("{0}")]
    Thrown(String),
    /// A library that it uses aborted, as on an index out of range.
    #[error("{message} (in {location})")]
    Aborted { message: String, location: String },
    #[error("the function trapped: {0}")]
    Trapped(String),
    #[error("the function ran past its timeout of {0:?}")]
    Timeout(Duration),
    #[error("the function was busy with other calls for all of its timeout of {0:?}")]
    Busy(Duration),
    #[error("the function needed more memory than the limit of {} MiB", MEMORY_BYTES >> 20)]
    Memory,
    #[error("the function returned more than the limit of {OUTPUT_CHARACTERS} characters")]
    Output,
    #[error("the function returned more than the limit of {} MiB for one response", TOTAL_OUTPUT_BYTES >> 20)]
    TotalOutput,
    /// It broke the convention for strings.
    #[error("the function gave {0}")]
    Malformed(&'static str),
}

/// An import stops its caller with a `Failure`, which comes back wrapped.
impl From<wasmtime::Error> for Failure {
    fn from(error: wasmtime::Error) -> Self {
        error.downcast().unwrap_or_else(|error| {
            let cause = match error.downcast_ref::<Trap>() {
                Some(trap) => trap.to_string().replace("wasm trap: ", ""),
                None => format!("{error:#}"),
            };
            Self::Trapped(cause)
        })
    }
}
