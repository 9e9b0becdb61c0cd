//! The SQL functions that the dialect relies on. They exist only on Caprail's connections, and store nothing.

use caprail_model::scalar::text::{TextSemantics, fold, upper};
use caprail_model::{Arithmetic, Function, time};
use chrono::{DateTime, Utc};
use rusqlite::Connection;
use rusqlite::functions::{Context, FunctionFlags, SqlFnArg};
use rusqlite::types::{Assign, ToSql, Value as Cell, ValueRef};

use super::numbers::{self, Total};
use super::{packed, values};

const FLAGS: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_DETERMINISTIC);

/// The Julian day on which Unix time starts.
const UNIX_EPOCH_DAY: f64 = 2_440_587.5;
/// A count past this would be the year 5138 in seconds, so it is taken for milliseconds.
const MILLISECONDS_FROM: u64 = 100_000_000_000;

pub(super) fn register(connection: &Connection) -> rusqlite::Result<()> {
    let convert = |name: &str, arity, function: fn(&Context) -> Option<Cell>| {
        connection.create_scalar_function(name, arity, FLAGS, move |call| {
            Ok(Conversion(function(call), call.get_arg(0)))
        })
    };
    convert("caprail_instant", 1, |call| {
        Some(values::format_instant(&instant(call.get_raw(0))?).into())
    })?;
    convert("caprail_date", 1, |call| date(call.get_raw(0)))?;
    convert("caprail_boolean", 1, |call| {
        boolean(call.get_raw(0)).map(Cell::from)
    })?;
    convert("caprail_literal", 1, |call| {
        literal(call.get_raw(0).as_str().ok()?)
    })?;
    convert("caprail_number", 1, |call| numbers::native(call.get_raw(0)))?;
    convert("caprail_scaled", 2, |call| {
        numbers::scaled(call.get_raw(0), call.get(1).ok()?)
    })?;
    convert("caprail_lower", 1, |call| {
        Some(
            TextSemantics::Sql
                .lower(call.get_raw(0).as_str().ok()?)
                .into(),
        )
    })?;
    convert("caprail_upper", 1, |call| {
        Some(upper(call.get_raw(0).as_str().ok()?).into())
    })?;
    convert("caprail_fold", 1, |call| {
        Some(fold(call.get_raw(0).as_str().ok()?).into())
    })?;
    convert("caprail_as_kind_of", 2, |call| {
        as_kind_of(call.get_raw(0), call.get_raw(1))
    })?;

    use Arithmetic::{Add, Div, DivBy, Mod, Mul, Sub};
    for operator in [Add, Sub, Mul, Div, DivBy, Mod] {
        let name = format!("caprail_{}", operator.name());
        connection.create_scalar_function(name.as_str(), 2, FLAGS, move |call| {
            Ok(numbers::arithmetic(
                call.get_raw(0),
                operator,
                call.get_raw(1),
            ))
        })?;
    }
    for function in [Function::Round, Function::Floor, Function::Ceiling] {
        let name = format!("caprail_{}", function.name());
        connection.create_scalar_function(name.as_str(), 1, FLAGS, move |call| {
            Ok(numbers::to_whole(function, call.get_raw(0)))
        })?;
    }
    connection.create_aggregate_function("caprail_sum", 1, FLAGS, Total::Sum)?;
    connection.create_aggregate_function("caprail_avg", 1, FLAGS, Total::Average)?;
    connection.create_scalar_function("caprail_row", -1, FLAGS, |call| Ok(packed::row(call)))?;
    connection.create_aggregate_function("caprail_rows", 1, FLAGS, packed::ConcatRows)
}

/// A converted value, or the argument itself where there is nothing to convert.
struct Conversion(Option<Cell>, SqlFnArg);

impl ToSql for Conversion {
    fn to_sql(&self, result: Assign) -> rusqlite::Result<()> {
        match &self.0 {
            Some(converted) => converted.to_sql(result),
            None => self.1.to_sql(result),
        }
    }
}

/// SQLite's three ways to store a time: text, Unix time, and Julian days.
fn instant(cell: ValueRef) -> Option<DateTime<Utc>> {
    match cell {
        ValueRef::Text(_) => time::parse_timestamp(cell.as_str().ok()?),
        ValueRef::Integer(count) if count.unsigned_abs() >= MILLISECONDS_FROM => {
            DateTime::from_timestamp_millis(count)
        }
        ValueRef::Integer(count) => DateTime::from_timestamp(count, 0),
        ValueRef::Real(day) if day < 1e7 => {
            DateTime::from_timestamp_millis(((day - UNIX_EPOCH_DAY) * 86_400_000.0).round() as i64)
        }
        ValueRef::Real(seconds) => DateTime::from_timestamp_micros((seconds * 1e6).round() as i64),
        ValueRef::Null | ValueRef::Blob(_) => None,
    }
}

/// A time of day in a date column is kept.
fn date(cell: ValueRef) -> Option<Cell> {
    let instant = instant(cell)?;
    (instant == time::start_of(instant.date_naive()))
        .then(|| instant.date_naive().to_string().into())
}

fn boolean(cell: ValueRef) -> Option<bool> {
    match cell {
        ValueRef::Integer(number) => Some(number != 0),
        _ => match cell.as_str().ok()?.to_ascii_lowercase().as_str() {
            "true" | "t" | "yes" | "y" => Some(true),
            "false" | "f" | "no" | "n" => Some(false),
            _ => None,
        },
    }
}

/// A parameter as a number beside a number, and as text beside text, for a column with no declared type.
fn as_kind_of(parameter: ValueRef, stored: ValueRef) -> Option<Cell> {
    match (parameter, stored) {
        (_, ValueRef::Integer(_) | ValueRef::Real(_)) => numbers::native(parameter),
        (ValueRef::Integer(number), ValueRef::Text(_)) => Some(number.to_string().into()),
        _ => None,
    }
}

/// Reads what SQLite's `quote` wrote.
fn literal(sql: &str) -> Option<Cell> {
    let quoted = |start: &str| sql.strip_prefix(start)?.strip_suffix('\'');
    if let Some(text) = quoted("'") {
        return Some(text.replace("''", "'").into());
    }
    if let Some(hex) = quoted("X'") {
        let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
        let bytes = (0..hex.len()).step_by(2).map(byte);
        return bytes.collect::<Option<_>>().map(Cell::Blob);
    }
    let number = sql.parse().map(Cell::Integer);
    Some((number.or_else(|_| sql.parse().map(Cell::Real))).unwrap_or(Cell::Null))
}
