//! No request by one tenant depends on another's rows, or changes them.
//!
//! Two servers hold the same rows for acme and different rows for the others. Generated requests go to both, on
//! every protocol, and must get the same responses.

use std::fmt::Write;

use caprail_tests::seed::seeded;
use caprail_tests::shop::{ACME, Shop, script};
use caprail_tests::{Store, jwt};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::requests::{Entity, KEYS, Request, Served, get, read, send};

/// Two of them differ from acme only in ways that a database's collation may ignore.
const OTHERS: [&str; 3] = ["globex", "ACME", "acme "];
const REQUESTS: usize = 300;

const ENTITIES: [Entity; 4] = [
    Entity {
        name: "products",
        numbers: &["id"],
        relations: &[("lines", 3, true)],
    },
    Entity {
        name: "customers",
        numbers: &["id"],
        relations: &[("orders", 2, true)],
    },
    Entity {
        name: "orders",
        numbers: &["id", "customerId"],
        relations: &[("customer", 1, false), ("lines", 3, true)],
    },
    Entity {
        name: "order-lines",
        numbers: &["id", "orderId", "productId", "qty"],
        relations: &[("product", 0, false)],
    },
];

/// Acme owns the odd keys. With no foreign keys, rows also point across tenants, as bad data would.
fn seed_script(seed: u64) -> String {
    let example = script();
    let (schema, _) = example.split_once("INSERT").unwrap();
    let mut sql = schema.to_owned();
    for table in ["customer", "purchase", "product"] {
        sql = sql.replace(&format!(" REFERENCES {table} (id)"), "");
    }
    let (mut same, mut differing) = (seeded(0), seeded(seed));
    for id in KEYS {
        writeln!(
            sql,
            "INSERT INTO product VALUES ({id}, 'product {id}', {id}.50, 1);"
        )
        .unwrap();
        let (tenant, rng) = match id % 2 {
            1 => ("acme", &mut same),
            _ if differing.random_bool(0.3) => continue,
            _ => (*OTHERS.choose(&mut differing).unwrap(), &mut differing),
        };
        let [word, customer, order, product, qty] = [(); 5].map(|()| rng.random_range(KEYS));
        writeln!(
            sql,
            "INSERT INTO customer VALUES ({id}, '{tenant}', 'word{word}', NULL);
             INSERT INTO purchase VALUES ({id}, '{tenant}', {customer}, '2025-01-01 00:00:00', 'word{word}');
             INSERT INTO purchase_line VALUES ({id}, '{tenant}', {order}, {product}, {qty}, 2.25);"
        )
        .unwrap();
    }
    sql
}

/// A new row gets a key that no tenant has: keys are shared, so a clash with another's would show.
fn write(rng: &mut StdRng, new_key: usize) -> Request {
    let (key, other) = (rng.random_range(KEYS), rng.random_range(KEYS));
    let line = json!({"id": new_key, "productId": other, "qty": key, "unitPrice": 1});
    let order =
        json!({"id": new_key, "customerId": key, "placedAt": "2025-02-02", "lines": [line]});
    let mutation = format!(
        "mutation {{ update_orders(id: {key}, input: {{customerId: {other}}}) {{ customer {{ id }} }} }}"
    );
    match rng.random_range(0..6) {
        0 => send("POST", "rest/v1/orders".into(), order),
        1 => send(
            "PUT",
            format!("rest/v1/customers/{key}"),
            json!({"name": format!("word{other}")}),
        ),
        2 => send(
            "PATCH",
            format!("rest/v1/order-lines/{key}"),
            json!({"orderId": other}),
        ),
        3 => send(
            "DELETE",
            format!("rest/v1/{}/{key}", ENTITIES[1..].choose(rng).unwrap().name),
            json!({}),
        ),
        4 => send("POST", "gql/v1".into(), json!({"query": mutation})),
        _ => send(
            "POST",
            "mcp/v1/tools/delete_orders".into(),
            json!({"id": key}),
        ),
    }
}

fn random_request(rng: &mut StdRng, number: usize) -> (&'static str, Request) {
    let value = rng.random_range(KEYS);
    let searched = ENTITIES[1..3].choose(rng).unwrap().name;
    match rng.random_range(0..21) {
        0..3 => ("write", write(rng, 1000 + number)),
        3 => (
            "rest",
            get(format!("rest/v1/{searched}?q=word{value}&count=true")),
        ),
        4 => (
            "rest",
            get(format!(
                "rest/v1/top-products?filter[sold][gte]={value}&count=true"
            )),
        ),
        _ => read(rng, &ENTITIES),
    }
}

async fn rows_of_others(shop: &Shop) -> Vec<Value> {
    let mut rows = Vec::new();
    for tenant in OTHERS {
        for entity in &ENTITIES[1..] {
            rows.push(
                shop.read_as(&jwt::token(tenant, "admin"), entity.name)
                    .await
                    .data(),
            );
        }
    }
    rows
}

async fn assert_independent(store: Store, seed: u64) {
    let one = Shop::serve_from(store, &seed_script(seed), super::allow_everything).await;
    let other = Shop::serve_from(store, &seed_script(seed + 100), super::allow_everything).await;
    let before = (rows_of_others(&one).await, rows_of_others(&other).await);
    assert_ne!(before.0, before.1);

    let mut rng = seeded(seed);
    let mut served = Served::default();
    for number in 0..REQUESTS {
        let (kind, request) = random_request(&mut rng, number);
        let (first, second) = tokio::join!(
            request.execute(&one, "shop", ACME),
            request.execute(&other, "shop", ACME)
        );
        let asked = format!("request {number}: {request:?}");
        served.compare(kind, &asked, &first, &second);
    }
    served.expect_kinds(6);
    assert_eq!(
        (rows_of_others(&one).await, rows_of_others(&other).await),
        before
    );
}

#[tokio::test]
async fn on_sqlite() {
    assert_independent(Store::Sqlite, 1).await;
}

#[tokio::test]
async fn on_postgres() {
    assert_independent(Store::Postgres, 2).await;
}

#[tokio::test]
async fn on_mariadb() {
    assert_independent(Store::MariaDb, 3).await;
}

#[tokio::test]
async fn on_mysql() {
    assert_independent(Store::Mysql, 3).await;
}

#[tokio::test]
async fn split_across_sources() {
    assert_independent(Store::Split, 4).await;
}
