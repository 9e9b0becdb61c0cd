//! Why a statement failed, in terms that hold for every database.

use std::fmt::Display;

use caprail_model::limits::RESPONSE_BYTES;
use caprail_model::{Error, ErrorKind};

#[derive(Debug)]
pub enum Failure {
    /// The data broke one of the database's rules.
    Violation(Box<Violation>),
    /// The connection is gone. The statement may or may not have run.
    Disconnected(String),
    /// A policy or a missing grant refused the statement.
    Denied(String),
    /// The server takes no writes, as a standby or a former primary does not.
    ReadOnly(String),
    /// The database rolled the transaction back for another's sake: a deadlock, a serialization failure, or a conflict
    /// with a standby's recovery.
    RolledBack(String),
    /// A trigger or a function raised it on purpose, with this message. Unless the source passes such messages on, it is
    /// the inner failure.
    Raised(String, Box<Failure>),
    Other(Error),
}

#[derive(Debug)]
pub struct Violation {
    pub rule: ConstraintKind,
    /// The constraint, if the database names it.
    pub constraint: Option<String>,
    /// The columns, if the database names them.
    pub columns: Vec<String>,
    /// The placeholder, from 0, if the database names it.
    pub placeholder: Option<usize>,
    /// The database's own words, which may show other rows.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstraintKind {
    Unique,
    /// A row refers to one that is missing, or would be.
    Reference,
    NotNull,
    /// A check constraint or a trigger.
    Check,
    /// A value does not fit its type.
    Domain,
}

impl Violation {
    pub(crate) fn new(rule: ConstraintKind, cause: impl Display) -> Self {
        Self {
            rule,
            constraint: None,
            columns: Vec::new(),
            placeholder: None,
            cause: cause.to_string(),
        }
    }
}

impl Failure {
    pub(crate) fn unavailable(cause: impl Display) -> Self {
        Self::Other(Error::unavailable(cause))
    }

    pub(crate) fn schema_changed(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::SchemaChanged,
            "the data source's schema has changed; try again shortly",
            cause,
        )
    }

    pub(crate) fn contended(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::Conflict,
            "another write got in the way and nothing was changed; try again",
            cause,
        )
    }

    pub(crate) fn timed_out(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::Timeout,
            "the data source cut the query off at its own time limit",
            cause,
        )
    }

    pub(crate) fn not_writable(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::MethodNotAllowed,
            "the data source does not allow this operation here",
            cause,
        )
    }

    /// Behind a view, such a column is not always known as one.
    pub(crate) fn generated(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::Unprocessable,
            "a field that the data source computes cannot be changed; send it as it was read",
            cause,
        )
    }

    pub(crate) fn raised_with(self, message: impl Into<String>) -> Self {
        Self::Raised(message.into(), Box::new(self))
    }

    /// For a statement that was meant only to read. If it tried to write, that says nothing of the server.
    pub(crate) fn in_read(self) -> Self {
        match self {
            Self::ReadOnly(cause) => Self::not_writable(cause),
            other => other,
        }
    }

    /// Whether the database has refused the statement for its caller or its values. Nothing is left to cancel, and the
    /// connection is fit for the next caller.
    pub(crate) fn is_refusal(&self) -> bool {
        match self {
            Self::Violation(_) | Self::Denied(_) => true,
            Self::Raised(_, failure) => failure.is_refusal(),
            Self::Disconnected(_) | Self::ReadOnly(_) | Self::RolledBack(_) | Self::Other(_) => {
                false
            }
        }
    }

    pub(crate) fn unpopulated(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::Unavailable,
            "a materialized view has not been populated; it needs REFRESH MATERIALIZED VIEW",
            cause,
        )
    }

    pub(crate) fn too_large() -> Self {
        let message = format!(
            "the result exceeds the limit of {} MiB, or the data source's own; ask for fewer rows or expand less",
            RESPONSE_BYTES >> 20
        );
        Self::Other(Error::new(ErrorKind::TooLarge, message))
    }

    pub(crate) fn too_complex(cause: impl Display) -> Self {
        Self::of(
            ErrorKind::BadRequest,
            "the query exceeds the data source's limit on joins, columns or nesting",
            cause,
        )
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::Other(Error::internal(cause))
    }

    fn of(kind: ErrorKind, message: &str, cause: impl Display) -> Self {
        Self::Other(Error::new(kind, message).caused_by(cause))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<Violation> for Failure {
    fn from(violation: Violation) -> Self {
        Self::Violation(Box::new(violation))
    }
}

/// For a statement whose fields are not known, so none can be named.
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let violation = match failure {
            Failure::Other(error) => return error,
            Failure::Disconnected(cause) => return Failure::unavailable(cause).into(),
            Failure::Denied(cause) => {
                let message = "a policy or a grant of the data source does not allow this";
                return Error::new(ErrorKind::Forbidden, message).caused_by(cause);
            }
            Failure::ReadOnly(cause) => {
                let message = "the data source is read-only at present; try again shortly";
                return Error::new(ErrorKind::Unavailable, message).caused_by(cause);
            }
            Failure::RolledBack(cause) => return Failure::contended(cause).into(),
            Failure::Raised(_, failure) => return (*failure).into(),
            Failure::Violation(violation) => violation,
        };
        let (kind, message) = match violation.rule {
            ConstraintKind::Unique => (
                ErrorKind::Conflict,
                "a row with these values already exists",
            ),
            ConstraintKind::Reference => (
                ErrorKind::Conflict,
                "a row would refer to one that does not exist",
            ),
            ConstraintKind::NotNull => (ErrorKind::Unprocessable, "a required value is missing"),
            ConstraintKind::Check => (
                ErrorKind::Unprocessable,
                "the values break a rule of the data source",
            ),
            ConstraintKind::Domain => (
                ErrorKind::BadRequest,
                "a value is out of the range or form that the data source takes",
            ),
        };
        Error::new(kind, message).caused_by(violation.cause)
    }
}
