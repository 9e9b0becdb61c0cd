//! Which revision a message speaks, and whether its headers agree with it.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_model::{Record, Value};
use http::HeaderMap;
use serde_json::json;

use super::rpc::{self, RpcError};

/// Newest first. All but the first start with `initialize`.
pub const REVISIONS: [&str; 4] = ["2026-07-28", "2025-11-25", "2025-06-18", "2025-03-26"];

const VERSION_HEADER: &str = "mcp-protocol-version";
const VERSION: &str = "io.modelcontextprotocol/protocolVersion";
const CAPABILITIES: &str = "io.modelcontextprotocol/clientCapabilities";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifecycle {
    /// The client said who it is once, in `initialize`.
    Handshake,
    /// Each message says so in its `_meta`.
    Stateless,
}

/// The response to `initialize`: the revision that was asked for, or else the newest that has a handshake.
pub fn negotiate(requested: &str) -> &'static str {
    let mut with_handshake = REVISIONS[1..].iter().copied();
    with_handshake
        .find(|revision| *revision == requested)
        .unwrap_or(REVISIONS[1])
}

/// A client that sends no version header speaks 2025-03-26, which had none.
pub fn has_batches(headers: &HeaderMap) -> bool {
    (headers.get(VERSION_HEADER)).is_none_or(|revision| revision == REVISIONS[3])
}

pub fn lifecycle(
    headers: &HeaderMap,
    method: &str,
    params: &Record,
) -> Result<Lifecycle, RpcError> {
    let meta = match params.get("_meta") {
        Some(Value::Record(meta)) => Some(meta),
        _ => None,
    };
    let member = |name| meta.and_then(|meta| meta.get(name));
    let announced = header(headers, VERSION_HEADER)?;
    let revision = match (member(VERSION), announced) {
        (Some(Value::Text(revision)), _) => revision.as_str(),
        (Some(_), _) => return Err(incomplete(VERSION)),
        (None, Some(announced)) if announced == REVISIONS[0] => return Err(incomplete(VERSION)),
        (None, Some(announced)) if method != "initialize" => return lifecycle_of(announced),
        (None, _) => return Ok(Lifecycle::Handshake),
    };
    if !matches!(member(CAPABILITIES), Some(Value::Record(_))) {
        return Err(incomplete(CAPABILITIES));
    }
    check_header(headers, VERSION_HEADER, revision)?;
    let lifecycle = lifecycle_of(revision)?;
    if lifecycle == Lifecycle::Stateless {
        check_routing(headers, method, params)?;
    }
    Ok(lifecycle)
}

fn lifecycle_of(revision: &str) -> Result<Lifecycle, RpcError> {
    match REVISIONS.iter().position(|known| *known == revision) {
        Some(0) => Ok(Lifecycle::Stateless),
        Some(_) => Ok(Lifecycle::Handshake),
        None => {
            let message = format!("this server speaks the revisions {}", REVISIONS.join(", "));
            let data = json!({"supported": REVISIONS, "requested": revision});
            Err(RpcError::new(rpc::UNSUPPORTED_REVISION, message).with(data))
        }
    }
}

/// Gateways route and authorise by these headers, so they must say what the body does.
fn check_routing(headers: &HeaderMap, method: &str, params: &Record) -> Result<(), RpcError> {
    check_header(headers, "mcp-method", method)?;
    let named_by = match method {
        "tools/call" | "prompts/get" => "name",
        "resources/read" => "uri",
        _ => return Ok(()),
    };
    check_header(headers, "mcp-name", rpc::text(params, named_by)?)
}

fn check_header(headers: &HeaderMap, name: &str, body: &str) -> Result<(), RpcError> {
    let agrees = |value: &str| {
        let encoded = value.strip_prefix("=?base64?");
        match encoded.and_then(|rest| rest.strip_suffix("?=")) {
            Some(encoded) => BASE64_STANDARD.encode(body) == encoded,
            None => value == body,
        }
    };
    if header(headers, name)?.is_some_and(agrees) {
        return Ok(());
    }
    let message = format!("the header {name} must be '{body}', as in the body");
    Err(RpcError::new(rpc::HEADER_MISMATCH, message))
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, RpcError> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next().map(|value| value.to_str()), values.next()) {
        (None, _) => Ok(None),
        (Some(Ok(value)), None) => Ok(Some(value.trim())),
        _ => {
            let message = format!("the header {name} must be sent once, in ASCII");
            Err(RpcError::new(rpc::HEADER_MISMATCH, message))
        }
    }
}

fn incomplete(member: &str) -> RpcError {
    RpcError::new(
        rpc::INVALID_PARAMS,
        format!("'params._meta' must have '{member}'"),
    )
}
