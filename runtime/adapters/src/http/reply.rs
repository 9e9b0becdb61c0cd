//! HTTP responses, named apart from the canonical [`caprail_model::Response`].

use axum::body::Body;
use caprail_model::{Numbers, Record};
use http::header::CONTENT_TYPE;
use http::{HeaderName, HeaderValue, StatusCode};

pub type Reply = axum::response::Response;

pub const JSON: &str = "application/json";

/// Reserving this many saves the map from growing.
const USUAL_HEADERS: usize = 8;

pub fn new(status: StatusCode, media_type: &'static str, body: impl Into<Body>) -> Reply {
    let mut reply = Reply::new(body.into());
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.reserve(USUAL_HEADERS);
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    reply
}

/// 200, with a body that is JSON already.
pub fn json(body: impl Into<Body>) -> Reply {
    new(StatusCode::OK, JSON, body)
}

pub fn empty(status: StatusCode) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = status;
    reply
}

/// Sets a header. Text that no header can hold, such as a line break, leaves it out.
pub fn with_header(mut reply: Reply, name: HeaderName, value: &str) -> Reply {
    if let Ok(value) = HeaderValue::from_str(value) {
        reply.headers_mut().insert(name, value);
    }
    reply
}

/// Appends the rows as a JSON array.
pub fn write_rows(out: &mut Vec<u8>, rows: &[Record], numbers: Numbers) {
    out.push(b'[');
    let start = out.len();
    for (at, row) in rows.iter().enumerate() {
        if at == 1 {
            // Rows are much alike, so the first one tells roughly what the rest need.
            out.reserve(((out.len() - start + 16) * rows.len()).min(1 << 20));
        }
        if at > 0 {
            out.push(b',');
        }
        row.write_json(out, numbers);
    }
    out.push(b']');
}
