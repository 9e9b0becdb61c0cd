//! A user with narrow grants, or under policies, writes whatever plain SQL would let it.

use caprail_tests::{Database, Kind, Server, manifests};
use serde_json::{Value, json};

use crate::gql::data;
use crate::rest::{Fixture, at};

const SERVERS: [Kind; 3] = [Kind::Postgres, Kind::MariaDb, Kind::Mysql];

/// Serves as a new user, which the script calls `APP`.
async fn serve(kind: Kind, script: &str, mut entity: Value, operations: &[&str]) -> Fixture {
    println!("on {kind:?}");
    let database = Database::new(kind).await;
    let user = format!("app_{}", database.url.rsplit('/').next().unwrap());
    database
        .run(&format!(
            "CREATE USER {user}; {}",
            script.replace("APP", &user)
        ))
        .await;
    let (scheme, rest) = database.url.split_once("//").unwrap();
    let url = format!("{scheme}//{user}@{}", rest.split_once('@').unwrap().1);
    let product = if kind == Kind::Postgres {
        "postgres"
    } else {
        "mysql"
    };
    (entity["source"], entity["table"]) = (json!("main"), entity["name"].clone());
    let spec = json!({"sources": [{"name": "main", product: {"url": url}}], "entities": [entity]});
    let server = Server::start(&manifests::join(&manifests::open(spec, operations))).await;
    Fixture { server, database }
}

#[tokio::test]
async fn a_row_is_sent_back_whole_under_a_grant_on_one_column() {
    let script = "CREATE TABLE posts (id INTEGER PRIMARY KEY, title VARCHAR(9), score INTEGER);
                  INSERT INTO posts VALUES (1, 'old', 5); GRANT SELECT, UPDATE (title) ON posts TO APP";
    for kind in SERVERS {
        let fixture = serve(kind, script, json!({"name": "posts"}), manifests::WRITES).await;
        let url = at("posts/1");
        fixture
            .put(&url, json!({"id": 1, "title": "new", "score": 5}))
            .await
            .expect(200);
        fixture
            .put(&url, json!({"id": 1, "title": "newer", "score": 6}))
            .await
            .expect(403);
        assert_eq!(
            fixture.database.rows("SELECT * FROM posts").await,
            ["1|new|5"]
        );
    }
}

#[tokio::test]
async fn a_column_that_cannot_be_read_is_written_and_never_shown() {
    let script =
        "CREATE TABLE users (id INTEGER PRIMARY KEY, secret VARCHAR(9) NOT NULL, name VARCHAR(9));
                  GRANT SELECT (id, name), INSERT, UPDATE ON users TO APP";
    for kind in SERVERS {
        let fixture = serve(kind, script, json!({"name": "users"}), manifests::WRITES).await;
        let (shown, url) = (json!({"id": 1, "name": "ann"}), at("users/1"));
        let created = fixture
            .post(&at("users"), json!({"id": 1, "secret": "s", "name": "ann"}))
            .await;
        assert_eq!(created.expect(201).data(), shown);
        assert_eq!(
            fixture.patch(&url, json!({"secret": "t"})).await.data(),
            shown
        );
        fixture.put(&url, json!({"name": "bob"})).await.expect(200);
        assert_eq!(
            fixture.get(&at("users")).await.data(),
            json!([{"id": 1, "name": "bob"}])
        );
        for query in [
            "fields=secret",
            "filter[secret]=t",
            "sort=secret",
            "group=secret",
        ] {
            fixture
                .get(&at(&format!("users?{query}")))
                .await
                .expect(400);
        }
        fixture
            .post(&at("users"), json!({"id": 2}))
            .await
            .expect_error(422, "'secret' is required");
        assert_eq!(
            fixture.database.rows("SELECT * FROM users").await,
            ["1|t|bob"]
        );
    }
}

#[tokio::test]
async fn a_table_that_cannot_be_read_takes_new_rows_for_their_tenant() {
    let script = "CREATE TABLE inbox (id INTEGER PRIMARY KEY, org VARCHAR(9), note VARCHAR(9)); GRANT INSERT ON inbox TO APP";
    for kind in SERVERS {
        let fixture = serve(
            kind,
            script,
            json!({"name": "inbox", "tenantColumn": "org"}),
            &["create"],
        )
        .await;
        let created = fixture
            .post(&at("inbox"), json!({"id": 1, "note": "hi"}))
            .await;
        assert_eq!(created.expect(201).data(), Value::Null);
        let query = "mutation { create_inbox(input: {id: 2}) { _empty } }";
        let created = fixture.post("/t/gql/v1", json!({"query": query})).await;
        assert_eq!(data(&created), json!({"create_inbox": null}));
        let query = "{ __schema { mutationType { fields { name } } } }";
        let published = fixture.post("/t/gql/v1", json!({"query": query})).await;
        assert!(published.text.contains("create_many_inbox"));
        assert_eq!(
            fixture.database.rows("SELECT * FROM inbox").await,
            ["1|demo|hi", "2|demo|NULL"]
        );
    }
}

#[tokio::test]
async fn policies_decide_which_writes_are_made_and_which_are_shown() {
    let script = "
        CREATE TABLE forms (id INTEGER PRIMARY KEY, state TEXT); INSERT INTO forms VALUES (1, 'public');
        GRANT ALL ON forms TO APP; ALTER TABLE forms ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reads ON forms FOR SELECT USING (state = 'public');
        CREATE POLICY inserts ON forms FOR INSERT WITH CHECK (state <> 'approved')";
    let fixture = serve(
        Kind::Postgres,
        script,
        json!({"name": "forms"}),
        manifests::WRITES,
    )
    .await;
    let post = |id: i32, state: &str| fixture.post(&at("forms"), json!({"id": id, "state": state}));
    assert_eq!(post(2, "sent").await.expect(201).data(), Value::Null);
    assert_eq!(post(3, "public").await.expect(201).data()["id"], 3);
    post(4, "approved").await.expect(403);
    fixture
        .patch(&at("forms/1"), json!({"state": "x"}))
        .await
        .expect(403);
    fixture.delete(&at("forms/1")).await.expect(403);
    fixture.delete(&at("forms/2")).await.expect(404);
    assert_eq!(
        fixture
            .database
            .rows("SELECT id FROM forms ORDER BY id")
            .await,
        ["1", "2", "3"]
    );
}

#[tokio::test]
async fn a_trigger_that_the_user_is_not_shown_may_fill_what_is_required() {
    let script = "CREATE TABLE pages (id INTEGER PRIMARY KEY, slug VARCHAR(9) NOT NULL); GRANT SELECT, INSERT ON pages TO APP;
                  CREATE TRIGGER fill BEFORE INSERT ON pages FOR EACH ROW SET NEW.slug = 'auto'";
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let fixture = serve(kind, script, json!({"name": "pages"}), manifests::WRITES).await;
        let created = fixture
            .post(&at("pages"), json!([{"id": 1}, {"id": 2, "slug": null}]))
            .await;
        assert_eq!(created.column("slug"), json!(["auto", "auto"]));
    }
}
