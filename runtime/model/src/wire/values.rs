//! Values on the wire, and the other types that travel in a form of their own.

use std::fmt;

use futures::stream::{self, BoxStream};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::variants::Tagged;
use crate::json::Members;
use crate::{Decimal, Name, Path, Pattern, Record, Tenant, Type, Value, limits};

/// Values as they travel: what JSON has no exact form for is an object whose one member names the type.
/// A [`Value`] by itself serialises as plain JSON, which would lose that.
pub(crate) struct Typed<T>(pub T);

impl Serialize for Typed<&Value> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let tag = match self.0 {
            Value::Null => return serializer.serialize_unit(),
            Value::Boolean(flag) => return flag.serialize(serializer),
            Value::Integer(number) => return number.serialize(serializer),
            Value::Text(text) => return text.serialize(serializer),
            Value::List(items) => return Typed(items).serialize(serializer),
            Value::Record(record) => return serializer.collect_map([("record", record)]),
            Value::Decimal(_) => "decimal",
            Value::Float(_) => "float",
            Value::Date(_) => "date",
            Value::Timestamp(_) => "timestamp",
            Value::Json(_) => "json",
            Value::Bytes(_) => "bytes",
        };
        serializer.collect_map([(tag, self.0.to_text())])
    }
}

impl Tagged for Value {
    fn read<'de, A: MapAccess<'de>>(tag: &str, map: &mut A) -> Result<Self, A::Error> {
        if tag == "record" {
            return map.next_value().map(Self::Record);
        }
        let text: String = map.next_value()?;
        let value = match tag {
            "decimal" if text.len() <= limits::DIGITS => Decimal::parse(&text).map(Self::Decimal),
            "float" => text.parse().ok().map(Self::Float),
            "date" => text.parse().ok().map(Self::Date),
            "timestamp" => text.parse().ok().map(Self::Timestamp),
            "json" => Self::json_document(&text),
            "bytes" => Self::from(text).coerce(&Type::Bytes).ok(),
            _ => None,
        };
        value.ok_or_else(|| de::Error::custom(format!("a value is no {tag}")))
    }
}

impl<'de> Deserialize<'de> for Typed<Value> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor).map(Self)
    }
}

impl Serialize for Typed<&Vec<Value>> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Typed))
    }
}

impl<'de> Deserialize<'de> for Typed<Vec<Value>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = Vec::<Typed<Value>>::deserialize(deserializer)?;
        Ok(Self(items.into_iter().map(|item| item.0).collect()))
    }
}

impl Serialize for Typed<&Option<Value>> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.as_ref().map(Typed).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Typed<Option<Value>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Option::<Typed<Value>>::deserialize(deserializer)?;
        Ok(Self(value.map(|value| value.0)))
    }
}

/// [`Typed`], for a field's `serde(with)`.
pub(crate) mod typed {
    use super::*;

    pub fn serialize<'a, T, S: Serializer>(values: &'a T, serializer: S) -> Result<S::Ok, S::Error>
    where
        Typed<&'a T>: Serialize,
    {
        Typed(values).serialize(serializer)
    }

    pub fn deserialize<'de, T, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error>
    where
        Typed<T>: Deserialize<'de>,
    {
        Typed::deserialize(deserializer).map(|typed| typed.0)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value; a number that is no 64-bit integer needs its type")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Value, E> {
        let too_large = |_| E::invalid_value(de::Unexpected::Unsigned(number), &self);
        number.try_into().map(Value::Integer).map_err(too_large)
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Value, A::Error> {
        typed::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Value, A::Error> {
        Value::from_map(map)
    }
}

/// In the form of the wire. [`Record::write_json`] gives plain JSON.
impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().map(|(name, value)| (name, Typed(value))))
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let members = Members::<Typed<Value>>::deserialize(deserializer)?;
        let members = members.distinct().map_err(de::Error::custom)?.into_iter();
        Ok(members.map(|(name, Typed(value))| (name, value)).collect())
    }
}

/// Each type travels as another, given the ways there and back.
macro_rules! by_way_of {
    ($($ty:ty as $other:ty, $what:literal: $there:expr, $back:expr;)*) => {$(
        impl Serialize for $ty {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let there: fn(&Self) -> $other = $there;
                there(self).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $ty {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let back: fn($other) -> Option<Self> = $back;
                back(Deserialize::deserialize(deserializer)?).ok_or_else(|| de::Error::custom(concat!("not ", $what)))
            }
        }
    )*};
}

by_way_of! {
    Path as Vec<Name>, "a path": |path| path.0.clone(), |names| (!names.is_empty()).then_some(Path(names));
    Pattern as String, "a pattern": |pattern| pattern.to_sql('\\'), |sql| Some(Pattern::from_sql(&sql));
    Tenant as String, "a tenant": |tenant| tenant.to_string(), |name| Tenant::new(&name);
}

/// A stream is null where it stands, since its items travel in frames of their own.
pub(crate) mod detached {
    use super::*;

    pub fn serialize<T, S: Serializer>(_: &BoxStream<T>, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_unit()
    }

    pub fn deserialize<'de, T: Send + 'static, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<BoxStream<'static, T>, D::Error> {
        de::IgnoredAny::deserialize(deserializer)?;
        Ok(Box::pin(stream::empty()))
    }
}
