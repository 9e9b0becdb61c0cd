//! Times the registry's search over 1,000 and 10,000 Capabilities, from the query string to the response's bytes.
//! The two reviews that the API server makes of each request do not depend on that number, and are left out.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use caprail_crds::Kind;
use caprail_operator::registry::search::search;
use kube::api::DynamicObject;
use serde_json::json;

const SIZES: [usize; 2] = [1_000, 10_000];
const ROUNDS: usize = 31;

/// Each query, with the fraction of the Capabilities that it must find: one in so many.
const QUERIES: [(&str, usize); 4] = [
    ("$top=20", 1),
    (
        "$filter=category eq 'area-3'&$orderby=name desc&$select=name,description&$top=20",
        10,
    ),
    ("$search=ledger \"team 07\"&$top=20", 50),
    (
        "$filter=entities/any(e:e/table eq 'table_4_3') and 'acme' in enabledFor&$top=20",
        20,
    ),
];

fn main() -> anyhow::Result<()> {
    let [few, many] = SIZES.map(|size| (0..size).map(capability).collect::<Result<Vec<_>, _>>());
    let sets = [few?, many?];
    println!(
        "{:>10} {:>10} {:>6}  query (median of {ROUNDS})",
        SIZES[0], SIZES[1], "ratio"
    );
    for (query, one_in) in QUERIES {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            for (objects, times) in sets.iter().zip(&mut times) {
                times.push(time(objects, query, one_in)?);
            }
        }
        let [few, many] = times.map(|mut times| *times.select_nth_unstable(ROUNDS / 2).1);
        println!(
            "{few:>10.2?} {many:>10.2?} {:>6.1}  {query}",
            many.div_duration_f64(few)
        );
    }
    Ok(())
}

fn time(objects: &[Arc<DynamicObject>], query: &str, one_in: usize) -> anyhow::Result<Duration> {
    let start = Instant::now();
    // A request starts from a snapshot of the cache.
    let snapshot = Vec::from(objects);
    let response = search(Kind::Capability, &snapshot, query)?;
    std::hint::black_box(response.to_string());
    let elapsed = start.elapsed();
    let count = &response["@odata.count"];
    ensure!(*count == objects.len() / one_in, "{query} found {count}");
    Ok(elapsed)
}

fn capability(n: usize) -> serde_json::Result<Arc<DynamicObject>> {
    let entity = |e| json!({"name": format!("entity-{e}"), "source": "main", "table": format!("table_{}_{e}", n % 20)});
    serde_json::from_value(json!({
        "metadata": {"name": format!("api-{n:05}"), "namespace": format!("space-{:03}", n / 100)},
        "spec": {
            "description": format!("The ledger, orders and customers of team {:02}, refreshed each night", n % 50),
            "category": format!("area-{}", n % 10),
            "sources": [{"name": "main", "postgres": {"url": "postgres://reader@db/shop"}}],
            "entities": (0..8).map(entity).collect::<Vec<_>>(),
            "enabledFor": ["globex", "acme"],
        },
        "status": {"phase": "ENABLED", "conditions": [{"type": "Ready", "status": "True"}]},
    }))
}
