//! Queries of documents, with an index and without.

use caprail_tests::seed::seeded;
use caprail_tests::{Kind, eventually};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::{DOCUMENT_KINDS, Fixture, each};

const CHATS: &str = "users/ada/chats";

/// Values in their documented order, each with the number of its type.
const VALUES: [(u8, &str); 12] = [
    (0, "null"),
    (1, "false"),
    (1, "true"),
    (2, "-10"),
    (2, "-1.5"),
    (2, "2"),
    (2, "10"),
    (2, "9007199254740992"),
    (2, "9007199254740993"),
    (3, r#""B""#),
    (3, r#""aa""#),
    (3, r#""b""#),
];

fn indexes() -> Value {
    json!({"indexes": [
        {"fields": [{"field": "room"}, {"field": "a b", "order": "desc"}]},
        {"fields": [{"field": "a b"}]},
    ]})
}

fn value(at: usize) -> Value {
    serde_json::from_str(VALUES[at].1).unwrap()
}

async fn fill(fixture: &Fixture, documents: impl Iterator<Item = Value>) {
    let changes: Vec<_> = documents
        .map(|document| json!({"action": "create", "document": document}))
        .collect();
    let pushed = fixture
        .docs(
            "replication/push",
            json!({"collection": CHATS, "changes": changes}),
        )
        .await;
    assert_eq!(pushed.expect(200).json(), json!({"conflicts": []}));
}

/// The ids on all the pages of a query.
async fn all_pages(fixture: &Fixture, mut query: Value) -> Vec<Value> {
    let mut ids = Vec::new();
    loop {
        let page = fixture.docs("query/execute", query.clone()).await;
        ids.extend(each(&page, "id").as_array().unwrap().clone());
        query["startAfter"] = page.json()["next"].take();
        if query["startAfter"].is_null() {
            return ids;
        }
    }
}

fn meets(held: Option<usize>, op: &str, given: usize) -> bool {
    let comparable = held.filter(|held| VALUES[*held].0 == VALUES[given].0);
    match op {
        "==" => held == Some(given),
        "!=" => held != Some(given),
        "in" => held == Some(given) || held == Some(0),
        "exists" => held.is_some() == given.is_multiple_of(2),
        ">" => comparable.is_some_and(|held| held > given),
        ">=" => comparable.is_some_and(|held| held >= given),
        "<" => comparable.is_some_and(|held| held < given),
        _ => comparable.is_some_and(|held| held <= given),
    }
}

#[tokio::test]
async fn an_index_and_a_scan_both_give_the_documented_result() {
    for (kind, settings) in [
        (Kind::Sqlite, json!({})),
        (Kind::Sqlite, indexes()),
        (Kind::Postgres, indexes()),
    ] {
        let (fixture, mut rng) = (Fixture::chats(kind, settings).await, seeded(1));
        let held = (0..80).map(|id| {
            let at = rng
                .random_bool(0.9)
                .then(|| rng.random_range(0..VALUES.len()));
            (at, format!("d{id}"), rng.random_range(0..2))
        });
        let held: Vec<_> = held.collect();
        let documents = held.iter().map(|(at, id, room)| match at {
            Some(at) => json!({"id": id, "room": room, "a b": value(*at)}),
            None => json!({"id": id, "room": room}),
        });
        fill(&fixture, documents).await;

        for _ in 0..60 {
            let op = *["==", "!=", ">", ">=", "<", "<=", "in", "exists"]
                .choose(&mut rng)
                .unwrap();
            let (given, room) = (
                rng.random_range(0..VALUES.len()),
                rng.random_bool(0.5).then_some(1),
            );
            let operand = match op {
                "in" => json!([value(given), null]),
                "exists" => json!(given.is_multiple_of(2)),
                _ => value(given),
            };
            let mut filters = vec![json!({"field": "a b", "op": op, "value": operand})];
            filters.extend(room.map(|room| json!({"field": "room", "op": "==", "value": room})));
            let direction = *[None, Some("asc"), Some("desc")].choose(&mut rng).unwrap();
            let order =
                Vec::from_iter(direction.map(|way| json!({"field": "a b", "direction": way})));

            let found = held.iter().filter(|(at, _, its)| {
                meets(*at, op, given) && room.is_none_or(|room| room == *its)
            });
            let mut expected: Vec<_> = found.collect();
            expected.sort_by(|a, b| match direction {
                None => a.1.cmp(&b.1),
                Some("asc") => a.cmp(b),
                Some(_) => b.0.cmp(&a.0).then(a.1.cmp(&b.1)),
            });
            let expected: Vec<_> = expected.iter().map(|(_, id, _)| json!(id)).collect();
            let query =
                json!({"collection": CHATS, "filters": filters, "orderBy": order, "limit": 9});
            assert_eq!(
                all_pages(&fixture, query.clone()).await,
                expected,
                "{kind:?}: {query}"
            );
        }
    }
}

#[tokio::test]
async fn past_500_documents_a_query_needs_an_index_and_a_new_one_covers_the_old_documents() {
    for kind in DOCUMENT_KINDS {
        let mut fixture = Fixture::chats(kind, json!({})).await;
        let oldest = json!({"collection": CHATS, "orderBy": [{"field": "age", "direction": "desc"}], "limit": 2});
        fill(
            &fixture,
            (0..500).map(|age| json!({"id": format!("d{age}"), "age": age})),
        )
        .await;
        assert_eq!(
            each(&fixture.docs("query/execute", oldest.clone()).await, "age"),
            json!([499, 498])
        );
        fill(&fixture, [json!({"id": "last", "age": 500})].into_iter()).await;
        let refused = fixture.docs("query/execute", oldest.clone()).await;
        assert_eq!(
            refused.expect_error(503, "declare an index").json()["code"],
            "IndexNotReady"
        );
        assert_eq!(
            all_pages(&fixture, json!({"collection": CHATS}))
                .await
                .len(),
            501
        );

        let index = json!([{"fields": [{"field": "age", "order": "desc"}]}]);
        fixture
            .edit("Action", "chats", |spec| {
                spec["documents"]["indexes"] = index
            })
            .await;
        let served = async || fixture.docs("query/execute", oldest.clone()).await.status == 200;
        eventually("the index is ready", served).await;
        assert_eq!(
            each(&fixture.docs("query/execute", oldest.clone()).await, "age"),
            json!([500, 499])
        );
        if kind == Kind::Postgres {
            let scans = "SELECT idx_scan > 0 FROM pg_stat_user_indexes WHERE indexrelname LIKE 'caprail_index_v1_age%'";
            fixture.database.run("ANALYZE").await;
            let used = async || served().await && fixture.database.rows(scans).await == ["t"];
            eventually("the database has used the index", used).await;
        }
    }
}

#[tokio::test]
async fn tombstones_show_on_request_and_a_cursor_keeps_to_its_query_and_version() {
    let fixture = Fixture::chats(Kind::Sqlite, json!({})).await;
    fill(
        &fixture,
        ["a", "b", "c"].map(|id| json!({"id": id})).into_iter(),
    )
    .await;
    fixture
        .docs("document/delete", json!({"path": format!("{CHATS}/b")}))
        .await
        .expect(204);
    assert_eq!(
        all_pages(&fixture, json!({"collection": CHATS})).await,
        ["a", "c"]
    );
    assert_eq!(
        all_pages(&fixture, json!({"collection": CHATS, "showDeleted": true})).await,
        ["a", "b", "c"]
    );

    let next = fixture
        .docs("query/execute", json!({"collection": CHATS, "limit": 1}))
        .await
        .json()["next"]
        .take();
    let other = json!({"collection": CHATS, "showDeleted": true, "startAfter": next});
    fixture
        .docs("query/execute", other)
        .await
        .expect_error(400, "of this query");
    let later =
        json!({"collection": CHATS, "startAfter": next.as_str().unwrap().replacen('A', "B", 1)});
    let refused = fixture.docs("query/execute", later).await;
    assert_eq!(
        refused.expect_error(503, "another version").json()["code"],
        "IndexNotReady"
    );
}
