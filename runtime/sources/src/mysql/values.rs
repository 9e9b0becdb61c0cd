//! Values to and from MySQL. Nested rows are JSON arrays of each value's text, which is read like any other text.

use caprail_model::{Type, Value};
use compact_str::CompactString;
use mysql_async::Value as Cell;
use serde_json::Value as Json;

use crate::Failure;
use crate::coerce::from_text;
use crate::driver::RowBuffer;
use crate::statement::Layout;

pub(super) fn encode(value: &Value) -> Cell {
    match value {
        Value::Null => Cell::NULL,
        Value::Boolean(flag) => Cell::Int((*flag).into()),
        Value::Integer(number) => Cell::Int(*number),
        Value::Float(number) => Cell::Double(*number),
        // The protocol would send the bytes as text in the connection's character set.
        Value::Bytes(bytes) => bytes
            .iter()
            .map(|byte| format!("{byte:02X}"))
            .collect::<String>()
            .into(),
        Value::Timestamp(instant) => instant.format("%Y-%m-%d %H:%M:%S%.6f").to_string().into(),
        _ => value.to_text().into_owned().into(),
    }
}

/// Adds the row to the buffer.
pub(super) fn decode(
    row: mysql_async::Row,
    layout: &[Layout],
    buffer: &mut RowBuffer,
) -> Result<(), Failure> {
    if row.len() != layout.len() {
        return Err(Failure::schema_changed(
            "a statement returns other columns than it did",
        ));
    }
    let mut bytes = 0;
    let cells = row
        .unwrap_raw()
        .into_iter()
        .zip(layout)
        .map(|(cell, layout)| {
            let cell = cell.unwrap_or(Cell::NULL);
            bytes += if let Cell::Bytes(content) = &cell {
                content.len()
            } else {
                8
            };
            match (layout, cell) {
                (Layout::Value(ty), cell) => Ok(scalar(cell, ty)),
                (_, Cell::Bytes(json)) => {
                    buffer.reserve(count_values(&json))?;
                    // The server cuts a long text short, or makes it null, and either leaves no JSON.
                    serde_json::from_slice(&json)
                        .ok()
                        .and_then(|json| nested(json, layout))
                        .ok_or_else(Failure::too_large)
                }
                _ => Err(Failure::too_large()),
            }
        });
    let cells = cells.collect::<Result<_, _>>()?;
    buffer.push(cells, bytes)
}

/// Each value inside arrays of JSON follows a bracket or a comma.
fn count_values(json: &[u8]) -> usize {
    let (mut bytes, mut count, mut is_quoted) = (json.iter(), 0, false);
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => is_quoted = !is_quoted,
            b'[' | b',' if !is_quoted => count += 1,
            _ => {}
        }
    }
    count
}

fn nested(json: Json, layout: &Layout) -> Option<Value> {
    let row = |cells: Json, fields: &[Layout]| match cells {
        Json::Array(cells) => cells
            .into_iter()
            .zip(fields)
            .map(|(cell, field)| nested(cell, field))
            .collect::<Option<_>>()
            .map(Value::List),
        _ => None,
    };
    match (layout, json) {
        (Layout::Value(_) | Layout::One(_), Json::Null) => Some(Value::Null),
        (Layout::Value(Type::Bytes), Json::String(hex)) => {
            let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
            (0..hex.len())
                .step_by(2)
                .map(byte)
                .collect::<Option<_>>()
                .map(Value::Bytes)
        }
        (Layout::Value(ty), Json::String(text)) => Some(from_text(text.into(), ty)),
        (Layout::One(fields), cells) => row(cells, fields),
        (Layout::Many(fields), Json::Array(rows)) => rows
            .into_iter()
            .map(|cells| row(cells, fields))
            .collect::<Option<_>>()
            .map(Value::List),
        _ => None,
    }
}

fn scalar(cell: Cell, ty: &Type) -> Value {
    let text = match (cell, ty) {
        (Cell::NULL, _) => return Value::Null,
        (Cell::Int(number), Type::Integer) => return Value::Integer(number),
        (Cell::Bytes(bytes), Type::Bytes) => return Value::Bytes(bytes),
        (Cell::Bytes(bytes), _) => CompactString::from_utf8_lossy(&bytes),
        (Cell::Int(number), _) => number.to_string().into(),
        (Cell::UInt(number), _) => number.to_string().into(),
        (Cell::Float(number), _) => number.to_string().into(),
        (Cell::Double(number), _) => number.to_string().into(),
        (Cell::Date(year, month, day, 0, 0, 0, 0), Type::Date) => {
            format!("{year:04}-{month:02}-{day:02}").into()
        }
        (Cell::Date(year, month, day, hour, minute, second, micro), _) => {
            let fraction = if micro == 0 {
                String::new()
            } else {
                format!(".{micro:06}")
            };
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}{fraction}")
                .into()
        }
        (time @ Cell::Time(..), _) => time.as_sql(true).trim_matches('\'').into(),
    };
    from_text(text, ty)
}
