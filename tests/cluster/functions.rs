//! Functions, from source text to a response, through real compile Jobs.

use caprail_tests::{Call, Response};
use serde_json::{Value, json};

use crate::kubernetes::{Paused, condition, http, items, until};
use crate::operator;
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};

const LABEL: &str = "actions/label";
const UNICODE_TEXT: &str = "𝄞 👩‍🔬 𠮷";

fn assemblyscript(body: &str) -> Value {
    let source = format!(
        r#"import {{ JSON }} from "json-as";
        @json class Note {{ text: string = ""; }}
        export function handle(input: string): string {{ {body} }}"#
    );
    json!({"function": {"language": "assemblyscript", "source": source}})
}

/// Kubernetes would turn the `$$` of an argument or a variable into `$`.
fn labelling(label: &str) -> Value {
    assemblyscript(&format!(
        r#"return JSON.stringify("{label} $$ " + JSON.parse<Note>(input).text);"#
    ))
}

async fn call_each_pod(sandbox: &Sandbox) -> Vec<Response> {
    let mut responses = Vec::new();
    for origin in sandbox.origins().await {
        let call = Call::new(http().post(format!("{origin}/shop/rest/v1/label/execute")));
        responses.push(call.json(json!({"input": {"text": UNICODE_TEXT}})).await);
    }
    responses
}

async fn assert_labels(sandbox: &Sandbox, label: &str) {
    for response in call_each_pod(sandbox).await {
        assert_label(&response, label);
    }
}

fn assert_label(response: &Response, label: &str) {
    let output = &response.expect(200).json()["output"];
    assert_eq!(
        *output,
        format!("{label} $$ {UNICODE_TEXT}"),
        "{}",
        response.text
    );
}

async fn await_no_jobs(sandbox: &Sandbox) {
    sandbox
        .wait("jobs", "are all deleted", |jobs| items(jobs).is_empty())
        .await;
}

fn jobs_created(sandbox: &Sandbox) -> usize {
    operator::count_writes(&sandbox.namespace, "jobs", 201)
}

#[tokio::test]
async fn source_text_is_compiled_and_its_last_good_module_serves_through_a_broken_edit() {
    let sandbox = Sandbox::new("function").await;
    shop::open(&sandbox, |_| ()).await;
    let pods = sandbox.pod_identities().await;

    let before = sandbox.get("actions").await;
    sandbox
        .apply(&[shop::action("label", labelling("first 🍵"))])
        .await;
    let compilers = "pods?labelSelector=caprail.dev/build";
    let compilers = sandbox
        .wait(compilers, "are some", |pods| !items(pods).is_empty())
        .await;
    assert_eq!(
        items(&compilers)[0]["spec"]["volumes"],
        Value::Null,
        "not even a token"
    );
    sandbox.ready(LABEL).await;
    let versions = sandbox.history("actions", &before).await;
    let first = |phase| {
        versions
            .iter()
            .position(|action| action["status"]["build"] == phase)
    };
    let steps = ["PENDING", "COMPILING", "READY"].map(first);
    assert!(steps[0].is_some() && steps.is_sorted(), "{versions:#?}");
    assert_labels(&sandbox, "first 🍵").await;
    await_no_jobs(&sandbox).await;
    assert_eq!(sandbox.pod_identities().await, pods);

    sandbox
        .edit(
            LABEL,
            json!({"description": "Labels", "function": {"timeout": "20s"}}),
        )
        .await;
    sandbox.ready(LABEL).await;
    assert_eq!(jobs_created(&sandbox), 1);

    sandbox.edit(LABEL, assemblyscript("return nope;")).await;
    let cause = "ERROR TS2304: Cannot find name 'nope'";
    let status = sandbox.expect(LABEL, "Stalled", cause).await["status"].take();
    assert_eq!(status["build"], "FAILED");
    assert!(
        status["compileError"]
            .as_str()
            .expect("a message")
            .starts_with(cause),
        "{status}"
    );
    sandbox
        .expect(SHOP, "Ready", "Actions that are not ready: 1")
        .await;
    assert_labels(&sandbox, "first 🍵").await;
    await_no_jobs(&sandbox).await;
    sandbox.replace_pods().await;
    assert_labels(&sandbox, "first 🍵").await;

    sandbox.edit(LABEL, labelling("repaired")).await;
    assert_eq!(
        sandbox.ready(LABEL).await["status"]["compileError"],
        Value::Null
    );
    assert_labels(&sandbox, "repaired").await;
    let one_module = |map: &Value| {
        map["binaryData"]
            .as_object()
            .is_some_and(|files| files.len() == 1)
    };
    sandbox
        .wait("configmaps/shop-modules", "holds one module", one_module)
        .await;
    assert_eq!(jobs_created(&sandbox), 3);

    sandbox.delete(LABEL).await;
    sandbox
        .wait("configmaps/shop-modules", "is deleted", Value::is_null)
        .await;
}

#[tokio::test]
async fn a_job_that_ends_while_the_operator_is_stopped_is_used_unless_its_source_has_changed() {
    let sandbox = Sandbox::exclusive("restart").await;
    shop::open(&sandbox, |_| ()).await;
    // So that neither Job can end before the operator has gone.
    let scheduler = Paused::new("kube-scheduler").await;
    let other = shop::action("other", labelling("other"));
    sandbox
        .apply(&[shop::action("label", labelling("stale")), other])
        .await;
    sandbox
        .wait("jobs", "are two", |jobs| items(jobs).len() == 2)
        .await;
    operator::stop().await;
    drop(scheduler);
    let complete = |job: &Value| condition(job, "Complete")["status"] == "True";
    let both = |jobs: &Value| items(jobs).iter().filter(|job| complete(job)).count() == 2;
    sandbox.wait("jobs", "are complete", both).await;

    sandbox.edit(LABEL, labelling("fresh")).await;
    operator::restore().await;
    let response = until("the function responds", async || {
        let response = call_each_pod(&sandbox).await.remove(0);
        match response.status {
            200 => Ok(response),
            _ => Err(response.text),
        }
    });
    assert_label(&response.await, "fresh");
    sandbox.ready("actions/other").await;
    assert_eq!(jobs_created(&sandbox), 3);
}

#[tokio::test]
async fn a_job_that_the_cluster_refuses_is_explained_and_starts_once_it_may() {
    let sandbox = Sandbox::new("quota").await;
    sandbox
        .kubectl(&["create", "quota", "none", "--hard=count/jobs.batch=0"])
        .await;
    sandbox
        .apply(&shop::manifests(&sandbox, |spec| {
            spec["enabledFor"] = json!([])
        }))
        .await;
    sandbox
        .apply(&[shop::action("label", labelling("any"))])
        .await;
    let refused = sandbox
        .expect(LABEL, "Reconciling", "the cluster refused the Job")
        .await;
    assert_eq!(refused["status"]["build"], "PENDING");
    sandbox.delete("resourcequotas/none").await;
    let is_built = |action: &Value| action["status"]["build"] == "READY";
    sandbox.wait(LABEL, "is built", is_built).await;
}
