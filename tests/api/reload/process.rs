//! The process itself: what it prints, its admin port, and how it ends.

use std::process::Command;

use caprail_tests::shop::{ACME, Shop, rest};
use caprail_tests::{Launch, eventually, manifests, program};
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[tokio::test]
async fn the_rest_and_odata_urls_that_start_up_prints_are_served() {
    let launch = Launch::new(&manifests::join(&manifests::example("chinook")));
    let server = launch
        .file(
            "chinook.sql",
            manifests::example_file("chinook/chinook.sql"),
        )
        .start()
        .await;
    let log = server.log();
    let urls = log
        .split_whitespace()
        .filter(|word| word.contains("/rest/") || word.contains("/odata/"));
    let urls: Vec<_> = urls.collect();
    assert_eq!(urls.len(), 3, "{log}");
    for url in urls {
        server.get(url).await.expect(200);
    }
}

#[tokio::test]
async fn metrics_count_requests_under_labels_that_callers_cannot_add_to() {
    let shop = Shop::serve(|_| {}).await;
    shop.read("products").await.expect(200);
    shop.read("products/1").await.expect(200);
    shop.get("/stranger/rest/v1/products").await.expect(404);
    shop.get("/metrics").await.expect(404);
    shop.admin("/healthz").await.expect(200);
    let metrics = shop.admin("/metrics").await.text;
    for line in [
        r#"caprail_requests_total{status="200",capability="shop",protocol="rest"} 2"#,
        r#"caprail_requests_total{status="404",capability="",protocol=""} 2"#,
        r#"caprail_request_duration_seconds_count{capability="shop",protocol="rest"} 2"#,
        r#"caprail_faults{capability="shop"} 0"#,
    ] {
        assert!(
            metrics.lines().any(|given| given == line),
            "no {line} in {metrics}"
        );
    }
}

#[tokio::test]
async fn a_request_under_way_finishes_before_the_process_ends() {
    let mut shop = Shop::serve(|_| {}).await;
    let body = r#"{"name": "Late"}"#;
    let head = format!(
        "POST {} HTTP/1.1\r\nhost: localhost\r\nx-api-key: {ACME}\r\nexpect: 100-continue\r\n\
         content-type: application/json\r\ncontent-length: {}\r\n\r\n",
        rest("customers"),
        body.len()
    );
    let mut stream = TcpStream::connect(shop.url("").trim_start_matches("http://"))
        .await
        .unwrap();
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut interim = *b"HTTP/1.1 100 Continue\r\n\r\n";
    stream.read_exact(&mut interim).await.unwrap();

    shop.process.signal(Signal::TERM);
    eventually("it is no longer ready", async || {
        shop.admin("/readyz").await.status == 503
    })
    .await;
    stream.write_all(body.as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 201"), "{response}");

    eventually("it has ended", async || {
        shop.server.process.exit_status().is_some()
    })
    .await;
    assert!(shop.server.process.exit_status().unwrap().success());
    assert_eq!(
        shop.rows("SELECT name FROM customer WHERE id = 4").await,
        ["Late"]
    );
}

#[tokio::test]
async fn a_chosen_port_that_is_taken_ends_the_process_with_the_flag_to_change() {
    let taken = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/chinook");
    let arguments = [
        "serve",
        example,
        "--listen",
        "127.0.0.1:0",
        "--admin-listen",
        &taken,
    ];
    let output = Command::new(program("caprail"))
        .args(arguments)
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1));
    assert!(
        stderr.contains(&format!("cannot listen on {taken}")) && stderr.contains("--admin-listen"),
        "{stderr}"
    );
}
