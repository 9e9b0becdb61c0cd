//! Servers that run one query over Parquet together.

use std::sync::Arc;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Launch, Oracle, Server, eventually, free_port, sql_actions};
use datafusion::arrow::array::{ArrayRef, Decimal128Array, Int64Array, StringArray};
use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::files::parquet_in_groups;

const ROWS: i64 = 6_000;
const TOKEN: &str = "a token of the workers";

const QUERIES: [(&str, &str); 4] = [
    (
        "totals",
        "SELECT shelf, count(*) AS n, sum(price * 3 - 0.25) AS total, max(upper(kind)) AS kind FROM tins GROUP BY shelf ORDER BY shelf",
    ),
    (
        "joined",
        "SELECT name, count(*) AS n FROM tins JOIN shelves s ON s.id = shelf WHERE tins.id >= 1200 AND kind IN ('green', 'red') GROUP BY name ORDER BY name",
    ),
    (
        "compared",
        "SELECT id FROM tins t WHERE price > (SELECT avg(price) FROM tins x WHERE x.shelf = t.shelf) ORDER BY id DESC LIMIT 5",
    ),
    (
        "ranked",
        "SELECT abs(shelf - 3) AS gap, sum(price) AS total, rank() OVER (ORDER BY sum(DISTINCT id)) AS place FROM tins GROUP BY 1 ORDER BY 1",
    ),
];

/// The rows of the tenant `demo`, which are those with an odd id.
fn oracle() -> Oracle {
    Oracle::new(&format!(
        "CREATE TABLE shelves (id INTEGER, name TEXT);
         INSERT INTO shelves VALUES (1, 'top'), (2, 'middle'), (5, 'bottom');
         CREATE TABLE tins AS
           WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 2 FROM n WHERE i + 2 < {ROWS})
           SELECT i AS id, i % 7 AS shelf, i % 11 / 4.0 AS price, iif(i % 3, 'green', 'black') AS kind FROM n"
    ))
}

/// The notes, which no query reads, make the table too large to be held in memory.
fn tins() -> Vec<u8> {
    let texts = |text: fn(i64) -> String| -> ArrayRef {
        Arc::new(StringArray::from_iter_values((0..ROWS).map(text)))
    };
    let prices = Decimal128Array::from_iter_values((0..ROWS).map(|id| i128::from(id % 11 * 25)));
    let columns: [(&str, ArrayRef); 6] = [
        ("id", Arc::new(Int64Array::from_iter_values(0..ROWS))),
        (
            "shelf",
            Arc::new(Int64Array::from_iter_values((0..ROWS).map(|id| id % 7))),
        ),
        (
            "price",
            Arc::new(prices.with_precision_and_scale(9, 2).unwrap()),
        ),
        (
            "kind",
            texts(|id| if id % 3 == 0 { "black" } else { "green" }.into()),
        ),
        (
            "tenant",
            texts(|id| if id % 2 == 0 { "other" } else { "demo" }.into()),
        ),
        ("note", texts(|id| format!("{id:03000}"))),
    ];
    parquet_in_groups(500, columns.into())
}

struct Lake {
    folder: TempDir,
}

impl Lake {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("tins.parquet"), tins()).unwrap();
        let shelves = "id,name\n1,top\n2,middle\n5,bottom\n";
        std::fs::write(folder.path().join("shelves.csv"), shelves).unwrap();
        Self { folder }
    }

    /// A server whose worker listens on `port`, and that shares its queries with the workers on `ports`.
    async fn serve(&self, port: u16, ports: &[u16], token: &str, above: &str) -> Server {
        let spec = json!({
            "sources": [{"name": "lake", "files": {"path": self.folder.path()}}],
            "entities": [
                {"name": "tins", "source": "lake", "table": "tins.parquet", "key": ["id"], "tenantColumn": "tenant"},
                {"name": "shelves", "source": "lake", "table": "shelves.csv", "key": ["id"]},
            ],
        });
        let mut all = manifests::open(spec, READS);
        all.extend(
            QUERIES
                .map(|(name, query)| sql_actions::action("t", name, json!({"query": query}), &[])),
        );
        let workers = Vec::from_iter(ports.iter().map(|port| format!("127.0.0.1:{port}")));
        Launch::new(&manifests::join(&all))
            .args(&[
                "--worker-listen",
                &format!("127.0.0.1:{port}"),
                "--workers",
                &workers.join(","),
            ])
            .args(&["--distribute-above", above])
            .env("CAPRAIL_WORKER_TOKEN", token)
            .start()
            .await
    }
}

async fn scanned_rows(server: &Server) -> i64 {
    let metrics = server.admin("/metrics").await.text;
    let count =
        (metrics.lines()).find_map(|it| it.strip_prefix("caprail_worker_scanned_rows_total "));
    count.unwrap().parse().unwrap()
}

/// Checks the answer, and gives the rows that each of `workers` has read for it.
async fn ask(server: &Server, (name, query): (&str, &str), workers: &[&Server]) -> Vec<i64> {
    let scanned = || futures::future::join_all(workers.iter().map(|it| scanned_rows(it)));
    let before = scanned().await;
    let rows = server.get(&format!("/t/rest/v1/{name}")).await.data();
    assert_eq!(
        sql_actions::values(&rows),
        sql_actions::values(&oracle().rows(query)),
        "{name}"
    );
    (scanned().await.iter().zip(before))
        .map(|(after, before)| after - before)
        .collect()
}

#[tokio::test]
async fn each_worker_reads_a_part_and_the_answer_is_whole_when_one_has_died() {
    let (lake, ports) = (Lake::new(), [(); 3].map(|()| free_port()));
    let first = lake.serve(ports[0], &ports, TOKEN, "0").await;
    let second = lake.serve(ports[1], &ports, TOKEN, "0").await;
    let reluctant = lake.serve(ports[2], &ports, TOKEN, "1Gi").await;
    let all = [&first, &second, &reluctant];
    let is_shared = |parts: Vec<i64>| parts.iter().all(|rows| *rows > 0);
    eventually("all have a part", async || {
        is_shared(ask(&first, QUERIES[0], &all).await)
    })
    .await;
    for query in QUERIES {
        assert!(is_shared(ask(&first, query, &all).await), "{}", query.0);
    }
    assert!(!first.log().contains("failed on the workers"));
    assert_eq!(ask(&reluctant, QUERIES[0], &all).await, [0, 0, 0]);

    reluctant.process.signal(Signal::KILL);
    let survivors = [&first, &second];
    eventually("the others share it", async || {
        let parts = ask(&first, QUERIES[0], &survivors).await;
        parts == [ROWS / 4, ROWS / 4]
    })
    .await;
}

#[tokio::test]
async fn a_worker_runs_no_plan_without_its_token_or_for_other_files() {
    let (lake, other_lake, ports) = (Lake::new(), Lake::new(), [(); 4].map(|()| free_port()));
    let strangers = [
        lake.serve(ports[0], &ports[..1], "another Capability's token", "0")
            .await,
        other_lake.serve(ports[1], &ports[1..2], TOKEN, "0").await,
    ];
    for (at, stranger) in strangers.iter().enumerate() {
        let own = ports[2 + at];
        let server = lake.serve(own, &[own, ports[at]], TOKEN, "0").await;
        eventually("the stranger is tried", async || {
            assert_eq!(ask(&server, QUERIES[0], &[stranger]).await, [0]);
            server.log().contains("failed on the workers")
        })
        .await;
    }
}
