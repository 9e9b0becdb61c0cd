//! Exact numbers. They are kept as their digits, since most only pass from a source to a response.

use std::fmt;
use std::str::FromStr;

use bigdecimal::{BigDecimal, RoundingMode};
use compact_str::{CompactString, ToCompactString};

use crate::limits;

/// A number in plain JSON notation, with its scale: `2328.60` stays `2328.60`, and is not equal to `2328.6`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decimal(CompactString);

impl Decimal {
    /// Reads plain or scientific notation. `None` for anything else, and past [`limits::DIGITS`].
    pub fn parse(text: &str) -> Option<Self> {
        if is_plain(text) {
            return Some(Self(text.into()));
        }
        let notation = |byte: u8| byte.is_ascii_digit() || b"+-.eE".contains(&byte);
        if text.len() > limits::DIGITS || !text.bytes().all(notation) {
            return None;
        }
        let number = BigDecimal::from_str(text).ok()?;
        (number.fractional_digit_count().unsigned_abs() <= limits::DIGITS as u64)
            .then(|| Self::from(&number))
    }

    /// The shortest digits that read back as `number`. `None` for an infinity or NaN.
    pub fn from_float(number: f64) -> Option<Self> {
        Self::parse(&number.to_compact_string())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The number of digits after the point.
    pub fn scale(&self) -> usize {
        let from_the_end = self.0.bytes().rev().position(|byte| byte == b'.');
        from_the_end.unwrap_or(0)
    }

    /// The same number with `scale` digits after the point, a half rounded away from zero.
    pub fn with_scale(mut self, scale: u16) -> Self {
        let (present, wanted) = (self.scale(), usize::from(scale));
        if present > wanted {
            return Self::from(
                &self
                    .to_big()
                    .with_scale_round(scale.into(), RoundingMode::HalfUp),
            );
        }
        if present == 0 && wanted > 0 {
            self.0.push('.');
        }
        self.0.extend(std::iter::repeat_n('0', wanted - present));
        self
    }

    /// The same number without trailing zeros after the point. Equal numbers are then equal values.
    pub fn trimmed(mut self) -> Self {
        if self.0.contains('.') {
            let length = self.0.trim_end_matches('0').trim_end_matches('.').len();
            self.0.truncate(length);
        }
        self
    }

    /// The number, if it is whole and fits.
    pub fn to_integer(&self) -> Option<i64> {
        self.clone().trimmed().0.parse().ok()
    }

    pub fn to_float(&self) -> f64 {
        self.0.parse().unwrap_or(f64::NAN)
    }

    /// The number in a form that does arithmetic.
    pub fn to_big(&self) -> BigDecimal {
        BigDecimal::from_str(&self.0).unwrap_or_default()
    }
}

fn is_plain(text: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let magnitude = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, "0"));
    let negative_zero =
        text.starts_with('-') && magnitude.bytes().all(|byte| b"0.".contains(&byte));
    digits(whole) && digits(fraction) && (whole == "0" || !whole.starts_with('0')) && !negative_zero
}

impl From<i64> for Decimal {
    fn from(number: i64) -> Self {
        Self(number.to_compact_string())
    }
}

impl From<&BigDecimal> for Decimal {
    fn from(number: &BigDecimal) -> Self {
        let scale = number.fractional_digit_count().max(0);
        Self(number.with_scale(scale).to_plain_string().into())
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digits(text: &str) -> Option<String> {
        Decimal::parse(text).map(|number| number.to_string())
    }

    #[test]
    fn every_notation_becomes_a_json_number() {
        for (text, plain) in [
            ("2328.60", "2328.60"),
            ("+007.50", "7.50"),
            (".5", "0.5"),
            ("1.5e3", "1500"),
            ("15E-3", "0.015"),
            ("-0.0", "0.0"),
            ("0e5", "0"),
        ] {
            assert_eq!(digits(text).as_deref(), Some(plain), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_bounded_number_is_refused() {
        for text in [
            "",
            "-",
            ".",
            "1,5",
            "1_000",
            "NaN",
            "inf",
            "1e999999999",
            " 1",
            "1.2.3",
        ] {
            assert_eq!(digits(text), None, "{text}");
        }
    }

    #[test]
    fn a_scale_pads_or_rounds_half_away_from_zero() {
        for (text, scaled) in [
            ("3", "3.00"),
            ("2328.600000000002", "2328.60"),
            ("-0.005", "-0.01"),
            ("-0.001", "0.00"),
        ] {
            assert_eq!(Decimal::parse(text).unwrap().with_scale(2).as_str(), scaled);
        }
    }
}
