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

fn classify(ServerError { code, message, .. }: ServerError) -> Failure {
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
        1369 | 1644 => (ConstraintKind::Check, None, None),
        1264 | 1265 | 1292 | 1366 | 1406 | 1416 | 1690 | 3140 => {
            (ConstraintKind::Domain, None, quoted_after("for column "))
        }
        1054 | 1146 | 1356 => return Failure::schema_changed(message),
        1205 | 1213 | 3058 => return Failure::contended(message),
        1969 | 3024 => return Failure::timed_out(message),
        1142 | 1143 | 1288 | 1290 | 1471 | 1792 => return Failure::not_writable(message),
        1116 | 1117 | 1390 | 1436 | 1473 => return Failure::too_complex(message),
        1038 | 1153 | 1260 | 1301 => return Failure::too_large(),
        1053 | 1927 | 4031 => return Failure::Disconnected(message),
        1040 | 1203 | 1226 => return Failure::unavailable(message),
        _ => return Failure::internal(message),
    };
    Violation {
        constraint,
        columns: column.into_iter().collect(),
        ..Violation::new(rule, message)
    }
    .into()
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
