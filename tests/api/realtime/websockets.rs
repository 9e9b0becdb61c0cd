//! The `ws` protocol, and GraphQL over a WebSocket.

use caprail_tests::{Kind, Socket, conformance, jwt};
use serde_json::{Value, json};

use super::Fixture;

async fn connect(fixture: &Fixture) -> Socket {
    Socket::connect(&fixture.server.url("/t/ws/v1"), &[])
        .await
        .unwrap()
}

/// The rows of a call, the number of their batches, and its last frame.
async fn call(socket: &mut Socket, payload: Value) -> (Vec<Value>, usize, Value) {
    socket
        .send(json!({"id": 1, "type": "call", "payload": payload}))
        .await;
    let (mut rows, mut batches) = (Vec::new(), 0);
    loop {
        let frame = socket.next().await;
        assert_eq!(frame["id"], 1);
        if frame["type"] != "rows" {
            return (rows, batches, frame);
        }
        rows.extend(frame["payload"].as_array().unwrap().clone());
        batches += 1;
    }
}

#[tokio::test]
async fn one_socket_serves_several_subscriptions_until_each_is_cancelled() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut socket = connect(&fixture).await;
    socket
        .send(json!({"id": 0, "type": "auth", "payload": {"token": jwt::token("acme", "")}}))
        .await;
    assert_eq!(socket.next().await["type"], "complete");
    for (id, stars) in [("low", 1), ("high", 5)] {
        let options = json!({"filter[stars]": stars, "fields": "stars", "snapshot": true});
        socket.send(json!({"id": id, "type": "subscribe", "payload": {"action": "notes", "options": options}})).await;
        assert_eq!(socket.next().await["type"], "ready");
    }
    fixture
        .database
        .run("INSERT INTO note (id, tenant, stars) VALUES (1, 'demo', 1), (2, 'acme', 1)")
        .await;
    let frame = socket.next().await;
    assert_eq!(
        (&frame["id"], &frame["type"]),
        (&json!("low"), &json!("create"))
    );
    assert_eq!(
        (&frame["payload"]["key"], &frame["payload"]["row"]),
        (&json!({"id": 2}), &json!({"stars": 1}))
    );

    socket
        .send(json!({"id": "high", "type": "subscribe", "payload": {"action": "notes"}}))
        .await;
    assert!(
        socket.next().await["payload"]["message"]
            .as_str()
            .unwrap()
            .contains("not in use")
    );
    socket.send(json!({"id": "low", "type": "cancel"})).await;
    assert_eq!(socket.next().await["type"], "complete");
    fixture
        .database
        .run("UPDATE note SET stars = 5; DELETE FROM note")
        .await;
    for kind in ["create", "delete"] {
        let frame = socket.next().await;
        assert_eq!(
            (&frame["id"], &frame["type"]),
            (&json!("high"), &json!(kind))
        );
    }
}

#[tokio::test]
async fn a_call_streams_its_rows_in_batches_and_writes_like_rest() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let socket = &mut connect(&fixture).await;
    let notes: Vec<_> = (1..=1_200).map(|id| json!({"id": id})).collect();
    call(
        socket,
        json!({"action": "notes", "operation": "create", "input": notes}),
    )
    .await;
    let (rows, batches, last) = call(
        socket,
        json!({"action": "notes", "options": {"fields": "id"}}),
    )
    .await;
    assert_eq!((rows, &last["type"]), (notes, &json!("complete")));
    assert!(batches > 2);

    let (_, _, got) = call(
        socket,
        json!({"action": "notes", "operation": "get", "key": 7}),
    )
    .await;
    let version = &got["payload"]["version"];
    let update = json!({"action": "notes", "operation": "update", "key": 7, "input": {"stars": 3}, "ifMatch": version});
    assert_eq!(call(socket, update.clone()).await.0[0]["stars"], 3);
    assert_eq!(
        call(socket, update).await.2["payload"]["code"],
        "PRECONDITION_FAILED"
    );
    assert_eq!(
        fixture
            .database
            .rows("SELECT id FROM note WHERE stars = 3")
            .await,
        ["7"]
    );

    for (payload, cause) in [
        (json!({"action": "note"}), "did you mean 'notes'"),
        (json!({"action": "notes", "key": 1}), "list takes no key"),
        (
            json!({"action": "notes", "options": {"filter[id]": null}}),
            "takes a string",
        ),
    ] {
        let last = call(socket, payload).await.2;
        assert!(
            last["type"] == "error" && last.to_string().contains(cause),
            "{last}"
        );
    }
}

#[tokio::test]
async fn a_wrong_credential_a_foreign_origin_and_a_malformed_frame_are_refused() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let url = fixture.server.url("/t/ws/v1");
    assert_eq!(
        Socket::connect(&url, &[("x-api-key", "wrong")]).await.err(),
        Some(401)
    );
    assert_eq!(
        Socket::connect(&url, &[("origin", "https://other.test")])
            .await
            .err(),
        Some(403)
    );
    fixture
        .server
        .get("/t/ws/v1")
        .await
        .expect_error(400, "takes a WebSocket");
    for (frame, code) in [
        (json!({"type": "auth", "payload": {"token": "wrong"}}), 4401),
        (json!([]), 4400),
    ] {
        let mut socket = connect(&fixture).await;
        socket.send(frame).await;
        assert_eq!(socket.try_next().await.unwrap_err().0, code);
    }
}

#[tokio::test]
async fn graphql_ws_subscribes_resumes_queries_and_mutates() {
    let fixture = Fixture::notes(Kind::Postgres, |_| {}).await;
    let mut client = conformance::node("graphql_ws_client.cjs");
    conformance::run(
        client
            .arg(fixture.server.url("/t/gql/v1"))
            .arg(jwt::token("acme", "")),
    )
    .await;
    assert_eq!(
        fixture.database.rows("SELECT id, tenant FROM note").await,
        ["2|acme"]
    );
}

#[tokio::test]
async fn a_subscription_over_plain_http_says_what_it_needs() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let query = json!({"query": "subscription { notes { type } }"});
    fixture
        .server
        .post("/t/gql/v1", query)
        .await
        .expect_error(200, "needs a WebSocket");
}

#[tokio::test]
async fn a_list_is_the_value_of_in_and_the_handshake_may_ask_for_quoted_numbers() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    for id in 1..=3 {
        fixture.insert(id, 0).await;
    }
    let accept = [("accept", "application/json;IEEE754Compatible=true")];
    let mut socket = Socket::connect(&fixture.server.url("/t/ws/v1"), &accept)
        .await
        .unwrap();
    let options = json!({"filter[id][in]": [1, 3], "fields": "id"});
    let payload = json!({"action": "notes", "options": options});
    socket
        .send(json!({"id": 1, "type": "call", "payload": payload}))
        .await;
    assert_eq!(
        socket.next().await["payload"],
        json!([{"id": "1"}, {"id": "3"}])
    );
}
