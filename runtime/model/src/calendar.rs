//! Dates and instants outside the years 0 to 9999, which only PostgreSQL and files hold.
//!
//! `infinity` and `-infinity` are text, and so is a year too large for [`Value::Date`] and [`Value::Timestamp`].

use std::cmp::Ordering;

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta};

use crate::{Type, Value, time};

const DAY_MICROSECONDS: i128 = 86_400_000_000;
/// The calendar repeats after this many years and days.
const CYCLE_YEARS: i64 = 400;
const CYCLE_DAYS: i64 = 146_097;

/// A point in time, as the microseconds since 1970 if it is finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Moment {
    NegativeInfinity,
    At(i128),
    Infinity,
}

impl Moment {
    /// The start of the day that is this many after 1970-01-01.
    pub fn of_days(days: i64) -> Self {
        Self::At(i128::from(days) * DAY_MICROSECONDS)
    }

    /// `value` has been coerced to a date or a timestamp, or was read as one.
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Date(date) => Some(Self::At(time::start_of(*date).timestamp_micros().into())),
            Value::Timestamp(instant) => Some(Self::At(instant.timestamp_micros().into())),
            Value::Text(text) => Self::parse(text, &Type::Timestamp),
            _ => None,
        }
    }

    /// Reads an infinity, or a date or an instant whose year has a sign or more than four digits.
    pub(crate) fn parse(text: &str, ty: &Type) -> Option<Self> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        if unsigned.eq_ignore_ascii_case("infinity") {
            return Some(match text.starts_with('-') {
                true => Self::NegativeInfinity,
                false => Self::Infinity,
            });
        }
        let digits = unsigned.bytes().take_while(u8::is_ascii_digit).count();
        let (year, rest) = text.split_at(text.len() - unsigned.len() + digits);
        if year.len() < 5 || !(4..=7).contains(&digits) {
            return None;
        }
        let year: i64 = year.parse().ok()?;
        let near = format!("{}{rest}", 2000 + year.rem_euclid(CYCLE_YEARS));
        let near = match ty {
            Type::Date => time::start_of(time::parse_date(&near)?),
            _ => time::parse_timestamp(&near)?,
        };
        let shift = (year.div_euclid(CYCLE_YEARS) - 2000 / CYCLE_YEARS) * CYCLE_DAYS;
        Some(Self::At(
            i128::from(near.timestamp_micros()) + i128::from(shift) * DAY_MICROSECONDS,
        ))
    }

    /// The whole days since 1970-01-01, if it is finite.
    pub fn days(self) -> Option<i64> {
        match self {
            Self::At(microseconds) => microseconds.div_euclid(DAY_MICROSECONDS).try_into().ok(),
            _ => None,
        }
    }

    /// As a value of `ty`, which is a date or a timestamp.
    pub fn to_value(self, ty: &Type) -> Value {
        let microseconds = match self {
            Self::NegativeInfinity => return "-infinity".into(),
            Self::Infinity => return "infinity".into(),
            Self::At(microseconds) => microseconds,
        };
        let typed = |microseconds: i128| {
            let instant = DateTime::from_timestamp_micros(microseconds.try_into().ok()?)?;
            Some(match ty {
                Type::Date => Value::Date(instant.date_naive()),
                _ => Value::Timestamp(instant),
            })
        };
        typed(microseconds).unwrap_or_else(|| {
            let cycle = i128::from(CYCLE_DAYS) * DAY_MICROSECONDS;
            let near = typed(microseconds.rem_euclid(cycle)).unwrap_or_default();
            let near = near.to_text();
            let (year, rest) = near.split_at_checked(4).unwrap_or_default();
            let years = microseconds.div_euclid(cycle) * i128::from(CYCLE_YEARS);
            format!("{}{rest}", year.parse().unwrap_or(0) + years).into()
        })
    }
}

/// Whether a value of `ty` lies before or after the years 0 to 9999. `None` within them, and for any other type.
pub fn beyond_common_years(value: &Value, ty: &Type) -> Option<Ordering> {
    let year = match (value, ty) {
        (Value::Date(date), _) => date.year(),
        (Value::Timestamp(instant), _) => instant.year(),
        (Value::Text(_), Type::Date | Type::Timestamp) => {
            return Some(Moment::of(value)?.cmp(&Moment::At(0)));
        }
        _ => return None,
    };
    (!(0..=9999).contains(&year)).then(|| year.cmp(&0))
}

/// The value of `ty` within the years 0 to 9999 that is nearest to those on this side of them.
pub fn edge_of_common_years(side: Ordering, ty: &Type) -> Value {
    let (date, time) = match side {
        Ordering::Less => (NaiveDate::from_ymd_opt(0, 1, 1), NaiveTime::MIN),
        _ => (
            NaiveDate::from_ymd_opt(9999, 12, 31),
            NaiveTime::MIN - TimeDelta::microseconds(1),
        ),
    };
    let edge = date.map(|date| match ty {
        Type::Date => Value::Date(date),
        _ => Value::Timestamp(date.and_time(time).and_utc()),
    });
    edge.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_far_value_reads_as_it_is_written() {
        for (text, ty) in [
            ("infinity", Type::Date),
            ("-infinity", Type::Timestamp),
            ("+20244-02-29", Type::Date),
            ("-0043-03-15T12:00:00Z", Type::Timestamp),
            ("5874897-12-31", Type::Date),
            ("294276-12-31T23:59:59.999999Z", Type::Timestamp),
        ] {
            let value = Value::from(text).coerce(&ty).unwrap();
            assert_eq!(value.to_text(), text);
            assert!(beyond_common_years(&value, &ty).is_some(), "{text}");
        }
    }

    #[test]
    fn what_is_no_far_date_is_refused() {
        for text in ["+20243-02-29", "-001-01-01", "12345678-01-01", "+-infinity"] {
            assert!(Value::from(text).coerce(&Type::Date).is_err(), "{text}");
        }
    }
}
