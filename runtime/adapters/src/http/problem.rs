//! Failures as problem details (RFC 9457).

use caprail_model::{Error, ErrorKind};
use serde_json::json;

use super::{Reply, error, reply};

pub const MEDIA_TYPE: &str = "application/problem+json";

/// The response to a request that reached no Capability.
pub fn unrouted(path: &str, error: &Error) -> Reply {
    reply::new(error::status(error.kind), MEDIA_TYPE, body(path, error))
}

pub fn body(instance: &str, error: &Error) -> String {
    let (status, code) = (error::status(error.kind), error.kind.code());
    let (name, title) = match error.kind {
        ErrorKind::Restriction => ("restriction".to_owned(), Some("Capability violation")),
        _ => (
            code.to_ascii_lowercase().replace('_', "-"),
            status.canonical_reason(),
        ),
    };
    let mut problem = json!({
        "type": format!("urn:caprail:problem:{name}"),
        "title": title,
        "status": status.as_u16(),
        "detail": error.message,
        "instance": instance,
    });
    if !error.violations.is_empty() {
        problem["violations"] = json!(error.violations);
    }
    problem["success"] = json!(false);
    problem["error"] = json!({"type": code, "message": error.message});
    problem.to_string()
}
