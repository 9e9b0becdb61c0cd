//! Nothing that one tenant gets from streams or documents depends on what another does.
//!
//! On two servers acme does the same, while the other tenants do different things to the same keys and paths.

use caprail_tests::manifests::resource;
use caprail_tests::seed::seeded;
use caprail_tests::{Database, Kind, Socket, Subscriber, jwt};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::{DOCUMENT_KINDS, Fixture, manifests_of, notes};

/// Two of them differ from acme only in ways that a database's collation may ignore.
const OTHERS: [&str; 4] = ["globex", "ACME", "acme ", "o'hara"];
const STEPS: usize = 60;
/// The last one is evaluated by the database.
const QUERIES: [&str; 3] = [
    "snapshot=true",
    "filter[stars][gte]=2",
    "filter[body][like]=1",
];

/// A write to one of a few ids. Keys are unique across tenants, so the others' are set apart by `offset`.
fn row_write(rng: &mut StdRng, tenant: &str, offset: i64) -> String {
    let (id, stars) = (offset + rng.random_range(1..6), rng.random_range(0..4));
    let (tenant, delete) = (
        tenant.replace('\'', "''"),
        format!("DELETE FROM note WHERE id = {id};"),
    );
    match rng.random_range(0..4) {
        0 => delete,
        1 => format!("UPDATE note SET stars = {stars}, body = 'b{stars}' WHERE id = {id};"),
        _ => format!(
            "{delete} INSERT INTO note VALUES ({id}, '{tenant}', 'b{stars}', {stars}, NULL);"
        ),
    }
}

/// All that acme's subscribers see, live and from the log, while the others act by `seed`.
async fn stream_events(kind: Kind, seed: u64) -> Vec<String> {
    let fixture = Fixture::notes(kind, |_| {}).await;
    let (mut own, mut others) = (seeded(0), seeded(seed));
    let mut writes = |steps| -> String {
        let step = |_| {
            let other = OTHERS.choose(&mut others).unwrap();
            row_write(&mut others, other, 100) + &row_write(&mut own, "acme", 0)
        };
        (0..steps).map(step).collect()
    };
    fixture.database.run(&writes(10)).await;
    let open = async |tenant: &str, query: &str| {
        let call = fixture.server.get(&format!("/t/stream/v1/notes?{query}"));
        Subscriber::open(call.bearer(&jwt::token(tenant, ""))).await
    };
    let (mut streams, mut bystanders) = (Vec::new(), Vec::new());
    for query in QUERIES {
        bystanders.push(open(OTHERS[1], query).await);
        streams.push(open("acme", query).await);
    }
    streams[1].block().await;
    let end = "INSERT INTO note VALUES (99, 'acme', 'b1', 3, NULL);";
    fixture.database.run(&(writes(STEPS) + end)).await;
    streams.push(open("acme", &format!("after={}", streams[1].last_id)).await);

    let mut seen = Vec::new();
    for mut stream in streams {
        loop {
            let sent = stream.next().await;
            seen.push(format!("{} {}", sent.event, sent.data));
            if sent.json()["id"] == 99 {
                break;
            }
        }
    }
    seen
}

#[tokio::test]
async fn streams_are_independent() {
    for kind in Kind::ALL {
        let (one, other) = tokio::join!(stream_events(kind, 1), stream_events(kind, 2));
        assert!(one.len() > STEPS, "{one:?}");
        assert_eq!(one, other, "{kind:?}");
    }
}

#[tokio::test]
async fn a_row_whose_tenant_changes_leaves_one_tenant_and_reaches_the_other() {
    for kind in Kind::ALL {
        let fixture = Fixture::notes(kind, |_| {}).await;
        fixture.insert(1, 1).await;
        let mut old_owner = fixture.subscribe("").await;
        let bearer = format!("Bearer {}", jwt::token("o'hara", ""));
        let mut new_owner = Socket::connect(
            &fixture.server.url("/t/ws/v1"),
            &[("authorization", &bearer)],
        )
        .await
        .unwrap();
        new_owner.send(json!({"id": 1, "type": "subscribe", "payload": {"action": "notes", "options": {"snapshot": true}}})).await;
        assert_eq!(new_owner.next().await["type"], "ready");
        fixture
            .database
            .run("UPDATE note SET tenant = 'o''hara', stars = 2")
            .await;
        old_owner.expect(&[r#"delete {"id":1}"#]).await;
        let frame = new_owner.next().await;
        assert_eq!(
            (&frame["type"], &frame["payload"]["row"]["stars"]),
            (&json!("create"), &json!(2))
        );
    }
}

#[tokio::test]
async fn a_tenant_with_a_database_of_its_own_has_its_log_and_documents_there() {
    let (shared, own) = (
        Database::with(Kind::Sqlite, super::NOTES).await,
        Database::with(Kind::Sqlite, super::NOTES).await,
    );
    let mut all = manifests_of(&shared, json!([notes()]));
    all[0]["spec"]["sources"][0]["tenants"] = json!([{"tenant": "demo", "path": own.url}]);
    all.push(resource(
        "Action",
        "memos",
        json!({"capability": "t", "documents": {"source": "main", "pattern": "memos"}}),
    ));
    let fixture = Fixture::start(shared, all).await;
    let mut stream = fixture.subscribe("fields=id").await;
    fixture.insert(1, 1).await;
    own.run("INSERT INTO note (id, tenant) VALUES (2, 'demo')")
        .await;
    stream.expect(&[r#"create {"id":2}"#]).await;
    fixture
        .docs("document/create", json!({"path": "memos/a", "data": {}}))
        .await
        .expect(201);
    let count = "SELECT count(*) FROM caprail_collections_v1 WHERE collection = 'memos'";
    assert_eq!(
        [fixture.database.rows(count).await, own.rows(count).await],
        [["0"], ["1"]]
    );
}

fn document_request(rng: &mut StdRng) -> (&'static str, Value) {
    let (id, n) = (rng.random_range(0..5).to_string(), rng.random_range(0..4));
    let (collection, path) = ("users/ada/chats", format!("users/ada/chats/{id}"));
    let filters = json!([{"field": "n", "op": ">=", "value": n}]);
    let change = json!({"action": "update", "document": {"id": id, "n": n}, "baseVersion": n});
    match rng.random_range(0..8) {
        0 => ("document/get", json!({"path": path})),
        1 => ("document/create", json!({"path": path, "data": {"n": n}})),
        2 => ("document/replace", json!({"path": path, "data": {"n": n}})),
        3 => (
            "document/patch",
            json!({"path": path, "data": {"m": n}, "ifMatch": filters}),
        ),
        4 => ("document/delete", json!({"path": path})),
        5 => (
            "query/execute",
            json!({"collection": collection, "filters": filters, "showDeleted": n == 0}),
        ),
        6 => ("replication/pull", json!({"collection": collection})),
        _ => (
            "replication/push",
            json!({"collection": collection, "changes": [change]}),
        ),
    }
}

/// Without what depends on the clock or on the database.
fn normalized(mut json: Value) -> Value {
    match &mut json {
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| *item = normalized(item.take())),
        Value::Object(members) => {
            members.retain(|name, _| {
                !["createdAt", "updatedAt", "checkpoint", "position"].contains(&name.as_str())
            });
            members
                .values_mut()
                .for_each(|member| *member = normalized(member.take()));
        }
        _ => {}
    }
    json
}

/// Acme's responses and the events of its watch, while the others act by `seed`.
async fn document_responses(kind: Kind, seed: u64) -> Vec<Value> {
    let fixture = Fixture::chats(kind, json!({"indexes": [{"fields": [{"field": "n"}]}]})).await;
    let send = |tenant: &str, (route, body): (&str, Value)| {
        fixture
            .server
            .post(&format!("/t/docs/v1/{route}"), body)
            .bearer(&jwt::token(tenant, ""))
    };
    let mut watch = Subscriber::open(send(
        "acme",
        ("watch", json!({"collection": "users/ada/chats"})),
    ))
    .await;
    let (mut own, mut others) = (seeded(0), seeded(seed));
    let mut seen = Vec::new();
    for _ in 0..2 * STEPS {
        send(
            OTHERS.choose(&mut others).unwrap(),
            document_request(&mut others),
        )
        .await;
        let response = send("acme", document_request(&mut own)).await;
        assert!(response.status < 500, "{}", response.text);
        seen.push(json!([
            response.status,
            normalized(serde_json::from_str(&response.text).unwrap_or_default())
        ]));
    }
    send(
        "acme",
        (
            "document/create",
            json!({"path": "users/ada/chats/end", "data": {}}),
        ),
    )
    .await
    .expect(201);
    while seen.last().unwrap()["document"]["id"] != "end" {
        seen.push(normalized(watch.next_json().await));
    }
    seen
}

#[tokio::test]
async fn documents_are_independent() {
    for kind in DOCUMENT_KINDS {
        let (one, other) = tokio::join!(document_responses(kind, 1), document_responses(kind, 2));
        assert!(one.len() > 2 * STEPS + 10, "{one:?}");
        assert_eq!(one, other, "{kind:?}");
    }
}
