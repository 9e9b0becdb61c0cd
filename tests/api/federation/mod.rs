//! Queries whose rows lie in several sources.

mod example;
mod generated;
mod scale;
mod workers;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{
    Database, DatabaseOptions, DatabaseServer, Kind, Server, eventually, sql_actions,
};
use serde_json::{Value, json};

/// The entity `a` in one database and `b` in another. A row of `b` refers to one of `a` by `a_id`.
fn pair(a: &Database, b: &Database, queries: &[(&str, &str)]) -> Vec<Value> {
    let spec = json!({
        "sources": [a.source("first"), b.source("second")],
        "entities": [
            {"name": "a", "source": "first", "table": "a", "relations": [{"name": "bs", "entity": "b", "join": {"id": "a_id"}}]},
            {"name": "b", "source": "second", "table": "b", "relations": [{"name": "a", "entity": "a", "join": {"a_id": "id"}}]},
        ],
    });
    let actions = queries
        .iter()
        .map(|(name, query)| sql_actions::action("t", name, json!({"query": query}), &[]));
    manifests::open(spec, READS)
        .into_iter()
        .chain(actions)
        .collect()
}

async fn serve(a: &Database, b: &Database, queries: &[(&str, &str)]) -> Server {
    Server::start(&manifests::join(&pair(a, b, queries))).await
}

#[tokio::test]
async fn a_condition_stays_on_its_side_of_a_left_join_and_of_a_limit() {
    let a = Database::with(
        Kind::Postgres,
        "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1), (2), (3)",
    )
    .await;
    let script = "CREATE TABLE b (id int PRIMARY KEY, a_id int, code text); INSERT INTO b VALUES (1, 1, 'x'), (2, 2, 'y')";
    let b = Database::with(Kind::Sqlite, script).await;
    let queries = [
        (
            "in-where",
            "SELECT a.id, code FROM a LEFT JOIN b ON a_id = a.id WHERE code = 'x'",
        ),
        (
            "in-on",
            "SELECT a.id, code FROM a LEFT JOIN b ON a_id = a.id AND code = 'x' ORDER BY a.id",
        ),
        (
            "unmatched",
            "SELECT a.id FROM a LEFT JOIN b ON a_id = a.id WHERE code IS NULL",
        ),
        (
            "first-two",
            "SELECT a.id, code FROM a LEFT JOIN b ON a_id = a.id ORDER BY a.id LIMIT 2",
        ),
    ];
    let server = serve(&a, &b, &queries).await;
    let get = |path: &str| server.get(&format!("/t/rest/v1/{path}"));
    assert_eq!(
        get("in-where").await.data(),
        json!([{"id": 1, "code": "x"}])
    );
    assert_eq!(get("in-on").await.column("code"), json!(["x", null, null]));
    assert_eq!(get("unmatched").await.column("id"), json!([3]));
    assert_eq!(
        get("first-two?filter[id][gt]=1").await.column("id"),
        json!([2])
    );
}

#[tokio::test]
async fn values_cross_sources_unchanged_and_keys_match_exactly() {
    let script = r#"
        CREATE TABLE a (id bigint PRIMARY KEY, n numeric, u uuid, doc jsonb, tags text[], raw bytea, at timestamptz);
        INSERT INTO a VALUES
          (9007199254740992, 1.50, NULL, NULL, '{}', NULL, NULL),
          (9007199254740993, 1e80 + 0.25, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '{"n": 1.10}', '{ok,NULL}', '\x0001ff',
           '2024-03-01T12:00:00.123456+05:30')"#;
    let a = Database::with(Kind::Postgres, script).await;
    let script = "
        CREATE TABLE b (id int PRIMARY KEY, a_id decimal(20, 0), big bigint);
        INSERT INTO b VALUES (1, 9007199254740993, 9000000000000000000), (2, 9007199254740993, 9000000000000000000),
                             (3, 9007199254740992, 47), (4, 9007199254740992, 48)";
    let b = Database::with(Kind::MariaDb, script).await;
    let queries = [
        (
            "joined",
            "SELECT a.* FROM b JOIN a ON a.id = a_id WHERE b.id = 1",
        ),
        (
            "totals",
            "SELECT avg(big) AS mean, sum(big) AS total, sum(n) AS n, min(n) AS least FROM b JOIN a ON a.id = a_id GROUP BY a.id ORDER BY least",
        ),
    ];
    let server = serve(&a, &b, &queries).await;
    let direct = server.get("/t/rest/v1/a?filter[id]=9007199254740993").await;
    assert!(direct.text.contains(r#""doc":{"n": 1.10},"tags":["ok",null],"raw":"AAH/","at":"2024-03-01T06:30:00.123456Z""#), "{direct:?}");
    assert_eq!(
        server
            .get("/t/rest/v1/a?filter[bs.id]=1")
            .await
            .raw("/data"),
        direct.raw("/data")
    );
    assert_eq!(
        server.get("/t/rest/v1/joined").await.raw("/data"),
        direct.raw("/data")
    );
    let zeros = "0".repeat(80);
    let totals = format!(
        r#"[{{"mean":47.5,"total":95,"n":3.00,"least":1.50}},{{"mean":9000000000000000000,"total":18000000000000000000,"n":2{zeros}.50,"least":1{zeros}.25}}]"#
    );
    assert_eq!(server.get("/t/rest/v1/totals").await.raw("/data"), totals);
}

/// Follows `next` to the end, one row a page.
async fn paged(server: &Server, query: &str) -> Vec<Value> {
    let (mut ids, mut after) = (Vec::new(), String::new());
    loop {
        let page = server
            .get(&format!("/t/rest/v1/b?limit=1&{query}{after}"))
            .await;
        ids.extend(page.column("id").as_array().unwrap().clone());
        match page.json()["page"]["next"].as_str() {
            Some(next) => after = format!("&after={next}"),
            None => return ids,
        }
    }
}

#[tokio::test]
async fn pages_lose_no_row_where_a_source_has_a_collation_of_its_own() {
    let script = "
        CREATE TABLE a (id int PRIMARY KEY, name varchar(9) NOT NULL COLLATE utf8mb4_general_ci);
        INSERT INTO a VALUES (1, 'a'), (2, 'B'), (3, 'c'), (4, 'D')";
    let a = Database::with(Kind::MariaDb, script).await;
    let script = "
        CREATE TABLE b (id int PRIMARY KEY, a_id int, name text NOT NULL COLLATE NOCASE);
        INSERT INTO b VALUES (1, 1, 'a'), (2, 2, 'B'), (3, 3, 'c'), (4, 4, 'D')";
    let b = Database::with(Kind::Sqlite, script).await;
    let server = serve(&a, &b, &[]).await;
    assert_eq!(
        paged(&server, "filter[a.id][gt]=0&sort=name").await,
        [1, 2, 3, 4],
        "the order of the entity's own source"
    );
    assert_eq!(
        paged(&server, "filter[a.id][gt]=0&sort=a.name").await,
        [2, 4, 1, 3],
        "code points"
    );
    assert_eq!(
        paged(&server, "filter[name][gte]=c&sort=a.id,name").await,
        [3, 4],
        "a filter keeps to its source's collation, wherever the rows are sorted"
    );
}

#[tokio::test]
async fn a_query_is_unavailable_while_one_of_its_sources_is_and_then_recovers() {
    let mut database_server =
        DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let a = database_server.database().await;
    a.run("CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)")
        .await;
    let b = Database::with(
        Kind::Sqlite,
        "CREATE TABLE b (id int PRIMARY KEY, a_id int); INSERT INTO b VALUES (5, 1)",
    )
    .await;
    let server = serve(
        &a,
        &b,
        &[(
            "both",
            "SELECT id FROM a UNION ALL SELECT id FROM b ORDER BY id",
        )],
    )
    .await;
    let paths = ["/t/rest/v1/b?filter[a.id]=1", "/t/rest/v1/both"];
    assert_eq!(server.get(paths[1]).await.column("id"), json!([1, 5]));
    database_server.stop();
    for path in paths {
        assert!(
            !server
                .get(path)
                .await
                .expect_error(503, "not available")
                .text
                .contains("SELECT")
        );
    }
    database_server.start().await;
    for path in paths {
        eventually(path, async || server.get(path).await.status == 200).await;
    }
}

/// Each view waits until the other is being read too, so reading them in turn would never end.
#[tokio::test]
async fn sources_are_read_at_the_same_time() {
    let script = "
        CREATE FUNCTION meet() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
          PERFORM pg_advisory_xact_lock_shared(1);
          WHILE (SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                 WHERE locktype = 'advisory' AND datname = current_database()) < 2 LOOP
            PERFORM pg_sleep(0.01);
          END LOOP;
          PERFORM pg_sleep(1);
          RETURN 1;
        END $$;
        CREATE VIEW a AS SELECT meet() AS id;
        CREATE VIEW b AS SELECT meet() AS id, 1 AS a_id";
    let database = Database::with(Kind::Postgres, script).await;
    let queries = [
        ("joined", "SELECT a.id FROM a JOIN b ON a.id <= b.id"),
        ("united", "SELECT id FROM a UNION SELECT id FROM b"),
    ];
    let mut all = pair(&database, &database, &queries);
    for entity in manifests::spec(&mut all, "Capability", "t")["entities"]
        .as_array_mut()
        .unwrap()
    {
        entity["key"] = json!(["id"]);
    }
    let server = Server::start(&manifests::join(&all)).await;
    for (name, _) in queries {
        assert_eq!(
            server.get(&format!("/t/rest/v1/{name}")).await.column("id"),
            json!([1])
        );
    }
}
