//! The Model Context Protocol, over Streamable HTTP and without sessions, so that any replica can serve any message.
//!
//! The JSON-RPC layer is written here rather than taken from `rmcp`, whose arguments and results are
//! `serde_json::Value`s. Those hold a decimal as a float, which loses digits, and cost an allocation for each member
//! of each row. Without sessions or streams, what is left of the protocol is small.

mod call;
mod context;
mod descriptions;
mod error_hints;
mod messages;
pub mod metadata;
mod methods;
mod prompts;
mod protocol_version;
mod resources;
mod rpc;
mod schemas;
mod selection;
mod tools;

use caprail_model::{Error, ErrorKind, Result, Session, limits};
use http::Method;

use crate::http::{Exchange, Reply, error_reply, rebinding, reply};
use context::Context;
use rpc::RpcError;
use tools::Tools;

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    rebinding::check(exchange)?;
    let session = exchange.open().await?;
    let tools = Tools::of(session.surface());
    let context = Context {
        exchange,
        session: &session,
        tools: &tools,
    };
    let segments = exchange.segments()?;
    let tool = match segments.as_slice() {
        [] => None,
        [tools, name] if tools == "tools" => Some(name),
        _ => {
            let root = exchange.base_path();
            return Err(Error::not_found(format!(
                "MCP is served at {root}, and a tool alone at {root}/tools/{{name}}"
            )));
        }
    };
    if exchange.method() != Method::POST {
        return Ok(error_reply::method_not_allowed(exchange, "POST"));
    }
    match tool {
        Some(name) => call_tool_directly(&context, name).await,
        None => messages::handle(&context).await,
    }
}

/// A failure of the exchange itself. MCP's clients show the message of a JSON-RPC error.
pub fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    let mut reply = if exchange.raw_segments().next().is_some() {
        error_reply::problem(exchange, error)
    } else {
        let rpc_error = RpcError::of(rpc::INVALID_REQUEST, error);
        error_reply::new(exchange, error, reply::JSON, rpc_error.to_response(None))
    };
    if error.kind == ErrorKind::Unauthorized {
        metadata::add_challenge(exchange, reply.headers_mut());
    }
    reply
}

/// A tool's arguments in, its structured content out.
async fn call_tool_directly(context: &Context<'_>, name: &str) -> Result<Reply> {
    let tool = context.tools.named(name)?;
    let arguments = context.exchange.json(limits::BODY_BYTES).await?;
    Ok(reply::json(call::call(context, tool, arguments).await?))
}
