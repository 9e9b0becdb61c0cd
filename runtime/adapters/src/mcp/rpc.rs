//! JSON-RPC 2.0 messages, as MCP narrows them.

use caprail_model::{Error, ErrorKind, Name, Numbers, Record, Value};
use http::StatusCode;
use serde_json::json;

use crate::arguments::JsonWriter;
use crate::http::error;

pub const PARSE_ERROR: i32 = -32700;
pub const INVALID_REQUEST: i32 = -32600;
pub const METHOD_NOT_FOUND: i32 = -32601;
pub const INVALID_PARAMS: i32 = -32602;
pub const INTERNAL_ERROR: i32 = -32603;
/// Until revision 2026-07-28, which has [`INVALID_PARAMS`] in its place.
pub const RESOURCE_NOT_FOUND: i32 = -32002;
pub const HEADER_MISMATCH: i32 = -32020;
pub const UNSUPPORTED_REVISION: i32 = -32022;

pub enum Message {
    Request(RpcRequest),
    /// A notification or a response. A server without sessions has nothing to do on either.
    Ignored,
    /// With its id, if that much could be read.
    Invalid(Option<Value>, RpcError),
}

pub struct RpcRequest {
    pub id: Value,
    pub method: Name,
    pub params: Record,
}

impl Message {
    pub fn read(message: Value) -> Self {
        let invalid = |id, why: &str| Self::Invalid(id, RpcError::new(INVALID_REQUEST, why));
        let Value::Record(mut members) = message else {
            return invalid(None, "a message is a JSON object");
        };
        let id = match members.remove("id") {
            id @ (None | Some(Value::Text(_) | Value::Integer(_) | Value::Decimal(_))) => id,
            Some(_) => return invalid(None, "'id' must be a string or a number"),
        };
        if members.get("jsonrpc").and_then(Value::as_str) != Some("2.0") {
            return invalid(id, "'jsonrpc' must be \"2.0\"");
        }
        let is_response = members.get("result").or(members.get("error")).is_some();
        let method = match members.remove("method") {
            Some(Value::Text(method)) => method,
            None if is_response => return Self::Ignored,
            _ => return invalid(id, "'method' must be a string"),
        };
        let params = match members.remove("params") {
            Some(Value::Record(params)) => *params,
            None | Some(Value::Null) => Record::default(),
            Some(_) => return invalid(id, "'params' must be an object"),
        };
        id.map_or(Self::Ignored, |id| {
            Self::Request(RpcRequest { id, method, params })
        })
    }
}

/// The parameter of that name, which must be text.
pub fn text<'a>(params: &'a Record, name: &str) -> Result<&'a str, RpcError> {
    let missing = || RpcError::new(INVALID_PARAMS, format!("'params.{name}' must be a string"));
    params.get(name).and_then(Value::as_str).ok_or_else(missing)
}

/// Writes a response up to the first member of its result.
pub fn open_result(writer: &mut JsonWriter, id: &Value) {
    writer.raw(r#"{"jsonrpc":"2.0","id":"#);
    id.write_json(&mut writer.out, Numbers::Plain);
    writer.raw(r#","result":{"#);
}

/// A JSON-RPC error.
pub struct RpcError {
    pub code: i32,
    pub message: String,
    pub data: Option<Box<serde_json::Value>>,
}

impl RpcError {
    pub fn new(code: i32, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            data: None,
        }
    }

    pub fn of(code: i32, error: &Error) -> Self {
        Self::new(code, &error.message).with(error::details(error))
    }

    pub fn with(self, data: serde_json::Value) -> Self {
        Self {
            data: Some(data.into()),
            ..self
        }
    }

    /// By revision 2026-07-28, which gives an internal error no status of its own.
    pub fn status(&self) -> StatusCode {
        match self.code {
            METHOD_NOT_FOUND => StatusCode::NOT_FOUND,
            INTERNAL_ERROR => StatusCode::OK,
            _ => StatusCode::BAD_REQUEST,
        }
    }

    pub fn to_response(&self, id: Option<&Value>) -> Vec<u8> {
        let mut error = json!({"code": self.code, "message": self.message});
        if let Some(data) = &self.data {
            error["data"] = json!(data);
        }
        let id = id.unwrap_or(&Value::Null).to_json();
        format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{error}}}"#).into_bytes()
    }
}

impl From<Error> for RpcError {
    fn from(error: Error) -> Self {
        let transient = error.kind == ErrorKind::RateLimited;
        let is_client_error = error::status(error.kind).is_client_error() && !transient;
        Self::of(
            if is_client_error {
                INVALID_PARAMS
            } else {
                INTERNAL_ERROR
            },
            &error,
        )
    }
}
