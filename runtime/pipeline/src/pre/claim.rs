//! A claim as the value of a `set` step.

use caprail_model::caller::Caller;
use caprail_model::{Error, ErrorKind, Result, Type, Value};

/// A caller without a fitting claim is refused: a null in its place could give the row to nobody, or to everybody.
pub fn value(caller: &Caller, path: &str, ty: &Type) -> Result<Value> {
    let refusal = |cause: String| {
        let message = format!("this request needs the claim '{path}', which {cause}");
        Error::new(ErrorKind::Forbidden, message)
    };
    let claim = caller.dotted_claim(path);
    let claim = claim.ok_or_else(|| refusal("the credential lacks".into()))?;
    let typed = claim.coerce(ty).ok().filter(|_| fits(claim, ty));
    typed.ok_or_else(|| refusal(format!("must be of type {ty}")))
}

/// As in rules, text does not stand for a number or a boolean, so a stored claim is one that a rule can match.
fn fits(claim: &Value, ty: &Type) -> bool {
    match (claim, ty) {
        (_, Type::Json) => true,
        (Value::List(items), Type::List(item)) => items.iter().all(|value| fits(value, item)),
        (Value::Text(_), _) => matches!(ty, Type::Text | Type::Uuid | Type::Date | Type::Timestamp),
        (claim, _) => !claim.is_null(),
    }
}
