//! The envelope of a successful response. Rows are written straight into its bytes.

use caprail_model::{Numbers, Page, Record, Value, write_json_string};
use http::header::VARY;
use http::{HeaderValue, StatusCode};

use crate::http::{Reply, reply};

pub fn page(page: &Page, numbers: Numbers) -> Reply {
    wrap(StatusCode::OK, |out| {
        reply::write_rows(out, &page.rows, numbers);
        write_count(out, r#","page":{"limit":"#, page.limit);
        write_count(out, r#","offset":"#, page.offset);
        out.extend_from_slice(br#","next":"#);
        match &page.next {
            Some(cursor) => write_json_string(out, cursor),
            None => out.extend_from_slice(b"null"),
        }
        if let Some(total) = page.total {
            write_count(out, r#","total":"#, total);
        }
        out.push(b'}');
    })
}

pub fn row(status: StatusCode, record: &Record, numbers: Numbers) -> Reply {
    wrap(status, |out| record.write_json(out, numbers))
}

pub fn value(status: StatusCode, value: &Value, numbers: Numbers) -> Reply {
    wrap(status, |out| value.write_json(out, numbers))
}

pub fn outcome(affected: u64, rows: &[Record], numbers: Numbers) -> Reply {
    wrap(StatusCode::OK, |out| {
        write_count(out, r#"{"affected":"#, affected);
        out.extend_from_slice(br#","rows":"#);
        reply::write_rows(out, rows, numbers);
        out.push(b'}');
    })
}

/// The response depends on `Accept`, for its format and for its numbers.
pub fn negotiated(mut reply: Reply) -> Reply {
    reply
        .headers_mut()
        .append(VARY, HeaderValue::from_static("accept"));
    reply
}

fn wrap(status: StatusCode, data: impl FnOnce(&mut Vec<u8>)) -> Reply {
    let mut out = Vec::with_capacity(512);
    out.extend_from_slice(br#"{"success":true,"data":"#);
    data(&mut out);
    out.push(b'}');
    negotiated(reply::new(status, reply::JSON, out))
}

fn write_count(out: &mut Vec<u8>, before: &str, count: u64) {
    out.extend_from_slice(before.as_bytes());
    out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
}
