//! A function as a `pre` step: it sees what the caller sent, and returns what to go on with, or throws to refuse.

use caprail_functions::{Failure, Function};
use caprail_model::{Error, ErrorKind, Name, Record, Result, Value};

use super::Types;
use crate::function_step;

/// The function may return only what `type_of` knows, which the tenant is never among. A row's children were
/// admitted as they were sent and have steps of their own, so it can read them and not change them.
///
/// Returns the members that it added. One that the caller sent stays the caller's, however the function changes it.
pub async fn run(
    function: &Function,
    row: &mut Record,
    type_of: Types<'_>,
    location: &str,
) -> Result<Vec<Name>> {
    let typed = row.iter().map(|(name, value)| {
        let typed = type_of(name).and_then(|ty| value.coerce(ty).ok());
        (name.clone(), typed.unwrap_or_else(|| value.clone()))
    });
    let given: Record = typed.collect();
    let output = match function_step::call_once(function, function_step::to_json(&given)).await {
        Ok(output) => output,
        Err(Failure::Thrown(message)) => return Err(rejection(message, location)),
        Err(failure) => return Err(function_step::failure_error(function, failure)),
    };
    let is_known = |(name, _): &(Name, Value)| type_of(name).is_some();
    let mut returned = function_step::parse_object(function, &output)?;
    function_step::restore_member_precision(&given, &mut returned);
    let (known, others): (Vec<_>, Vec<_>) = returned.into_iter().partition(is_known);
    if let Some((name, _)) = others.iter().find(|(name, _)| row.get(name).is_none()) {
        let cause = format!("it returned '{name}', which is no field or parameter of the Action");
        return Err(function_step::execution_failed(function, cause));
    }
    let names = known.iter().map(|(name, _)| name.clone());
    let added = names.filter(|name| given.get(name).is_none()).collect();
    let children = std::mem::take(row)
        .into_iter()
        .filter(|sent| !is_known(sent));
    *row = known.into_iter().chain(children).collect();
    Ok(added)
}

fn rejection(message: String, location: &str) -> Error {
    let violation = match location {
        "" => message,
        _ => format!("{location}: {message}"),
    };
    Error::violations(ErrorKind::Unprocessable, vec![violation])
}
