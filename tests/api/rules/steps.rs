//! What the caller's identity decides in steps, documents and executions.

use caprail_tests::manifests::{self, WRITES, resource, spec};
use caprail_tests::{Database, Kind, Server, Subscriber, eventually, jwt};
use serde_json::{Value, json};

use crate::functions::modules;

const SCRIPT: &str = "
    CREATE TABLE post (id INTEGER PRIMARY KEY, body TEXT, author TEXT, editor TEXT, team INTEGER, score INTEGER);
    CREATE TABLE reply (id INTEGER PRIMARY KEY, post INTEGER REFERENCES post, author TEXT NOT NULL);";
const POSTS: &str = "/t/rest/v1/posts";
const ECHOES: &str = "/t/rest/v1/echo/executions";

fn token_with(subject: &str, name: &str, claim: Value) -> String {
    let mut claims = jwt::claims("demo", "");
    claims["sub"] = subject.into();
    claims[name] = claim;
    jwt::sign(&claims, jwt::SECRET)
}

fn token(subject: &str) -> String {
    token_with(subject, "unused", Value::Null)
}

fn action(name: &str, mut spec: Value) -> Value {
    spec["capability"] = "t".into();
    resource("Action", name, spec)
}

fn capability(database: &Database, mut fields: Value) -> Vec<Value> {
    fields["sources"] = json!([database.source("main")]);
    fields["auth"] = json!({"jwt": jwt::auth()});
    let mut all = manifests::open(fields, WRITES);
    spec(&mut all, "Package", "all")["protocols"] = json!(["rest", "docs"]);
    all.push(jwt::secret());
    all
}

/// `posts` has the steps, and may call `f`. A reply's read-only author is always set.
async fn posts(pre: Value, f: Value, rules: Value) -> (Server, Database) {
    let database = Database::with(Kind::Sqlite, SCRIPT).await;
    let entities = json!([
        {
            "name": "posts", "source": "main", "table": "post", "rules": rules,
            "fields": [{"name": "score", "readOnly": true}],
            "relations": [{"name": "replies", "entity": "replies", "join": {"id": "post"}}],
        },
        {
            "name": "replies", "source": "main", "table": "reply",
            "fields": [{"name": "author", "readOnly": true}],
        },
    ]);
    let mut all = capability(&database, json!({"entities": entities}));
    spec(&mut all, "Action", "posts")["pipeline"] = json!({"pre": pre});
    spec(&mut all, "Action", "replies")["pipeline"] = json!({
        "pre": [{"set": {"by": {"from": "caller.subject"}}}],
        "post": [{"rename": {"author": "by"}}],
    });
    all.push(action("f", f));
    // The key is bare, as people write it.
    let text = manifests::join(&all).replace("\"on\":", "on:");
    (Server::start(&text).await, database)
}

#[tokio::test]
async fn a_field_that_is_set_on_one_operation_is_kept_on_the_other() {
    let pre = json!([
        {"set": {
            "author": {"from": "caller.subject", "on": ["create"]},
            "editor": {"from": "caller.subject", "on": ["update"]},
        }},
        {"validate": {"schema": {"required": ["author", "body"]}}},
    ]);
    let (server, database) = posts(pre, modules::echo(), Value::Null).await;
    let stored = async || {
        let query = "SELECT body || ' ' || author || ' ' || coalesce(editor, '-') FROM post";
        database.rows(query).await
    };
    let forged = json!({"body": "a", "author": "eve", "editor": "eve"});
    let created = server.post(POSTS, forged.clone()).bearer(&token("ada"));
    let row = created.await.expect(201).data();
    assert_eq!(stored().await, ["a ada -"]);
    for (method, body, expected) in [
        ("PUT", row, "a ada bob"),
        ("PUT", json!({"body": "b"}), "b ada bob"),
        ("PATCH", forged, "a ada bob"),
    ] {
        let call = server.call(method, &format!("{POSTS}/1")).json(body);
        call.bearer(&token("bob")).await.expect(200);
        assert_eq!(stored().await, [expected]);
    }
    let empty = server.put(&format!("{POSTS}/1"), json!({})).await;
    empty.expect_error(422, "body");
}

#[tokio::test]
async fn a_claim_is_stored_and_a_missing_or_mistyped_one_refuses_the_write() {
    let pre = json!([{"set": {"team": {"from": "caller.claims.org.team", "on": ["create"]}}}]);
    let (server, database) = posts(pre, modules::echo(), Value::Null).await;
    let create = |team: Value| {
        let token = token_with("ada", "org", json!({"team": team}));
        server.post(POSTS, json!({"team": 1})).bearer(&token)
    };
    create(json!(7)).await.expect(201);
    create(Value::Null).await.expect_error(403, "'org.team'");
    for mistyped in [json!("7"), json!(7.5), json!([7]), json!(true)] {
        create(mistyped).await.expect_error(403, "must be of type");
    }
    server.post(POSTS, json!({})).await.expect(403);
    let without_claim = server.patch(&format!("{POSTS}/1"), json!({"body": "b"}));
    without_claim.await.expect(200);
    assert_eq!(database.rows("SELECT team FROM post").await, ["7"]);
}

#[tokio::test]
async fn steps_write_what_the_caller_may_not_and_see_no_mark() {
    let pre = json!([
        {"function": "f"},
        {"set": {"author": {"from": "caller.subject"}}},
        {"validate": {"schema": {"maxProperties": 5}}},
    ]);
    let rules = json!([{"operations": ["read", "create", "update"], "fields": ["body"]}]);
    let f = modules::returning(json!({"body": "a", "score": 5, "team": 3}));
    let (server, database) = posts(pre, f, rules).await;
    let create = |body: Value| server.post(POSTS, body).bearer(&token("ada"));
    let nested = json!({"body": "a", "replies": [{}]});
    create(nested).await.expect(201);
    let query = "SELECT p.author || score || team || r.author FROM post p, reply r";
    assert_eq!(database.rows(query).await, ["ada53ada"]);
    // A field that was sent is the caller's, whether or not the function changes it.
    create(json!({"team": "3"})).await.expect(403);
    create(json!({"team": 4})).await.expect(403);
    create(json!({"score": 5})).await.expect_error(422, "score");
}

#[tokio::test]
async fn a_read_only_field_does_not_pass_through_a_function() {
    let pre = json!([{"function": "f"}]);
    let (server, database) = posts(pre, modules::logging(), Value::Null).await;
    database.run("INSERT INTO post (score) VALUES (4)").await;
    let put = |body: Value| server.put(&format!("{POSTS}/1"), body);
    put(json!({"score": 90210}))
        .await
        .expect_error(422, "score");
    put(json!({"score": 4})).await.expect(200);
    put(json!({"body": "last"})).await.expect(200);
    assert_eq!(database.rows("SELECT score FROM post").await, ["4"]);
    server.wait_for_log("last").await;
    assert!(!server.log().contains("score"), "{}", server.log());
}

#[tokio::test]
async fn a_caller_reaches_only_the_collections_with_its_own_values() {
    let database = Database::new(Kind::Sqlite).await;
    let mut all = capability(&database, json!({}));
    let documents = json!({
        "source": "main",
        "pattern": "teams/{team}/users/{uid}/notes",
        "bind": {"uid": {"from": "caller.subject"}, "team": {"from": "caller.claims.team"}},
    });
    all.push(action("notes", json!({"documents": documents})));
    let server = Server::start(&manifests::join(&all)).await;
    let collection = "teams/7/users/ada/notes";
    let path = format!("{collection}/one");
    let change = json!({"action": "create", "document": {"id": "two"}});
    let requests = [
        ("document/create", json!({"path": path, "data": {}})),
        ("document/replace", json!({"path": path, "data": {}})),
        ("document/patch", json!({"path": path, "data": {"a": 1}})),
        ("document/get", json!({"path": path})),
        ("query/execute", json!({"collection": collection})),
        ("replication/pull", json!({"collection": collection})),
        (
            "replication/push",
            json!({"collection": collection, "changes": [change]}),
        ),
        ("document/delete", json!({"path": path})),
        ("watch", json!({"collection": collection})),
    ];
    let others = [
        token_with("bob", "team", json!(7)),
        token_with("ADA", "team", json!(7)),
        token_with("ada/notes", "team", json!(7)),
        token_with("ada", "team", json!(8)),
        token_with("ada", "team", json!([7])),
        token("ada"),
    ];
    let ada = token_with("ada", "team", json!(7));
    for (route, body) in requests {
        let call = || server.post(&format!("/t/docs/v1/{route}"), body.clone());
        for other in &others {
            let refused = call().bearer(other).await;
            refused.expect_error(403, "must be this caller's own");
        }
        call().await.expect(403);
        let status = call().bearer(&ada).open().await.status();
        assert!(status.is_success(), "{route}: {status}");
    }
}

#[tokio::test]
async fn an_open_watch_ends_when_a_binding_is_added() {
    let database = Database::new(Kind::Sqlite).await;
    let mut all = capability(&database, json!({}));
    let documents = json!({"source": "main", "pattern": "users/{uid}/notes"});
    all.push(action("notes", json!({"documents": documents})));
    let server = Server::start(&manifests::join(&all)).await;
    let watch = server.post("/t/docs/v1/watch", json!({"collection": "users/ada/notes"}));
    let mut watch = Subscriber::open(watch.bearer(&token("bob"))).await;
    spec(&mut all, "Action", "notes")["documents"]["bind"] =
        json!({"uid": {"from": "caller.subject"}});
    server.rewrite(&manifests::join(&all)).await;
    let mut last = String::new();
    while let Some(line) = watch.line().await {
        last = line;
    }
    assert!(last.contains("must be this caller's own"), "{last}");
}

#[tokio::test]
async fn a_caller_reads_only_its_own_executions_beside_a_replica_without_the_setting() {
    for (kind, tables) in [
        (Kind::Sqlite, "SELECT name FROM sqlite_master"),
        (Kind::Postgres, "SELECT tablename FROM pg_tables"),
    ] {
        let database = Database::new(kind).await;
        let with = |mut state: Value| {
            state["source"] = "main".into();
            let mut all = capability(&database, json!({"state": state}));
            all.push(action("echo", modules::echo()));
            manifests::join(&all)
        };
        let execute = async |server: &Server, subject: &str| {
            let call = server.post("/t/rest/v1/echo/execute", json!({}));
            call.bearer(&token(subject)).await.expect(200).json()["id"].take()
        };
        let list = async |server: &Server, query: &str| {
            let call = server.get(&format!("{ECHOES}{query}"));
            let page = call.bearer(&token("ada")).await.expect(200).json();
            let page = page.as_array().unwrap().iter();
            Vec::from_iter(page.map(|it| it["id"].clone()))
        };
        let plain = Server::start(&with(json!({}))).await;
        let old = execute(&plain, "ada").await;
        let made = database.rows(tables).await;
        assert!(!made.contains(&"caprail_execution_callers".into()));

        let server = Server::start(&with(json!({"visibleTo": "caller"}))).await;
        let first = execute(&server, "ada").await;
        let foreign = execute(&server, "bob").await;
        let second = execute(&server, "ada").await;
        let anonymous = server.post("/t/rest/v1/echo/execute", json!({})).await;
        let anonymous = anonymous.expect(200).json()["id"].take();
        assert_eq!(list(&server, "").await, [second.clone(), first.clone()]);
        let page = server.get(&format!("{ECHOES}?limit=1"));
        let page = page.bearer(&token("ada")).await;
        let next = page.header("link").unwrap().split(['<', '>']).nth(1);
        let next = next.unwrap().strip_prefix(ECHOES).unwrap();
        assert_eq!(list(&server, next).await, [first]);
        for (id, status) in [(second, 200), (foreign, 404), (old, 404), (anonymous, 404)] {
            let path = format!("{ECHOES}/{}", id.as_str().unwrap());
            server.get(&path).bearer(&token("ada")).await.expect(status);
            server.get(&path).await.expect(404);
        }
        assert_eq!(server.get(ECHOES).await.json(), json!([]));
        assert_eq!(list(&plain, "").await.len(), 5);

        let brief = with(json!({"visibleTo": "caller", "retention": "1ms"}));
        server.rewrite(&brief).await;
        let callers = "SELECT subject FROM caprail_execution_callers";
        let swept = async || database.rows(callers).await.is_empty();
        eventually("the callers expire with their executions", swept).await;
    }
}
