//! A stream lasts only as long as its caller would be admitted, and obeys the current restrictions.

use caprail_tests::{Kind, Socket, Subscriber, eventually, jwt, manifests};
use rustix::process::Signal;
use serde_json::json;

use super::Fixture;

async fn assert_ends(stream: &mut Subscriber, code: &str, cause: &str) {
    let sent = stream.next().await;
    assert_eq!(
        (sent.event.as_str(), &sent.json()["code"]),
        ("error", &json!(code))
    );
    assert!(sent.data.contains(cause), "{sent:?}");
    assert_eq!(stream.try_next().await, None);
}

#[tokio::test]
async fn a_row_that_arrives_after_the_token_has_expired_is_not_sent() {
    let fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut claims = jwt::claims("demo", "");
    claims["exp"] = json!(jsonwebtoken::get_current_timestamp() + 5);
    let token = jwt::sign(&claims, jwt::SECRET);
    let mut stream =
        Subscriber::open(fixture.server.get("/t/stream/v1/notes").bearer(&token)).await;
    let bearer = format!("Bearer {token}");
    let socket = Socket::connect(
        &fixture.server.url("/t/ws/v1"),
        &[("authorization", &bearer)],
    )
    .await;

    let refused = async || {
        fixture
            .server
            .get("/t/rest/v1/notes")
            .bearer(&token)
            .await
            .status
            == 401
    };
    eventually("the token has expired", refused).await;
    fixture.insert(1, 1).await;
    assert_ends(&mut stream, "UNAUTHORIZED", "expired").await;
    assert_eq!(
        socket.unwrap().try_next().await,
        Err((4401, "the token has expired".into()))
    );
}

#[tokio::test]
async fn a_row_that_arrives_after_access_was_withdrawn_is_not_sent() {
    for (kind, name, field, value, code, cause) in [
        (
            "Capability",
            "t",
            "enabledFor",
            json!(["other"]),
            "FORBIDDEN",
            "not enabled",
        ),
        (
            "Package",
            "all",
            "protocols",
            json!(["rest"]),
            "NOT_FOUND",
            "no Package offers",
        ),
        (
            "Package",
            "all",
            "restrictions",
            json!({"requiredFilters": ["id"]}),
            "BAD_REQUEST",
            "id",
        ),
    ] {
        let mut fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
        let mut stream = fixture.subscribe("").await;
        fixture.edit(kind, name, |spec| spec[field] = value).await;
        fixture.insert(1, 1).await;
        assert_ends(&mut stream, code, cause).await;
    }
}

#[tokio::test]
async fn a_field_that_is_hidden_later_leaves_an_open_stream_and_no_change_is_lost() {
    let mut fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut stream = fixture.subscribe("").await;
    fixture.insert(1, 1).await;
    stream
        .expect(&[r#"create {"id":1,"body":null,"stars":1}"#])
        .await;
    let hide = |spec: &mut serde_json::Value| {
        spec["restrictions"] = json!({"selectableProperties": ["id"]})
    };
    fixture.edit("Action", "notes", hide).await;
    fixture.insert(2, 2).await;
    fixture
        .database
        .run("UPDATE note SET stars = 9; DELETE FROM note WHERE id = 1")
        .await;
    stream
        .expect(&[r#"create {"id":2}"#, r#"delete {"id":1}"#])
        .await;
}

#[tokio::test]
async fn restrictions_hold_as_they_do_in_a_list() {
    let fixture = Fixture::notes(Kind::Sqlite, |manifests| {
        let restrictions = json!({"filterableProperties": ["id"], "requiredFilters": ["id"]});
        manifests::spec(manifests, "Action", "notes")["restrictions"] = restrictions;
    });
    let fixture = fixture.await;
    for query in ["", "filter[id]=1&filter[stars]=1"] {
        let get = |protocol| {
            fixture
                .server
                .get(&format!("/t/{protocol}/v1/notes?{query}"))
        };
        let (stream, list) = (get("stream").await, get("rest").await);
        assert_eq!(
            stream.expect(400).json()["violations"],
            list.expect(400).json()["violations"]
        );
    }
}

#[tokio::test]
async fn a_server_that_stops_disconnects_its_subscribers_and_does_not_wait_for_them() {
    let mut fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut stream = fixture.subscribe("").await;
    let mut socket = Socket::connect(&fixture.server.url("/t/ws/v1"), &[])
        .await
        .unwrap();
    socket.send(json!({"type": "ping"})).await;
    socket.next().await;

    fixture.server.process.signal(Signal::TERM);
    assert_ends(&mut stream, "SERVICE_UNAVAILABLE", "stopping").await;
    assert_eq!(socket.try_next().await.unwrap_err().0, 1013);
    let process = &mut fixture.server.process;
    eventually("the server has ended", async || {
        process.exit_status().is_some()
    })
    .await;
    assert!(
        !process.log().contains("still under way"),
        "{}",
        process.log()
    );
}

#[tokio::test]
async fn a_stream_ends_when_its_caller_becomes_another_tenant() {
    let mut fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    let mut subscriber = fixture.subscribe("").await;
    let moved = |spec: &mut serde_json::Value| spec["auth"]["anonymous"]["tenant"] = json!("other");
    fixture.edit("Capability", "t", moved).await;
    assert_eq!(subscriber.next().await.json()["code"], "UNAUTHORIZED");
}
