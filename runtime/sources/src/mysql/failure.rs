//! MySQL's errors, by their numbers. The offending constraint or column is only in their text.

use mysql_async::{DriverError, Error, ServerError};

use crate::{ConstraintKind, Failure, Violation};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Server(error) => classify(error),
            Error::Io(_) | Error::Driver(DriverError::ConnectionClosed) => {
                Self::Disconnected(error.to_string())
            }
            Error::Driver(DriverError::PacketTooLarge) => Self::too_large(),
            _ => Self::internal(error),
        }
    }
}

fn classify(
    ServerError {
        code,
        message,
        state,
    }: ServerError,
) -> Failure {
    if is_signal(code, &state) {
        return Failure::from(Violation::new(ConstraintKind::Check, &message)).raised_with(message);
    }
    let quoted_after = |marker: &str| last_name(message.rsplit_once(marker)?.1);
    let (rule, constraint, column) = match code {
        // MySQL 8 puts the table before the key's name.
        1062 | 1586 => (
            ConstraintKind::Unique,
            quoted_after("for key ").map(|key| key.rsplit('.').next().unwrap_or(&key).into()),
            None,
        ),
        1216 | 1217 | 1451 | 1452 => (ConstraintKind::Reference, quoted_after("CONSTRAINT "), None),
        1048 => (ConstraintKind::NotNull, None, quoted_after("Column ")),
        1364 => (ConstraintKind::NotNull, None, quoted_after("Field ")),
        3819 => (ConstraintKind::Check, quoted_after("constraint "), None),
        4025 => (ConstraintKind::Check, quoted_after("CONSTRAINT "), None),
        1369 => (ConstraintKind::Check, None, None),
        _ if state.starts_with("22") || matches!(code, 1265 | 1300 | 1366 | 3854 | 3988) => {
            (ConstraintKind::Domain, None, quoted_after("for column "))
        }
        // A parameter of native SQL has a character that the column beside it cannot hold.
        1267 | 1270 if message.contains("COERCIBLE") => (ConstraintKind::Domain, None, None),
        1348 | 1906 | 3105 => return Failure::generated(message),
        1054 | 1146 | 1356 => return Failure::schema_changed(message),
        1213 => return Failure::RolledBack(message),
        1205 | 3058 => return Failure::contended(message),
        1969 | 3024 => return Failure::timed_out(message),
        1044 | 1142 | 1143 | 1227 | 1370 => return Failure::Denied(message),
        // It names whichever option stands in the way.
        1290 if message.contains("read-only") || message.contains("read_only") => {
            return Failure::ReadOnly(message);
        }
        1036 | 1792 | 1836 | 1874 => return Failure::ReadOnly(message),
        1288 | 1290 | 1471 => return Failure::not_writable(message),
        1116 | 1117 | 1390 | 1436 | 1473 => return Failure::too_complex(message),
        1038 | 1153 | 1260 | 1301 => return Failure::too_large(),
        1047 | 1053 | 1927 | 4031 => return Failure::Disconnected(message),
        1040 | 1203 | 1226 | 1461 => return Failure::unavailable(message),
        _ => return Failure::internal(message),
    };
    Violation {
        constraint,
        columns: column.into_iter().collect(),
        ..Violation::new(rule, message)
    }
    .into()
}

/// Nothing marks an error as a `SIGNAL`. One is known by its default number, or by a number or a SQLSTATE that the
/// servers do not use themselves.
fn is_signal(code: u16, state: &str) -> bool {
    let is_standard = state.starts_with(['0', '1', '2', '3', '4', '7', 'G', 'H', 'S', 'W', 'X']);
    matches!(code, 1643 | 1644 | 5000..6000 | 20000..) || state.starts_with("45") || !is_standard
}

/// The last part of the quoted name that `text` starts with: `'name'` or `` `db`.`table`.`name` ``.
fn last_name(text: &str) -> Option<String> {
    let quote = text
        .chars()
        .next()
        .filter(|quote| matches!(quote, '\'' | '`'))?;
    let (name, rest) = text[1..].split_once(quote)?;
    rest.strip_prefix('.').map_or(Some(name.into()), last_name)
}
