//! Files in a bucket. The store is moto, on loopback.

use std::path::Path;
use std::sync::Arc;

use caprail_tests::{Launch, Server, conformance, eventually, free_port};
use datafusion::arrow::array::{Int64Array, StringArray};
use serde_json::{Value, json};
use tokio::process::Child;

use super::written::Written;
use super::{entity, manifests, parquet, raw_rows};

struct Bucket {
    port: u16,
    moto: Child,
}

impl Bucket {
    async fn start(port: u16) -> Self {
        let mut command = conformance::python_program("moto_server");
        command
            .args(["-H", "127.0.0.1", "-p", &port.to_string()])
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null());
        let bucket = Self {
            port,
            moto: command.spawn().unwrap(),
        };
        eventually("the bucket", async || bucket.send("", Vec::new()).await).await;
        bucket
    }

    async fn put(&self, key: &str, content: impl Into<Vec<u8>>) {
        assert!(self.send(&format!("/{key}"), content.into()).await);
    }

    async fn put_folder(&self, prefix: &str, folder: &Path) {
        for entry in std::fs::read_dir(folder).unwrap().flatten() {
            let name = caprail_tests::encode(&entry.file_name().to_string_lossy());
            let (key, path) = (format!("{prefix}/{name}"), entry.path());
            match std::fs::read(&path) {
                Ok(content) => self.put(&key, content).await,
                Err(_) => Box::pin(self.put_folder(&key, &path)).await,
            }
        }
    }

    /// Serves entities over the prefix `shop/`.
    async fn serve(&self, entities: Vec<Value>) -> Server {
        let secret = |key| json!({"secretKeyRef": {"name": "s3", "key": key}});
        let s3 = json!({
            "endpoint": format!("http://127.0.0.1:{}", self.port),
            "allowHttp": true,
            "region": "us-east-1",
            "accessKeyIdFrom": secret("id"),
            "secretAccessKeyFrom": secret("key"),
        });
        let files = json!({"path": "s3://lake/shop/", "s3": s3});
        Launch::new(&manifests(files, entities))
            .env("CAPRAIL_SECRET_S3_ID", "id")
            .env("CAPRAIL_SECRET_S3_KEY", "key")
            .start()
            .await
    }

    /// moto reads the region from a signature, and does not check the rest of it.
    async fn send(&self, path: &str, body: Vec<u8>) -> bool {
        let signature = "AWS4-HMAC-SHA256 Credential=id/20240101/us-east-1/s3/aws4_request, SignedHeaders=host, Signature=0";
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let request = client
            .put(format!("http://127.0.0.1:{}/lake{path}", self.port))
            .header("authorization", signature);
        request
            .header("content-type", "application/octet-stream")
            .body(body)
            .send()
            .await
            .is_ok_and(|response| response.status().is_success())
    }
}

#[tokio::test]
async fn a_bucket_is_served_followed_and_waited_for() {
    let mut bucket = Bucket::start(free_port()).await;
    let notes = StringArray::from_iter_values((0..100_000).map(|id| format!("{id:0>200}")));
    let large = parquet(vec![
        ("id", Arc::new(Int64Array::from_iter_values(0..100_000))),
        ("note", Arc::new(notes)),
    ]);
    bucket
        .put("shop/plays/day=2024-03-01/a.parquet", large)
        .await;
    bucket
        .put("shop/price list.csv", "id;price\n1;0,99\n")
        .await;
    bucket.put("other/hidden.csv", "id\n1\n").await;

    let tables = [
        ("plays", "plays"),
        ("prices", "price list.csv"),
        ("hidden", "../other/hidden.csv"),
        ("slip", "plyas"),
    ];
    let entities = tables.map(|(name, table)| entity(name, table, json!({"key": ["id"]})));
    let server = bucket.serve(entities.into()).await;

    let play = "plays?filter[id]=77777&fields=id,day";
    assert_eq!(
        raw_rows(&server, play).await,
        r#"[{"id":77777,"day":"2024-03-01"}]"#
    );
    assert_eq!(
        raw_rows(&server, "plays?filter[day]=2024-03-02").await,
        "[]"
    );
    assert_eq!(
        raw_rows(&server, "prices").await,
        r#"[{"id":1,"price":0.99}]"#
    );
    server
        .expect_load_error("hidden", &["inside the source's folder"])
        .await;
    server
        .expect_load_error("slip", &["did you mean 'plays'?"])
        .await;

    bucket
        .put("shop/price list.csv", "id;price\n1;1,29\n")
        .await;
    eventually("the new price", async || {
        raw_rows(&server, "prices").await.contains("1.29")
    })
    .await;

    bucket.moto.kill().await.unwrap();
    let rejection = server.get(&format!("/t/rest/v1/{play}")).await;
    assert!(
        !rejection
            .expect_error(503, "not available")
            .text
            .contains("127.0.0.1")
    );

    let bucket = Bucket::start(bucket.port).await;
    bucket
        .put("shop/price list.csv", "id;price\n1;2,49\n")
        .await;
    eventually("the bucket to be back", async || {
        server.get("/t/rest/v1/prices").await.text.contains("2.49")
    })
    .await;
}

#[tokio::test]
async fn a_key_that_is_no_path_is_read_with_the_others() {
    let bucket = Bucket::start(free_port()).await;
    let keys = ["a.csv", "/b.csv", "day=1//c%20%26.csv", "d%09.csv"];
    for (id, key) in keys.iter().enumerate() {
        let key = format!("shop/sales/{key}");
        bucket.put(&key, format!("id\n{id}\n")).await;
    }
    bucket.put("shop//stray.csv", "id\n9\n").await;
    let entities = ["sales", "sails"].map(|name| entity(name, name, json!({"key": ["id"]})));
    let server = bucket.serve(entities.into()).await;
    assert_eq!(
        raw_rows(&server, "sales?fields=id").await,
        r#"[{"id":0},{"id":1},{"id":2},{"id":3}]"#
    );
    server.expect_load_error("sails", &["no file"]).await;
}

#[tokio::test]
async fn delta_tables_in_a_bucket_are_read_and_followed() {
    let (bucket, folder) = (
        Bucket::start(free_port()).await,
        tempfile::tempdir().unwrap(),
    );
    let (all, live) = (folder.path().join("all"), folder.path().join("live"));
    let tables = Written::by("delta_tables", &[], &all).await;
    let first = Written::by("delta_tables", &["first"], &live).await;
    bucket.put_folder("shop", &all).await;
    bucket.put_folder("shop", &live).await;
    bucket.put("shop/ice/metadata/v1.metadata.json", "{}").await;
    let rows = parquet(vec![("id", Arc::new(Int64Array::from(vec![1])))]);
    bucket.put("shop/ice/data/a.parquet", rows).await;
    let refused = [("ice", "ice/data"), ("part", "parts/code=007")];
    let refused = refused.map(|(name, table)| entity(name, table, json!({})));
    let entities = [tables.entities(), first.entities(), refused.into()];
    let server = bucket.serve(entities.concat()).await;
    tables.check(&server).await;
    first.check(&server).await;
    server.expect_load_error("ice", &["Iceberg"]).await;
    server.expect_load_error("part", &["Delta Lake"]).await;

    let second = Written::by("delta_tables", &["second"], &live).await;
    bucket.put_folder("shop", &live).await;
    eventually("the new version", async || second.is_served(&server).await).await;
}
