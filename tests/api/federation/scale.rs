//! What is read, and what is held, when a side is large.

use std::sync::Arc;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Launch, sql_actions};
use datafusion::arrow::array::{Int64Array, StringArray};
use serde_json::json;

use super::serve;
use crate::files::parquet;

/// The rows of `b` that PostgreSQL has read. A session reports its counts when it ends, and before PostgreSQL 15
/// they then pass through a collector.
async fn rows_read(database: &Database) -> i64 {
    let others =
        "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()";
    let ending = format!("SELECT CASE WHEN pg_terminate_backend(pid) THEN pid ELSE 0 END {others}");
    let ending = database.rows(&ending).await.join(",");
    // The server may connect again meanwhile.
    let remaining = format!("SELECT 1 {others} AND pid = ANY ('{{{ending}}}')");
    let have_ended = async || database.rows(&remaining).await.is_empty();
    caprail_tests::eventually("the sessions have ended", have_ended).await;
    let read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'b'";
    database.rows(read).await[0].parse().unwrap()
}

#[tokio::test]
async fn joining_ten_rows_to_a_million_reads_about_ten_of_them() {
    let rows: Vec<_> = (1..=10)
        .map(|n| format!("({}, 'name {n}')", n * 90_000))
        .collect();
    let script = format!(
        "CREATE TABLE a (id int PRIMARY KEY, name text); INSERT INTO a VALUES {}",
        rows.join(", ")
    );
    let a = Database::with(Kind::Sqlite, &script).await;
    let script = "
        CREATE UNLOGGED TABLE b WITH (autovacuum_enabled = false) AS
          SELECT n AS id, n AS a_id, n % 7 AS kind FROM generate_series(1, 1000000) n;
        ALTER TABLE b ADD PRIMARY KEY (id);
        CREATE INDEX ON b (a_id);
        ANALYZE b";
    let b = Database::with(Kind::Postgres, script).await;
    let queries = [
        (
            "small-first",
            "SELECT name, kind FROM a JOIN b ON a_id = a.id",
        ),
        (
            "large-first",
            "SELECT name, kind FROM b, a WHERE a_id = a.id AND kind >= 0",
        ),
        (
            "left",
            "SELECT name, kind FROM a LEFT JOIN b ON a_id = a.id",
        ),
        (
            "right",
            "SELECT name, kind FROM b RIGHT JOIN a ON a_id = a.id",
        ),
        ("among", "SELECT id FROM b WHERE a_id IN (SELECT id FROM a)"),
        (
            "grouped",
            "SELECT name, n FROM a JOIN (SELECT a_id, count(*) AS n FROM b GROUP BY a_id) g ON a_id = id",
        ),
        (
            "ranked",
            "SELECT name, rank() OVER (ORDER BY kind) AS place FROM b JOIN a ON a_id = a.id",
        ),
    ];
    let server = serve(&a, &b, &queries).await;
    let relations = [
        "a?expand=bs",
        "a?filter[bs.kind][gte]=0",
        "b?filter[a.name][like]=name",
        "b?limit=10&range[id]=,10&sort=a.name",
    ];
    // Building each index has read every row.
    let is_counted = async || rows_read(&b).await >= 2_000_000;
    caprail_tests::eventually("the setup is counted", is_counted).await;
    let mut before = rows_read(&b).await;
    for path in relations.into_iter().chain(queries.map(|(name, _)| name)) {
        let rows = server.get(&format!("/t/rest/v1/{path}")).await.data();
        let is_counted = async || rows_read(&b).await >= before + 10;
        caprail_tests::eventually("the reads are counted", is_counted).await;
        let read = rows_read(&b).await - before;
        assert_eq!(rows.as_array().unwrap().len(), 10, "{path}");
        assert!((10..=30).contains(&read), "{path} read {read} rows");
        before += read;
    }
}

#[tokio::test]
async fn a_sort_a_grouping_and_a_join_larger_than_the_pool_spill_to_disk() {
    const ROWS: i64 = 150_000;
    // A multiplier that shares no factor with the number of rows shuffles them.
    let shuffled = |id: i64| id * 7919 % ROWS;
    let words = StringArray::from_iter_values(
        (0..ROWS).map(|id| format!("{:0>8}{}", shuffled(id), "x".repeat(200))),
    );
    let file = parquet(vec![
        ("id", Arc::new(Int64Array::from_iter_values(0..ROWS))),
        ("word", Arc::new(words)),
    ]);
    let spec = json!({
        "sources": [{"name": "lake", "files": {"path": "."}}],
        "entities": [{"name": "words", "source": "lake", "table": "words.parquet", "key": ["id"]}],
    });
    let mut all = manifests::open(spec, READS);
    for (name, query) in [
        (
            "grouped",
            "SELECT count(*) AS n FROM (SELECT word FROM words GROUP BY word) w",
        ),
        (
            "joined",
            "SELECT count(*) AS n FROM words a JOIN words b ON a.word = b.word",
        ),
    ] {
        all.push(sql_actions::action("t", name, json!({"query": query}), &[]));
    }
    let launch = Launch::new(&manifests::join(&all))
        .file("words.parquet", file)
        .env("CAPRAIL_QUERY_MEMORY", "16Mi");
    let server = launch.start().await;
    let has_spilled = || {
        let mut temporary = server
            .folder()
            .parent()
            .unwrap()
            .read_dir()
            .unwrap()
            .flatten();
        temporary.any(|entry| entry.path().is_dir() && entry.path() != server.folder())
    };
    assert!(!has_spilled());
    let sorted = server.export("/t/rest/v1/words?sort=word&fields=id").await;
    assert!(
        sorted
            .as_array()
            .unwrap()
            .iter()
            .map(|row| shuffled(row["id"].as_i64().unwrap()))
            .eq(0..ROWS)
    );
    assert!(has_spilled());
    for name in ["grouped", "joined"] {
        assert_eq!(
            server.get(&format!("/t/rest/v1/{name}")).await.column("n"),
            json!([ROWS]),
            "{name}"
        );
    }
}
