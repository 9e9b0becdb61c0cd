//! Values to and from SQLite. A column may hold anything, so a value that is not of its type is served as it is stored.

use caprail_model::{Decimal, Type, Value};
use chrono::{DateTime, Utc};
use compact_str::CompactString;
use rusqlite::types::{Assign, Null, ToSql, ValueRef};

use super::packed;
use crate::Failure;
use crate::coerce::{decimal, from_text};
use crate::driver::RowBuffer;
use crate::statement::Layout;

pub(super) struct BoundValue<'a>(pub &'a Value);

impl ToSql for BoundValue<'_> {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self.0 {
            Value::Null => Null.to_sql(parameter),
            Value::Boolean(flag) => flag.to_sql(parameter),
            Value::Integer(number) => number.to_sql(parameter),
            Value::Float(number) => number.to_sql(parameter),
            Value::Bytes(bytes) => bytes.to_sql(parameter),
            Value::Timestamp(instant) => format_instant(instant).to_sql(parameter),
            other => other.to_text().to_sql(parameter),
        }
    }
}

/// An instant as SQLite's own functions write it. Without trailing zeros, these sort as the instants do.
pub(super) fn format_instant(instant: &DateTime<Utc>) -> String {
    let text = instant.format("%Y-%m-%d %H:%M:%S%.9f").to_string();
    text.trim_end_matches('0').trim_end_matches('.').into()
}

pub(super) fn decode(
    cell: ValueRef,
    layout: &Layout,
    buffer: &RowBuffer,
) -> Result<Value, Failure> {
    match (layout, cell) {
        (Layout::Value(ty), _) => Ok(scalar(cell, ty)),
        (Layout::One(_), ValueRef::Null) => Ok(Value::Null),
        (Layout::One(fields), ValueRef::Blob(mut bytes)) => row(&mut bytes, fields, buffer),
        (Layout::Many(fields), ValueRef::Blob(mut bytes)) => {
            let rows =
                std::iter::from_fn(|| (!bytes.is_empty()).then(|| row(&mut bytes, fields, buffer)));
            rows.collect::<Result<_, _>>().map(Value::List)
        }
        _ => Err(Failure::internal("nested rows are not packed")),
    }
}

fn row(bytes: &mut &[u8], fields: &[Layout], buffer: &RowBuffer) -> Result<Value, Failure> {
    buffer.reserve(1 + fields.len())?;
    packed::take(bytes);
    let cell = |field| {
        decode(
            packed::take(bytes).ok_or_else(|| Failure::internal("a packed row is cut short"))?,
            field,
            buffer,
        )
    };
    fields
        .iter()
        .map(cell)
        .collect::<Result<_, _>>()
        .map(Value::List)
}

fn scalar(cell: ValueRef, ty: &Type) -> Value {
    match (cell, ty) {
        (ValueRef::Null, _) => Value::Null,
        (ValueRef::Integer(number), Type::Boolean) => Value::Boolean(number != 0),
        (ValueRef::Integer(number), Type::Decimal { scale, .. }) => decimal(number.into(), *scale),
        (ValueRef::Integer(number), Type::Float) => Value::Float(number as f64),
        (ValueRef::Integer(number), _) => Value::Integer(number),
        (ValueRef::Real(number), Type::Decimal { scale, .. }) => Decimal::from_float(number)
            .map_or(Value::Float(number), |number| decimal(number, *scale)),
        (ValueRef::Real(number), _) => Value::Float(number),
        (ValueRef::Blob(bytes) | ValueRef::Text(bytes), Type::Bytes)
        | (ValueRef::Blob(bytes), _) => Value::Bytes(bytes.into()),
        (ValueRef::Text(bytes), _) => from_text(CompactString::from_utf8_lossy(bytes), ty),
    }
}
