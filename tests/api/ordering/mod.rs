//! Values compare as their types, wherever they are compared, and paging loses no row.

mod catalog;
mod elsewhere;
mod far_dates;
mod filters;
mod paging;
mod samples;

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Call, Database, Response, Server};
use serde_json::{Value, json};

const THINGS: &str = "/t/rest/v1/things";

fn entity(name: &str) -> Value {
    json!({"name": name, "source": "main", "table": name})
}

fn capability(database: &Database, entities: Value) -> Vec<Value> {
    let spec = json!({"sources": [database.source("main")], "entities": entities});
    manifests::open(spec, WRITES)
}

fn portable(name: &str, query: &str) -> Value {
    manifests::resource(
        "Action",
        name,
        json!({"capability": "t", "sql": {"query": query}}),
    )
}

async fn serve(manifests: &[Value]) -> Server {
    Server::start(&manifests::join(manifests)).await
}

async fn serve_things(database: &Database) -> Server {
    serve(&capability(database, json!([entity("things")]))).await
}

fn filtered(server: &Server, field: &str, operator: &str, value: &str) -> Call {
    let filter = format!("filter[{field}][{operator}]");
    server.get(THINGS).query(&filter, value)
}

#[track_caller]
fn ids(response: &Response) -> Vec<i64> {
    serde_json::from_value(response.expect(200).column("id")).unwrap()
}

async fn plain_ids(database: &Database, query: &str) -> Vec<i64> {
    let rows = database.rows(query).await;
    rows.iter().map(|id| id.parse().unwrap()).collect()
}

/// One integer field of every row of a list, whose URL has a limit.
async fn paged(server: &Server, list: &str, field: &str) -> Vec<i64> {
    let (mut found, mut page) = (Vec::new(), server.get(list).await);
    loop {
        assert_eq!(page.status, 200, "{list}: {}", server.log());
        found.extend(serde_json::from_value::<Vec<i64>>(page.column(field)).unwrap());
        match page.json()["page"]["next"].as_str() {
            Some(next) if found.len() < 1000 => page = server.get(list).query("after", next).await,
            _ => return found,
        }
    }
}
