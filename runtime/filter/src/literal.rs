//! Literals, as they are written in a URL.

use caprail_model::{Decimal, Result, Type, Value, limits, time};
use chrono::TimeDelta;

use crate::expression::Kind;
use crate::scan::{Position, Scanner, continues_name};

const GUID: &str = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";

/// Writes the literal that reads back as `text`.
pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl<'a> Scanner<'a> {
    /// The literal that comes next, if one does.
    pub(crate) fn literal(&mut self) -> Result<Option<Kind<'a>>> {
        let at = self.position();
        let rest = self.rest();
        let unsigned = rest.strip_prefix(['-', '+']).unwrap_or(rest);
        let value = if rest.starts_with('\'') {
            self.string()?.into()
        } else if matches_mask(rest, GUID) {
            self.take(GUID.len()).into()
        } else if unsigned.starts_with(|c: char| c.is_ascii_digit()) {
            self.numeral(at)?
        } else {
            return self.named_literal(at);
        };
        Ok(Some(Kind::Literal(value)))
    }

    pub(crate) fn string(&mut self) -> Result<String> {
        let at = self.position();
        let mut parts = Vec::new();
        while self.rest().starts_with('\'') {
            self.take(1);
            parts.push(self.take_while(|c| c != '\''));
            if self.rest().is_empty() {
                return Err(at.bad("this text has no closing quote; write a quote inside it as ''"));
            }
            self.take(1);
        }
        Ok(parts.join("'"))
    }

    /// A string in double quotes, as it is written in an array or an object.
    pub(crate) fn json_string(&mut self) -> Result<Value> {
        let at = self.position();
        let mut escaped = false;
        let length = self.rest()[1..].find(|c| {
            let closes = c == '"' && !escaped;
            escaped = c == '\\' && !escaped;
            closes
        });
        let length = length.ok_or_else(|| at.bad("this text has no closing quote"))?;
        Value::from_json(self.take(length + 2).as_bytes()).map_err(|error| at.locate(error))
    }

    fn named_literal(&mut self, at: Position<'a>) -> Result<Option<Kind<'a>>> {
        let Some(name) = self.peek_name() else {
            return Ok(None);
        };
        let value = match name {
            _ if self.rest()[name.len()..].starts_with('\'') => return self.prefixed(at, name),
            "null" => Value::Null,
            "NaN" => Value::Float(f64::NAN),
            "INF" => Value::Float(f64::INFINITY),
            _ if name.eq_ignore_ascii_case("true") => true.into(),
            _ if name.eq_ignore_ascii_case("false") => false.into(),
            _ => return Ok(None),
        };
        self.take(name.len());
        Ok(Some(Kind::Literal(value)))
    }

    fn prefixed(&mut self, at: Position<'a>, prefix: &str) -> Result<Option<Kind<'a>>> {
        self.take(prefix.len());
        let text = self.string()?;
        let kind = match prefix.to_ascii_lowercase().as_str() {
            "binary" => Value::from(text)
                .coerce(&Type::Bytes)
                .map(Kind::Literal)
                .map_err(|mismatch| at.bad(format_args!("binary {mismatch}")))?,
            "duration" => duration(&text.to_ascii_uppercase())
                .map(Kind::Duration)
                .ok_or_else(|| at.bad("a duration is written like duration'P1DT2H30M'"))?,
            "geography" | "geometry" => self.refused(at, "a spatial literal"),
            _ if prefix.contains('.') => self.refused(at, "an enumeration literal"),
            _ => {
                return Err(at.bad(format_args!(
                    "no literal starts with '{prefix}'; write dates, times and guids bare"
                )));
            }
        };
        Ok(Some(kind))
    }

    /// Whatever starts with a digit: a date, a time or a number.
    fn numeral(&mut self, at: Position<'a>) -> Result<Value> {
        let start = self.rest();
        let signed = self.mask("-") || self.mask("+");
        let digits = self.digits();
        let value = if digits >= 4 && self.mask("-dd-dd") {
            self.time_after_date()?;
            if signed || digits > 4 {
                self.refuse(at, "a year outside 0000 to 9999");
                return Ok(Value::Null);
            }
            instant(self.since(start))
        } else if digits == 2 && !signed && self.mask(":dd") {
            self.seconds();
            self.refuse(at, "a time of day");
            Some(Value::Null)
        } else {
            self.fraction();
            if ["ed", "e+d", "e-d"].iter().any(|mask| self.mask(mask)) {
                self.digits();
            }
            number(self.since(start))
        };
        let ended = self.take_while(continues_name).is_empty();
        value.filter(|_| ended).ok_or_else(|| {
            let text: String = self.since(start).chars().take(40).collect();
            at.bad(format_args!(
                "'{text}' is neither a date, a time nor a number of at most {} digits",
                limits::DIGITS
            ))
        })
    }

    fn time_after_date(&mut self) -> Result<()> {
        if !self.mask("tdd:dd") {
            return Ok(());
        }
        self.seconds();
        let zoned = ["z", "+dd:dd", "-dd:dd"].iter().any(|mask| self.mask(mask));
        if !zoned && matches_mask(self.rest(), " dd:dd") {
            return Err(self.at.bad("in a URL, write the + of a time zone as %2B"));
        }
        Ok(())
    }

    fn seconds(&mut self) {
        if self.mask(":dd") {
            self.fraction();
        }
    }

    fn fraction(&mut self) {
        if self.mask(".d") {
            self.digits();
        }
    }

    fn digits(&mut self) -> usize {
        self.take_while(|c| c.is_ascii_digit()).len()
    }

    fn mask(&mut self, mask: &str) -> bool {
        let found = matches_mask(self.rest(), mask);
        if found {
            self.take(mask.len());
        }
        found
    }

    fn since(&self, start: &'a str) -> &'a str {
        &start[..start.len() - self.rest().len()]
    }
}

/// Whether `text` starts as `mask` says: `d` is a digit, `x` a hexadecimal one, and the rest themselves in any case.
fn matches_mask(text: &str, mask: &str) -> bool {
    let matches = |(byte, wanted): (u8, u8)| match wanted {
        b'd' => byte.is_ascii_digit(),
        b'x' => byte.is_ascii_hexdigit(),
        _ => byte.to_ascii_lowercase() == wanted,
    };
    text.len() >= mask.len() && text.bytes().zip(mask.bytes()).all(matches)
}

fn instant(text: &str) -> Option<Value> {
    time::parse_date(text)
        .map(Value::Date)
        .or_else(|| time::parse_timestamp(text).map(Value::Timestamp))
}

fn number(text: &str) -> Option<Value> {
    let decimal = || Decimal::parse(text).filter(|_| text.len() <= limits::DIGITS);
    let integer = text.parse().ok().map(Value::Integer);
    integer.or_else(|| decimal().map(Value::Decimal))
}

/// Reads `-P1DT2H3M4.5S`, in which every part is optional.
fn duration(text: &str) -> Option<TimeDelta> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let parts = unsigned.strip_prefix('P')?;
    let (days, time_of_day) = parts.split_once('T').unwrap_or((parts, ""));
    let time_units = [('H', 3_600), ('M', 60), ('S', 1)];
    let mut total = TimeDelta::zero();
    for (mut rest, units) in [(days, &[('D', 86_400)][..]), (time_of_day, &time_units)] {
        for (unit, seconds) in units {
            if let Some((amount, after)) = rest.split_once(*unit) {
                total = total.checked_add(&in_seconds(amount)?.checked_mul(*seconds)?)?;
                rest = after;
            }
        }
        rest.is_empty().then_some(())?;
    }
    Some(if text.starts_with('-') { -total } else { total })
}

fn in_seconds(amount: &str) -> Option<TimeDelta> {
    let (whole, fraction) = amount.split_once('.').unwrap_or((amount, "0"));
    let whole: u32 = whole.parse().ok()?;
    TimeDelta::new(whole.into(), format!("{fraction:0<9.9}").parse().ok()?)
}
