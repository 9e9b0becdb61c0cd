//! Parquet, CSV and NDJSON as entities.

mod folders;
mod parquet;
mod s3;
mod text_formats;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Launch, Server};
use serde_json::{Value, json};

pub use parquet::parquet;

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
    files.iter().fold(launch, with_file).start().await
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
