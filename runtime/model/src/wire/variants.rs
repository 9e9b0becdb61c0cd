//! The enums on the wire. A variant is `{"Tag": [its parts]}`.
//!
//! Each enum is listed in full, so a new variant does not compile until it has a tag here. A variant's parts are told by
//! their positions, and never change.

use std::fmt;

use serde::de::{self, MapAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::values::Typed;
use super::{Call, Frame};
use crate::*;

/// A tuple of the parts, which serde writes as an array. It would write the empty tuple as null.
macro_rules! parts {
    () => { NoParts() };
    (@one $part:ident) => { $part };
    (@one $part:ident as $form:ident) => { $form($part) };
    ($($part:ident $(as $form:ident)?,)+) => { ($(parts!(@one $part $(as $form)?),)+) };
}

#[derive(Serialize, Deserialize)]
struct NoParts();

macro_rules! variants {
    ($($ty:ty { $($tag:literal => $variant:ident
        $(($($item:ident $(as $item_form:ident)?),*))?
        $({$($field:ident $(as $field_form:ident)?),*})?,
    )* })*) => {$(
        impl Serialize for $ty {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let mut map = serializer.serialize_map(Some(1))?;
                match self {$(
                    Self::$variant $(($($item),*))? $({$($field),*})? => {
                        map.serialize_entry($tag, &parts!($($($item $(as $item_form)?,)*)? $($($field $(as $field_form)?,)*)?))?
                    }
                )*}
                map.end()
            }
        }

        impl Tagged for $ty {
            fn read<'de, A: MapAccess<'de>>(tag: &str, map: &mut A) -> Result<Self, A::Error> {
                match tag {
                    $($tag => {
                        let parts!($($($item $(as $item_form)?,)*)? $($($field $(as $field_form)?,)*)?) = map.next_value()?;
                        Ok(Self::$variant $(($($item),*))? $({$($field),*})?)
                    })*
                    _ => Err(de::Error::unknown_variant(tag, &[$($tag),*])),
                }
            }
        }

        impl<'de> Deserialize<'de> for $ty {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_map(OneMember(std::marker::PhantomData))
            }
        }
    )*};
}

/// What travels as an object with one member, whose name says how to read its value.
pub(super) trait Tagged: Sized {
    fn read<'de, A: MapAccess<'de>>(tag: &str, map: &mut A) -> Result<Self, A::Error>;

    fn from_map<'de, A: MapAccess<'de>>(mut map: A) -> Result<Self, A::Error> {
        let not_one = || de::Error::custom("an object with one member is expected");
        let tag: Name = map.next_key()?.ok_or_else(not_one)?;
        let read = Self::read(&tag, &mut map)?;
        map.next_key::<Name>()?.map_or(Ok(read), |_| Err(not_one()))
    }
}

struct OneMember<T>(std::marker::PhantomData<T>);

impl<'de, T: Tagged> Visitor<'de> for OneMember<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object with one member")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        T::from_map(map)
    }
}

variants! {
    Call {
        "Open" => Open,
        "Execute" => Execute(request),
        "Transact" => Transact(requests),
        "Watch" => Watch(watch),
        "Documents" => Documents(request),
        "Lapsed" => Lapsed,
    }
    Frame {
        "Opened" => Opened(info, tenant, surface),
        "Responses" => Responses(responses),
        "Documents" => Documents(response),
        "Rows" => Rows(rows),
        "Events" => Events(events),
        "End" => End,
        "Failed" => Failed(error),
    }
    Operation {
        "List" => List(query),
        "Export" => Export(query),
        "Explain" => Explain(query),
        "Get" => Get { key as Typed, select, versioned },
        "Create" => Create { rows, select },
        "Update" => Update { key as Typed, values, mode, precondition, select },
        "Delete" => Delete { key as Typed, precondition, select },
        "Run" => Run,
        "Render" => Render,
        "Execute" => Execute,
        "Executions" => Executions(page),
        "Execution" => Execution(id),
    }
    Update {
        "Replace" => Replace, "Patch" => Patch,
    }
    Precondition {
        "None" => None,
        "OneOf" => OneOf(versions),
    }
    Condition {
        "Constant" => Constant(holds),
        "And" => And(terms),
        "Or" => Or(terms),
        "Not" => Not(inner),
        "Compare" => Compare(left, comparison, right),
        "In" => In(expr, values as Typed),
        "Matches" => Matches(expr, pattern, case),
        "Any" => Any(path, inner),
        "All" => All(path, inner),
        "Search" => Search { phrase, fields },
    }
    Expr {
        "Field" => Field(path),
        "Outer" => Outer(levels, path),
        "Literal" => Literal(value as Typed),
        "Count" => Count(path),
        "Arithmetic" => Arithmetic(left, operator, right),
        "Call" => Call(function, arguments),
    }
    Comparison {
        "Eq" => Eq, "Ne" => Ne, "Gt" => Gt, "Ge" => Ge, "Lt" => Lt, "Le" => Le,
    }
    Arithmetic {
        "Add" => Add, "Sub" => Sub, "Mul" => Mul, "Div" => Div, "DivBy" => DivBy, "Mod" => Mod,
    }
    Function {
        "ToLower" => ToLower, "ToUpper" => ToUpper, "Trim" => Trim, "Length" => Length, "Concat" => Concat,
        "IndexOf" => IndexOf, "Substring" => Substring, "Year" => Year, "Month" => Month, "Day" => Day,
        "Hour" => Hour, "Minute" => Minute, "Second" => Second, "Date" => Date, "Round" => Round,
        "Floor" => Floor, "Ceiling" => Ceiling,
    }
    Case {
        "Exact" => Exact, "Ignored" => Ignored,
    }
    Direction {
        "Ascending" => Ascending, "Descending" => Descending,
    }
    Aggregate {
        "Count" => Count, "CountDistinct" => CountDistinct, "Sum" => Sum, "Avg" => Avg, "Min" => Min,
        "Max" => Max,
    }
    Response {
        "Page" => Page(page),
        "Stream" => Stream(rows),
        "Steps" => Steps(steps),
        "Row" => Row(row),
        "Created" => Created(rows),
        "Outcome" => Outcome { affected, rows },
        "Text" => Text(text),
    }
    EventKind {
        "Create" => Create, "Update" => Update, "Delete" => Delete, "Reset" => Reset, "Ready" => Ready,
        "Heartbeat" => Heartbeat,
    }
    ErrorKind {
        "BadRequest" => BadRequest, "Restriction" => Restriction, "UnknownRelation" => UnknownRelation,
        "Unauthorized" => Unauthorized, "Forbidden" => Forbidden, "NotFound" => NotFound,
        "MethodNotAllowed" => MethodNotAllowed, "Conflict" => Conflict,
        "PreconditionFailed" => PreconditionFailed, "TooLarge" => TooLarge, "Unprocessable" => Unprocessable,
        "RateLimited" => RateLimited, "ExecutionFailed" => ExecutionFailed,
        "NotImplemented" => NotImplemented, "Unavailable" => Unavailable, "SchemaChanged" => SchemaChanged,
        "Timeout" => Timeout, "IndexNotReady" => IndexNotReady, "CheckpointExpired" => CheckpointExpired,
    }
    ActionKind {
        "Entity" => Entity(verbs),
        "Rows" => Rows,
        "Single" => Single,
        "Command" => Command,
        "Prompt" => Prompt,
        "Function" => Function,
    }
    Type {
        "Boolean" => Boolean,
        "Integer" => Integer,
        "Decimal" => Decimal { precision, scale },
        "Float" => Float,
        "Text" => Text,
        "Uuid" => Uuid,
        "Date" => Date,
        "Timestamp" => Timestamp,
        "Json" => Json,
        "Bytes" => Bytes,
        "List" => List(item),
    }
    documents::Operation {
        "Get" => Get(id, filters),
        "Create" => Create(id, data),
        "Write" => Write(id, edit, filters),
        "Query" => Query(query),
        "Pull" => Pull { checkpoint, limit },
        "Push" => Push(changes),
        "Watch" => Watch { filters, after },
    }
    documents::Edit {
        "Replace" => Replace(data),
        "Patch" => Patch(data),
        "Delete" => Delete,
    }
    documents::Test {
        "Compare" => Compare(comparison, value as Typed),
        "In" => In(values as Typed),
        "Exists" => Exists(wanted),
    }
}

/// It is not in the table, since the stream of a watch stays behind: its events follow in frames of their own.
impl Serialize for documents::Response {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(1))?;
        match self {
            Self::Document { document, created } => {
                map.serialize_entry("Document", &(document, created))
            }
            Self::Page { documents, next } => map.serialize_entry("Page", &(documents, next)),
            Self::Conflicts(documents) => map.serialize_entry("Conflicts", &(documents,)),
            Self::Events(_) => map.serialize_entry("Events", &((),)),
        }?;
        map.end()
    }
}

impl Tagged for documents::Response {
    fn read<'de, A: MapAccess<'de>>(tag: &str, map: &mut A) -> Result<Self, A::Error> {
        match tag {
            "Document" => {
                (map.next_value()).map(|(document, created)| Self::Document { document, created })
            }
            "Page" => (map.next_value()).map(|(documents, next)| Self::Page { documents, next }),
            "Conflicts" => (map.next_value()).map(|(documents,)| Self::Conflicts(documents)),
            "Events" => {
                (map.next_value()).map(|((),)| Self::Events(Box::pin(futures::stream::empty())))
            }
            _ => Err(de::Error::unknown_variant(
                tag,
                &["Document", "Page", "Conflicts", "Events"],
            )),
        }
    }
}

impl<'de> Deserialize<'de> for documents::Response {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(OneMember(std::marker::PhantomData))
    }
}
