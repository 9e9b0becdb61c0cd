//! AssemblyScript under `caprail serve`, with the real compiler.

use caprail_tests::{Launch, Server, conformance, eventually};
use serde_json::{Value, json};

use super::{UNICODE_TEXT, action, execute, modules, wait_for_error, without_sources};

fn assemblyscript(body: &str) -> Value {
    let source = format!("export function handle(input: string): string {{ {body} }}");
    action(
        "f",
        json!({"function": {"language": "assemblyscript", "source": source}}),
    )
}

fn labelling(label: &str) -> Value {
    assemblyscript(&format!(r#"return '["{label}",' + input + "]";"#))
}

async fn output(server: &Server) -> Value {
    execute(server, "f", json!({})).await.json()["output"].take()
}

async fn serves(server: &Server, label: &str) {
    eventually(&format!("{label} serves"), async || {
        output(server).await[0] == label
    })
    .await;
}

#[tokio::test]
async fn the_last_good_module_serves_through_a_broken_edit_until_its_repair() {
    let launch = Launch::new(&without_sources(&[labelling("first 𝄞")]));
    let server = launch
        .args(&["--compiler-dir", &conformance::compiler()])
        .start()
        .await;
    serves(&server, "first 𝄞").await;
    let input = json!({"text": UNICODE_TEXT});
    assert_eq!(
        execute(&server, "f", input.clone()).await.json()["output"][1],
        input
    );

    server
        .rewrite(&without_sources(&[assemblyscript("return nope;")]))
        .await;
    assert_eq!(output(&server).await[0], "first 𝄞");
    wait_for_error(&server, "ERROR TS2304: Cannot find name 'nope'").await;
    assert_eq!(output(&server).await[0], "first 𝄞");

    // The second edit comes while the first compiles.
    server
        .rewrite(&without_sources(&[labelling("stale")]))
        .await;
    server
        .rewrite(&without_sources(&[labelling("repaired")]))
        .await;
    serves(&server, "repaired").await;

    let mut described = labelling("repaired");
    described["spec"]["description"] = "The same code".into();
    described["spec"]["function"]["timeout"] = "20s".into();
    server.rewrite(&without_sources(&[described])).await;
    let report = server.admin("/status").await.json();
    assert_eq!(
        report["capabilities"]["t"]["faults"],
        json!([]),
        "it was compiled again"
    );
    assert_eq!(output(&server).await[0], "repaired");
}

#[tokio::test]
async fn the_compiler_on_the_path_is_found_and_its_modules_have_their_imports() {
    let body = r#"
        console.log("seen " + input);
        if (input != "{}") return [input][1];
        return "[" + Date.now().toString() + "," + Math.random().toString() + "]";"#;
    let path = format!(
        "{}/node_modules/.bin:{}",
        conformance::compiler(),
        std::env::var("PATH").unwrap()
    );
    let server = Launch::new(&without_sources(&[assemblyscript(body)]))
        .env("PATH", &path)
        .start()
        .await;
    eventually("it serves", async || output(&server).await.is_array()).await;

    let before = chrono::Utc::now().timestamp_millis();
    let (first, second) = (output(&server).await, output(&server).await);
    let now = first[0].as_i64().unwrap();
    assert!(
        (before..=chrono::Utc::now().timestamp_millis()).contains(&now),
        "{first}"
    );
    assert_ne!(first[1], second[1], "each call has its own seed");
    let failed = execute(&server, "f", json!({"a": 1})).await;
    failed.expect_error(200, "Index out of range (in ~lib/array.ts, line");
    server.wait_for_log("seen {}").await;
}

#[tokio::test]
async fn without_a_compiler_source_text_is_explained_and_a_ready_made_module_runs() {
    let manifests = without_sources(&[labelling("any"), action("echo", modules::echo())]);
    let server = Launch::new(&manifests).env("PATH", "").start().await;
    wait_for_error(&server, "run 'npm install --global assemblyscript json-as'").await;
    server
        .wait_for_log("there is no AssemblyScript compiler")
        .await;
    execute(&server, "f", json!({}))
        .await
        .expect_error(400, "'f' is not READY");
    assert_eq!(
        execute(&server, "echo", json!({})).await.json()["status"],
        "COMPLETED"
    );
}
