//! Traces, as a collector receives them, and the log as JSON.

use axum::Router;
use axum::body::Bytes;
use axum::routing::post;
use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Launch, Server};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::common::v1::any_value::Value::{IntValue, StringValue};
use opentelemetry_proto::tonic::trace::v1::ResourceSpans;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use prost::Message;
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

/// The example of W3C Trace Context.
const TRACE: u128 = 0x4bf92f3577b34da6a3ce929d0e0e4736;
const PARENT: u64 = 0x00f067aa0ba902b7;

async fn launch() -> (Launch, Database) {
    let script = "CREATE TABLE items (id TEXT PRIMARY KEY); INSERT INTO items VALUES ('oolong')";
    let database = Database::with(Kind::Sqlite, script).await;
    let entity = json!({"name": "items", "source": "main", "table": "items"});
    let spec = json!({"sources": [database.source("main")], "entities": [entity]});
    let manifests = manifests::join(&manifests::open(spec, READS));
    (Launch::new(&manifests), database)
}

fn attribute(attributes: &[KeyValue], key: &str) -> String {
    let found = attributes.iter().find(|attribute| attribute.key == key);
    match found.and_then(|found| found.value.clone()?.value) {
        Some(StringValue(text)) => text,
        Some(IntValue(number)) => number.to_string(),
        _ => panic!("no {key} in {attributes:?}"),
    }
}

/// All that the collector gets from a server that takes `calls`, and then ends.
async fn exported(calls: impl AsyncFnOnce(&Server)) -> ResourceSpans {
    let (sender, mut exports) = mpsc::unbounded_channel();
    let collect = async move |body: Bytes| sender.send(body).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let collector = Router::new().route("/v1/traces", post(collect));
    tokio::spawn(axum::serve(listener, collector).into_future());

    let (launch, _database) = launch().await;
    let launch = launch.env("OTEL_EXPORTER_OTLP_ENDPOINT", &endpoint);
    let mut server = launch
        .env("OTEL_BSP_SCHEDULE_DELAY", "3600000")
        .start()
        .await;
    calls(&server).await;
    server.process.signal(Signal::TERM);
    caprail_tests::eventually("it has ended", async || {
        server.process.exit_status().is_some()
    })
    .await;

    let export = exports.try_recv().unwrap();
    assert!(!String::from_utf8_lossy(&export).contains("oolong"));
    let mut export = ExportTraceServiceRequest::decode(export).unwrap();
    export.resource_spans.remove(0)
}

#[tokio::test]
async fn an_export_has_a_span_for_its_statement() {
    let export = exported(async |server| {
        let call = server.get("/t/rest/v1/items").accept("text/csv");
        call.await.expect(200);
    });
    let [statement, request] = &export.await.scope_spans[0].spans[..] else {
        panic!("not two spans");
    };
    assert_eq!(statement.parent_span_id, request.span_id);
    assert!(attribute(&statement.attributes, "db.query.text").contains("items"));
}

#[tokio::test]
async fn a_request_continues_its_caller_s_trace_and_the_last_spans_leave_before_the_process() {
    let export = exported(async |server| {
        for sampled in ["00", "01"] {
            let parent = format!("00-{TRACE:032x}-{PARENT:016x}-{sampled}");
            let call = server
                .get("/t/rest/v1/items/oolong")
                .header("x-request-id", sampled);
            call.header("traceparent", &parent).await.expect(200);
        }
    })
    .await;
    assert_eq!(
        attribute(&export.resource.unwrap().attributes, "service.name"),
        "caprail"
    );
    let [statement, request] = &export.scope_spans[0].spans[..] else {
        panic!("{:#?}", export.scope_spans);
    };
    assert_eq!(
        (request.name.as_str(), request.kind()),
        ("GET /t/rest", SpanKind::Server)
    );
    assert_eq!(request.trace_id, TRACE.to_be_bytes());
    assert_eq!(request.parent_span_id, PARENT.to_be_bytes());
    assert_eq!(
        attribute(&request.attributes, "http.response.status_code"),
        "200"
    );
    assert_eq!(attribute(&request.attributes, "caprail.request_id"), "01");
    assert_eq!(statement.parent_span_id, request.span_id);
    assert!(attribute(&statement.attributes, "db.query.text").contains("items"));
}

#[tokio::test]
async fn a_json_log_ties_each_request_to_the_id_that_its_caller_got() {
    let (launch, _database) = launch().await;
    let launch = launch.env("RUST_LOG", "info,access=debug");
    let server = launch.args(&["--log-format", "json"]).start().await;
    let response = server.get("/t/rest/v1/items").bearer("wrong").await;
    let id = response.expect(401).header("x-request-id").unwrap();
    server.wait_for_log("answered").await;
    let log = server.log();
    let lines = log.lines().filter(|line| line.contains(id));
    let lines: Vec<Value> = lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let logged: Vec<_> = lines
        .iter()
        .map(|line| json!([line["target"], line["request_id"]]))
        .collect();
    assert_eq!(logged, [json!(["audit", id]), json!(["access", id])]);
    assert_eq!(lines[1]["status"], 401);
}
