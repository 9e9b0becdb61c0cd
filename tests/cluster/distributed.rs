//! Three pods that run one query together.

use std::cell::Cell;
use std::sync::Arc;

use caprail_tests::Call;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use futures::future::join_all;
use serde_json::{Value, json};

use crate::kubernetes::{address, http, is_ready, items, kill, name, signal, until};
use crate::operator::{self, metric};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP};
use crate::volumes::create_claim;

const ROWS: i64 = 90_000;
const ROW_GROUP: usize = 7_500;
const SHELVES: i64 = 7;
const QUERY: &str =
    "SELECT shelf, count(*) AS tins, sum(id) AS total FROM teas GROUP BY shelf ORDER BY shelf";

/// The notes, which the query does not read, make the table too large to be held in memory.
fn teas() -> Vec<u8> {
    let ids = Int64Array::from_iter_values(0..ROWS);
    let shelves = Int64Array::from_iter_values((0..ROWS).map(|id| id % SHELVES));
    let notes = StringArray::from_iter_values((0..ROWS).map(|id| format!("{id:0240}")));
    let columns: [(&str, ArrayRef); 3] = [
        ("id", Arc::new(ids)),
        ("shelf", Arc::new(shelves)),
        ("note", Arc::new(notes)),
    ];
    let batch = RecordBatch::try_from_iter(columns).expect("a batch");
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(ROW_GROUP))
        .set_dictionary_enabled(false)
        .build();
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).expect("a writer");
    writer.write(&batch).expect("the rows are written");
    writer.into_inner().expect("a file")
}

fn answer() -> Value {
    let row = |shelf| {
        let ids = (shelf..ROWS).step_by(SHELVES as usize);
        json!({"shelf": shelf, "tins": ids.clone().count(), "total": ids.sum::<i64>()})
    };
    (0..SHELVES).map(row).collect()
}

/// Sends the query to one pod. Gives the body of a 503, and fails on anything else but the exact answer.
async fn ask(pod: &Value) -> Result<(), String> {
    let url = format!("http://{}:8080/shop/rest/v1/shelves", address(pod));
    let response = Call::new(http().get(url)).await;
    if response.status == 503 {
        return Err(response.text);
    }
    assert_eq!(response.expect(200).data(), answer());
    Ok(())
}

/// Waits until a query to the first pod has each pod read some rows, and no row read twice.
async fn await_shared_scan(pods: &[Value]) {
    let scanned = async || {
        let counters = (pods.iter()).map(|pod| metric(pod, "caprail_worker_scanned_rows_total"));
        join_all(counters).await
    };
    until("each pod reads a part", async || {
        let before = scanned().await;
        ask(&pods[0]).await?;
        let counts = scanned().await.into_iter().zip(before);
        let parts: Vec<_> = counts
            .map(|(after, before)| (after.unwrap_or_default() - before.unwrap_or_default()) as i64)
            .collect();
        match parts.iter().all(|rows| *rows > 0) && parts.iter().sum::<i64>() == ROWS {
            true => Ok(()),
            false => Err(format!("they read {parts:?} rows")),
        }
    })
    .await;
}

/// Kills one pod while the others are asked without a pause, and waits until both have answered without it.
async fn kill_midway(victim: &Value, survivors: &[Value]) {
    let is_dead = Cell::new(false);
    let caller = async |pod| {
        while !is_dead.get() {
            let _ = ask(pod).await;
        }
        until("a survivor answers", async || ask(pod).await).await;
    };
    tokio::join!(join_all(survivors.iter().map(caller)), async {
        // A stopped pod finishes no part, so queries are sure to be waiting for it when it dies.
        signal(victim, "STOP").await;
        kill(victim).await;
        is_dead.set(true);
    });
}

#[tokio::test]
async fn three_pods_share_a_query_and_give_no_partial_answer_when_one_is_killed() {
    let sandbox = Sandbox::new("workers").await;
    create_claim(&sandbox, "teas.parquet", &teas()).await;
    let action = shop::action("shelves", json!({"sql": {"query": QUERY}}));
    sandbox.apply(&[action]).await;
    shop::open(&sandbox, |spec| {
        spec["sources"] = json!([{"name": "main", "files": {"path": "."}}]);
        spec["entities"] =
            json!([{"name": "teas", "source": "main", "table": "teas.parquet", "key": ["id"]}]);
        spec["runtime"] = json!({
            "replicas": 3,
            "data": {"persistentVolumeClaim": {"claimName": "cellar"}},
            "distributed": {"above": "0"},
        });
    })
    .await;
    sandbox.ready("actions/shelves").await;
    let pods = sandbox.pods().await;
    assert_eq!(pods.len(), 3);
    await_shared_scan(&pods).await;

    let victim = &pods[2];
    kill_midway(victim, &pods[..2]).await;
    let is_back = |pod: &Value| {
        is_ready(pod) && pod["status"]["containerStatuses"][0]["restartCount"].as_u64() > Some(0)
    };
    let path = format!("pods/{}", name(victim));
    sandbox.wait(&path, "has restarted", is_back).await;
    await_shared_scan(&pods).await;
    assert_eq!(
        operator::count_writes(&sandbox.namespace, "secrets", 201),
        1
    );

    // With no replicas, no new pods have to start.
    let edit = json!({"runtime": {"replicas": 0, "distributed": null}});
    sandbox.edit(SHOP, edit).await;
    (sandbox.wait("services/shop-workers", "is pruned", Value::is_null)).await;
    let is_empty = |list: &Value| items(list).is_empty();
    sandbox.wait("secrets", "are collected", is_empty).await;
    let is_plain = |deployment: &Value| {
        let template = deployment["spec"]["template"].to_string();
        !template.contains("shop-workers") && !template.contains("9091")
    };
    (sandbox.wait(shop::DEPLOYMENT, "has no workers", is_plain)).await;
}
