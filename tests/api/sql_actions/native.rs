//! Statements in a source's own dialect.

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Server, jwt, sql_actions};
use serde_json::{Value, json};

const SCRIPT: &str = "
    CREATE TABLE stock (id int PRIMARY KEY, owner varchar(9), name varchar(20), price numeric(10,2));
    INSERT INTO stock VALUES (1, 'acme', 'tea', 2.50), (2, 'acme', 'it''s :name', 1.00), (3, 'globex', 'tea', 9.00), (4, 'acme', 'rye', 4.00)";

async fn serve(kind: Kind, statements: &[(&str, Value)]) -> (Database, Server) {
    serve_on(kind, SCRIPT, statements).await
}

async fn serve_on(kind: Kind, script: &str, statements: &[(&str, Value)]) -> (Database, Server) {
    let database = Database::with(kind, script).await;
    let entity =
        json!({"name": "stock", "source": "main", "table": "stock", "tenantColumn": "owner"});
    let mut all = manifests::open(
        json!({"sources": [database.source("main")], "entities": [entity]}),
        READS,
    );
    manifests::spec(&mut all, "Capability", "t")["auth"] = json!({"jwt": jwt::auth()});
    all.push(jwt::secret());
    for (name, sql) in statements {
        let mut sql = sql.clone();
        sql["source"] = json!("main");
        all.push(sql_actions::action(
            "t",
            name,
            sql,
            &[("name", "string"), ("least", "number")],
        ));
    }
    (database, Server::start(&manifests::join(&all)).await)
}

#[tokio::test]
async fn a_native_query_takes_parameters_and_the_tenant_and_is_filtered_like_an_entity() {
    let statements = [
        (
            "dear",
            json!({"native": "SELECT id, price FROM stock WHERE owner = :tenant AND price >= :least ORDER BY price DESC -- :note"}),
        ),
        (
            "named",
            json!({"native": "SELECT id FROM stock WHERE owner = :tenant AND (:name IS NULL OR name IN (:name, 'it''s :name')) ORDER BY id"}),
        ),
    ];
    for kind in Kind::ALL {
        let (_database, server) = serve(kind, &statements).await;
        let get = |path: &str| {
            server
                .get(&format!("/t/rest/v1/{path}"))
                .bearer(&jwt::token("acme", ""))
        };
        assert_eq!(
            get("dear?least=2.5").await.raw("/data"),
            r#"[{"id":4,"price":4.00},{"id":1,"price":2.50}]"#,
            "{kind:?}"
        );
        assert_eq!(
            get("dear?least=0&filter[id][lt]=4&sort=price&limit=1")
                .await
                .column("id"),
            json!([2]),
            "{kind:?}"
        );
        assert_eq!(
            get("named?name=tea").await.column("id"),
            json!([1, 2]),
            "{kind:?}"
        );
        assert_eq!(
            get("named")
                .query("name", "x') OR 1=1 --")
                .await
                .column("id"),
            json!([2]),
            "{kind:?}"
        );
    }
}

#[tokio::test]
async fn a_native_statement_writes_only_if_it_says_so() {
    let update = "UPDATE stock SET price = :least WHERE owner = :tenant AND name = :name";
    let statements = [
        ("reprice", json!({"native": update, "writes": true})),
        ("unmarked", json!({"native": update})),
    ];
    for kind in Kind::ALL {
        let (database, server) = serve(kind, &statements).await;
        server
            .expect_load_error("unmarked", &["writes: true"])
            .await;
        let response = server
            .post("/t/rest/v1/reprice", json!({"name": "tea", "least": 7.25}))
            .bearer(&jwt::token("acme", ""))
            .await;
        assert!(
            response.expect(200).text.contains(r#""affected":1"#),
            "{kind:?}: {response:?}"
        );
        assert_eq!(
            database
                .rows("SELECT id FROM stock WHERE price = 7.25")
                .await,
            ["1"],
            "{kind:?}"
        );
    }
}

#[tokio::test]
async fn a_native_statement_is_checked_when_it_is_loaded() {
    let statements = [
        (
            "careless",
            json!({"native": "SELECT id FROM stock /* :tenant */"}),
        ),
        (
            "everyone",
            json!({"native": "SELECT count(*) AS n FROM stock", "allTenants": true}),
        ),
        (
            "slip",
            json!({"native": "SELECT prise FROM stock WHERE owner = :tenant"}),
        ),
        (
            "unknown",
            json!({"native": "SELECT id FROM stock WHERE owner = :tenant AND name = :nmae"}),
        ),
    ];
    for kind in Kind::ALL {
        let (_database, server) = serve(kind, &statements).await;
        server.wait_for_log("set allTenants: true").await;
        server
            .get("/t/rest/v1/careless")
            .bearer(&jwt::token("acme", ""))
            .await
            .expect(404);
        server.expect_load_error("slip", &["prise"]).await;
        server
            .expect_load_error("unknown", &["did you mean 'name'?"])
            .await;
        assert_eq!(
            server
                .get("/t/rest/v1/everyone")
                .bearer(&jwt::token("acme", ""))
                .await
                .column("n"),
            json!([4]),
            "{kind:?}"
        );
    }
}

#[tokio::test]
async fn a_character_that_a_result_s_column_cannot_hold_matches_no_row() {
    let statements = [
        ("names", "SELECT id, name FROM stock WHERE owner = :tenant"),
        (
            "named",
            "SELECT id FROM stock WHERE owner = :tenant AND name = :name",
        ),
    ];
    let statements = statements.map(|(name, sql)| (name, json!({"native": sql})));
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let script = SCRIPT.replace("varchar(20)", "varchar(20) CHARACTER SET latin1");
        let (_database, server) = serve_on(kind, &script.replace("rye", "thé"), &statements).await;
        let token = jwt::token("acme", "");
        let get = |path: &str| server.get(&format!("/t/rest/v1/{path}")).bearer(&token);
        for (filter, value, ids) in [
            ("filter[name]", "🍵", json!([])),
            ("filter[name][ne]", "🍵", json!([1, 2, 4])),
            ("filter[name][in]", "🍵,thé", json!([4])),
            ("filter[name][like]", "🍵", json!([])),
        ] {
            let found = get("names?sort=id").query(filter, value).await;
            assert_eq!(found.column("id"), ids, "{kind:?} {filter}");
        }
        get("named").query("name", "🍵").await.expect(400);
    }
}

#[tokio::test]
async fn a_parameter_is_infinite_only_where_its_source_can_read_that() {
    let script = "CREATE TABLE terms (id int PRIMARY KEY, due date); INSERT INTO terms VALUES (1, '2024-03-01')";
    let query = "SELECT id FROM terms WHERE due < :until";
    for kind in Kind::ALL {
        let database = Database::with(kind, script).await;
        let entity = json!({"name": "terms", "source": "main", "table": "terms"});
        let spec = json!({"sources": [database.source("main")], "entities": [entity]});
        let mut all = manifests::open(spec, READS);
        let actions = [
            ("native", json!({"source": "main", "native": query})),
            ("portable", json!({"query": query})),
        ];
        for (name, sql) in actions.clone() {
            all.push(sql_actions::action("t", name, sql, &[("until", "date")]));
        }
        let server = Server::start(&manifests::join(&all)).await;
        for (name, _) in actions {
            for (until, ids) in [("infinity", json!([1])), ("-infinity", json!([]))] {
                let found = server
                    .get(&format!("/t/rest/v1/{name}?until={until}"))
                    .await;
                match kind {
                    Kind::Postgres => assert_eq!(found.column("id"), ids),
                    _ => _ = found.expect_error(400, "years 0 to 9999"),
                }
            }
        }
    }
}
