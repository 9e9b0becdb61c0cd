//! Arithmetic and rounding. They are exact unless a float takes part.

use bigdecimal::{BigDecimal, RoundingMode, Zero};

use crate::{Arithmetic, Decimal, Error, Function, Result, Value, limits};

/// The places that a quotient keeps.
pub const QUOTIENT_SCALE: u16 = 12;

/// `None` for a division by zero. Scales follow SQL, so 1.50 * 1 is 1.50; a quotient has no trailing zeros.
pub fn exact(a: &BigDecimal, operator: Arithmetic, b: &BigDecimal) -> Option<BigDecimal> {
    let scales = (a.fractional_digit_count(), b.fractional_digit_count());
    let (wider, places) = (scales.0.max(scales.1), i64::from(QUOTIENT_SCALE));
    let cut_quotient = |places: i64| {
        let whole =
            |number: &BigDecimal, scale| number.with_scale(scale).into_bigint_and_exponent().0;
        BigDecimal::new(whole(a, wider + places) / whole(b, wider), places)
    };
    Some(match operator {
        Arithmetic::Div | Arithmetic::DivBy | Arithmetic::Mod if b.is_zero() => return None,
        Arithmetic::Add => (a + b).with_scale(wider),
        Arithmetic::Sub => (a - b).with_scale(wider),
        Arithmetic::Mul => (a * b).with_scale(scales.0 + scales.1),
        Arithmetic::Mod => (a % b).with_scale(wider),
        Arithmetic::Div => cut_quotient(0),
        Arithmetic::DivBy => round(&cut_quotient(places + 1), places).normalized(),
    })
}

/// A half goes away from zero.
pub fn round(number: &BigDecimal, places: i64) -> BigDecimal {
    number.with_scale_round(places, RoundingMode::HalfUp)
}

/// `round`, `floor` or `ceiling`. `None` for another function, or for what is no number.
pub fn to_whole(function: Function, number: &Value) -> Option<Value> {
    let (mode, of_float): (_, fn(f64) -> f64) = match function {
        Function::Round => (RoundingMode::HalfUp, f64::round),
        Function::Floor => (RoundingMode::Floor, f64::floor),
        Function::Ceiling => (RoundingMode::Ceiling, f64::ceil),
        _ => return None,
    };
    match number {
        Value::Integer(_) => Some(number.clone()),
        Value::Decimal(number) => {
            let whole = number.to_big().with_scale_round(0, mode);
            Some(Value::Decimal(Decimal::from(&whole)))
        }
        // Adding zero turns -0 into 0, which Arrow would tell apart.
        Value::Float(number) => Some(Value::Float(of_float(*number) + 0.0)),
        _ => None,
    }
}

/// Of two values that are not null. Division by zero is null.
pub fn calculate(left: &Value, operator: Arithmetic, right: &Value) -> Result<Value> {
    if matches!(left, Value::Float(_)) || matches!(right, Value::Float(_)) {
        return Ok(approximate(float(left)?, operator, float(right)?));
    }
    let Some(result) = exact(&to_big(left)?, operator, &to_big(right)?) else {
        return Ok(Value::Null);
    };
    // Each product may double the digits, so a short expression could otherwise ask for gigabytes of them.
    let scale = result.fractional_digit_count().unsigned_abs();
    if result.digits().max(scale) > 16 * limits::DIGITS as u64 {
        return Err(out_of_range());
    }
    Ok(Value::Decimal(Decimal::from(&result)))
}

fn approximate(a: f64, operator: Arithmetic, b: f64) -> Value {
    Value::Float(match operator {
        Arithmetic::Div | Arithmetic::DivBy | Arithmetic::Mod if b == 0.0 => return Value::Null,
        Arithmetic::Add => a + b,
        Arithmetic::Sub => a - b,
        Arithmetic::Mul => a * b,
        Arithmetic::Div | Arithmetic::DivBy => a / b,
        Arithmetic::Mod => a % b,
    })
}

pub fn out_of_range() -> Error {
    Error::bad_request("a number has more digits than this query can compute with exactly")
}

/// An integer or a decimal, in the form that does arithmetic.
pub fn to_big(number: &Value) -> Result<BigDecimal> {
    match number {
        Value::Integer(number) => Ok((*number).into()),
        Value::Decimal(number) => Ok(number.to_big()),
        _ => Err(Error::bad_request(
            "a stored value is not a finite number, so nothing exact can be computed from it",
        )),
    }
}

fn float(number: &Value) -> Result<f64> {
    match number {
        Value::Float(number) => Ok(*number),
        _ => Ok(Decimal::from(&to_big(number)?).to_float()),
    }
}
