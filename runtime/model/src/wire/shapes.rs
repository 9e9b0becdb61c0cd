//! The structs and enums of the model. A struct is an object, and a variant is `{"Name": [its parts]}`.
//!
//! The names below are the format. They are listed in full, so that a change to the model does not compile until it has
//! been given its place here.

use serde_json::{Value as Json, json};

use super::{Call, Frame, Wire, malformed};
use crate::*;

macro_rules! structs {
    ($($ty:ty { $($field:ident),* })*) => {$(
        impl Wire for $ty {
            fn encode(&self) -> Json {
                let Self { $($field),* } = self;
                json!({$((stringify!($field)): $field.encode()),*})
            }

            fn decode(mut json: Json) -> Result<Self> {
                Ok(Self { $($field: member(&mut json, stringify!($ty), stringify!($field))?),* })
            }
        }
    )*};
}

macro_rules! enums {
    ($($ty:ty { $($variant:ident $(($($item:ident),*))? $({$($field:ident),*})?),* })*) => {$(
        impl Wire for $ty {
            fn encode(&self) -> Json {
                match self {$(
                    Self::$variant $(($($item),*))? $({$($field),*})? => json!({
                        (stringify!($variant)): [$($($item.encode()),*)? $($($field.encode()),*)?]
                    }),
                )*}
            }

            fn decode(json: Json) -> Result<Self> {
                let (tag, parts) = tagged(json)?;
                let parts = &mut Parts::of(parts)?;
                let variant = match tag.as_str() {
                    $(stringify!($variant) => Self::$variant
                        $(($(parts.next(stringify!($item))?),*))?
                        $({$($field: parts.next(stringify!($field))?),*})?,
                    )*
                    _ => return Err(malformed(format!("no {} '{tag}'", stringify!($ty)))),
                };
                parts.end(&tag).map(|()| variant)
            }
        }
    )*};
}

structs! {
    Request { action, arguments, operation }
    Query { select, filter, aggregation, sort, page }
    Selection { fields, expand }
    Expansion { relation, alias, query }
    Sort { by, direction }
    Paging { limit, offset, after, count }
    Aggregation { group, metrics, having }
    Metric { name, function, of }
    Watch { action, select, filter, after, snapshot }

    Page { rows, limit, offset, next, total }
    RowStream { names, batches }
    Row { record, key, version }
    PlanStep { source, statement }
    Event { kind, position, key, row }

    CapabilityInfo { cors, jwt_issuer, accepts_api_keys, accepts_anonymous, hosts, tls, console }
    Cors { origins, max_age_seconds }
    ActionView {
        name, description, path, kind, parameters, fields, key, relations, restrictions, watchable
    }
    Parameter { name, ty, required, default, description }
    Field {
        name, description, ty, nullable, as_string, selectable, filterable, sortable, searchable,
        writable, required
    }
    Relation { name, target, many, expandable, creatable, join }
    Withheld { name, path, error }

    documents::Request { collection, operation }
    documents::Query { filters, order, limit, after, show_deleted }
    documents::Filter { field, test }
    documents::Pushed { id, data, base_version }
    documents::Collections { action, pattern, writable }
}

enums! {
    Call { Open, Execute(request), Transact(requests), Watch(watch), Documents(request), Lapsed }
    Frame {
        Opened(about, tenant, surface), Responses(responses), Documents(response), Rows(rows),
        Events(events), End, Failed(error)
    }

    Operation {
        List(query), Export(query), Explain(query), Get { key, select, versioned },
        Create { rows, select }, Update { key, values, mode, precondition, select },
        Delete { key, precondition, select }, Run, Render, Execute, Executions(page),
        Execution(id)
    }
    Update { Replace, Patch }
    Precondition { None, OneOf(versions) }
    Condition {
        Constant(holds), And(terms), Or(terms), Not(inner), Compare(left, comparison, right),
        In(expr, values), Matches(expr, pattern, case), Any(path, inner), All(path, inner),
        Search { phrase, fields }
    }
    Expr {
        Field(path), Outer(levels, path), Literal(value), Count(path),
        Arithmetic(left, operator, right), Call(function, arguments)
    }
    Comparison { Eq, Ne, Gt, Ge, Lt, Le }
    Arithmetic { Add, Sub, Mul, Div, DivBy, Mod }
    Function {
        ToLower, ToUpper, Trim, Length, Concat, IndexOf, Substring, Year, Month, Day, Hour, Minute,
        Second, Date, Round, Floor, Ceiling
    }
    Case { Exact, Ignored }
    Direction { Ascending, Descending }
    Aggregate { Count, CountDistinct, Sum, Avg, Min, Max }

    Response {
        Page(page), Stream(rows), Steps(steps), Row(row), Created(rows), Outcome { affected, rows },
        Text(text)
    }
    EventKind { Create, Update, Delete, Reset, Ready, Heartbeat }
    ErrorKind {
        BadRequest, Restriction, UnknownRelation, Unauthorized, Forbidden, NotFound,
        MethodNotAllowed, Conflict, PreconditionFailed, TooLarge, Unprocessable, RateLimited,
        ExecutionFailed, NotImplemented, Unavailable, SchemaChanged, Timeout, IndexNotReady,
        CheckpointExpired
    }

    ActionKind { Entity(verbs), Rows, Single, Command, Prompt, Function }
    Type {
        Boolean, Integer, Decimal { precision, scale }, Float, Text, Uuid, Date, Timestamp, Json,
        Bytes, List(item)
    }

    documents::Operation {
        Get(id, filters), Create(id, data), Write(id, edit, filters), Query(query),
        Pull { checkpoint, limit }, Push(changes), Watch { filters, after }
    }
    documents::Edit { Replace(data), Patch(data), Delete }
    documents::Test { Compare(comparison, value), In(values), Exists(wanted) }
    documents::Response {
        Document { document, created }, Page { documents, next }, Conflicts(documents), Events(events)
    }
}

/// The cause is not the caller's to know, so it stays behind.
impl Wire for Error {
    fn encode(&self) -> Json {
        json!({
            "kind": self.kind.encode(),
            "message": self.message,
            "violations": self.violations,
            "retry_after": self.retry_after,
        })
    }

    fn decode(mut json: Json) -> Result<Self> {
        Ok(Self {
            kind: member(&mut json, "Error", "kind")?,
            message: member(&mut json, "Error", "message")?,
            violations: member(&mut json, "Error", "violations")?,
            retry_after: member(&mut json, "Error", "retry_after")?,
            cause: None,
        })
    }
}

/// Even a null must be there, so that a misspelt `filter` is not taken for none.
pub(super) fn member<T: Wire>(object: &mut Json, owner: &str, name: &str) -> Result<T> {
    let member = object.get_mut(name).map(Json::take);
    T::decode(member.ok_or_else(|| malformed(format!("{owner}.{name} is missing")))?)
}

/// The only member of an object.
pub(super) fn tagged(json: Json) -> Result<(String, Json)> {
    match json {
        Json::Object(members) if members.len() == 1 => members.into_iter().next(),
        _ => None,
    }
    .ok_or_else(|| malformed("an object with one member is expected"))
}

/// The parts of a variant.
struct Parts(std::vec::IntoIter<Json>);

impl Parts {
    fn of(json: Json) -> Result<Self> {
        match json {
            Json::Array(parts) => Ok(Self(parts.into_iter())),
            _ => Err(malformed("a variant's parts are no array")),
        }
    }

    fn next<T: Wire>(&mut self, name: &str) -> Result<T> {
        let part = self.0.next();
        T::decode(part.ok_or_else(|| malformed(format!("a variant lacks its {name}")))?)
    }

    fn end(&mut self, variant: &str) -> Result<()> {
        let surplus = |_| Err(malformed(format!("{variant} has too many parts")));
        self.0.next().map_or(Ok(()), surplus)
    }
}
