//! A type compares in rules, streams and federated plans as it does in a list.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, Kind, Subscriber};
use serde_json::{Value, json};

use super::filters::{SERVERS, tasks};
use super::samples::{self, POSTGRES_TYPES};
use super::{THINGS, capability, entity, ids, paged, plain_ids, portable, serve};

/// `links` are in SQLite, and each refers to the thing with its own id.
async fn linked(database: &Database, rows: usize, rules: Option<Value>) -> (Database, Vec<Value>) {
    let values: Vec<_> = (1..=rows).map(|id| format!("({id})")).collect();
    let script = format!(
        "CREATE TABLE links (id INTEGER PRIMARY KEY); INSERT INTO links VALUES {}",
        values.join(", ")
    );
    let local = Database::with(Kind::Sqlite, &script).await;
    let thing = json!({"name": "thing", "entity": "things", "join": {"id": "id"}});
    let mut links =
        json!({"name": "links", "source": "local", "table": "links", "relations": [thing]});
    if let Some(rules) = rules {
        links["rules"] = rules;
    }
    let sources = [database.source("main"), local.source("local")];
    let spec = json!({"sources": sources, "entities": [entity("things"), links]});
    (local, manifests::open(spec, WRITES))
}

#[tokio::test]
async fn a_federated_plan_compares_as_the_database_does() {
    for kind in SERVERS {
        let database = tasks(kind).await;
        let (_local, mut all) = linked(&database, 5, None).await;
        all.extend([
            portable("ranked", "SELECT id, level, row_number() OVER (ORDER BY level DESC, took DESC) AS place FROM things"),
            portable("extremes", "SELECT min(level) AS least, max(level) AS most, median(id) AS middle FROM things"),
        ]);
        let server = serve(&all).await;
        for field in ["level", "took"] {
            let sorted = paged(
                &server,
                &format!("/t/rest/v1/links?sort=thing.{field}&limit=1"),
                "id",
            )
            .await;
            assert_eq!(sorted, [5, 1, 2, 3, 4], "{kind:?} {field}");
        }
        for (filter, expected) in [
            ("thing/level gt 'medium' or id eq 1", &[1, 3, 4][..]),
            ("thing/level gt 'none' or id eq 1", &[1]),
            ("thing/took eq '99:00' or id eq 1", &[1, 2]),
            ("not (thing/took ge '100:00')", &[1, 2, 5]),
        ] {
            let found = server
                .get("/t/odata/v1/links")
                .query("$filter", filter)
                .await;
            let expected: Vec<_> = expected.iter().map(|id| json!({"id": id})).collect();
            assert_eq!(
                found.expect(200).json()["value"],
                json!(expected),
                "{kind:?} {filter}"
            );
        }
        let ranked = server.get("/t/rest/v1/ranked?sort=place").await;
        assert_eq!(ids(&ranked), [4, 3, 2, 1, 5], "{kind:?}");
        let urgent = server
            .get("/t/rest/v1/ranked?filter[level][gte]=medium")
            .await;
        assert_eq!(ids(&urgent), [2, 3, 4], "{kind:?}");
        let most = server.get("/t/rest/v1/ranked?metrics=max(level)").await;
        assert_eq!(most.expect(200).column("max_level"), json!(["high"]));
        let extremes = server.get("/t/rest/v1/extremes").await.expect(200).data();
        assert_eq!(
            [&extremes[0]["least"], &extremes[0]["most"]],
            ["low", "high"]
        );
    }
}

#[tokio::test]
async fn a_federated_sort_has_the_order_of_postgres_or_is_refused() {
    let known = [
        "date", "time", "interval", "inet", "cidr", "macaddr8", "varbit", "grade", "ltree",
    ];
    let samples = samples::of_kind(Kind::Postgres).into_iter();
    let samples: Vec<_> = samples
        .filter(|it| known.contains(&it.declaration))
        .collect();
    let database = Database::with(Kind::Postgres, POSTGRES_TYPES).await;
    let mut script = String::from(
        "CREATE TABLE things (id int PRIMARY KEY, span int4range);
         INSERT INTO things SELECT n, int4range(n, n + 1) FROM generate_series(1, 14) n;",
    );
    for (at, sample) in samples.iter().enumerate() {
        script += &format!("ALTER TABLE things ADD c{at} {};", sample.declaration);
        for (row, value) in sample.values().iter().enumerate() {
            script += &format!("UPDATE things SET c{at} = {value} WHERE id = 14 - {row};");
        }
    }
    database.run(&script).await;
    let (_local, all) = linked(&database, 14, None).await;
    let server = serve(&all).await;
    for (at, sample) in samples.iter().enumerate() {
        let found = paged(
            &server,
            &format!("/t/rest/v1/links?sort=thing.c{at}&limit=3"),
            "id",
        )
        .await;
        let plain = format!("SELECT id FROM things ORDER BY c{at} NULLS FIRST, id");
        assert_eq!(
            found,
            plain_ids(&database, &plain).await,
            "{}",
            sample.declaration
        );
    }
    let refused = server.get("/t/rest/v1/links?sort=thing.span").await;
    refused.expect_error(
        400,
        "only its own database can compare or sort a field of the type int4range",
    );
    let pushed_down = server
        .get("/t/rest/v1/links")
        .query("filter[thing.span]", "[9,9]");
    assert_eq!(ids(&pushed_down.await), [9]);
    let groups = paged(
        &server,
        "/t/rest/v1/links?group=thing.span&metrics=count()&limit=5",
        "count",
    );
    assert_eq!(groups.await, [1; 14]);
}

#[tokio::test]
async fn a_rule_compares_as_a_filter_does_in_reads_and_in_writes() {
    let rules = |condition: &str| json!([{"operations": ["read", "create"], "where": condition}]);
    for kind in SERVERS {
        let database = tasks(kind).await;
        let mut things = entity("things");
        things["rules"] = rules("level le 'medium' and took lt '100:00'");
        let server = serve(&capability(&database, json!([things]))).await;
        assert_eq!(ids(&server.get(THINGS).await), [1, 2], "{kind:?}");
        for (level, took, status) in [
            ("high", "01:00", 403),
            ("low", "101:00", 403),
            ("low", "99:00", 201),
        ] {
            let row = json!({"id": 6, "level": level, "took": took});
            server.post(THINGS, row).await.expect(status);
        }

        let (_local, all) = linked(&database, 2, Some(rules("thing/level ge 'medium'"))).await;
        let (server, links) = (serve(&all).await, "/t/rest/v1/links");
        server.post(links, json!({"id": 3})).await.expect(201);
        server.post(links, json!({"id": 6})).await.expect(403);
        assert_eq!(ids(&server.get(links).await), [2, 3], "{kind:?}");
    }
}

#[tokio::test]
async fn a_stream_has_the_changes_that_its_list_shows() {
    for kind in SERVERS {
        let database = tasks(kind).await;
        let mut things = entity("things");
        things["changes"] = json!({});
        let mut all = capability(&database, json!([things]));
        manifests::spec(&mut all, "Package", "all")["protocols"] = json!(["stream"]);
        let server = serve(&all).await;
        let stream =
            "/t/stream/v1/things?fields=id&filter[level][gte]=medium&filter[took][gt]=99:00";
        let mut subscriber = Subscriber::open(server.get(stream)).await;
        database.run("INSERT INTO things VALUES (6, 'low', '101:00'), (7, 'high', '09:30'), (8, 'high', '101:00')").await;
        let event = subscriber.next().await;
        assert!(event.data.contains(r#""id":8"#), "{kind:?} {event:?}");
    }
}
