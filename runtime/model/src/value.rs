//! Values and records, as they travel between sources and callers.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{DateTime, NaiveDate, Utc};
use compact_str::CompactString;

use crate::{Decimal, Name, time};

/// One value. Input may be loosely typed, such as all text from a URL, until [`Value::coerce`] gives it a field's type.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Boolean(bool),
    Integer(i64),
    Decimal(Decimal),
    Float(f64),
    /// Also a uuid, an enum's label, and the text form of whatever has no other.
    Text(CompactString),
    Date(NaiveDate),
    Timestamp(DateTime<Utc>),
    /// The text of a JSON document: valid, and on one line.
    Json(Box<str>),
    Bytes(Vec<u8>),
    /// An array, or the records of a to-many relation.
    List(Vec<Value>),
    /// A JSON object, or the record of a to-one relation.
    Record(Box<Record>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The value as it is spelled in a URL or a CSV cell. Null is empty.
    pub fn to_text(&self) -> Cow<'_, str> {
        match self {
            Self::Null => "".into(),
            Self::Text(text) => text.as_str().into(),
            Self::Decimal(number) => number.as_str().into(),
            Self::Json(json) => json.as_ref().into(),
            Self::Float(number) if number.is_nan() => "NaN".into(),
            Self::Float(f64::INFINITY) => "Infinity".into(),
            Self::Float(f64::NEG_INFINITY) => "-Infinity".into(),
            Self::Date(date) => date.to_string().into(),
            Self::Timestamp(instant) => time::format_timestamp(instant).into(),
            Self::Bytes(bytes) => BASE64_STANDARD.encode(bytes).into(),
            Self::Boolean(_)
            | Self::Integer(_)
            | Self::Float(_)
            | Self::List(_)
            | Self::Record(_) => self.to_json().into(),
        }
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<&str> for Value {
    fn from(value: &str) -> Self {
        Self::Text(value.into())
    }
}

impl From<String> for Value {
    fn from(value: String) -> Self {
        Self::Text(value.into())
    }
}

impl From<Record> for Value {
    fn from(value: Record) -> Self {
        Self::Record(Box::new(value))
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// Named values, in order. The rows of one response share their names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    names: Arc<Vec<Name>>,
    values: Vec<Value>,
}

impl Record {
    /// Pairs each name with the value at its position.
    pub fn new(names: Arc<Vec<Name>>, values: Vec<Value>) -> Self {
        debug_assert_eq!(names.len(), values.len());
        Self { names, values }
    }

    pub fn names(&self) -> &Arc<Vec<Name>> {
        &self.names
    }

    pub fn values(&self) -> &[Value] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [Value] {
        &mut self.values
    }

    pub fn into_values(self) -> Vec<Value> {
        self.values
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Value)> {
        self.names.iter().zip(&self.values)
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.position(name).map(|at| &self.values[at])
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Value> {
        self.position(name).map(|at| &mut self.values[at])
    }

    /// Replaces the value of `name`, or adds it at the end.
    pub fn set(&mut self, name: &str, value: Value) {
        if let Some(present) = self.get_mut(name) {
            *present = value;
        } else {
            Arc::make_mut(&mut self.names).push(name.into());
            self.values.push(value);
        }
    }

    pub fn remove(&mut self, name: &str) -> Option<Value> {
        let at = self.position(name)?;
        Arc::make_mut(&mut self.names).remove(at);
        Some(self.values.remove(at))
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|present| present == name)
    }
}

impl<N: Into<Name>, V: Into<Value>> FromIterator<(N, V)> for Record {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(members: I) -> Self {
        let (names, values) = members
            .into_iter()
            .map(|(name, value)| (name.into(), value.into()))
            .unzip();
        Self::new(Arc::new(names), values)
    }
}

impl IntoIterator for Record {
    type Item = (Name, Value);
    type IntoIter = std::iter::Zip<std::vec::IntoIter<Name>, std::vec::IntoIter<Value>>;

    fn into_iter(self) -> Self::IntoIter {
        Arc::unwrap_or_clone(self.names)
            .into_iter()
            .zip(self.values)
    }
}
