//! A caller's values for `@subject`, `@tenant` and `@claims/...`. One that is absent, or of the wrong type, is `None`.

use caprail_filter::Variable;
use caprail_model::caller::Caller;
use caprail_model::{Comparison, Condition, Expr, Type, Value, limits};

/// A place where a rule names a variable, with the type that it must have there.
#[derive(Clone)]
pub(crate) struct VariableUse {
    pub variable: Variable,
    pub ty: Type,
}

impl VariableUse {
    pub fn is_met_by(&self, caller: &Caller) -> bool {
        match self.variable {
            Variable::ClaimList(_) => list_of(&self.variable, caller, &self.ty).is_some(),
            _ => value_of(&self.variable, caller, &self.ty).is_some(),
        }
    }
}

/// In whatever type it has.
pub(super) fn untyped(variable: &Variable, caller: &Caller) -> Option<Value> {
    match variable {
        Variable::Subject => caller.subject.as_deref().map(Value::from),
        Variable::Tenant => Some(caller.tenant.as_str().into()),
        Variable::Claim(path) | Variable::ClaimList(path) => caller.claim(path).cloned(),
    }
}

/// As a value that stands beside one of type `ty`.
pub(crate) fn value_of(variable: &Variable, caller: &Caller, ty: &Type) -> Option<Value> {
    let value = untyped(variable, caller)?;
    match variable {
        // They are always text, so they convert to any type. Only one spelling does: `007` must not own the rows of `7`.
        Variable::Subject | Variable::Tenant => {
            let typed = value.coerce(ty).ok();
            typed.filter(|typed| typed.to_text() == value.to_text())
        }
        Variable::Claim(_) | Variable::ClaimList(_) => typed(&value, ty),
    }
}

/// The items of a claim that is a list.
pub(crate) fn list_of(variable: &Variable, caller: &Caller, ty: &Type) -> Option<Vec<Value>> {
    let Value::List(items) = untyped(variable, caller)? else {
        return None;
    };
    let items = (items.len() <= limits::LIST_ITEMS).then_some(items)?;
    items.iter().map(|item| typed(item, ty)).collect()
}

fn typed(claim: &Value, ty: &Type) -> Option<Value> {
    match (claim, ty) {
        // 2.5 is a fair bound for an integer.
        (Value::Decimal(_), Type::Integer) => Some(claim.clone()),
        (Value::Integer(_) | Value::Decimal(_), _) if ty.is_number() => claim.coerce(ty).ok(),
        (Value::Text(_), Type::Text | Type::Uuid | Type::Date | Type::Timestamp)
        | (Value::Boolean(_), Type::Boolean) => claim.coerce(ty).ok(),
        _ => None,
    }
}

/// False if the tests of the caller's claims alone rule out every row.
pub(super) fn may_hold(condition: &Condition, caller: &Caller) -> bool {
    decided(condition, caller) != Some(false)
}

/// `None` where it depends on the row, or on more than the equality of texts and booleans.
fn decided(condition: &Condition, caller: &Caller) -> Option<bool> {
    let constant =
        |value: &Value| Variable::of(value).map_or(Some(value.clone()), |it| untyped(&it, caller));
    let is_plain = |value: &Value| matches!(value, Value::Text(_) | Value::Boolean(_));
    let junction = |terms: &[Condition], decisive: bool| {
        let mut results = terms.iter().map(|term| decided(term, caller));
        match results.clone().any(|result| result == Some(decisive)) {
            true => Some(decisive),
            false => results.all(|result| result.is_some()).then_some(!decisive),
        }
    };
    match condition {
        Condition::Constant(holds) => Some(*holds),
        Condition::And(terms) => junction(terms, false),
        Condition::Or(terms) => junction(terms, true),
        Condition::Not(inner) => decided(inner, caller).map(|holds| !holds),
        Condition::Compare(
            Expr::Literal(left),
            comparison @ (Comparison::Eq | Comparison::Ne),
            Expr::Literal(right),
        ) => {
            let (left, right) = (constant(left)?, constant(right)?);
            (is_plain(&left) && is_plain(&right))
                .then(|| (left == right) == (*comparison == Comparison::Eq))
        }
        Condition::In(Expr::Literal(wanted), items) => {
            let wanted = constant(wanted).filter(is_plain)?;
            let holds = |item: Value| {
                item == wanted || matches!(item, Value::List(all) if all.contains(&wanted))
            };
            let items: Vec<_> = items.iter().map(constant).collect::<Option<_>>()?;
            Some(items.into_iter().any(holds))
        }
        _ => None,
    }
}
