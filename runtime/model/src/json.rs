//! Values to and from JSON. No number passes through a float, so every digit survives.

use std::collections::HashSet;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::{Decimal, Error, Name, Record, Result, Value, limits};

/// How integers and decimals are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Numbers {
    #[default]
    Plain,
    /// As strings, for clients that would round them: `IEEE754Compatible=true`.
    Quoted,
}

impl Value {
    /// Reads a document. Refuses a repeated member, and nesting past [`limits::NESTING`].
    pub fn from_json(json: &[u8]) -> Result<Self> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let document: &RawValue = serde_json::from_slice(json).map_err(malformed)?;
        read(document.get(), 0)
    }

    /// Wraps a document from a source as [`Value::Json`]. `None` if it is not JSON.
    pub fn json_document(text: &str) -> Option<Self> {
        let document: &RawValue = serde_json::from_str(text).ok()?;
        // A line break can only stand between tokens.
        Some(Self::Json(document.get().replace(['\n', '\r'], " ").into()))
    }

    pub fn to_json(&self) -> String {
        let mut out = Vec::new();
        self.write_json(&mut out, Numbers::Plain);
        String::from_utf8(out).unwrap_or_default()
    }

    pub fn write_json(&self, out: &mut Vec<u8>, numbers: Numbers) {
        let mut number = |digits: &str| match numbers {
            Numbers::Plain => out.extend_from_slice(digits.as_bytes()),
            Numbers::Quoted => write_json_string(out, digits),
        };
        match self {
            Self::Integer(value) => number(itoa::Buffer::new().format(*value)),
            Self::Decimal(value) => number(value.as_str()),
            Self::Null => out.extend_from_slice(b"null"),
            Self::Boolean(value) => write_serialized(out, value),
            Self::Float(value) if value.is_finite() => write_serialized(out, value),
            Self::Json(json) => out.extend_from_slice(json.as_bytes()),
            Self::Record(record) => record.write_json(out, numbers),
            Self::List(items) => {
                out.push(b'[');
                for (at, item) in items.iter().enumerate() {
                    if at > 0 {
                        out.push(b',');
                    }
                    item.write_json(out, numbers);
                }
                out.push(b']');
            }
            Self::Text(text) => write_json_string(out, text),
            Self::Float(_) | Self::Date(_) | Self::Timestamp(_) | Self::Bytes(_) => {
                write_json_string(out, &self.to_text());
            }
        }
    }
}

impl Record {
    pub fn write_json(&self, out: &mut Vec<u8>, numbers: Numbers) {
        out.push(b'{');
        for (at, (name, value)) in self.iter().enumerate() {
            if at > 0 {
                out.push(b',');
            }
            write_json_string(out, name);
            out.push(b':');
            value.write_json(out, numbers);
        }
        out.push(b'}');
    }
}

/// Appends `text`, quoted and escaped.
pub fn write_json_string(out: &mut Vec<u8>, text: &str) {
    // Without an early exit, this looks at many bytes in one step.
    let is_special = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\');
    if (text.as_bytes().iter()).fold(false, |found, byte| found | is_special(byte)) {
        return write_serialized(out, text);
    }
    out.reserve(text.len() + 2);
    out.push(b'"');
    out.extend_from_slice(text.as_bytes());
    out.push(b'"');
}

fn write_serialized(out: &mut Vec<u8>, scalar: &(impl Serialize + ?Sized)) {
    serde_json::to_writer(out, scalar).expect("a scalar can always be written to memory");
}

/// For `serde_json`'s text serialisers only: `serde_json::to_value` would round long numbers.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RawValue::from_string(self.to_json())
            .map_err(S::Error::custom)?
            .serialize(serializer)
    }
}

/// `json` is one valid value, without surrounding space.
fn read(json: &str, depth: usize) -> Result<Value> {
    match json.as_bytes().first() {
        Some(b'[' | b'{') if depth >= limits::NESTING => Err(Error::bad_request(format!(
            "the JSON is nested deeper than the limit of {}",
            limits::NESTING
        ))),
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(json).map_err(malformed)?;
            let items = items.iter().map(|item| read(item.get(), depth + 1));
            Ok(Value::List(items.collect::<Result<_>>()?))
        }
        Some(b'{') => read_object(json, depth).map(Value::from),
        Some(b'"') => serde_json::from_str(json)
            .map(Value::Text)
            .map_err(malformed),
        Some(b't') => Ok(true.into()),
        Some(b'f') => Ok(false.into()),
        Some(b'n') => Ok(Value::Null),
        _ => json.parse().map(Value::Integer).or_else(|_| {
            let number = Decimal::parse(json).filter(|_| json.len() <= limits::DIGITS);
            number.map(Value::Decimal).ok_or_else(|| {
                Error::bad_request(format!(
                    "a number has more digits than the limit of {}",
                    limits::DIGITS
                ))
            })
        }),
    }
}

fn read_object(json: &str, depth: usize) -> Result<Record> {
    let members: Members<&RawValue> = serde_json::from_str(json).map_err(malformed)?;
    (members.distinct()?.into_iter())
        .map(|(name, value)| Ok((name, read(value.get(), depth + 1)?)))
        .collect()
}

fn malformed(cause: serde_json::Error) -> Error {
    Error::bad_request(format!("the JSON is malformed: {cause}"))
}

/// An object's members, in order and with their repeats.
pub(crate) struct Members<T>(Vec<(Name, T)>);

impl<T> Members<T> {
    pub fn distinct(self) -> Result<Vec<(Name, T)>> {
        let mut seen = HashSet::with_capacity(self.0.len());
        match self.0.iter().find(|(name, _)| !seen.insert(name)) {
            Some((name, _)) => Err(Error::bad_request(format!(
                "the JSON member '{name}' is given twice"
            ))),
            None => Ok(self.0),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Members<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Members<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_keeps_its_digits_and_its_order() {
        let json = r#"{"z":9007199254740993,"a":[12345678901234567890.10,null,true],"t":"\"𝄞\n"}"#;
        assert_eq!(Value::from_json(json.as_bytes()).unwrap().to_json(), json);
    }

    #[test]
    fn quoted_numbers_are_only_the_exact_ones() {
        let values = Value::List(vec![1.into(), Value::Decimal(2.into()), Value::Float(0.5)]);
        let mut out = Vec::new();
        values.write_json(&mut out, Numbers::Quoted);
        assert_eq!(out, br#"["1","2",0.5]"#);
    }

    #[test]
    fn errors_name_their_cause() {
        let deep = format!("{}{}", "[".repeat(100_000), "]".repeat(100_000));
        for (json, cause) in [
            (deep.as_str(), "limit of 32"),
            (r#"{"a":1,"a":2}"#, "'a' is given twice"),
            ("1e99999", "limit of 1000"),
            ("{", "line 1 column 1"),
        ] {
            let message = Value::from_json(json.as_bytes()).unwrap_err().message;
            assert!(message.contains(cause), "{message}");
        }
    }
}
