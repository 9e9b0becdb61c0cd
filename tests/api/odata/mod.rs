//! The OData service.

mod errors;
mod expressions;
mod generated;
mod metadata;
mod names;
mod paging;
mod reads;

use caprail_tests::{Dataset, Oracle, Response, Server, Store, manifests};
use serde_json::{Value, json};

const CHINOOK: &str = "/chinook/odata/v1";
const ROOT: &str = "/t/odata/v1";

/// The rows of a successful response.
#[track_caller]
fn rows(response: &Response) -> Value {
    response.expect(200).json()["value"].take()
}

#[track_caller]
fn column(response: &Response, field: &str) -> Value {
    let rows = rows(response);
    let rows = rows.as_array().unwrap().iter();
    rows.map(|row| row[field].clone()).collect()
}

/// The pages that next links lead through, from `path` on.
async fn pages(server: &Server, path: &str, prefer: &str) -> Vec<Value> {
    let mut pages = Vec::new();
    let mut next = Some(server.url(path));
    while let Some(link) = next {
        let path = link
            .strip_prefix(&server.url(""))
            .expect("an absolute link");
        let response = server.get(path).header("prefer", prefer).await;
        next = response.json()["@odata.nextLink"]
            .as_str()
            .map(String::from);
        pages.push(rows(&response));
        assert!(pages.len() < 200, "the links of {path} do not end");
    }
    pages
}

fn joined(pages: &[Value], field: &str) -> Value {
    let rows = pages.iter().flat_map(|page| page.as_array().unwrap());
    rows.map(|row| row[field].clone()).collect()
}

/// The tables of an oracle, served from a store as the Capability `t`.
struct Fixture {
    server: Server,
    _dataset: Dataset,
}

impl Fixture {
    async fn new(sql: &Oracle, store: Store, entities: Value) -> Self {
        let mut manifests = manifests::open(json!({"entities": entities}), manifests::READS);
        let dataset = Dataset::new(sql, store).await;
        dataset.apply(&mut manifests);
        Self {
            server: Server::start(&manifests::join(&manifests)).await,
            _dataset: dataset,
        }
    }
}

/// One test for each store, of `async fn(Store)`.
macro_rules! in_every_store {
    ($test:ident) => {
        mod $test {
            crate::odata::in_every_store!($test: sqlite Sqlite, postgres Postgres, mariadb MariaDb, mysql Mysql, parquet Parquet, split Split);
        }
    };
    ($test:ident: $($name:ident $store:ident),*) => {$(
        #[tokio::test]
        async fn $name() {
            super::$test(caprail_tests::Store::$store).await;
        }
    )*};
}
use in_every_store;
