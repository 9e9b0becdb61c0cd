//! The HTTP that every protocol shares, seen through REST.

use caprail_tests::{Kind, manifests};
use serde_json::json;

use super::{Fixture, at};

const PAGE: &str = "https://app.example.com";

async fn notes(edit: impl FnOnce(&mut Vec<serde_json::Value>)) -> Fixture {
    let script = "
        CREATE TABLE notes (id INTEGER PRIMARY KEY, text TEXT);
        INSERT INTO notes VALUES (1, 'short'), (2, hex(zeroblob(5000)));";
    Fixture::edited(Kind::Sqlite, script, json!([{"name": "notes"}]), edit).await
}

#[tokio::test]
async fn an_error_is_problem_details_that_list_every_violation() {
    let fixture = notes(|all| {
        manifests::spec(all, "Action", "notes")["restrictions"] = json!({"maxTop": 500});
    })
    .await;
    let response = fixture.get(&at("notes?limit=1000")).await;
    let detail = "Top value 1000 exceeds maximum 500";
    let expected = json!({
        "type": "urn:caprail:problem:restriction",
        "title": "Capability violation",
        "status": 400,
        "detail": detail,
        "instance": "/t/rest/v1/notes",
        "violations": [detail],
        "success": false,
        "error": {"type": "BAD_REQUEST", "message": detail},
    });
    assert_eq!(response.json(), expected);
    assert_eq!(
        response.header("content-type"),
        Some("application/problem+json")
    );
    for (path, cause) in [
        ("/t/rest", "every route starts with"),
        ("/u/rest/v1", "no capability 'u'"),
        ("/t/rset/v1", "did you mean 'rest'?"),
        ("/t/rest/v9", "v9"),
    ] {
        fixture.get(path).await.expect_error(404, cause);
    }
}

#[tokio::test]
async fn a_wrong_credential_is_challenged_and_never_anonymous() {
    let fixture = notes(|_| {}).await;
    for (name, value) in [
        ("authorization", "Bearer no"),
        ("authorization", "Token"),
        ("x-api-key", ""),
    ] {
        let response = fixture.get(&at("notes")).header(name, value).await;
        let challenge = response
            .expect_error(401, "UNAUTHORIZED")
            .header("www-authenticate");
        assert_eq!(challenge, Some("Bearer realm=\"t\""));
    }
}

#[tokio::test]
async fn sizes_past_their_limits_are_refused_by_name() {
    let fixture = notes(|_| {}).await;
    let long = fixture
        .get(&at("notes"))
        .query("q", &"a".repeat(16 << 10))
        .await;
    long.expect_error(413, "limit of 16 KiB");
    let note = json!({"text": "a".repeat(1 << 20)});
    fixture
        .post(&at("notes"), note.clone())
        .await
        .expect_error(413, "limit of 1 MiB");
    fixture
        .patch(&at("notes/1"), note.clone())
        .await
        .expect_error(413, "limit of 1 MiB");
    fixture
        .post(&at("notes?fields=id"), json!([note, note]))
        .await
        .expect(201);
    fixture
        .post(&at("notes"), json!(vec![note; 10]))
        .await
        .expect_error(413, "limit of 10 MiB");
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    fixture
        .call("POST", &at("notes"))
        .json_text(&deep)
        .await
        .expect_error(400, "limit of 32");
    let ids = |count| vec!["1"; count].join(",");
    fixture
        .get(&at("notes"))
        .query("filter[id][in]", &ids(1000))
        .await
        .expect(200);
    fixture
        .get(&at("notes"))
        .query("filter[id][in]", &ids(1001))
        .await
        .expect_error(400, "limit of 1000");
}

#[tokio::test]
async fn only_a_large_response_is_compressed_and_only_on_request() {
    let fixture = notes(|_| {}).await;
    let gzip = |path| fixture.get(&at(path)).header("accept-encoding", "gzip");
    let large = gzip("notes/2").open().await;
    assert_eq!(large.headers()["content-encoding"], "gzip");
    let body = large.bytes().await.unwrap();
    assert!(body.starts_with(&[0x1f, 0x8b]) && body.len() < 1000);
    assert_eq!(gzip("notes/1").await.header("content-encoding"), None);
    assert_eq!(
        fixture.get(&at("notes/2")).await.header("content-encoding"),
        None
    );
}

#[tokio::test]
async fn a_web_page_gets_in_only_if_its_origin_is_listed() {
    let closed = notes(|_| {}).await;
    let open = notes(|all| {
        manifests::spec(all, "Capability", "t")["cors"] = json!({"origins": [PAGE]});
    })
    .await;
    for (fixture, origin, allowed) in [
        (&open, PAGE, Some(PAGE)),
        (&open, "https://app.example.com.other.example", None),
        (&closed, PAGE, None),
    ] {
        let preflight = fixture
            .call("OPTIONS", &at("notes/1"))
            .header("origin", origin)
            .header("access-control-request-method", "PATCH")
            .header("access-control-request-headers", "x-api-key, if-match")
            .await;
        assert_eq!(
            preflight.expect(204).header("access-control-allow-origin"),
            allowed
        );
        let headers = allowed.map(|_| "x-api-key, if-match");
        assert_eq!(preflight.header("access-control-allow-headers"), headers);
        let rejection = fixture.get(&at("notes/9")).header("origin", origin).await;
        assert_eq!(
            rejection.expect(404).header("access-control-allow-origin"),
            allowed
        );
    }
}

#[tokio::test]
async fn a_form_on_a_web_page_cannot_write_but_curl_needs_no_media_type() {
    let fixture = notes(|_| {}).await;
    let post = || {
        fixture
            .call("POST", &at("notes"))
            .header("content-type", "text/plain")
            .body("{}")
    };
    post()
        .header("origin", PAGE)
        .await
        .expect_error(400, "Content-Type: application/json");
    post().await.expect(201);
    assert_eq!(
        fixture.database.rows("SELECT count(*) FROM notes").await,
        ["3"]
    );
}

#[tokio::test]
async fn a_response_has_its_request_id_and_stays_out_of_shared_caches() {
    let fixture = notes(|_| {}).await;
    let with_id = |id| fixture.get(&at("notes/1")).header("x-request-id", id);
    let response = with_id("from-a-proxy").await;
    assert_eq!(response.header("x-request-id"), Some("from-a-proxy"));
    assert_eq!(response.header("cache-control"), Some("private, no-cache"));
    assert_eq!(
        with_id("not \"safe\"")
            .await
            .header("x-request-id")
            .unwrap()
            .len(),
        16
    );
}

#[tokio::test]
async fn a_caller_that_is_still_sending_gets_to_read_its_error() {
    let fixture = notes(|_| {}).await;
    let post = fixture
        .call("POST", &at("notes"))
        .body(vec![b' '; 30 << 20]);
    post.bearer("wrong").await.expect_error(401, "UNAUTHORIZED");
}
