//! Each method, and the members of its result.

use caprail_model::{Error, Record};
use serde_json::json;

use super::context::Context;
use super::descriptions::Listing;
use super::protocol_version::{self, Lifecycle, REVISIONS};
use super::rpc::{self, RpcError};
use super::{call, error_hints, prompts, resources};
use crate::arguments::JsonWriter;
use crate::http::error;

const SERVER: &str = concat!(
    r#"{"name":"caprail","version":""#,
    env!("CARGO_PKG_VERSION"),
    r#""}"#
);
/// No list announces its changes: that would take a stream held open to one replica.
const CAPABILITIES: &str = r#"{"tools":{},"resources":{},"prompts":{}}"#;
/// For how long a client may keep a list. It is short, since a Package can change at any time.
const LIST_TTL_MS: &str = "10000";

/// Writes the members of the result.
pub async fn handle(
    context: &Context<'_>,
    lifecycle: Lifecycle,
    method: &str,
    mut params: Record,
    writer: &mut JsonWriter,
) -> Result<(), RpcError> {
    let listing = || Listing::of(context.session.surface());
    let mut ttl_ms = None;
    let mut error = None;
    match (method, lifecycle) {
        ("tools/call", _) => error = call_tool(context, &mut params, writer).await?,
        ("prompts/get", _) => prompts::get(context, &mut params, writer).await?,
        ("resources/read", _) => {
            resources::read(context, lifecycle, rpc::text(&params, "uri")?, writer).await?;
            ttl_ms = Some("0");
        }
        ("ping", Lifecycle::Handshake) => {}
        ("initialize", Lifecycle::Handshake) => {
            writer.key("protocolVersion");
            writer.text(protocol_version::negotiate(rpc::text(
                &params,
                "protocolVersion",
            )?));
            writer.member("serverInfo", SERVER);
            write_introduction(&listing(), writer);
        }
        ("server/discover", Lifecycle::Stateless) => {
            writer.member("supportedVersions", &json!(REVISIONS).to_string());
            write_introduction(&listing(), writer);
            ttl_ms = Some(LIST_TTL_MS);
        }
        _ => {
            list(&listing(), method, &params, writer)?;
            ttl_ms = Some(LIST_TTL_MS);
        }
    }
    finish(lifecycle, ttl_ms, error, writer);
    Ok(())
}

fn write_introduction(listing: &Listing, writer: &mut JsonWriter) {
    writer.member("capabilities", CAPABILITIES);
    writer.key("instructions");
    writer.text(&listing.instructions);
}

/// No list is paged, so none returns a cursor or takes one.
fn list(
    listing: &Listing,
    method: &str,
    params: &Record,
    writer: &mut JsonWriter,
) -> Result<(), RpcError> {
    let (key, items) = match method {
        "tools/list" => ("tools", &listing.tools),
        "prompts/list" => ("prompts", &listing.prompts),
        "resources/list" => ("resources", &listing.resources),
        "resources/templates/list" => ("resourceTemplates", &listing.templates),
        _ => {
            let message = format!("no method '{method}' in this revision of this server");
            return Err(RpcError::new(rpc::METHOD_NOT_FOUND, message));
        }
    };
    if params
        .get("cursor")
        .is_some_and(|cursor| !cursor.to_text().is_empty())
    {
        let message = "this list is whole, and takes no cursor";
        return Err(RpcError::new(rpc::INVALID_PARAMS, message));
    }
    writer.member(key, items);
    Ok(())
}

/// A tool that fails still has a result, since only results are shown to the model. Returns its error.
async fn call_tool(
    context: &Context<'_>,
    params: &mut Record,
    writer: &mut JsonWriter,
) -> Result<Option<Error>, RpcError> {
    let tool = context.tools.named(rpc::text(params, "name")?)?;
    let arguments = params.remove("arguments").unwrap_or_default();
    let outcome = call::call(context, tool, arguments).await;
    writer.member("content", r#"[{"type":"text","text":"#);
    match &outcome {
        Ok(json) => {
            writer.out.reserve(json.len() * 5 / 2);
            writer.text(json);
            writer.raw("}]");
            writer.member("structuredContent", json);
        }
        Err(error) => {
            error::log(context.exchange.request_id(), error);
            writer.text(&error_hints::explain(context.tools, tool, error));
            writer.raw("}]");
        }
    }
    writer.member("isError", if outcome.is_ok() { "false" } else { "true" });
    Ok(outcome.err())
}

/// What a caller may use depends on who it is, so nothing may be kept by a shared cache.
fn finish(
    lifecycle: Lifecycle,
    ttl_ms: Option<&str>,
    error: Option<Error>,
    writer: &mut JsonWriter,
) {
    if lifecycle == Lifecycle::Stateless {
        writer.member("resultType", r#""complete""#);
        if let Some(ttl_ms) = ttl_ms {
            writer.member("ttlMs", ttl_ms);
            writer.member("cacheScope", r#""private""#);
        }
    } else if error.is_none() {
        return;
    }
    writer.member("_meta", "{");
    if lifecycle == Lifecycle::Stateless {
        writer.member("io.modelcontextprotocol/serverInfo", SERVER);
    }
    if let Some(error) = error {
        writer.member("dev.caprail/error", &error::details(&error).to_string());
    }
    writer.raw("}");
}
