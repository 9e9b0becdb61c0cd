//! The size of a response, counted before its memory is taken.
//!
//! A value counts for at least what it takes in memory, and for about what it takes in JSON if that is more.

use crate::{Error, ErrorKind, Name, Record, Response, Result, Value, limits};

/// What any value takes, even a null.
pub const VALUE_BYTES: usize = 32;

/// The bytes that one response holds so far.
#[derive(Default)]
pub struct ResponseSize(usize);

impl ResponseSize {
    /// Fails once they pass [`limits::RESPONSE_BYTES`].
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.0 = self.0.saturating_add(bytes);
        if self.0 <= limits::RESPONSE_BYTES {
            return Ok(());
        }
        let message = format!(
            "the response would be larger than the limit of {} MiB; \
             ask for fewer rows or fields, or expand less",
            limits::RESPONSE_BYTES >> 20
        );
        Err(Error::new(ErrorKind::TooLarge, message))
    }

    pub fn add_rows(&mut self, rows: &[Vec<Value>]) -> Result<()> {
        rows.iter().try_for_each(|row| self.add(of_values(row)))
    }
}

pub fn of_value(value: &Value) -> usize {
    VALUE_BYTES
        + match value {
            Value::Text(text) => of_text(text),
            Value::Decimal(number) => number.as_str().len(),
            Value::Json(json) => json.len(),
            Value::Bytes(bytes) => bytes.len().div_ceil(3) * 4,
            Value::List(items) => of_values(items),
            Value::Record(record) => of_record(record),
            _ => 0,
        }
}

pub fn of_values(values: &[Value]) -> usize {
    values.iter().map(of_value).sum()
}

/// Rows share their names in memory, and repeat them in JSON.
pub fn of_names(names: &[Name]) -> usize {
    names.iter().map(Name::len).sum()
}

pub fn of_record(record: &Record) -> usize {
    of_names(record.names()) + of_values(record.values())
}

/// A stream holds nothing yet.
pub fn of_response(response: &Response) -> usize {
    match response {
        Response::Page(page) => page.rows.iter().map(of_record).sum(),
        Response::Outcome { rows, .. } => rows.iter().map(of_record).sum(),
        Response::Row(row) => of_record(&row.record),
        Response::Created(rows) => rows.iter().map(|row| of_record(&row.record)).sum(),
        Response::Text(text) => of_text(text),
        Response::Stream(_) | Response::Steps(_) => 0,
    }
}

/// JSON takes up to six bytes for a control character.
fn of_text(text: &str) -> usize {
    text.len() + 5 * text.bytes().filter(|byte| *byte < b' ').count()
}

/// `count` is of all the rows that one request creates, children included.
pub fn check_new_rows(count: usize) -> Result<()> {
    if count <= limits::BUFFERED_ROWS {
        return Ok(());
    }
    let message = format!("a write may create at most {} rows", limits::BUFFERED_ROWS);
    Err(Error::new(ErrorKind::TooLarge, message))
}
