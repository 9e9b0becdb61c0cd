//! GraphQL.

mod discovery;
mod http;
mod limits;
mod reads;
pub mod values;
mod writes;

use caprail_tests::{Response, Server};
use serde_json::{Value, json};

const CHINOOK: &str = "/chinook/gql/v1";
/// The Capability of `manifests::open`.
const OPEN: &str = "/t/gql/v1";

async fn execute(server: &Server, path: &str, query: &str) -> Response {
    execute_with(server, path, query, json!({})).await
}

async fn execute_with(server: &Server, path: &str, query: &str, variables: Value) -> Response {
    let body = json!({"query": query, "variables": variables});
    server.post(path, body).await
}

/// The data of a response that has no errors.
#[track_caller]
pub fn data(response: &Response) -> Value {
    let errors = &response.expect(200).json()["errors"];
    assert!(errors.is_null(), "{errors}");
    response.data()
}

/// The first error, which must name `cause`.
#[track_caller]
fn error(response: &Response, cause: &str) -> Value {
    let error = response.json()["errors"][0].take();
    let message = error["message"].as_str().unwrap_or_default();
    assert!(
        message.contains(cause),
        "no '{cause}' in {:.2000}",
        response.text
    );
    error
}

/// Checks that the operation was refused before any of it ran.
#[track_caller]
fn assert_rejected(response: &Response, cause: &str) {
    error(response, cause);
    assert_eq!(response.json().get("data"), None, "{cause}");
}
