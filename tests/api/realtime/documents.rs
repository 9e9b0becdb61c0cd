//! Single documents, and watches of their collections.

use caprail_tests::manifests::{self, resource};
use caprail_tests::{Database, Kind, Server, Subscriber};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{DOCUMENT_KINDS, Fixture, manifests_of};

const PATH: &str = "users/ada/chats/one";

fn version_is(version: i64) -> Value {
    json!([{"field": "version", "op": "==", "value": version}])
}

#[tokio::test]
async fn a_document_has_a_version_for_each_write_and_a_tombstone_at_the_end() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let write = async |route: &str, data| {
            fixture
                .docs(
                    &format!("document/{route}"),
                    json!({"path": PATH, "data": data}),
                )
                .await
        };
        let created = write("create", json!({"a": 1, "b": {"c": [2]}, "version": 99}))
            .await
            .expect(201)
            .json();
        let at = &created["createdAt"];
        let expected = json!({
            "id": "one", "collection": "users/ada/chats", "version": 1,
            "createdAt": at, "updatedAt": at, "deleted": false, "a": 1, "b": {"c": [2]},
        });
        assert_eq!(created, expected);
        assert!((chrono::Utc::now().timestamp_millis() - at.as_i64().unwrap()).abs() < 600_000);
        assert_eq!(
            write("create", json!({})).await.expect(409).json()["code"],
            "CONFLICT"
        );

        let patched = write("patch", json!({"a": null, "d": true}))
            .await
            .expect(200)
            .json();
        let fields = ["version", "a", "b", "d"].map(|name| patched[name].clone());
        assert_eq!(json!(fields), json!([2, null, {"c": [2]}, true]));
        let replaced = write("replace", json!({"e": 1})).await.expect(200).json();
        assert_eq!(
            (
                &replaced["version"],
                replaced.get("b"),
                &replaced["createdAt"]
            ),
            (&json!(3), None, at)
        );
        assert_eq!(
            fixture
                .docs("document/get", json!({"path": PATH}))
                .await
                .json(),
            replaced
        );

        let delete = |version| {
            fixture.docs(
                "document/delete",
                json!({"path": PATH, "ifMatch": version_is(version)}),
            )
        };
        delete(2).await.expect_error(412, "field 'version'");
        delete(3).await.expect(204);
        delete(4)
            .await
            .expect_error(404, "no document users/ada/chats/one");
        fixture
            .docs("document/get", json!({"path": PATH}))
            .await
            .expect(404);
        write("patch", json!({})).await.expect(404);
        assert_eq!(
            write("replace", json!({})).await.expect(201).json()["version"],
            5
        );
    }
}

#[tokio::test]
async fn data_comes_back_with_every_digit_and_character() {
    let data = r#""big":9007199254740993,"exact":0.10,"it's \"a.b\"":"\u0000𝄞\\","":[]"#;
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let mut watch = Subscriber::open(fixture.server.post(
            "/t/docs/v1/watch",
            json!({"collection": "users/o'hara/chats"}),
        ))
        .await;
        let body = format!(r#"{{"path": "users/o'hara/chats", "data": {{{data}}}}}"#);
        let created = fixture
            .server
            .call("POST", "/t/docs/v1/document/create")
            .json_text(&body)
            .await;
        let path = format!(
            "users/o'hara/chats/{}",
            created.expect(201).json()["id"].as_str().unwrap()
        );
        let read = fixture.docs("document/get", json!({"path": path})).await;
        assert!(read.text.ends_with(&format!("{data}}}")), "{}", read.text);
        assert_eq!(watch.next_json().await["document"], read.json());
    }
}

#[tokio::test]
async fn of_fifty_racing_compare_and_swaps_exactly_one_wins() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let servers = [&fixture.server, &fixture.replica().await];
        let race = async |route: &str, condition: Value| {
            let racers = (0..50).map(|racer| {
                let body = json!({"path": PATH, "data": {"racer": racer}, "ifMatch": condition});
                servers[racer % 2]
                    .post(&format!("/t/docs/v1/document/{route}"), body)
                    .into_future()
            });
            join_all(racers)
                .await
                .into_iter()
                .partition::<Vec<_>, _>(|response| response.status < 300)
        };
        for (route, condition, lost, version) in [
            ("create", json!([]), 409, 1),
            ("patch", version_is(1), 412, 2),
        ] {
            let (winners, losers) = race(route, condition).await;
            assert_eq!(winners.len(), 1, "{kind:?} {route}");
            for loser in losers {
                loser.expect(lost);
            }
            let stored = fixture
                .docs("document/get", json!({"path": PATH}))
                .await
                .json();
            assert_eq!(
                (&stored, &stored["version"]),
                (&winners[0].json(), &json!(version))
            );
        }
    }
}

#[tokio::test]
async fn a_watch_follows_its_filters_and_resumes_on_another_replica() {
    for kind in DOCUMENT_KINDS {
        let fixture = Fixture::chats(kind, json!({})).await;
        let mut asked = json!({"collection": "users/ada/chats", "filters": [{"field": "n", "op": ">", "value": 1}]});
        let call = fixture.server.post("/t/docs/v1/watch", asked.clone());
        let mut watch = Subscriber::open(call.header("accept-encoding", "gzip")).await;
        for (path, n) in [
            ("users/bob/chats/one", 5),
            (PATH, 1),
            (PATH, 2),
            (PATH, 3),
            (PATH, 0),
            (PATH, 4),
        ] {
            fixture
                .docs("document/replace", json!({"path": path, "data": {"n": n}}))
                .await;
        }
        fixture
            .docs("document/delete", json!({"path": PATH}))
            .await
            .expect(204);
        let first = watch.next_json().await;
        assert_eq!(
            (&first["type"], &first["document"]["n"]),
            (&json!("create"), &json!(2))
        );

        asked["startAfter"] = first["position"].clone();
        let other = fixture.replica().await;
        for mut watch in [
            watch,
            Subscriber::open(other.post("/t/docs/v1/watch", asked)).await,
        ] {
            for expected in [
                ("update", 3, false),
                ("delete", 4, false),
                ("create", 5, false),
                ("delete", 6, true),
            ] {
                let event = watch.next_json().await;
                let (version, deleted) =
                    (&event["document"]["version"], &event["document"]["deleted"]);
                assert_eq!(
                    json!([event["type"], version, deleted]),
                    json!(expected),
                    "{kind:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_bad_request_is_refused_with_its_cause_and_changes_nothing() {
    let mut fixture = Fixture::chats(Kind::Sqlite, json!({})).await;
    let filtered = |filter| json!({"collection": "users/ada/chats", "filters": [filter]});
    let long = format!("users/ada/chats/{}", "x".repeat(300));
    for (route, body, status, cause) in [
        (
            "document/get",
            json!({"path": "users/ada/chats"}),
            400,
            "path of a collection",
        ),
        (
            "document/get",
            json!({"path": "rooms/a"}),
            404,
            "users/{uid}/chats",
        ),
        (
            "document/get",
            json!({"path": "users//chats/a"}),
            404,
            "no collection",
        ),
        (
            "document/gets",
            json!({}),
            404,
            "did you mean 'document/get'",
        ),
        (
            "document/create",
            json!({"path": PATH, "data": []}),
            400,
            "data must be a JSON object",
        ),
        (
            "document/create",
            json!({"path": PATH, "data": {"id": "two"}}),
            400,
            "the data has the id",
        ),
        (
            "document/create",
            json!({"path": long, "data": {}}),
            400,
            "1 to 256 bytes",
        ),
        (
            "document/replace",
            json!({"path": PATH, "data": {}, "ifMach": []}),
            400,
            "did you mean 'ifMatch'",
        ),
        (
            "document/replace",
            json!({"path": PATH, "data": {}, "ifMatch": version_is(0)}),
            412,
            "no such document",
        ),
        (
            "query/execute",
            filtered(json!({"field": "a", "op": "=="})),
            400,
            "needs a value",
        ),
        (
            "query/execute",
            filtered(json!({"field": "a", "op": "~", "value": 1})),
            400,
            "none of the ops",
        ),
        (
            "query/execute",
            json!({"collection": "users/ada/chats", "limit": 1001}),
            400,
            "exceeds maximum 1000",
        ),
        (
            "replication/pull",
            json!({"collection": "users/ada/chats", "checkpoint": "7"}),
            400,
            "not a checkpoint",
        ),
    ] {
        fixture.docs(route, body).await.expect_error(status, cause);
    }
    fixture
        .edit("Package", "all", |spec| spec["allowWrites"] = json!(false))
        .await;
    fixture
        .docs("document/create", json!({"path": PATH, "data": {}}))
        .await
        .expect_error(403, "write to chats");
    let all = fixture
        .docs("replication/pull", json!({"collection": "users/ada/chats"}))
        .await;
    assert_eq!(all.json()["documents"], json!([]));
}

#[tokio::test]
async fn an_invalid_declaration_is_reported_as_an_error() {
    let database = Database::new(Kind::Sqlite).await;
    let mut all = manifests_of(&database, json!([]));
    for (name, pattern) in [
        ("a", "users/{uid}/chats"),
        ("b", "users/root/chats"),
        ("c", "users/{uid}"),
        ("d", "a/{b/c"),
    ] {
        let spec = json!({"capability": "t", "documents": {"source": "main", "pattern": pattern}});
        all.push(resource("Action", name, spec));
    }
    let server = Server::start(&manifests::join(&all)).await;
    let status = server.admin("/status").await.text;
    for cause in [
        "Action a also matches",
        "names a document",
        "neither a name nor",
    ] {
        assert!(status.contains(cause), "no '{cause}' in {status}");
    }
}

#[tokio::test]
async fn a_get_obeys_if_match() {
    let fixture = Fixture::chats(Kind::Sqlite, json!({})).await;
    let path = "users/u/chats/a";
    fixture
        .docs("document/create", json!({"path": path, "data": {}}))
        .await
        .expect(201);
    for (version, status) in [(1, 200), (2, 412)] {
        let condition = json!({"field": "version", "op": "==", "value": version});
        let body = json!({"path": path, "ifMatch": [condition]});
        fixture.docs("document/get", body).await.expect(status);
    }
}
