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

/// Forms with a year of two digits. They are only suggested, since the century is a guess.
pub(super) const SHORT_DATE_FORMATS: [&str; 9] = [
    "%m/%d/%y", "%d/%m/%y", "%y/%m/%d", "%d.%m.%y", "%m-%d-%y", "%d-%m-%y", "%y-%m-%d", "%d-%B-%y",
    "%d %B %y",
];

const TIME_FORMATS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Notation {
    /// Every cell is text, and may hold a value of any type.
    Delimited(char),
    /// JSON or a sheet, where a string is never a number or a boolean.
    Typed,
}

impl Notation {
    pub fn delimiter(self) -> Option<char> {
        match self {
            Self::Delimited(delimiter) => Some(delimiter),
            Self::Typed => None,
        }
    }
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

    /// Parses `text` with this separator. The other one, an apostrophe or a space may group thousands.
    pub fn number(self, text: &str) -> Option<Decimal> {
        let (whole, fraction) = text
            .split_once(self.symbol())
            .map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
        let groups = [
            if self == Self::Point { ',' } else { '.' },
            '\'',
            ' ',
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
        let group = whole.chars().find(|c| groups.contains(c));
        let mut parts = whole.split(|c| Some(c) == group);
        let first = parts.next()?.trim_start_matches(['+', '-']);
        let grouped = group.is_none()
            || (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && parts.all(|part| part.len() == 3);
        let plain = whole.replace(|c| Some(c) == group, "")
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

/// An amount without its currency sign and with a plain minus, and the sign.
pub(super) fn amount(text: &str) -> (Cow<'_, str>, Option<char>) {
    const SIGNS: [char; 4] = ['$', '€', '£', '¥'];
    // Without cents, `(1)` is as likely a footnote.
    let has_cents =
        |it: &&str| matches!(it.as_bytes(), [.., b'.' | b',', b'0'..=b'9', b'0'..=b'9']);
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    let negative = (text.strip_prefix(['-', '−']))
        .or_else(|| bracketed().or(text.strip_suffix('-')).filter(has_cents));
    let unsigned = negative.unwrap_or(text);
    let bare = (unsigned.strip_prefix(SIGNS)).or_else(|| unsigned.strip_suffix(SIGNS));
    let digits = bare.map_or(unsigned, str::trim);
    let signed = negative.map_or(digits.into(), |_| format!("-{digits}").into());
    (
        signed,
        bare.and_then(|_| text.chars().find(|c| SIGNS.contains(c))),
    )
}

/// Digits that would not survive as a number: a postal code's leading zero, a phone number's plus, or an identifier
/// such as `12E34`, which no program writes for a power of ten.
pub(super) fn is_code(text: &str) -> bool {
    match text.split_once(['e', 'E']) {
        Some((before, after)) => is_digits(before) && is_digits(after) && before.len() > 1,
        None => text.strip_prefix(['0', '+']).is_some_and(is_digits),
    }
}

/// Digits around two or more points, as in a version.
pub(super) fn is_dotted(text: &str) -> bool {
    text.split('.').all(is_digits) && text.matches('.').count() > 1
}

pub(super) fn has_leading_zero(number: &str) -> bool {
    matches!(
        number.trim_start_matches('-').as_bytes(),
        [b'0', b'0'..=b'9', ..]
    )
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether it is a date in one of [`SHORT_DATE_FORMATS`], and not a version or a code with the same marks.
pub(super) fn is_short_date(text: &str, format: &str) -> bool {
    let date = text.split(' ').next().unwrap_or(text);
    let widths = Vec::from_iter(date.split(['/', '.', '-']).map(str::len));
    let is_likely = match widths[..] {
        [2, 2, 2] => true,
        [_, _, 2] => format.ends_with("/%y") || format.contains("%B"),
        _ => format.contains(' '),
    };
    is_likely && parse_temporal(text, Some(format)).is_some()
}

/// What a cell looks like, by which a row of values is told from a row of names.
#[derive(PartialEq)]
pub(super) enum Shape {
    Number,
    IsoDate,
    LocalDate,
    Amount,
    Boolean,
    Uuid,
    Email,
    /// Other text with digits, with `9` for each run of them.
    Pattern(String),
}

impl Shape {
    /// Names have digits too.
    pub fn is_value(&self) -> bool {
        !matches!(self, Self::Pattern(_))
    }
}

/// `None` for words.
pub(super) fn shape(cell: &Value) -> Option<Shape> {
    let text = match cell {
        Value::Null => return None,
        Value::Text(text) => text.trim(),
        Value::Boolean(_) => return Some(Shape::Boolean),
        Value::Date(_) | Value::Timestamp(_) => return Some(Shape::IsoDate),
        _ => return Some(Shape::Number),
    };
    let is_number =
        |text: &str| (DecimalSeparator::BOTH.iter()).any(|it| it.number(text).is_some());
    let mut formats = DATE_FORMATS.iter().chain(&SHORT_DATE_FORMATS);
    Some(match text {
        _ if boolean(text).is_some() => Shape::Boolean,
        _ if !text.contains(' ')
            && text
                .split_once('@')
                .is_some_and(|(user, host)| !user.is_empty() && host.contains('.')) =>
        {
            Shape::Email
        }
        _ if !text.contains(|c: char| c.is_ascii_digit()) => return None,
        _ if is_number(text) => Shape::Number,
        _ if is_number(&amount(text).0) => Shape::Amount,
        _ if parse_temporal(text, None).is_some() => Shape::IsoDate,
        _ if formats.any(|format| parse_temporal(text, Some(format)).is_some()) => Shape::LocalDate,
        _ if is_uuid(text) => Shape::Uuid,
        _ => {
            let mut pattern = Vec::from_iter(
                text.chars()
                    .map(|c| if c.is_ascii_digit() { '9' } else { c }),
            );
            pattern.dedup_by(|next, last| *next == '9' && *last == '9');
            Shape::Pattern(pattern.into_iter().collect())
        }
    })
}

pub(super) fn is_uuid(text: &str) -> bool {
    text.len() == 36 && uuid::Uuid::try_parse(text).is_ok()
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
    /// It is taken for a column of numbers, and some have zeros that would matter in text.
    pub drops_zeros: bool,
}

impl ColumnParser {
    pub fn of(ty: Type) -> Self {
        Self {
            ty,
            separator: DecimalSeparator::Point,
            date_format: None,
            drops_zeros: false,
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
            Type::Integer | Type::Decimal { .. } if not_finite(text).is_some_and(f64::is_nan) => {
                Some(Value::Null)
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
            ("12 345,6", None, Some("12345.6")),
            ("555 1234", None, None),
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
