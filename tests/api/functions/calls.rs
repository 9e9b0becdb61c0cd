//! A function as an Action.

use caprail_tests::{Server, eventually};
use serde_json::{Value, json};

use super::{UNICODE_TEXT, action, execute, modules, wait_for_error, without_sources};

fn typed_echo() -> Value {
    let mut spec = modules::echo();
    spec["path"] = "rates/{zone}".into();
    spec["parameters"] = json!([
        {"name": "zone", "type": "string"},
        {"name": "grams", "type": "integer", "required": true},
        {"name": "express", "type": "boolean", "default": false},
        {"name": "owner", "type": "string"},
    ]);
    spec["pipeline"] = json!({"pre": [{"set": {"owner": {"from": "caller.tenant"}}}]});
    action("rates", spec)
}

#[tokio::test]
async fn text_and_numbers_survive_the_round_trip_on_every_protocol() {
    let server = Server::start(&without_sources(&[action("echo", modules::echo())])).await;
    let input = format!(
        r#"{{"text":{},"n":9007199254740993.10}}"#,
        json!(UNICODE_TEXT)
    );
    let post = |path: &str, body: String| server.call("POST", path).json_text(&body);

    let rest = post("/t/rest/v1/echo/execute", format!(r#"{{"input":{input}}}"#)).await;
    assert_eq!(rest.expect(200).raw("/output"), input);
    let members: Vec<_> = rest.json().as_object().unwrap().keys().cloned().collect();
    assert_eq!(
        members,
        [
            "id",
            "functionId",
            "status",
            "output",
            "errorMessage",
            "createdAt"
        ]
    );
    let id = rest.json()["id"].as_str().unwrap().to_owned();
    let recorded = server
        .get(&format!("/t/rest/v1/echo/executions/{id}"))
        .await;
    assert_eq!(
        [recorded.raw("/input"), recorded.raw("/output")],
        [&input; 2]
    );

    let query = json!("query($i: JSON) { echo(input: $i) { status output } }");
    let gql = post(
        "/t/gql/v1",
        format!(r#"{{"query":{query},"variables":{{"i":{input}}}}}"#),
    )
    .await;
    assert_eq!(gql.raw("/data/echo/output"), input);
    let mcp = post("/t/mcp/v1/tools/echo", format!(r#"{{"input":{input}}}"#)).await;
    assert_eq!(mcp.raw("/data/output"), input);
}

#[tokio::test]
async fn the_input_is_an_object_or_nothing() {
    let server = Server::start(&without_sources(&[action("echo", modules::echo())])).await;
    let path = "/t/rest/v1/echo/execute";
    for body in ["", "{}", r#"{"input":null}"#] {
        let response = server.call("POST", path).json_text(body).await;
        assert_eq!(response.expect(200).json()["output"], json!({}), "{body}");
    }
    for input in [json!(1), json!("{}"), json!([{}]), json!(true)] {
        execute(&server, "echo", input.clone())
            .await
            .expect_error(400, "'input' must be a JSON object");
        let tool = server
            .post("/t/mcp/v1/tools/echo", json!({"input": input}))
            .await;
        tool.expect_error(400, "'input' must be a JSON object");
    }
    server
        .post(path, json!({"a": 1}))
        .await
        .expect_error(400, "the body has no member 'a'");
    assert_eq!(
        server.get(path).await.expect(405).header("allow"),
        Some("POST")
    );
    server
        .get("/t/rest/v1/echo")
        .await
        .expect_error(404, "POST to 'echo/execute'");
}

#[tokio::test]
async fn parameters_are_checked_and_typed_and_what_a_step_sets_is_not_recorded() {
    let server = Server::start(&without_sources(&[typed_echo()])).await;
    let expected = json!({"zone": "eu", "grams": 7, "express": false, "owner": "demo"});

    let rest = execute(&server, "rates/eu", json!({"grams": "7"}))
        .await
        .json();
    assert_eq!(rest["output"], expected);
    let path = format!(
        "/t/rest/v1/rates/eu/executions/{}",
        rest["id"].as_str().unwrap()
    );
    assert_eq!(
        server.get(&path).await.json()["input"],
        json!({"zone": "eu", "grams": "7"})
    );
    let query = json!({"query": r#"{ rates(zone: "eu", grams: 7) { output } }"#});
    assert_eq!(
        server.post("/t/gql/v1", query).await.data()["rates"]["output"],
        expected
    );
    let tool = server
        .post("/t/mcp/v1/tools/rates", json!({"zone": "eu", "grams": 7}))
        .await;
    assert_eq!(tool.data()["output"], expected);

    execute(&server, "rates/eu", json!({}))
        .await
        .expect_error(400, "'grams' is required");
    execute(&server, "rates/eu", json!({"gram": 7}))
        .await
        .expect_error(400, "did you mean 'grams'?");
}

#[tokio::test]
async fn a_failure_is_an_execution_that_failed_with_its_cause() {
    let cases = [
        (
            "throws",
            modules::throwing("no such parcel 📦"),
            "no such parcel 📦",
        ),
        (
            "loops",
            modules::endless("200ms"),
            "ran past its timeout of 200ms",
        ),
        (
            "grows",
            modules::memory_bomb(),
            "more memory than the limit of 64 MiB",
        ),
        (
            "babbles",
            modules::returning("not json"),
            "the JSON is malformed",
        ),
    ];
    let actions = cases.clone().map(|(name, spec, _)| action(name, spec));
    let server = Server::start(&without_sources(&actions)).await;
    for (name, _, cause) in cases {
        let execution = execute(&server, name, json!({})).await.expect(200).json();
        assert_eq!(
            (&execution["status"], &execution["output"]),
            (&json!("FAILED"), &Value::Null)
        );
        assert!(
            execution["errorMessage"].as_str().unwrap().contains(cause),
            "{execution}"
        );
        let tool = server
            .post(&format!("/t/mcp/v1/tools/{name}"), json!({}))
            .await;
        tool.expect_error(422, cause);
    }
}

#[tokio::test]
async fn other_calls_are_served_while_endless_ones_outnumber_the_threads() {
    let actions = [
        action("loops", modules::endless("5m")),
        action("echo", modules::echo()),
    ];
    let server = Server::start(&without_sources(&actions)).await;
    let endless = futures::future::select_all(
        (0..24).map(|_| Box::pin(execute(&server, "loops", json!({})))),
    );
    let others = async {
        eventually("16 run and the others are queued", async || {
            let all = server.get("/t/rest/v1/loops/executions").await.text;
            (
                all.matches("RUNNING").count(),
                all.matches("PENDING").count(),
            ) == (16, 8)
        })
        .await;
        execute(&server, "echo", json!({"a": 1})).await
    };
    tokio::select! {
        (ended, ..) = endless => panic!("an endless call ended: {}", ended.text),
        response = others => assert_eq!(response.json()["output"], json!({"a": 1})),
    }
}

#[tokio::test]
async fn a_module_that_cannot_run_is_reported_when_it_loads_and_blocks_no_other() {
    let server = Server::start(&without_sources(&[
        action("headless", modules::without_handle()),
        action(
            "text",
            json!({"function": {"language": "wasm", "module": "aGVs\nbG8="}}),
        ),
        action(
            "mixed",
            json!({"function": {"language": "wasm", "source": "x"}}),
        ),
        action("patient", modules::endless("6m")),
        action("echo", modules::echo()),
    ]))
    .await;
    for error in [
        "the module does not export 'handle'",
        "the module is not WebAssembly",
        "wasm takes a module",
        "must be from 1ms to 5m",
    ] {
        wait_for_error(&server, error).await;
    }
    execute(&server, "headless", json!({}))
        .await
        .expect_error(400, "'headless' is not READY");
    execute(&server, "echo", json!({})).await.expect(200);
}

#[tokio::test]
async fn a_function_has_steps_of_its_own() {
    let mut chained = modules::echo();
    chained["pipeline"] = json!({
        "pre": [{"validate": {"schema": {"required": ["n"]}}}],
        "post": [{"function": "units"}],
    });
    let actions = [
        action("chained", chained),
        action("units", modules::dropping_tens()),
    ];
    let server = Server::start(&without_sources(&actions)).await;
    execute(&server, "chained", json!({}))
        .await
        .expect_error(422, "\"n\" is a required property");
    assert_eq!(
        execute(&server, "chained", json!({"n": 42})).await.json()["output"],
        json!({"n": 2})
    );
}

#[tokio::test]
async fn discovery_describes_the_three_routes_and_the_tool() {
    let server = Server::start(&without_sources(&[typed_echo()])).await;
    let paths = server.get("/t/rest/v1/openapi.json").await.json()["paths"].take();
    let names: Vec<_> = paths.as_object().unwrap().keys().collect();
    let routes = ["execute", "executions", "executions/{execution-id}"];
    assert_eq!(
        json!(names),
        json!(routes.map(|route| format!("/rates/{{zone}}/{route}")))
    );
    let body = &paths[names[0]]["post"]["requestBody"]["content"]["application/json"]["schema"];
    assert_eq!(body["properties"]["input"]["required"], json!(["grams"]));

    let list = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
    let listed = server
        .post("/t/mcp/v1", list)
        .accept("application/json, text/event-stream")
        .await;
    let tool = &listed.json()["result"]["tools"][0];
    assert_eq!(
        tool["inputSchema"]["required"],
        json!(["zone", "grams"]),
        "{tool}"
    );
    assert_eq!(tool["annotations"]["readOnlyHint"], true);
}

#[tokio::test]
async fn a_function_runs_over_the_socket_and_is_no_resource() {
    let mut all =
        caprail_tests::manifests::parse(&without_sources(&[action("echo", modules::echo())]));
    caprail_tests::manifests::spec(&mut all, "Package", "all")["protocols"] = json!(["ws", "mcp"]);
    let server = Server::start(&caprail_tests::manifests::join(&all)).await;
    let mut socket = caprail_tests::Socket::connect(&server.url("/t/ws/v1"), &[])
        .await
        .unwrap();
    let payload = json!({"action": "echo", "input": {"text": UNICODE_TEXT}});
    socket
        .send(json!({"id": 1, "type": "call", "payload": payload}))
        .await;
    assert_eq!(
        socket.next().await["payload"][0]["output"],
        payload["input"]
    );

    let listing = json!({"jsonrpc": "2.0", "id": 1, "method": "resources/list"});
    let listed = server.post("/t/mcp/v1", listing).await;
    assert_eq!(listed.json()["result"]["resources"], json!([]));
}

#[tokio::test]
async fn graphql_reports_an_unready_function_only_where_it_is_called() {
    let actions = [
        action("echo", modules::echo()),
        action("price", modules::without_handle()),
    ];
    let server = Server::start(&without_sources(&actions)).await;
    let graphql = |query: &str| server.post("/t/gql/v1", json!({"query": query}));
    graphql("{ price { output } }")
        .await
        .expect_error(400, "'price' is not READY");
    graphql("{ price: echo { outptu } }")
        .await
        .expect_error(200, "did you mean 'output'");
}
