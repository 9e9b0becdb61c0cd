//! MySQL's enums, sets, times and addresses. It sorts an enum or a set by its number, but compares it as text.

use std::collections::HashSet;

use caprail_model::Value;

use crate::{SourceKind, SourceType};

/// `838:59:59.999999`, in microseconds.
const LONGEST_TIME: i128 = 839 * 3_600_000_000 - 1;

/// `declared` is the whole type, as in `time(3)`.
pub(super) fn of(base: &str, declared: &str) -> Option<SourceType> {
    let kind = match base {
        "enum" => SourceKind::Enum(labels(declared)?),
        "set" => SourceKind::Set(labels(declared)?),
        "time" => SourceKind::Time,
        "inet4" | "inet6" => SourceKind::IpAddress,
        _ => return None,
    };
    let name = match kind {
        SourceKind::Time => declared.split(' ').next()?,
        _ => base,
    };
    Some(SourceType {
        name: name.into(),
        kind,
    })
}

/// From `enum('a','it''s')`. `None` if the catalog shows two alike, as it does where they differ only in emoji.
pub(super) fn labels(declared: &str) -> Option<Vec<String>> {
    let mut letters = declared.chars().peekable();
    let mut labels = Vec::new();
    while letters.any(|letter| letter == '\'') {
        let mut label = String::new();
        loop {
            label.push(match letters.next()? {
                '\'' if letters.next_if_eq(&'\'').is_none() => break,
                '\\' => match letters.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    '0' => '\0',
                    escaped => escaped,
                },
                letter => letter,
            });
        }
        labels.push(label);
    }
    let distinct = labels.iter().collect::<HashSet<_>>().len();
    (distinct == labels.len()).then_some(labels)
}

/// The SQL that makes a value's text compare as its type. For an enum or a set that is [`SourceType::rank`].
pub(super) fn from_text(text: &str, ty: &SourceType) -> String {
    // In the catalog's character set, so that it has lost what the labels have.
    let bytes = format!("CAST(CONVERT({text} USING utf8mb3) AS BINARY)");
    let literal = |label: &String| {
        let digits: String = label.bytes().map(|byte| format!("{byte:02x}")).collect();
        format!("x'{digits}'")
    };
    match &ty.kind {
        SourceKind::Enum(labels) => {
            let labels: Vec<_> = labels.iter().map(literal).collect();
            let labels = labels.join(", ");
            format!("IF({text} IS NULL, NULL, FIELD({bytes}, {labels}))")
        }
        SourceKind::Set(members) => {
            let bit =
                |(at, member)| format!("((FIND_IN_SET({}, {bytes}) > 0) << {at})", literal(member));
            let bits: Vec<_> = members.iter().enumerate().map(bit).collect();
            format!("({})", bits.join(" | "))
        }
        _ => format!("CAST({text} AS {})", ty.name),
    }
}

pub(super) fn parameter(marker: &str, ty: &SourceType) -> String {
    match ty.kind {
        SourceKind::Enum(_) | SourceKind::Set(_) => format!("CAST({marker} AS DECIMAL(20, 0))"),
        // MySQL would read a bare parameter as a time of day, and so 99:00 as midnight.
        SourceKind::Time => format!("CAST(CONVERT({marker} USING utf8mb4) AS TIME(6))"),
        _ => format!("CAST({marker} AS {})", ty.name),
    }
}

/// The value of a [`parameter`]. It is null for text that is not of the type, where the server would guess.
pub(super) fn value(text: &str, ty: &SourceType) -> Value {
    let is_valid = match ty.kind {
        SourceKind::Enum(_) | SourceKind::Set(_) => {
            return ty.rank(text).map(|rank| rank.to_string()).into();
        }
        SourceKind::Time => (ty.duration(text)).is_some_and(|time| time.abs() <= LONGEST_TIME),
        _ => text.parse::<std::net::IpAddr>().is_ok(),
    };
    is_valid.then(|| text.trim_start_matches('+')).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_are_read_with_their_escapes() {
        assert_eq!(
            labels(r"enum('','it''s','a,b)','\\\n')").unwrap(),
            ["", "it's", "a,b)", "\\\n"]
        );
        assert_eq!(labels("enum('?','?')"), None);
    }
}
