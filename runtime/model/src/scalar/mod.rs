//! The meaning of each scalar function and arithmetic operator.
//!
//! Whatever evaluates one in this process calls this module: federation, SQLite's functions, formulas and the registry.
//! The SQL dialects spell the same meaning. `tests/api/scalars/cases.yaml` holds all of them to it.

pub mod number;
pub mod text;

use chrono::{DateTime, Datelike, Timelike, Utc};

use crate::calendar::Moment;
use crate::{Error, Function, Result, Type, Value, time};
use text::TextSemantics;

/// Null if an argument is. The arguments' types must have been checked.
pub fn call(function: Function, arguments: &[Value], semantics: TextSemantics) -> Result<Value> {
    let result = match arguments {
        _ if arguments.iter().any(Value::is_null) => Some(Value::Null),
        [far @ Value::Text(_)] if takes_an_instant(function) => return of_far_date(function, far),
        [Value::Text(text), others @ ..] => of_text(function, text, others, semantics),
        [Value::Timestamp(instant)] => of_instant(function, *instant),
        [Value::Date(date)] => of_instant(function, time::start_of(*date)),
        [value] => number::to_whole(function, value),
        _ => None,
    };
    let name = function.name();
    result.ok_or_else(|| Error::internal(format!("{name} is given arguments of other types")))
}

fn of_text(
    function: Function,
    text: &str,
    others: &[Value],
    semantics: TextSemantics,
) -> Option<Value> {
    Some(match (function, others) {
        (Function::ToLower, []) => semantics.lower(text).into(),
        (Function::ToUpper, []) => text::upper(text).into(),
        (Function::Trim, []) => semantics.trim(text).into(),
        (Function::Length, []) => text::length(text).into(),
        (Function::Concat, [Value::Text(end)]) => format!("{text}{end}").into(),
        (Function::IndexOf, [Value::Text(part)]) => text::index_of(text, part).into(),
        (Function::Substring, [start]) => {
            text::substring(text, to_usize(start)?, usize::MAX).into()
        }
        (Function::Substring, [start, most]) => {
            text::substring(text, to_usize(start)?, to_usize(most)?).into()
        }
        _ => return None,
    })
}

/// A whole number as a position or a length. A negative one is 0.
pub fn to_usize(number: &Value) -> Option<usize> {
    match number {
        Value::Integer(number) => Some(usize::try_from(*number).unwrap_or(0)),
        Value::Decimal(number) if number.as_str().starts_with('-') => Some(0),
        Value::Decimal(number) => Some(number.to_integer().map_or(usize::MAX, |it| it as usize)),
        _ => None,
    }
}

fn takes_an_instant(function: Function) -> bool {
    use Function::{Date, Day, Hour, Minute, Month, Second, Year};
    matches!(function, Year | Month | Day | Hour | Minute | Second | Date)
}

/// As in PostgreSQL, an infinity has no month or day. Its year is infinite, which no integer can say.
fn of_far_date(function: Function, far: &Value) -> Result<Value> {
    match (function, Moment::of(far)) {
        (Function::Date, Some(moment)) => Ok(moment.to_value(&Type::Date)),
        (_, Some(Moment::Infinity | Moment::NegativeInfinity)) if function != Function::Year => {
            Ok(Value::Null)
        }
        _ => Err(Error::bad_request(format!(
            "only its database can compute the {} of {}; compare the field itself",
            function.name(),
            far.to_text()
        ))),
    }
}

fn of_instant(function: Function, instant: DateTime<Utc>) -> Option<Value> {
    Some(Value::Integer(match function {
        Function::Year => instant.year().into(),
        Function::Month => instant.month().into(),
        Function::Day => instant.day().into(),
        Function::Hour => instant.hour().into(),
        Function::Minute => instant.minute().into(),
        Function::Second => instant.second().into(),
        Function::Date => return Some(Value::Date(instant.date_naive())),
        _ => return None,
    }))
}
