//! Parameters in PostgreSQL's text format, which every type reads.

use std::error::Error;
use std::fmt::Write;

use bytes::BytesMut;
use caprail_model::Value;
use chrono::Datelike;
use tokio_postgres::types::{Format, IsNull, ToSql, Type as Wire, to_sql_checked};

#[derive(Debug)]
pub(super) struct AsText<'a>(pub &'a Value);

impl ToSql for AsText<'_> {
    fn to_sql(&self, _: &Wire, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        if self.0.is_null() {
            return Ok(IsNull::Yes);
        }
        write(self.0, out)?;
        Ok(IsNull::No)
    }

    fn accepts(_: &Wire) -> bool {
        true
    }

    fn encode_format(&self, _: &Wire) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

fn write(value: &Value, out: &mut dyn Write) -> std::fmt::Result {
    match value {
        Value::Integer(number) => out.write_str(itoa::Buffer::new().format(*number)),
        Value::Bytes(bytes) => {
            out.write_str("\\x")?;
            bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
        }
        Value::List(items) => {
            out.write_char('{')?;
            for (at, item) in items.iter().enumerate() {
                out.write_str(if at == 0 { "" } else { "," })?;
                write_element(item, out)?;
            }
            out.write_char('}')
        }
        Value::Date(date) => write_dated(date.year(), &value.to_text(), out),
        Value::Timestamp(instant) => write_dated(instant.year(), &value.to_text(), out),
        _ => out.write_str(&value.to_text()),
    }
}

/// PostgreSQL takes no sign before a year, and knows the year 0 as 1 BC.
fn write_dated(year: i32, text: &str, out: &mut dyn Write) -> std::fmt::Result {
    let unsigned = text.trim_start_matches(['+', '-']);
    match unsigned.split_once('-') {
        Some((_, rest)) if year < 1 => write!(out, "{:04}-{rest} BC", 1 - year),
        _ => out.write_str(unsigned),
    }
}

fn write_element(item: &Value, out: &mut dyn Write) -> std::fmt::Result {
    match item {
        Value::Null => out.write_str("NULL"),
        Value::List(_) => write(item, out),
        _ => {
            let mut text = String::new();
            write(item, &mut text)?;
            write!(
                out,
                "\"{}\"",
                text.replace('\\', "\\\\").replace('"', "\\\"")
            )
        }
    }
}
