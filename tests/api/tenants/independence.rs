//! No request by one tenant depends on another's rows, or changes them.
//!
//! Two servers hold the same rows for acme and different rows for the others. Generated requests go to both, on
//! every protocol, and must get the same responses.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use caprail_tests::seed::seeded;
use caprail_tests::shop::{ACME, Shop, script};
use caprail_tests::{Response, Store, encode, jwt};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

/// Two of them differ from acme only in ways that a database's collation may ignore.
const OTHERS: [&str; 3] = ["globex", "ACME", "acme "];
/// Rows of every table take their keys from here, and so does every reference and every generated value.
const KEYS: Range<i64> = 1..25;
const REQUESTS: usize = 300;

struct Entity {
    name: &'static str,
    numbers: &'static [&'static str],
    /// The name, the position of the target, and whether there are many rows.
    relations: &'static [(&'static str, usize, bool)],
}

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

/// A test of a number at the end of up to three relations, and those relations to expand.
struct Query {
    entity: &'static Entity,
    hops: Vec<(&'static str, bool)>,
    field: &'static str,
    /// As REST and GraphQL, OData, and the query language write it.
    operator: [&'static str; 3],
    value: i64,
    negated: bool,
}

struct Request {
    method: &'static str,
    path: String,
    body: Option<Value>,
}

fn get(path: String) -> Request {
    let (method, body) = ("GET", None);
    Request { method, path, body }
}

fn send(method: &'static str, path: String, body: Value) -> Request {
    let body = Some(body);
    Request { method, path, body }
}

impl Query {
    fn new(rng: &mut StdRng) -> Self {
        let entity = ENTITIES.choose(rng).unwrap();
        let (mut at, mut hops) = (entity, Vec::new());
        for _ in 0..rng.random_range(0..4) {
            let (name, target, many) = *at.relations.choose(rng).unwrap();
            hops.push((name, many));
            at = &ENTITIES[target];
        }
        let operators = [
            ["eq", "eq", ""],
            ["ne", "ne", "!"],
            ["gte", "ge", ">="],
            ["lt", "lt", "<"],
        ];
        Self {
            entity,
            hops,
            field: at.numbers.choose(rng).unwrap(),
            operator: *operators.choose(rng).unwrap(),
            value: rng.random_range(KEYS),
            negated: rng.random_bool(0.3),
        }
    }

    fn identifier(&self) -> String {
        self.entity.name.replace('-', "_")
    }

    fn relations(&self) -> Vec<&str> {
        self.hops.iter().map(|(name, _)| *name).collect()
    }

    fn path(&self) -> String {
        [self.relations(), vec![self.field]].concat().join(".")
    }

    /// From the innermost relation outwards.
    fn wrap<T>(&self, inner: T, around: impl Fn(&str, T) -> T) -> T {
        self.hops
            .iter()
            .rfold(inner, |inner, (name, _)| around(name, inner))
    }

    fn rest(&self, rng: &mut StdRng) -> Request {
        let (name, path, value) = (self.entity.name, self.path(), self.value);
        let filter = format!("filter[{path}][{}]={value}", self.operator[0]);
        let to_one = self.hops.iter().all(|(_, many)| !many);
        let column = if to_one { &path } else { "id" };
        get(match rng.random_range(0..6) {
            0 => format!("rest/v1/{name}/{value}?fields=id,{path}"),
            1 => format!(
                "rest/v1/{name}?{filter}&group={column}&metrics=count(),sum(id)&sort={column}"
            ),
            2 => format!(
                "rest/v1/{}?q=word{value}&count=true",
                ENTITIES[1..3].choose(rng).unwrap().name
            ),
            3 => format!("rest/v1/top-products?filter[sold][gte]={value}&count=true"),
            _ => format!(
                "rest/v1/{name}?{filter}&sort=-{column}&fields=id,{path}&limit=4&count=true"
            ),
        })
    }

    fn odata(&self, rng: &mut StdRng) -> Request {
        let (set, quantifier) = (self.identifier(), ["any", "all"].choose(rng).unwrap());
        let (mut filter, mut from, mut closing) = (String::new(), String::new(), String::new());
        for (at, (name, many)) in self.hops.iter().enumerate() {
            from = format!("{from}{name}/");
            if *many {
                write!(filter, "{from}{quantifier}(v{at}: ").unwrap();
                (from, closing) = (format!("v{at}/"), closing + ")");
            }
        }
        let negation = if self.negated { "not " } else { "" };
        let filter = format!(
            "{negation}({filter}{from}{} {} {}{closing})",
            self.field, self.operator[1], self.value
        );
        let (relation, _, many) = self.entity.relations.choose(rng).unwrap();
        let (filter, counted) = (
            encode(&filter),
            if *many { "($count=true;$top=1)" } else { "" },
        );
        get(match rng.random_range(0..4) {
            0 => format!("odata/v1/{set}/$count?$filter={filter}"),
            1 => format!("odata/v1/{set}({})/{relation}", self.value),
            _ => format!("odata/v1/{set}?$filter={filter}&$expand={relation}{counted}&$count=true"),
        })
    }

    fn filter_object(&self) -> Value {
        let test = json!({self.field: {self.operator[0]: self.value}});
        let filter = self.wrap(test, |name, inner| json!({name: inner}));
        if self.negated {
            json!({"not": filter})
        } else {
            filter
        }
    }

    fn gql(&self) -> Request {
        let filter = self.filter_object().to_string().replace('"', "");
        let fields = self.wrap("id".to_owned(), |name, inner| {
            format!("id {name} {{ {inner} }}")
        });
        let (name, key) = (self.identifier(), self.value);
        let query = format!(
            "{{ {name}_page(filter: {filter}, limit: 4) {{ total next rows {{ {fields} }} }}
                {name}_aggregate(filter: {filter}) {{ count max_id }}
                get_{name}(id: {key}) {{ {fields} }} }}"
        );
        send("POST", "gql/v1".into(), json!({"query": query}))
    }

    fn mcp(&self) -> Request {
        let arguments = json!({"filter": self.filter_object(), "fields": ["id", self.path()]});
        send(
            "POST",
            format!("mcp/v1/tools/list_{}", self.identifier()),
            arguments,
        )
    }

    fn query(&self) -> Request {
        let negation = if self.negated { "!!" } else { "" };
        let mut query = format!(
            "{negation}({}:{}#{})",
            self.path(),
            self.operator[2],
            self.value
        );
        if !self.hops.is_empty() {
            write!(query, " && expand({})", self.relations().join(".")).unwrap();
        }
        let body = json!({"rootType": self.entity.name, "query": query, "page": {"count": true}});
        send("POST", "query/v1/find".into(), body)
    }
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
    let query = Query::new(rng);
    match rng.random_range(0..7) {
        0 => ("write", write(rng, 1000 + number)),
        1 => ("odata", query.odata(rng)),
        2 => ("gql", query.gql()),
        3 => ("mcp", query.mcp()),
        4 => ("query", query.query()),
        _ => ("rest", query.rest(rng)),
    }
}

async fn execute(shop: &Shop, request: &Request) -> Response {
    let call = shop
        .call(request.method, &format!("/shop/{}", request.path))
        .bearer(ACME);
    let mut response = match &request.body {
        Some(body) => call.json(body.clone()).await,
        None => call.await,
    };
    response.text = response.text.replace(&shop.url("/"), "/");
    response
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
    let mut served: BTreeMap<_, usize> = BTreeMap::new();
    for number in 0..REQUESTS {
        let (kind, request) = random_request(&mut rng, number);
        let (first, second) = tokio::join!(execute(&one, &request), execute(&other, &request));
        let asked = format!(
            "request {number}: {} {} {:?}",
            request.method, request.path, request.body
        );
        assert_eq!(
            (first.status, &first.text),
            (second.status, &second.text),
            "{asked}"
        );
        assert!(first.status < 500, "{asked}: {}", first.text);
        let failed = first.status >= 300
            || first.text.contains("\"errors\"")
            || first.text.contains("\"isError\":true");
        assert!(
            !failed || kind == "write" || first.status == 404,
            "{asked}: {}",
            first.text
        );
        *served.entry(kind).or_default() += usize::from(!failed);
    }
    assert!(
        served.len() == 6 && served.values().all(|count| *count >= 5),
        "{served:?}"
    );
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
async fn split_across_sources() {
    assert_independent(Store::Split, 4).await;
}
