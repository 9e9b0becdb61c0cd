//! Calling a function as a step of another Action: its input, its output, and what the caller learns of a failure.

use caprail_functions::{Failure, Function};
use caprail_model::{Decimal, Error, ErrorKind, Record, Result, Value};

pub async fn call_once(function: &Function, input: String) -> Result<String, Failure> {
    function.acquire().await?.call(input).await
}

pub fn to_json(record: &Record) -> String {
    let mut json = Vec::new();
    record.write_json(&mut json, Default::default());
    String::from_utf8(json).unwrap_or_default()
}

/// Blank output is null.
pub fn parse(output: &str) -> Result<Value, String> {
    if output.trim().is_empty() {
        return Ok(Value::Null);
    }
    Value::from_json(output.as_bytes())
        .map_err(|error| format!("in the function's output, {error}"))
}

/// What a step returned, which must be an object.
pub fn parse_object(function: &Function, output: &str) -> Result<Record> {
    match parse(output) {
        Ok(Value::Record(record)) => Ok(*record),
        Ok(_) => Err(execution_failed(
            function,
            "a step must return a JSON object",
        )),
        Err(cause) => Err(execution_failed(function, cause)),
    }
}

/// A step's failure, for the caller. The function's own message goes only to the log: it may quote what the caller is
/// not to see.
pub fn failure_error(function: &Function, failure: Failure) -> Error {
    let (kind, what) = match failure {
        Failure::Timeout(_) => (ErrorKind::Timeout, "ran out of time"),
        Failure::Busy(_) => (ErrorKind::Unavailable, "is busy; try again shortly"),
        _ => return execution_failed(function, failure),
    };
    Error::new(kind, format!("the function '{}' {what}", function.name())).caused_by(failure)
}

pub fn execution_failed(function: &Function, cause: impl std::fmt::Display) -> Error {
    let name = function.name();
    let message = format!("the function '{name}' failed; the server's log has the cause");
    Error::new(ErrorKind::ExecutionFailed, message).caused_by(format!("function '{name}': {cause}"))
}

/// Undoes a function's rounding. JSON libraries read numbers as doubles, so one that comes back as the double nearest
/// to what was `given` has only passed through.
pub fn restore_precision(given: &Value, returned: &mut Value) {
    match (given, &mut *returned) {
        (Value::Json(json), _) => {
            if let Ok(given) = Value::from_json(json.as_bytes()) {
                restore_precision(&given, returned);
            }
        }
        (Value::Record(given), Value::Record(returned)) => {
            restore_member_precision(given, returned)
        }
        (Value::List(given), Value::List(returned)) => {
            (given.iter().zip(returned))
                .for_each(|(given, returned)| restore_precision(given, returned));
        }
        (Value::Integer(_) | Value::Decimal(_), Value::Integer(_) | Value::Decimal(_)) => {
            let rounded = given
                .to_json()
                .parse()
                .ok()
                .and_then(Decimal::from_float)
                .map(Decimal::trimmed);
            if rounded == Decimal::parse(&returned.to_json()).map(Decimal::trimmed) {
                *returned = given.clone();
            }
        }
        _ => {}
    }
}

pub fn restore_member_precision(given: &Record, returned: &mut Record) {
    for (name, given) in given.iter() {
        (returned.get_mut(name).into_iter())
            .for_each(|returned| restore_precision(given, returned));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_that_was_only_rounded_gets_its_digits_back_and_a_changed_one_stays() {
        let read = |json: &str| Value::from_json(json.as_bytes()).unwrap();
        let given = read(r#"{"id":9007199254740993,"all":[19.90,9007199254740993,2.50]}"#);
        let mut returned = read(r#"{"id":9007199254740992.0,"all":[19.9,9007199254740994,3]}"#);
        restore_precision(&given, &mut returned);
        let expected = r#"{"id":9007199254740993,"all":[19.90,9007199254740994,3]}"#;
        assert_eq!(returned.to_json(), expected);
    }
}
