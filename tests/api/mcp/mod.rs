//! MCP.

mod conformance;
mod discovery;
mod protocol;
mod resources;
mod tools;

use caprail_tests::chinook::{Chinook, example};
use caprail_tests::{Response, Server, Store, manifests};
use serde_json::{Value, json};

const CHINOOK: &str = "/chinook/mcp/v1";
/// The Capability of `manifests::open`.
const OPEN: &str = "/t/mcp/v1";

/// The example, with a prompt.
async fn chinook() -> Chinook {
    let mut all = example();
    let prompt = json!({
        "capability": "chinook",
        "parameters": [{"name": "artist", "type": "string", "required": true}],
        "prompt": {"template": "Describe {{ artist }}."},
    });
    all.push(manifests::resource("Action", "a-portrait", prompt));
    Chinook::serve_with(Store::Sqlite, all).await
}

fn message(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

/// Sends a request of revision 2025-11-25.
async fn send(server: &Server, path: &str, method: &str, params: Value) -> Response {
    let call = server.post(path, message(method, params));
    call.header("mcp-protocol-version", "2025-11-25").await
}

async fn result(server: &Server, path: &str, method: &str, params: Value) -> Value {
    let mut response = send(server, path, method, params).await.expect(200).json();
    assert!(response["error"].is_null(), "{response}");
    response["result"].take()
}

/// The result of a tool.
pub async fn call(server: &Server, path: &str, name: &str, arguments: Value) -> Value {
    result(
        server,
        path,
        "tools/call",
        json!({"name": name, "arguments": arguments}),
    )
    .await
}

/// The structured content of a tool that succeeded, which its text must repeat.
#[track_caller]
pub fn content(mut result: Value) -> Value {
    assert_eq!(result["isError"], false, "{result}");
    let text = result["content"][0]["text"].as_str().unwrap();
    assert_eq!(
        serde_json::from_str::<Value>(text).unwrap(),
        result["structuredContent"]
    );
    result["structuredContent"].take()
}

/// Checks that a tool failed, with text that has each of `parts`.
#[track_caller]
fn assert_failed(result: &Value, parts: &[&str]) {
    assert_eq!(result["isError"], true, "{:.2000}", result.to_string());
    let text = result["content"][0]["text"].as_str().unwrap();
    for part in parts {
        assert!(text.contains(part), "no '{part}' in: {text}");
    }
}
