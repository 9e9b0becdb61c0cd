//! Each method, and the members of its result.

use caprail_model::{Error, Record};
use serde_json::json;

use super::context::Context;
use super::listing::Listing;
use super::revision::{self, Era, REVISIONS};
use super::rpc::{self, Failure};
use super::{advice, call, prompts, resources};
use crate::shape::Writer;
use crate::shell::error;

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
pub async fn answer(
    context: &Context<'_>,
    era: Era,
    method: &str,
    mut params: Record,
    writer: &mut Writer,
) -> Result<(), Failure> {
    let listing = || Listing::of(context.session.surface());
    let mut ttl_ms = None;
    let mut error = None;
    match (method, era) {
        ("tools/call", _) => error = call_tool(context, &mut params, writer).await?,
        ("prompts/get", _) => prompts::get(context, &mut params, writer).await?,
        ("resources/read", _) => {
            resources::read(context, era, rpc::text(&params, "uri")?, writer).await?;
            ttl_ms = Some("0");
        }
        ("ping", Era::Handshake) => {}
        ("initialize", Era::Handshake) => {
            writer.key("protocolVersion");
            writer.text(revision::negotiate(rpc::text(&params, "protocolVersion")?));
            writer.member("serverInfo", SERVER);
            introduce(&listing(), writer);
        }
        ("server/discover", Era::Envelope) => {
            writer.member("supportedVersions", &json!(REVISIONS).to_string());
            introduce(&listing(), writer);
            ttl_ms = Some(LIST_TTL_MS);
        }
        _ => {
            list(&listing(), method, &params, writer)?;
            ttl_ms = Some(LIST_TTL_MS);
        }
    }
    finish(era, ttl_ms, error, writer);
    Ok(())
}

fn introduce(listing: &Listing, writer: &mut Writer) {
    writer.member("capabilities", CAPABILITIES);
    writer.key("instructions");
    writer.text(&listing.instructions);
}

/// Every list is whole, so none gives a cursor or takes one.
fn list(
    listing: &Listing,
    method: &str,
    params: &Record,
    writer: &mut Writer,
) -> Result<(), Failure> {
    let (key, items) = match method {
        "tools/list" => ("tools", &listing.tools),
        "prompts/list" => ("prompts", &listing.prompts),
        "resources/list" => ("resources", &listing.resources),
        "resources/templates/list" => ("resourceTemplates", &listing.templates),
        _ => {
            let message = format!("no method '{method}' in this revision of this server");
            return Err(Failure::new(rpc::METHOD_NOT_FOUND, message));
        }
    };
    if params
        .get("cursor")
        .is_some_and(|cursor| !cursor.to_text().is_empty())
    {
        let message = "this list is whole, and takes no cursor";
        return Err(Failure::new(rpc::INVALID_PARAMS, message));
    }
    writer.member(key, items);
    Ok(())
}

/// A tool that fails still has a result, since only results are shown to the model. Gives its error.
async fn call_tool(
    context: &Context<'_>,
    params: &mut Record,
    writer: &mut Writer,
) -> Result<Option<Error>, Failure> {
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
            writer.text(&advice::explain(context.tools, tool, error));
            writer.raw("}]");
        }
    }
    writer.member("isError", if outcome.is_ok() { "false" } else { "true" });
    Ok(outcome.err())
}

/// What a caller may use depends on who it is, so nothing may be kept by a shared cache.
fn finish(era: Era, ttl_ms: Option<&str>, error: Option<Error>, writer: &mut Writer) {
    if era == Era::Envelope {
        writer.member("resultType", r#""complete""#);
        if let Some(ttl_ms) = ttl_ms {
            writer.member("ttlMs", ttl_ms);
            writer.member("cacheScope", r#""private""#);
        }
    } else if error.is_none() {
        return;
    }
    writer.member("_meta", "{");
    if era == Era::Envelope {
        writer.member("io.modelcontextprotocol/serverInfo", SERVER);
    }
    if let Some(error) = error {
        writer.member("dev.caprail/error", &error::details(&error).to_string());
    }
    writer.raw("}");
}
