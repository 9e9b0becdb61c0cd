//! Functions. Those that are about the compiler run the real one; the others use ready-made modules.

mod calls;
mod compiling;
mod example;
mod executions;
pub mod modules;
mod steps;

use caprail_tests::manifests::{self, resource};
use caprail_tests::{Response, Server, eventually};
use serde_json::{Value, json};

/// Outside the Basic Multilingual Plane, with a joiner, a quote and a NUL.
const UNICODE_TEXT: &str = "𝄞 👩‍🔬 \"é\" \u{0} 𠮷";

fn action(name: &str, mut spec: Value) -> Value {
    spec["capability"] = "t".into();
    resource("Action", name, spec)
}

/// The Capability `t` with no source, and these Actions.
fn without_sources(actions: &[Value]) -> String {
    manifests::join(&[&manifests::open(json!({}), &[]), actions].concat())
}

async fn execute(server: &Server, function: &str, input: Value) -> Response {
    let path = format!("/t/rest/v1/{function}/execute");
    server.post(&path, json!({"input": input})).await
}

/// Waits until `/status` holds an error with this text.
async fn wait_for_error(server: &Server, error: &str) {
    let says = async || server.admin("/status").await.text.contains(error);
    eventually(&format!("/status says {error}"), says).await;
}
