//! The canonical model as JSON, for carrying a whole [`crate::Service`] between processes.
//!
//! A [`Call`] gets [`Frame`]s in response, one to a line. Nothing is lost on the way: a value keeps its type and every digit.
//!
//! Each name on the wire is a literal, in a field's `serde(rename)` or in the table of `variants`. Within [`VERSION`] 1:
//!
//! - A member may be left out if it has a default, and a new member must have one. In a call it must also be
//!   left out while it has that default, by `skip_serializing_if`, so that older servers take the call.
//! - A client ignores a member that it does not know. [`crate::Restrictions`] is the exception, since manifests share its
//!   form, so a new restriction must travel beside it.
//! - A server refuses a member that it does not know, so that a misspelt `filter` is not taken for none. Release 0.1.0
//!   ignores one, so whatever changes the meaning of a call must be a new variant.
//! - Both refuse an unknown variant by name. A server sends a new one only in response to a new call.

mod values;
mod variants;

pub(crate) use values::{detached, typed};

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use crate::{
    CapabilityInfo, Error, Event, Record, Request, Response, Result, Surface, Tenant, Value, Watch,
    documents,
};

use values::Typed;

/// The last segment of the endpoint's path.
pub const VERSION: &str = "1";

pub const MEDIA_TYPE: &str = "application/x-ndjson";

/// One method of a [`crate::Service`] or of its session.
#[derive(Clone, Debug, PartialEq)]
#[expect(
    clippy::large_enum_variant,
    reason = "there is one for each call, never a list"
)]
pub enum Call {
    Open,
    Execute(Request),
    Transact(Vec<Request>),
    Watch(Watch),
    Documents(documents::Request),
    Lapsed,
}

/// A response, or a part of one. A stream within a response arrives empty, and its content follows in further frames.
pub enum Frame {
    Opened(Arc<CapabilityInfo>, Tenant, Arc<Surface>),
    Responses(Vec<Response>),
    Documents(documents::Response),
    Rows(Vec<Record>),
    Events(Vec<Event>),
    /// The rows are whole.
    End,
    Failed(Error),
}

/// A part of the model that can travel.
pub trait Wire: Sized {
    fn encode(&self) -> Json;

    fn decode(json: Json) -> Result<Self>;

    /// With its line break.
    fn to_line(&self) -> Vec<u8> {
        line(&self.encode())
    }

    fn from_line(line: &[u8]) -> Result<Self> {
        Self::decode(serde_json::from_slice(line).map_err(malformed)?)
    }
}

impl<T: Serialize + DeserializeOwned> Wire for T {
    fn encode(&self) -> Json {
        serde_json::json!(self)
    }

    fn decode(json: Json) -> Result<Self> {
        serde_json::from_value(json).map_err(malformed)
    }

    fn to_line(&self) -> Vec<u8> {
        line(self)
    }

    fn from_line(line: &[u8]) -> Result<Self> {
        serde_json::from_slice(line).map_err(malformed)
    }
}

impl Wire for Value {
    fn encode(&self) -> Json {
        serde_json::json!(Typed(self))
    }

    fn decode(json: Json) -> Result<Self> {
        typed::deserialize(json).map_err(malformed)
    }
}

fn line(part: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(part).expect("every key in the model is text");
    line.push(b'\n');
    line
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::bad_request(format!("not canonical JSON of version {VERSION}: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Comparison, Condition, Decimal, Operation, Path, Query, time};

    #[test]
    fn a_value_keeps_its_type_and_its_digits() {
        let values = Value::List(vec![
            Value::Null,
            true.into(),
            i64::MIN.into(),
            Value::Decimal(Decimal::parse("12345678901234567890.10").unwrap()),
            Value::Float(0.1),
            Value::Float(f64::INFINITY),
            "2024-03-01".into(),
            Value::Date(time::parse_date("2024-03-01").unwrap()),
            Value::Timestamp(time::parse_timestamp("2024-03-01T06:30:00.123456789Z").unwrap()),
            Value::Json(r#"{"b": 1.0, "a": 9007199254740993}"#.into()),
            Value::Bytes(vec![0, 255]),
            Record::from_iter([("z", "decimal"), ("decimal", "1")]).into(),
        ]);
        assert_eq!(Value::from_line(&values.to_line()), Ok(values));
    }

    /// Clients of this version are in use, so this text must go on meaning what it does.
    #[test]
    fn a_call_is_spelled_as_version_1_has_it() {
        let line = br#"{"Execute": [{"action": "tracks", "arguments": {}, "operation": {"List": [{
            "select": {"fields": null, "expand": []},
            "filter": {"Compare": [{"Field": [["Bytes"]]}, {"Gt": []}, {"Literal": [7]}]},
            "aggregation": null,
            "sort": [],
            "page": {"limit": null, "offset": 0, "after": null, "count": false}
        }]}}]}"#;
        let query = Query {
            filter: Some(Condition::field(Path::of("Bytes"), Comparison::Gt, 7)),
            ..Query::default()
        };
        let call = Call::Execute(Request::new("tracks", Operation::List(query)));
        assert_eq!(Call::from_line(line), Ok(call));
    }

    #[test]
    fn a_member_with_a_default_may_be_left_out() {
        let line = br#"{"Execute": [{"action": "tracks", "operation": {"List": [{}]}}]}"#;
        let call = Call::Execute(Request::new("tracks", Operation::List(Query::default())));
        assert_eq!(Call::from_line(line), Ok(call));
    }

    #[test]
    fn a_client_ignores_a_member_of_a_later_release() {
        let page = crate::Page::from_line(br#"{"limit": 5, "estimate": {"rows": 9}}"#);
        assert_eq!(page.unwrap().limit, 5);
    }

    #[test]
    fn what_a_server_does_not_understand_is_refused_by_name() {
        let push = |change| {
            format!(
                r#"{{"Documents": [{{"collection": "c", "operation": {{"Push": [[{change}]]}}}}]}}"#
            )
        };
        for (line, cause) in [
            (r#"{"Exclaim": []}"#, "unknown variant `Exclaim`"),
            (r#"{"Open": [], "Lapsed": []}"#, "one member"),
            (r#"{"Watch": [{}]}"#, "missing field `action`"),
            (
                r#"{"Watch": [{"action": "a", "fliter": null}]}"#,
                "unknown field `fliter`",
            ),
            (&push(r#"{"id": "a"}"#), "missing field `data`"),
            (
                &push(r#"{"id": "a", "data": {"n": 0.1}}"#),
                "needs its type",
            ),
            (
                &push(r#"{"id": "a", "data": {"n": 1, "n": 2}}"#),
                "'n' is given twice",
            ),
        ] {
            let error = Call::from_line(line.as_bytes()).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
