//! Giving a loosely typed value the type of its field. Nothing is rounded or guessed.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};

use crate::calendar::Moment;
use crate::{Decimal, Type, Value, limits, time};

/// A value that its field's type cannot hold. Reads as the end of a sentence about the field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("takes {expected}, not {found}")]
pub struct Mismatch {
    expected: &'static str,
    found: String,
}

impl Value {
    /// This value as one of type `ty`. Text is accepted for every scalar, and null for everything.
    pub fn coerce(&self, ty: &Type) -> Result<Value, Mismatch> {
        let coerced = match (self, ty) {
            (Self::Null, _) => Some(Self::Null),
            (_, Type::Json) => Some(Self::Json(self.to_json().into())),
            (Self::List(items), Type::List(item)) => {
                let items = items.iter().map(|value| match value {
                    Self::List(_) if **item != Type::Json => value.coerce(ty),
                    _ => value.coerce(item),
                });
                Some(Self::List(items.collect::<Result<_, _>>()?))
            }
            (Self::Text(text), _) => from_text(text, ty),
            (Self::Integer(number), Type::Decimal { .. }) => Some(Self::Decimal((*number).into())),
            (Self::Integer(number), Type::Float) => Some(Self::Float(*number as f64)),
            (Self::Decimal(number), _) => from_number(number.clone(), ty),
            (Self::Float(number), Type::Integer | Type::Decimal { .. }) => {
                Decimal::from_float(*number).and_then(|number| from_number(number, ty))
            }
            (Self::Date(date), Type::Timestamp) => Some(Self::Timestamp(time::start_of(*date))),
            (Self::Boolean(_), Type::Boolean)
            | (Self::Integer(_), Type::Integer)
            | (Self::Float(_), Type::Float)
            | (Self::Date(_), Type::Date)
            | (Self::Timestamp(_), Type::Timestamp)
            | (Self::Bytes(_), Type::Bytes) => Some(self.clone()),
            _ => None,
        };
        coerced.ok_or_else(|| Mismatch {
            expected: expectation(ty),
            found: excerpt(self),
        })
    }
}

fn from_text(text: &str, ty: &Type) -> Option<Value> {
    let far = || Some(Moment::parse(text, ty)?.to_value(ty));
    match ty {
        // PostgreSQL cannot hold a NUL, and SQLite's functions stop at one.
        Type::Text => (!text.contains('\0')).then(|| text.into()),
        Type::Boolean => text.to_ascii_lowercase().parse().ok().map(Value::Boolean),
        Type::Float if matches!(text, "NaN" | "Infinity" | "-Infinity") => {
            text.parse().ok().map(Value::Float)
        }
        Type::Integer | Type::Decimal { .. } | Type::Float if text.len() <= limits::DIGITS => {
            from_number(Decimal::parse(text)?, ty)
        }
        Type::Uuid => uuid::Uuid::try_parse(text)
            .ok()
            .map(|id| id.to_string().into()),
        Type::Date => time::parse_date(text).map(Value::Date).or_else(far),
        Type::Timestamp => time::parse_timestamp(text)
            .map(Value::Timestamp)
            .or_else(far),
        Type::Bytes => BASE64_STANDARD
            .decode(text)
            .or_else(|_| BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')))
            .ok()
            .map(Value::Bytes),
        _ => None,
    }
}

fn from_number(number: Decimal, ty: &Type) -> Option<Value> {
    match ty {
        Type::Integer => number.to_integer().map(Value::Integer),
        Type::Decimal { .. } => Some(Value::Decimal(number)),
        Type::Float => Some(number.to_float())
            .filter(|float| float.is_finite())
            .map(Value::Float),
        _ => None,
    }
}

fn expectation(ty: &Type) -> &'static str {
    match ty {
        Type::Boolean => "true or false",
        Type::Integer => "an integer of at most 64 bits",
        Type::Decimal { .. } | Type::Float => "a number",
        Type::Text => "text without a NUL character",
        Type::Uuid => "a uuid",
        Type::Date => "a date such as 2024-03-01",
        Type::Timestamp => "a time such as 2024-03-01T12:00:00Z (in a URL, write + as %2B)",
        Type::Json => "JSON",
        Type::Bytes => "base64",
        Type::List(_) => "a list",
    }
}

fn excerpt(value: &Value) -> String {
    let json = value.to_json();
    match json.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &json[..end]),
        None => json,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn coerced(json: &str, ty: Type) -> Result<String, String> {
        let value = Value::from_json(json.as_bytes()).unwrap();
        value
            .coerce(&ty)
            .map(|value| value.to_json())
            .map_err(|mismatch| mismatch.to_string())
    }

    #[test]
    fn text_takes_the_type_of_its_field() {
        assert_eq!(
            coerced(r#""9007199254740993""#, Type::Integer).unwrap(),
            "9007199254740993"
        );
        assert_eq!(coerced(r#""0.10""#, Type::DECIMAL).unwrap(), "0.10");
        assert_eq!(coerced(r#""TRUE""#, Type::Boolean).unwrap(), "true");
        assert_eq!(
            coerced(r#"["1",null]"#, Type::List(Type::Integer.into())).unwrap(),
            "[1,null]"
        );
    }

    #[test]
    fn nothing_is_rounded_or_guessed() {
        assert_eq!(
            coerced("1.5", Type::Integer).unwrap_err(),
            "takes an integer of at most 64 bits, not 1.5"
        );
        assert!(coerced("9223372036854775808", Type::Integer).is_err());
        assert!(coerced("1", Type::Text).is_err());
        assert!(coerced("1e400", Type::Float).is_err());
    }
}
