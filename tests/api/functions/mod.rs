//! Functions. Those that are about the compiler run the real one; the others use ready-made modules.

mod calls;
mod compiling;
mod example;
mod executions;
pub mod modules;
mod steps;

use caprail_tests::manifests::{self, resource};
use caprail_tests::{Answer, Server, eventually};
use serde_json::{Value, json};

/// Outside the Basic Multilingual Plane, with a joiner, a quote and a NUL.
const FAR_TEXT: &str = "𝄞 👩‍🔬 \"é\" \u{0} 𠮷";

fn action(name: &str, mut spec: Value) -> Value {
    spec["capability"] = "t".into();
    resource("Action", name, spec)
}

/// The Capability `t` with no source, and these Actions.
fn alone(actions: &[Value]) -> String {
    manifests::join(&[&manifests::open(json!({}), &[]), actions].concat())
}

async fn execute(server: &Server, function: &str, input: Value) -> Answer {
    let path = format!("/t/rest/v1/{function}/execute");
    server.post(&path, json!({"input": input})).await
}

/// Waits until `/status` holds a fault with this text.
async fn reported(server: &Server, fault: &str) {
    let says = async || server.admin("/status").await.text.contains(fault);
    eventually(&format!("/status says {fault}"), says).await;
}
