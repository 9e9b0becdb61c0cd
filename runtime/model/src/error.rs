//! The one error that callers see. Its message never holds SQL, a credential or another tenant's data.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct Error {
    #[serde(rename = "kind")]
    pub kind: ErrorKind,
    /// For the caller: the thing, the cause and the fix.
    #[serde(rename = "message")]
    pub message: String,
    /// Each broken restriction or rule, where there may be several.
    #[serde(rename = "violations", default)]
    pub violations: Vec<String>,
    /// For the log and for a resource's status, never for the caller.
    #[serde(skip)]
    pub cause: Option<String>,
    /// Seconds after which the same request may succeed.
    #[serde(rename = "retry_after", default)]
    pub retry_after: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    BadRequest,
    /// The query breaks the Action's restrictions.
    Restriction,
    /// A name that is no relation, which some protocols tell from other bad requests.
    UnknownRelation,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Conflict,
    PreconditionFailed,
    TooLarge,
    Unprocessable,
    RateLimited,
    ExecutionFailed,
    /// Valid, but not something that Caprail runs.
    NotImplemented,
    Unavailable,
    /// A table is no longer as it was introspected. Nothing was written, and a reload fixes it.
    SchemaChanged,
    Timeout,
    /// No index serves a query of documents, and they are too many to scan.
    IndexNotReady,
    /// Deletions that follow a checkpoint have been forgotten, so its replica must start again.
    CheckpointExpired,
}

impl ErrorKind {
    /// The stable code that every protocol reports.
    pub fn code(self) -> &'static str {
        match self {
            Self::BadRequest | Self::Restriction | Self::UnknownRelation => "BAD_REQUEST",
            Self::Unauthorized => "UNAUTHORIZED",
            Self::Forbidden => "FORBIDDEN",
            Self::NotFound => "NOT_FOUND",
            Self::MethodNotAllowed => "METHOD_NOT_ALLOWED",
            Self::Conflict => "CONFLICT",
            Self::PreconditionFailed => "PRECONDITION_FAILED",
            Self::TooLarge => "TOO_LARGE",
            Self::Unprocessable => "UNPROCESSABLE",
            Self::RateLimited => "RATE_LIMITED",
            Self::ExecutionFailed => "EXECUTION_FAILED",
            Self::NotImplemented => "NOT_IMPLEMENTED",
            Self::Unavailable | Self::SchemaChanged => "SERVICE_UNAVAILABLE",
            Self::Timeout => "TIMEOUT",
            Self::IndexNotReady => "IndexNotReady",
            Self::CheckpointExpired => "CheckpointExpired",
        }
    }
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let transient = matches!(
            kind,
            ErrorKind::Unavailable | ErrorKind::SchemaChanged | ErrorKind::RateLimited
        );
        Self {
            kind,
            message: message.into(),
            violations: Vec::new(),
            cause: None,
            retry_after: transient.then_some(1),
        }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::BadRequest, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    pub fn unprocessable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unprocessable, message)
    }

    /// A failure that is not the caller's. The cause goes to the log alone.
    pub fn internal(cause: impl Display) -> Self {
        Self::new(
            ErrorKind::ExecutionFailed,
            "the request failed on the server; its log has the cause",
        )
        .caused_by(cause)
    }

    /// A source cannot be used for now. The cause goes to the log and to the status.
    pub fn unavailable(cause: impl Display) -> Self {
        let message = "the data source is not available; try again shortly";
        Self::new(ErrorKind::Unavailable, message).caused_by(cause)
    }

    /// An error that lists every one of several violations.
    pub fn violations(kind: ErrorKind, violations: Vec<String>) -> Self {
        let error = Self::new(kind, violations.join("; "));
        Self {
            violations,
            ..error
        }
    }

    pub fn caused_by(self, cause: impl Display) -> Self {
        Self {
            cause: Some(cause.to_string()),
            ..self
        }
    }

    /// The most that is known of the failure, for those who run the server.
    pub fn diagnosis(&self) -> &str {
        self.cause.as_deref().unwrap_or(&self.message)
    }
}
