//! Messages, revisions and the checks before them.

use caprail_tests::chinook::{Chinook, example};
use caprail_tests::{Store, jwt, manifests};
use serde_json::json;

use super::{CHINOOK, chinook, message, result, send};

const METADATA: &str = "/.well-known/oauth-protected-resource/chinook/mcp/v1";

#[tokio::test]
async fn initialize_agrees_on_a_revision_and_opens_no_session() {
    let chinook = chinook().await;
    for (asked, agreed) in [
        ("2025-03-26", "2025-03-26"),
        ("2025-06-18", "2025-06-18"),
        ("2025-11-25", "2025-11-25"),
        ("2024-11-05", "2025-11-25"),
    ] {
        let initialize = message(
            "initialize",
            json!({"protocolVersion": asked, "capabilities": {}}),
        );
        let response = chinook.post(CHINOOK, initialize).await;
        assert_eq!(response.json()["result"]["protocolVersion"], agreed);
        assert_eq!(response.header("mcp-session-id"), None);
    }
    let done = json!({"jsonrpc": "2.0", "method": "notifications/initialized"});
    assert_eq!(chinook.post(CHINOOK, done).await.expect(202).text, "");
    chinook.get(CHINOOK).await.expect_error(405, "POST");
    let ping = chinook.post(CHINOOK, message("ping", json!({})));
    ping.header("mcp-protocol-version", "1999-01-01")
        .await
        .expect_error(400, "2025-11-25");
}

#[tokio::test]
async fn only_the_revision_that_has_batches_may_send_one() {
    let chinook = chinook().await;
    let ping = |id| json!({"jsonrpc": "2.0", "id": id, "method": "ping"});
    let pong = |id| json!({"jsonrpc": "2.0", "id": id, "result": {}});
    let batch =
        json!([ping("a"), {"jsonrpc": "2.0", "method": "notifications/initialized"}, ping("b")]);
    assert_eq!(
        chinook.post(CHINOOK, batch.clone()).await.json(),
        json!([pong("a"), pong("b")])
    );
    let later = chinook
        .post(CHINOOK, batch)
        .header("mcp-protocol-version", "2025-06-18");
    later.await.expect_error(400, "only revision 2025-03-26");
    chinook
        .post(CHINOOK, json!(vec![ping("a"); 51]))
        .await
        .expect_error(400, "limit of 50");
}

#[tokio::test]
async fn a_malformed_message_is_refused_with_its_cause() {
    let chinook = chinook().await;
    let deep = format!("{}{}", "[".repeat(200_000), "]".repeat(200_000));
    for (body, code, cause) in [
        ("{", -32700, "malformed"),
        (deep.as_str(), -32700, "limit of 32"),
        ("7", -32600, "a JSON object"),
        (r#"{"id": 1, "method": "ping"}"#, -32600, "'jsonrpc'"),
        (
            r#"{"jsonrpc": "2.0", "id": null, "method": "ping"}"#,
            -32600,
            "'id'",
        ),
        (
            r#"{"jsonrpc": "2.0", "id": 1, "method": "ping", "params": []}"#,
            -32600,
            "'params'",
        ),
    ] {
        let response = chinook.call("POST", CHINOOK).json_text(body).await;
        assert_eq!(
            response.expect_error(400, cause).json()["error"]["code"],
            code
        );
    }
    let large = message("ping", json!({"padding": "x".repeat(1 << 20)}));
    chinook
        .post(CHINOOK, large)
        .await
        .expect_error(413, "1 MiB");
    let unknown = send(
        &chinook,
        CHINOOK,
        "tools/call",
        json!({"name": "list_artist"}),
    )
    .await;
    assert_eq!(
        unknown
            .expect_error(200, "did you mean 'list_artists'?")
            .json()["error"]["code"],
        -32602
    );
}

#[tokio::test]
async fn a_routing_header_may_be_in_base64_and_must_agree_with_the_body() {
    let chinook = chinook().await;
    let meta = json!({
        "io.modelcontextprotocol/protocolVersion": "2026-07-28",
        "io.modelcontextprotocol/clientCapabilities": {},
    });
    let call = |name: &str| {
        let body = message("tools/call", json!({"name": "list_genres", "_meta": meta}));
        let call = chinook
            .post(CHINOOK, body)
            .header("mcp-protocol-version", "2026-07-28");
        call.header("mcp-method", "tools/call")
            .header("mcp-name", name)
    };
    assert_eq!(
        call("=?base64?bGlzdF9nZW5yZXM=?=").await.json()["result"]["isError"],
        false
    );
    call("list_tracks")
        .await
        .expect_error(400, "must be 'list_genres'");
    call("list_genres")
        .header("mcp-name", "list_tracks")
        .await
        .expect_error(400, "once");
}

#[tokio::test]
async fn it_accepts_its_own_host_names_and_no_foreign_origin() {
    let mut all = example();
    manifests::spec(&mut all, "Capability", "chinook")["route"] =
        json!({"ingress": {"host": "api.shop.test"}});
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let ping = |host| {
        chinook
            .post(CHINOOK, message("ping", json!({})))
            .header("host", host)
    };
    for host in [
        "api.shop.test",
        "chinook-runtime.music.svc.cluster.local",
        "chinook-runtime",
    ] {
        ping(host).await.expect(200);
    }
    ping("other.test")
        .await
        .expect_error(403, "not known as other.test");
    ping("api.shop.test")
        .header("origin", "https://other.test")
        .await
        .expect_error(403, "cors.origins");
    let shortcut = chinook.post("/chinook/mcp/v1/tools/list_genres", json!({}));
    shortcut
        .header("origin", "https://other.test")
        .await
        .expect_error(403, "cors.origins");
}

#[tokio::test]
async fn a_401_leads_to_the_issuer_of_tokens() {
    let mut all = example();
    manifests::spec(&mut all, "Capability", "chinook")["auth"] = json!({"jwt": jwt::auth()});
    all.push(jwt::secret());
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let ping = || chinook.post(CHINOOK, message("ping", json!({})));
    let rejection = ping().await;
    let challenge = rejection.expect(401).header("www-authenticate").unwrap();
    let location = chinook.url(METADATA);
    assert!(
        challenge.ends_with(&format!(r#"resource_metadata="{location}""#)),
        "{challenge}"
    );
    let metadata = chinook.get(METADATA).await.expect(200).json();
    assert_eq!(metadata["resource"], chinook.url(CHINOOK));
    assert_eq!(metadata["authorization_servers"], json!([jwt::ISSUER]));

    let routed = chinook
        .get(METADATA)
        .header("host", "api.shop.test")
        .header("x-forwarded-proto", "https");
    assert_eq!(
        routed.await.json()["resource"],
        "https://api.shop.test/chinook/mcp/v1"
    );
    ping().bearer(&jwt::token("demo", "")).await.expect(200);
}

#[tokio::test]
async fn without_jwt_auth_there_is_no_metadata() {
    let chinook = chinook().await;
    chinook.get(METADATA).await.expect_error(404, "auth.jwt");
    assert_eq!(
        result(&chinook, CHINOOK, "ping", json!({})).await,
        json!({})
    );
}
