//! PostgreSQL's errors, by their SQLSTATE.

use std::error::Error;

use tokio_postgres::error::{DbError, Severity};

use crate::{ConstraintKind, Failure, Violation};

/// The sources of the types that report malformed text as a syntax error or an internal one.
const TEXT_PARSERS: [&str; 7] = [
    "hstore_io.c",
    "jsonpath_scan.l",
    "ltree_io.c",
    "ltxtquery_io.c",
    "tsquery.c",
    "tsvector.c",
    "tsvector_parser.c",
];

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        match error.as_db_error() {
            Some(error) => classify(error),
            None if error.is_closed()
                || error
                    .source()
                    .is_some_and(|cause| cause.is::<std::io::Error>()) =>
            {
                Self::Disconnected(chain(&error))
            }
            None => Self::internal(chain(&error)),
        }
    }
}

/// An error with its causes, since the driver's own text is only a heading.
pub(super) fn chain(error: &(dyn Error + 'static)) -> String {
    let causes: Vec<_> = std::iter::successors(Some(error), |error| (*error).source())
        .map(ToString::to_string)
        .collect();
    causes.join(": ")
}

fn classify(error: &DbError) -> Failure {
    let cause = match error.hint() {
        Some(hint) => format!("{}. {hint}", error.message()),
        None => error.message().to_owned(),
    };
    let (code, routine) = (error.code().code(), error.routine().unwrap_or_default());
    let violation = |rule| {
        Failure::from(Violation {
            constraint: error.constraint().map(String::from),
            columns: error.column().map(String::from).into_iter().collect(),
            placeholder: error.where_().and_then(placeholder),
            ..Violation::new(rule, &cause)
        })
    };
    let is_raised = routine == "exec_stmt_raise";
    let rule = match code {
        "40001" | "40P01" => return Failure::RolledBack(cause),
        // An author may choose any SQLSTATE. These two have a status of their own.
        "42501" if is_raised => return Failure::Denied(cause).raised_with(error.message()),
        "23505" if is_raised => {
            return violation(ConstraintKind::Unique).raised_with(error.message());
        }
        _ if is_raised => return violation(ConstraintKind::Check).raised_with(error.message()),
        _ if error.parsed_severity() == Some(Severity::Fatal) => {
            return Failure::Disconnected(cause);
        }
        _ if is_malformed_value(error) => ConstraintKind::Domain,
        "23505" | "23P01" => ConstraintKind::Unique,
        "23503" | "23001" => ConstraintKind::Reference,
        "23502" => ConstraintKind::NotNull,
        "23514" | "23000" | "44000" | "P0001" => ConstraintKind::Check,
        code if code.starts_with("22") => ConstraintKind::Domain,
        "428C9" => return Failure::generated(cause),
        // PostgreSQL 13 takes a write to a generated column for a syntax error.
        "42601" if routine == "rewriteTargetListIU" => return Failure::generated(cause),
        // A column, a table or an operator is gone, or a prepared statement's result has changed.
        "42703" | "42P01" | "42883" | "42804" | "42846" => return Failure::schema_changed(cause),
        "0A000" if routine == "RevalidateCachedQuery" => {
            return Failure::schema_changed(cause);
        }
        "26000" | "42P05" => {
            return Failure::internal(format!(
                "{cause}; behind PgBouncer, set preparedStatements: false"
            ));
        }
        "55P03" => return Failure::contended(cause),
        "57014" => return Failure::timed_out(cause),
        "42501" => return Failure::Denied(cause),
        "25006" => return Failure::ReadOnly(cause),
        "55000" if routine == "ExecOpenScanRelation" => return Failure::unpopulated(cause),
        "55000" | "42809" | "0A000" => return Failure::not_writable(cause),
        "54000" if cause.contains("array dimensions") => ConstraintKind::Domain,
        "54000" => return Failure::too_large(),
        "54001" | "54011" | "54023" => return Failure::too_complex(cause),
        code if code.starts_with("08") || code.starts_with("57P") => {
            return Failure::Disconnected(cause);
        }
        code if code.starts_with("53") => return Failure::unavailable(cause),
        _ => return Failure::internal(cause),
    };
    violation(rule)
}

/// Whether a type refused a value's text, under a SQLSTATE that would otherwise blame the statement or the server.
/// From version 14 the context tells this of any type.
fn is_malformed_value(error: &DbError) -> bool {
    let (code, context) = (error.code().code(), error.where_().unwrap_or_default());
    let is_misleading =
        code.starts_with("42") && code != "42501" || ["54000", "XX000"].contains(&code);
    is_misleading
        && (context.starts_with("unnamed portal parameter $")
            || error
                .file()
                .is_some_and(|file| TEXT_PARSERS.contains(&file)))
}

/// From a context such as `unnamed portal parameter $2 = '...'`.
fn placeholder(context: &str) -> Option<usize> {
    let digits = context
        .rsplit_once('$')?
        .1
        .split(|character: char| !character.is_ascii_digit())
        .next()?;
    digits.parse::<usize>().ok()?.checked_sub(1)
}
