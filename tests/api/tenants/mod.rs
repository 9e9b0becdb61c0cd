//! A tenant sees and changes its own rows, and no others.

mod independence;
mod outages;
pub mod requests;

use caprail_tests::shop::{GLOBEX, Manifests, Shop, rest, script};
use caprail_tests::{Database, Kind, Server, Store, jwt, manifests};
use serde_json::json;

const EVERY_ROW: [&str; 3] = [
    "SELECT * FROM customer ORDER BY id",
    "SELECT * FROM purchase ORDER BY id",
    "SELECT * FROM purchase_line ORDER BY id",
];

/// Every operation on every entity, with no steps.
fn allow_everything(shop: &mut Manifests) {
    shop.capability()["enabledFor"] = json!(["*"]);
    shop.package("admin")["protocols"] = json!(["rest", "odata", "gql", "mcp", "query"]);
    shop.remove("public");
    for name in ["customers", "orders", "order-lines"] {
        shop.action(name)["entity"]["operations"] = json!(manifests::WRITES);
        shop.action(name)["pipeline"] = json!({});
    }
}

#[tokio::test]
async fn a_shared_row_leads_to_none_of_another_tenants() {
    for store in Store::ALL {
        let shop = Shop::serve_from(store, &script(), |it| {
            it.action("orders")["pipeline"] = json!({})
        })
        .await;
        // Only globex has bought product 4.
        assert_eq!(
            shop.read("products?filter[lines.id][gt]=0")
                .await
                .column("id"),
            json!([1, 2, 3])
        );
        assert_eq!(
            shop.read("products/4?expand=lines").await.data()["lines"],
            json!([])
        );
        let counted = shop
            .read("order-lines?filter[productId]=4&count=true")
            .await;
        assert_eq!(counted.json()["page"]["total"], 0);
        assert_eq!(
            shop.read("order-lines?metrics=sum(quantity)").await.data(),
            json!([{"sum_quantity": 6}])
        );
        assert_eq!(
            shop.read("top-products").await.column("name"),
            json!(["Rope, 10 m", "Anvil", "Lantern"])
        );
        shop.read("orders/3").await.expect(404);
        assert_eq!(
            shop.read_as(GLOBEX, "orders").await.column("id"),
            json!([3])
        );
    }
}

#[tokio::test]
async fn no_write_reaches_or_points_at_another_tenants_row() {
    for store in Store::DATABASES {
        let shop = Shop::serve_from(store, &script(), allow_everything).await;
        let stored =
            async || futures::future::join_all(EVERY_ROW.map(|query| shop.rows(query))).await;
        let before = stored().await;
        let line = json!({"orderId": 3, "productId": 1, "qty": 1, "unitPrice": 1});
        let order = json!({"customerId": 3, "placedAt": "2025-01-01"});
        for (method, path, body, status) in [
            ("PUT", "customers/3", json!({"name": "Taken"}), 404),
            ("PATCH", "customers/3", json!({"name": "Taken"}), 404),
            ("DELETE", "order-lines/4", json!({}), 404),
            ("POST", "customers", json!({"id": 3, "name": "Taken"}), 409),
            (
                "POST",
                "customers",
                json!({"name": "Planted", "tenant_id": "globex"}),
                400,
            ),
            ("PATCH", "customers/1", json!({"tenant_id": "globex"}), 400),
            ("POST", "order-lines", line, 422),
            ("POST", "orders", order, 422),
            ("PATCH", "orders/1", json!({"customerId": 3}), 422),
        ] {
            let response = shop.send(method, path, body).await;
            assert!(
                !response.expect(status).text.contains("Polar"),
                "{}",
                response.text
            );
        }
        assert_eq!(stored().await, before, "{store:?}");
    }
}

#[tokio::test]
async fn a_tenants_name_is_only_text_and_is_compared_exactly() {
    let tenants = [
        "o'hara",
        "ACME",
        "acme ",
        "acmé",
        "%",
        "x' OR '1'='1",
        "a\\",
    ];
    for store in Store::DATABASES {
        let shop = Shop::serve_from(store, &script(), allow_everything).await;
        for tenant in tenants {
            let token = jwt::token(tenant, "admin");
            shop.post(&rest("customers"), json!({"name": tenant}))
                .bearer(&token)
                .await
                .expect(201);
            let own = shop.read_as(&token, "customers").await;
            assert_eq!(own.column("name"), json!([tenant]), "{store:?}");
            assert_eq!(
                shop.read_as(&token, "top-products").await.data(),
                json!([]),
                "{store:?}"
            );
        }
        assert_eq!(shop.read("customers").await.column("id"), json!([1, 2]));
        assert_eq!(
            shop.rows("SELECT tenant_id FROM customer WHERE id > 3 ORDER BY id")
                .await,
            tenants
        );
    }
}

#[tokio::test]
async fn a_tenant_with_a_database_of_its_own_uses_no_other() {
    for kind in Kind::ALL {
        let holding = async |text: &str| {
            let table = "CREATE TABLE note (id INTEGER PRIMARY KEY, body VARCHAR(20))";
            Database::with(
                kind,
                &format!("{table}; INSERT INTO note VALUES (1, '{text}')"),
            )
            .await
        };
        let (shared, acme, globex) = (
            holding("shared").await,
            holding("acme").await,
            holding("globex").await,
        );
        let address = if kind == Kind::Sqlite { "path" } else { "url" };
        let mut source = shared.source("main");
        source["tenants"] = json!([{"tenant": "acme", address: acme.url}, {"tenant": "globex", address: globex.url}]);
        let spec = json!({
            "sources": [source],
            "entities": [{"name": "notes", "source": "main", "table": "note"}],
            "auth": {"jwt": jwt::auth()},
        });
        let mut all = manifests::open(spec, manifests::WRITES);
        let report =
            json!({"capability": "t", "sql": {"query": "SELECT max(body) AS body FROM notes"}});
        all.extend([
            jwt::secret(),
            manifests::resource("Action", "report", report),
        ]);
        let server = Server::start(&manifests::join(&all)).await;

        let get = |path: &str, tenant| {
            server
                .get(&format!("/t/rest/v1/{path}"))
                .bearer(&jwt::token(tenant, ""))
        };
        for path in ["notes", "report"] {
            for tenant in ["acme", "globex"] {
                assert_eq!(
                    get(path, tenant).await.column("body"),
                    json!([tenant]),
                    "{kind:?}"
                );
            }
            assert_eq!(get(path, "initech").await.column("body"), json!(["shared"]));
        }
        let note = json!({"id": 2, "body": "new"});
        server
            .post("/t/rest/v1/notes", note)
            .bearer(&jwt::token("acme", ""))
            .await
            .expect(201);
        for (database, count) in [(shared, "1"), (acme, "2"), (globex, "1")] {
            assert_eq!(database.rows("SELECT count(*) FROM note").await, [count]);
        }
    }
}
