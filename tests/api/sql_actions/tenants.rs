//! A portable query sees only the caller's rows, in every table that it reads.

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Dataset, Oracle, Server, Store, jwt, sql_actions};
use serde_json::json;

const SCRIPT: &str = "
    CREATE TABLE lines (id INTEGER PRIMARY KEY, owner VARCHAR(9), sale INTEGER, amount INTEGER);
    CREATE TABLE products (id INTEGER PRIMARY KEY);
    CREATE TABLE sales (id INTEGER PRIMARY KEY, owner VARCHAR(9), product INTEGER);
    CREATE TABLE visits (id INTEGER PRIMARY KEY, owner VARCHAR(9), product INTEGER);
    INSERT INTO products VALUES (1), (2);
    INSERT INTO sales VALUES (1, 'o''hara', 1), (2, 'acme', 2), (3, 'O''Hara', 2), (4, NULL, 2);
    INSERT INTO visits SELECT * FROM sales;
    INSERT INTO lines VALUES (1, 'o''hara', 1, 5), (2, 'acme', 1, 700), (3, 'o''hara', 2, 11);";

const QUERIES: [(&str, &[i32]); 8] = [
    (
        "SELECT sum(amount) AS n FROM lines JOIN sales ON sales.id = sale",
        &[5],
    ),
    (
        "SELECT count(s.id) AS n FROM products p LEFT JOIN sales s ON product = p.id GROUP BY p.id ORDER BY p.id",
        &[1, 0],
    ),
    (
        "SELECT id AS n FROM products p WHERE NOT EXISTS (SELECT 1 FROM visits WHERE product = p.id)",
        &[2],
    ),
    (
        "SELECT (SELECT count(*) FROM visits WHERE product >= p.id) AS n FROM products p ORDER BY id",
        &[1, 0],
    ),
    (
        "SELECT id AS n FROM sales UNION ALL SELECT id FROM visits",
        &[1, 1],
    ),
    ("SELECT count(*) OVER () AS n FROM visits", &[1]),
    (
        "SELECT id AS n FROM products WHERE id IN (SELECT abs(product) FROM sales)",
        &[1],
    ),
    (
        "SELECT count(*) AS n FROM lines FULL JOIN visits ON visits.id = sale",
        &[2],
    ),
];

#[tokio::test]
async fn every_table_of_a_query_keeps_to_the_tenant_on_every_store_and_path() {
    for store in Store::ALL {
        let owned = ["lines", "sales", "visits"]
            .map(|name| json!({"name": name, "table": name, "tenantColumn": "owner"}));
        let entities = [
            owned.as_slice(),
            &[json!({"name": "products", "table": "products"})],
        ]
        .concat();
        let mut all = manifests::open(json!({"entities": entities}), READS);
        manifests::spec(&mut all, "Capability", "t")["auth"] = json!({"jwt": jwt::auth()});
        let queries = QUERIES
            .iter()
            .map(|(query, _)| *query)
            .chain(["SELECT owner FROM sales"]);
        all.extend(queries.enumerate().map(|(at, query)| {
            sql_actions::action("t", &format!("q{at}"), json!({"query": query}), &[])
        }));
        let dataset = Dataset::new(&Oracle::new(SCRIPT), store).await;
        dataset.apply(&mut all);
        all.push(jwt::secret());
        let server = Server::start(&manifests::join(&all)).await;
        for (at, (query, expected)) in QUERIES.into_iter().enumerate() {
            let response = server
                .get(&format!("/t/rest/v1/q{at}"))
                .bearer(&jwt::token("o'hara", ""))
                .await;
            assert_eq!(response.column("n"), json!(expected), "{store:?}: {query}");
        }
        server
            .expect_load_error("q8", &["no field 'owner' in sales"])
            .await;
    }
}
