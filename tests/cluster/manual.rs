//! The commands that the manual shows for a cluster, run as they are written.

use std::fs;

use serde_json::Value;

use crate::kubernetes::{repository, run, state};
use crate::operator;
use crate::sandbox::Sandbox;

/// A person waits for a port-forward before they use it, and reads what curl says.
const PRELUDE: &str = r#"
set -euo pipefail
trap 'jobs -p | xargs --no-run-if-empty kill' EXIT
curl() { command curl --silent --show-error --fail-with-body --retry 30 --retry-delay 1 --retry-connrefused "$@"; }
export REGISTRY=localhost
"#;

/// The fenced blocks of one language in a page of `docs/`.
pub fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(repository(&format!("docs/{page}"))).expect("the page");
    let fenced = text.split("```").skip(1).step_by(2);
    let bodies = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    bodies.map(String::from).collect()
}

/// Runs commands in the checkout, with the sandbox as kubectl's namespace, and gives what they print.
pub async fn run_commands(sandbox: &Sandbox, commands: &str) -> String {
    let namespace = &sandbox.namespace;
    let kubeconfig = state(&format!("kubeconfig-{namespace}"));
    fs::copy(state("kubeconfig"), &kubeconfig).expect("a kubeconfig");
    let setup = format!(
        r#"cd "$0"; export KUBECONFIG=$1; kubectl config set-context --current --namespace {namespace} >&2"#
    );
    let script = [PRELUDE, &setup, commands].join("\n");
    run(
        "bash",
        &[
            "-c",
            &script,
            &repository(""),
            &kubeconfig.to_string_lossy(),
        ],
    )
    .await
}

/// What curl printed, amid what kubectl did.
fn json_in(output: &str) -> Value {
    let start = output
        .find('{')
        .unwrap_or_else(|| panic!("no JSON in {output}"));
    let mut values = serde_json::Deserializer::from_str(&output[start..]).into_iter();
    values.next().unwrap().unwrap()
}

#[tokio::test]
async fn the_installation_and_the_registry_s_first_search_work_as_their_pages_show() {
    let sandbox = Sandbox::exclusive("manual").await;
    operator::uninstall().await;

    // The harness has built the images, with buildah.
    let mut steps = blocks("operator.md", "sh");
    steps.retain(|step| !step.starts_with("docker ") && !step.starts_with("tests/"));
    let artists = json_in(&run_commands(&sandbox, &steps.concat()).await);
    assert_eq!(
        artists["data"].as_array().map(Vec::len),
        Some(3),
        "{artists}"
    );

    let search = blocks("registry.md", "sh")
        .concat()
        .replace("default", &sandbox.namespace);
    let found = json_in(&run_commands(&sandbox, &search).await);
    assert_eq!(found["value"][0]["name"], "chinook", "{found}");
}
