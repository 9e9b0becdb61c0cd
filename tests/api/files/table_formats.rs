//! Delta Lake, the table formats that are refused, and Parquet as other tools write it.

use std::fs;
use std::net::TcpListener;

use caprail_tests::{eventually, seed};
use serde_json::json;

use super::written::Written;
use super::{entity, manifests, raw_rows};

#[tokio::test]
async fn parquet_means_what_its_writer_meant() {
    let (written, server) = Written::serve("parquet_files", &[]).await;
    written.check(&server).await;
}

#[tokio::test]
async fn a_delta_table_has_the_rows_that_deltalake_reads_and_skips_files_by_their_statistics() {
    let (written, server) = Written::serve("delta_tables", &[]).await;
    written.check(&server).await;

    let large = written.names().last().unwrap();
    let ruined = server.folder().join("data/large/2.parquet");
    let length = fs::metadata(&ruined).unwrap().len();
    fs::write(ruined, vec![0xff; length as usize]).unwrap();
    for filter in [
        "[id][lt]=6000",
        "[at][lt]=2024-01-01T01:39:59.9Z",
        "[tag][lt]=c",
    ] {
        let rows = raw_rows(&server, &format!("{large}?metrics=max(id)&filter{filter}")).await;
        assert_eq!(rows, r#"[{"max_id":5999}]"#, "{filter}");
    }
    let all = server.get(&format!("/t/rest/v1/{large}?metrics=max(id)"));
    all.await.expect_error(503, "cannot be read");
    server
        .wait_for_log("'large/2.parquet' cannot be read")
        .await;
}

#[tokio::test]
async fn a_new_commit_is_served_once_its_files_are_there() {
    let (first, server) = Written::serve("delta_tables", &["first"]).await;
    first.check(&server).await;
    let data = server.folder().join("data");
    let second = Written::by("delta_tables", &["second"], &data).await;
    eventually("the new version", async || second.is_served(&server).await).await;

    let file = fs::read_dir(data.join("live")).unwrap().flatten();
    let file = file.map(|it| it.path()).find(|it| it.is_file()).unwrap();
    let size = fs::metadata(&file).unwrap().len();
    let add = json!({"path": "late.parquet", "size": size, "partitionValues": {}, "modificationTime": 0, "dataChange": true});
    let commit = format!("data/live/_delta_log/{:020}.json", 3);
    server.write(&commit, json!({"add": add}).to_string());
    eventually("the fault", async || {
        let fault = server.load_error("live0").await;
        fault.is_some_and(|it| it.contains("'live/late.parquet', which is missing"))
    })
    .await;
    server.write("data/live/late.parquet", fs::read(file).unwrap());
    eventually("the late file", async || {
        let count = server.get("/t/rest/v1/live0?metrics=count()").await;
        count.json()["data"] == json!([{"count": 2}])
    })
    .await;
}

#[tokio::test]
async fn a_table_that_cannot_be_read_rightly_is_refused_by_name() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let signed = format!(
        "http://{}/a?X-Amz-Signature=0",
        listener.local_addr().unwrap()
    );
    let (written, server) = Written::serve("refused_tables", &[&signed]).await;
    written.check(&server).await;
    assert!(listener.accept().is_err(), "a log's URL was fetched");

    let inside = json!({"path": "data/warehouse/shop/ice/data"});
    let entities = vec![entity("whole", ".", json!({}))];
    server.rewrite(&manifests(inside, entities)).await;
    eventually("the refusal of a source inside a table", async || {
        let fault = server.load_error("whole").await;
        fault.is_some_and(|it| it.contains("Iceberg"))
    })
    .await;
}

#[tokio::test]
async fn damage_is_a_fault_of_that_table_alone() {
    let seed = (18 + seed::shift()).to_string();
    let (written, server) = Written::serve("damaged_tables", &[&seed, "25"]).await;
    written.check(&server).await;
    for name in written.names() {
        let response = server.get(&format!("/t/rest/v1/{name}")).await;
        match server.load_error(&name).await {
            None => assert_eq!(response.status, 200, "{name}: {response:?}"),
            Some(fault) => assert!(
                response.status != 500 && fault.contains('\''),
                "{name}: {fault}"
            ),
        }
    }
}
