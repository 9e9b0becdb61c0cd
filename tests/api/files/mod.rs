//! Files as entities.

mod compressed;
mod folders;
mod generated;
mod layouts;
mod parquet;
mod s3;
mod table_formats;
mod text_formats;
mod workbooks;
mod written;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Launch, Server, eventually};
use serde_json::{Value, json};

pub use parquet::{parquet, parquet_in_groups};

/// An entity of the source `lake`, with further `settings`.
fn entity(name: &str, table: &str, mut settings: Value) -> Value {
    settings["name"] = json!(name);
    settings["source"] = json!("lake");
    settings["table"] = json!(table);
    settings
}

fn manifests(files: Value, entities: Vec<Value>) -> String {
    let spec = json!({"sources": [{"name": "lake", "files": files}], "entities": entities});
    manifests::join(&manifests::open(spec, &READS[..1]))
}

/// Serves entities over the folder `data`, which holds `files`.
async fn serve(files: &[(&str, &[u8])], entities: Vec<Value>) -> Server {
    let launch = Launch::new(&manifests(json!({"path": "data"}), entities));
    let with_file = |launch: Launch, (name, content): &(&str, &[u8])| {
        launch.file(&format!("data/{name}"), content)
    };
    let server = files.iter().fold(launch, with_file).start().await;
    eventually("the files are read", async || {
        let status = server.admin("/status").await.text;
        !status.contains("still being read")
    })
    .await;
    server
}

/// Serves each file as the entity of its stem.
async fn serve_each(files: &[(&str, Vec<u8>, Value)]) -> Server {
    let entities = files
        .iter()
        .map(|(name, _, settings)| entity(stem(name), name, settings.clone()));
    let contents = files.iter().map(|(name, content, _)| (*name, &content[..]));
    serve(&Vec::from_iter(contents), entities.collect()).await
}

fn stem(file: &str) -> &str {
    file.split('.').next().unwrap()
}

/// The status's warnings that name a file.
async fn warnings_of(server: &Server, file: &str) -> String {
    let status = server.admin("/status").await.json();
    let all = status["warnings"].as_array().unwrap().iter();
    all.map(|warning| warning.as_str().unwrap())
        .filter(|warning| warning.contains(&format!("'{file}'")))
        .collect()
}

/// An entity's rows, exactly as they are sent.
async fn raw_rows(server: &Server, entity: &str) -> String {
    let response = server.get(&format!("/t/rest/v1/{entity}")).await;
    assert_eq!(
        response.status,
        200,
        "{entity}: {:?}",
        server.load_error(entity).await
    );
    response.raw("/data").to_owned()
}
