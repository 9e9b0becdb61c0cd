//! Generated queries against the same data in every store, and so through both paths of execution.
//!
//! The expected results come from [`oracle`], which follows the documented meaning row by row and shares nothing with
//! Caprail. `$CAPRAIL_SEED` and `$CAPRAIL_CASES` choose other data and queries, and more of them.

mod data;
mod generate;
mod oracle;
mod render;

use caprail_tests::seed::seeded;
use caprail_tests::{Dataset, Oracle, Server, Store, manifests};
use serde_json::{Value, json};

use data::Data;
use generate::{Protocol, Query};

async fn check(store: Store) {
    let cases = std::env::var("CAPRAIL_CASES").map_or(400, |cases| cases.parse().unwrap());
    let mut random = seeded(1);
    let data = Data::generate(&mut random);
    let dataset = Dataset::new(&Oracle::new(&data.script()), store).await;
    let mut all = manifests::open(json!({"entities": data::entities()}), manifests::READS);
    dataset.apply(&mut all);
    let server = Server::start(&manifests::join(&all)).await;

    let (mut mismatches, mut non_empty) = (Vec::new(), 0);
    for _ in 0..cases {
        let query = generate::query(&mut random);
        let (expected, total) = oracle::evaluate(&data, &query);
        non_empty += u64::from(!expected.is_empty());
        let outcome = execute(&server, &query).await.and_then(|(rows, counted)| {
            oracle::compare_rows(&expected, &rows)?;
            match counted == total {
                true => Ok(()),
                false => Err(format!("a total of {counted} for {total}")),
            }
        });
        if let Err(mismatch) = outcome {
            mismatches.push(format!("{}\n    {mismatch:.600}", render::request(&query)));
        }
    }
    let shown = mismatches[..mismatches.len().min(12)].join("\n");
    assert!(
        mismatches.is_empty(),
        "{} of {cases} differ:\n{shown}",
        mismatches.len()
    );
    assert!(
        non_empty > cases / 2,
        "only {non_empty} of {cases} queries have rows"
    );
}

/// The rows, through every page if the query walks them, and the total that the last page states.
async fn execute(server: &Server, query: &Query) -> Result<(Vec<Value>, usize), String> {
    let (mut rows, mut after) = (Vec::new(), None::<String>);
    loop {
        let (call, pointers) = match query.protocol {
            Protocol::Rest => {
                let mut pairs = render::rest(query);
                pairs.extend(after.map(|cursor| ("after".to_owned(), cursor)));
                let call = server.get(&format!("/t/rest/v1/{}", query.table.name));
                let call = pairs
                    .iter()
                    .fold(call, |call, (name, value)| call.query(name, value));
                (call, ["/data", "/page/next", "/page/total"])
            }
            Protocol::Gateway => {
                let mut body = render::gateway(query);
                body["page"]["after"] = after.into();
                (
                    server.post("/t/query/v1/find", body),
                    ["/rows", "/next", "/totalCount"],
                )
            }
        };
        let response = call.await;
        if response.status != 200 || rows.len() > 1000 {
            return Err(format!("after {} rows: {}", rows.len(), response.text));
        }
        let page = response.json();
        let [found, next, total] = pointers.map(|pointer| page.pointer(pointer).unwrap());
        rows.extend(found.as_array().unwrap().clone());
        after = next.as_str().filter(|_| query.walk).map(String::from);
        if after.is_none() {
            return Ok((rows, total.as_u64().unwrap() as usize));
        }
    }
}

#[tokio::test]
async fn sqlite_agrees_with_the_oracle() {
    check(Store::Sqlite).await;
}

#[tokio::test]
async fn postgres_agrees_with_the_oracle() {
    check(Store::Postgres).await;
}

#[tokio::test]
async fn mariadb_agrees_with_the_oracle() {
    check(Store::MariaDb).await;
}

#[tokio::test]
async fn mysql_agrees_with_the_oracle() {
    check(Store::Mysql).await;
}

#[tokio::test]
async fn parquet_agrees_with_the_oracle() {
    check(Store::Parquet).await;
}

#[tokio::test]
async fn tables_split_across_sources_agree_with_the_oracle() {
    check(Store::Split).await;
}
