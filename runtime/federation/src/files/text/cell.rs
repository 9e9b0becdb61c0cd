//! Parses a cell's text as a number, a date or a boolean, in the formats that people write them in.

use std::borrow::Cow;

use caprail_model::{Decimal, Type, Value, limits, time};
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime};

/// What exports write for a missing value. In a column of text they are text.
const MISSING: [&str; 8] = ["", "na", "n/a", "#n/a", "null", "none", "\\n", "nat"];

/// The forms of date that are recognised, besides ISO 8601.
pub(super) const DATE_FORMATS: [&str; 9] = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%d %B %Y",
    "%d-%B-%Y",
    "%B %d, %Y",
];

const TIME_FORMATS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Notation {
    /// Every cell is text, and may hold a value of any type.
    Delimited(char),
    /// A string is never a number or a boolean.
    Json,
}

/// What comes before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DecimalSeparator {
    Point,
    Comma,
}

impl DecimalSeparator {
    pub const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    pub fn symbol(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    /// Parses `text` with this separator. The other one, an apostrophe or a no-break space may group thousands.
    pub fn number(self, text: &str) -> Option<Decimal> {
        let (whole, fraction) = text
            .split_once(self.symbol())
            .map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
        let groups = [
            if self == Self::Point { ',' } else { '.' },
            '\'',
            '\u{a0}',
            '\u{202f}',
        ];
        if text.len() > limits::DIGITS
            || !text.starts_with(|c: char| c.is_ascii_digit() || "+-.,".contains(c))
        {
            return None;
        }
        if !whole.contains(groups) && (self == Self::Point || fraction.is_none()) {
            return Decimal::parse(text);
        }
        let mut parts = whole.split(groups);
        let first = parts.next()?.trim_start_matches(['+', '-']);
        let grouped = !whole.contains(groups)
            || (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && parts.all(|part| part.len() == 3);
        let plain = whole.replace(groups, "")
            + &fraction
                .map(|fraction| format!(".{fraction}"))
                .unwrap_or_default();
        Decimal::parse(&plain).filter(|_| grouped)
    }
}

pub(super) fn is_missing(text: &str) -> bool {
    MISSING
        .iter()
        .any(|missing| text.eq_ignore_ascii_case(missing))
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    ["false", "true"]
        .iter()
        .position(|word| text.eq_ignore_ascii_case(word))
        .map(|at| at == 1)
}

pub(super) fn not_finite(text: &str) -> Option<f64> {
    let word = text.strip_prefix(['+', '-']).unwrap_or(text);
    ["nan", "inf", "infinity"]
        .iter()
        .any(|known| word.eq_ignore_ascii_case(known))
        .then(|| text.parse().ok())?
}

/// An amount without its currency sign, and the sign.
pub(super) fn amount(text: &str) -> (Cow<'_, str>, Option<char>) {
    const SIGNS: [char; 4] = ['$', '€', '£', '¥'];
    let (minus, unsigned) = text
        .strip_prefix('-')
        .map_or(("", text), |rest| ("-", rest));
    match unsigned
        .strip_prefix(SIGNS)
        .or_else(|| unsigned.strip_suffix(SIGNS))
    {
        Some(digits) => (
            format!("{minus}{}", digits.trim()).into(),
            text.chars().find(|c| SIGNS.contains(c)),
        ),
        None => (text.into(), None),
    }
}

/// Digits that would not survive as a number: a postal code's leading zero, a phone number's plus.
pub(super) fn is_code(text: &str) -> bool {
    text.len() > 1
        && text.starts_with(['0', '+'])
        && text[1..].bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether it is a number or a date, which a column's name hardly is.
pub(super) fn is_data(text: &str) -> bool {
    DecimalSeparator::BOTH
        .iter()
        .any(|separator| separator.number(text).is_some())
        || parse_temporal(text, None).is_some()
}

/// A folder's value as JSON would have it.
pub(super) fn as_json(value: &Value) -> Value {
    value
        .as_str()
        .filter(|text| !is_code(text))
        .and_then(|text| text.parse::<i64>().ok())
        .map_or_else(|| value.clone(), Value::Integer)
}

/// A date, or an instant if a time follows. Without `format` it is ISO 8601.
pub(super) fn parse_temporal(text: &str, format: Option<&str>) -> Option<Value> {
    let Some(format) = format else {
        let instant = || {
            time::parse_timestamp(text.strip_suffix(" UTC").unwrap_or(text)).map(Value::Timestamp)
        };
        return time::parse_date(text).map(Value::Date).or_else(instant);
    };
    // Without this, 01/02/24 would be in the year 24.
    let (date, rest) = NaiveDate::parse_and_remainder(text, format)
        .ok()
        .filter(|(date, _)| (1000..=9999).contains(&date.year()))?;
    if !rest.is_empty() {
        let time_of_day = TIME_FORMATS.iter().find_map(|format| {
            NaiveTime::parse_from_str(rest.strip_prefix([' ', 'T'])?, format).ok()
        })?;
        return Some(Value::Timestamp(date.and_time(time_of_day).and_utc()));
    }
    let zoned = DateTime::parse_from_str(text, format).map(|instant| instant.to_utc());
    let instant = zoned
        .or_else(|_| NaiveDateTime::parse_from_str(text, format).map(|instant| instant.and_utc()));
    Some(instant.map_or(Value::Date(date), Value::Timestamp))
}

/// How one column's cells become values.
pub(super) struct ColumnParser {
    pub ty: Type,
    pub separator: DecimalSeparator,
    pub date_format: Option<String>,
}

impl ColumnParser {
    pub fn of(ty: Type) -> Self {
        Self {
            ty,
            separator: DecimalSeparator::Point,
            date_format: None,
        }
    }

    /// Returns as the error a cell that is not of the column's type.
    pub fn parse(&self, cell: Value) -> Result<Value, Value> {
        let value = match (&self.ty, &cell) {
            (Type::Text, Value::Text(_)) => return Ok(cell),
            (Type::Text, _) => Some(cell.to_text().into_owned().into()),
            (Type::Json, _) => Some(cell.clone()),
            (_, Value::Text(text)) => self.parse_text(text.trim()),
            (Type::Boolean, Value::Integer(bit @ (0 | 1))) => Some((*bit == 1).into()),
            _ => Some(cell.clone()),
        };
        value
            .and_then(|value| value.coerce(&self.ty).ok())
            .ok_or(cell)
    }

    fn parse_text(&self, text: &str) -> Option<Value> {
        match self.ty {
            _ if is_missing(text) => Some(Value::Null),
            Type::Boolean => {
                let words = ["0", "1", "no", "yes", "f", "t", "n", "y"];
                boolean(text)
                    .or_else(|| {
                        Some(
                            words
                                .iter()
                                .position(|word| text.eq_ignore_ascii_case(word))?
                                % 2
                                == 1,
                        )
                    })
                    .map(Value::Boolean)
            }
            Type::Integer | Type::Decimal { .. } | Type::Float => self
                .separator
                .number(&amount(text).0)
                .map(Value::Decimal)
                .or_else(|| not_finite(text).map(Value::Float)),
            Type::Date | Type::Timestamp => parse_temporal(text, None)
                .or_else(|| parse_temporal(text, Some(self.date_format.as_deref()?))),
            _ => Some(text.into()),
        }
    }

    /// What else may fix a cell that it cannot read.
    pub fn fix(&self) -> &'static str {
        match self.ty {
            Type::Date | Type::Timestamp => {
                "set csv.dateFormat, or declare the field with type: string"
            }
            _ => "declare the field with type: string",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_by_its_separator_and_only_with_whole_groups() {
        for (text, point, comma) in [
            ("1,234.50", Some("1234.50"), None),
            ("-1.234,5", None, Some("-1234.5")),
            ("1\u{a0}234,5", None, Some("1234.5")),
            ("1,234", Some("1234"), Some("1.234")),
            ("0,125", None, Some("0.125")),
            ("1.2345e3", Some("1234.5"), None),
            ("1,23,4", None, None),
            ("555 123 456", None, None),
        ] {
            let read = DecimalSeparator::BOTH
                .map(|separator| separator.number(text).map(|number| number.to_string()));
            assert_eq!(
                read,
                [point, comma].map(|number| number.map(String::from)),
                "{text}"
            );
        }
    }
}
