//! The canonical model as JSON, for carrying a whole [`crate::Service`] between processes.
//!
//! A [`Call`] is answered by [`Frame`]s, one to a line. Nothing is lost on the way: a value keeps its type and every
//! digit. What [`VERSION`] 1 says never changes, though it may gain variants, which an older client refuses by name.

mod scalars;
mod shapes;

use std::sync::Arc;

use serde_json::Value as Json;

use crate::{
    CapabilityInfo, Error, Event, Record, Request, Response, Result, Surface, Tenant, Watch,
    documents,
};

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

/// An answer, or a part of one. A stream within a response arrives empty, and its content follows in further frames.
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
        let mut line = self.encode().to_string().into_bytes();
        line.push(b'\n');
        line
    }

    fn from_line(line: &[u8]) -> Result<Self> {
        Self::decode(serde_json::from_slice(line).map_err(malformed)?)
    }
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::bad_request(format!("not canonical JSON of version {VERSION}: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Comparison, Condition, Decimal, Operation, Path, Query, Value, time};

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
    fn what_is_not_understood_is_refused_by_name() {
        let error = Call::from_line(br#"{"Exclaim": []}"#).unwrap_err();
        assert!(error.message.contains("no Call 'Exclaim'"), "{error}");
        let error = Call::from_line(br#"{"Watch": [{"acton": "a"}]}"#).unwrap_err();
        assert!(error.message.contains("Watch.action"), "{error}");
    }
}
