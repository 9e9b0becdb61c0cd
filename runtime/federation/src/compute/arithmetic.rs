//! Arithmetic that is exact unless a float takes part.

use std::sync::Arc;

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use caprail_model::{Arithmetic, Decimal, Error, Type, Value, limits};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;

use super::TypedExpr;
use super::typed_expr::digits;
use crate::columns::DECIMAL128_DIGITS;
use crate::error::out_of_range;

/// The decimal places that a quotient keeps.
const QUOTIENT_SCALE: i64 = 12;

/// `declared` says whether it is done in floats. The result may have a narrower type that is as exact.
pub(crate) fn arithmetic(
    left: TypedExpr,
    operator: Arithmetic,
    right: TypedExpr,
    declared: &Type,
) -> Result<TypedExpr> {
    let kernel = match operator {
        Arithmetic::Add => Some(Operator::Plus),
        Arithmetic::Sub => Some(Operator::Minus),
        Arithmetic::Mul => Some(Operator::Multiply),
        Arithmetic::Div | Arithmetic::DivBy | Arithmetic::Mod => None,
    };
    let wide = |scale| Type::Decimal {
        precision: None,
        scale: Some(scale),
    };
    let types = match (digits(&left.ty), digits(&right.ty)) {
        _ if *declared == Type::Float => Some([Type::Float, Type::Float, Type::Float]),
        (Some((_, a)), Some((_, b))) if operator != Arithmetic::Mul => {
            Some([a.max(b); 3].map(wide))
        }
        (Some((_, a)), Some((_, b))) if a + b <= DECIMAL128_DIGITS => Some([a, b, a + b].map(wide)),
        _ => None,
    };
    if let (Some(kernel), Some([first, second, ty])) = (kernel, types) {
        let expr = BinaryExpr::new(
            left.convert(&first)?.expr,
            kernel,
            right.convert(&second)?.expr,
        );
        return Ok(TypedExpr {
            expr: Arc::new(expr.with_fail_on_overflow(true)),
            ty,
        });
    }
    let ty = if *declared == Type::Float {
        Type::Float
    } else {
        Type::DECIMAL
    };
    let operands = if ty == Type::Float {
        vec![left.convert(&ty)?, right.convert(&ty)?]
    } else {
        vec![left, right]
    };
    TypedExpr::each_row(operands, &ty, move |sides| {
        calculate(&sides[0], operator, &sides[1])
    })
}

/// The type of a result, where an integer that overflows is an error.
pub(crate) fn result_type(left: &Type, operator: Arithmetic, right: &Type) -> Type {
    let scale = |ty| digits(ty).map(|(_, scale)| scale);
    let scales = scale(left).zip(scale(right));
    let scale = match operator {
        _ if *left == Type::Float || *right == Type::Float => return Type::Float,
        Arithmetic::DivBy => None,
        _ if *left == Type::Integer && *right == Type::Integer => return Type::Integer,
        Arithmetic::Div => Some(0),
        Arithmetic::Mul => scales
            .map(|(a, b)| a + b)
            .filter(|scale| *scale <= DECIMAL128_DIGITS),
        Arithmetic::Add | Arithmetic::Sub | Arithmetic::Mod => scales.map(|(a, b)| a.max(b)),
    };
    Type::Decimal {
        precision: None,
        scale,
    }
}

/// Division by zero is null.
pub(crate) fn calculate(
    left: &Value,
    operator: Arithmetic,
    right: &Value,
) -> caprail_model::Result<Value> {
    if matches!(left, Value::Float(_)) || matches!(right, Value::Float(_)) {
        return Ok(approximate(float(left)?, operator, float(right)?));
    }
    let (a, b) = (exact(left)?, exact(right)?);
    let scales = (a.fractional_digit_count(), b.fractional_digit_count());
    let result = match operator {
        Arithmetic::Div | Arithmetic::DivBy | Arithmetic::Mod if b.is_zero() => {
            return Ok(Value::Null);
        }
        Arithmetic::Add => (a + b).with_scale(scales.0.max(scales.1)),
        Arithmetic::Sub => (a - b).with_scale(scales.0.max(scales.1)),
        Arithmetic::Mul => (a * b).with_scale(scales.0 + scales.1),
        Arithmetic::Mod => (a % b).with_scale(scales.0.max(scales.1)),
        Arithmetic::Div => quotient(&a, &b, 0),
        Arithmetic::DivBy => quotient(&a, &b, QUOTIENT_SCALE + 1)
            .with_scale_round(QUOTIENT_SCALE, RoundingMode::HalfUp)
            .normalized(),
    };
    // Each product may double the digits, so a short expression could otherwise ask for gigabytes of them.
    if result
        .digits()
        .max(result.fractional_digit_count().unsigned_abs())
        > 16 * limits::DIGITS as u64
    {
        return Err(out_of_range());
    }
    Ok(Value::Decimal(Decimal::from(&result)))
}

/// Cut off after `places`.
fn quotient(dividend: &BigDecimal, divisor: &BigDecimal, places: i64) -> BigDecimal {
    let scale = dividend
        .fractional_digit_count()
        .max(divisor.fractional_digit_count());
    let whole = |number: &BigDecimal, scale| number.with_scale(scale).into_bigint_and_exponent().0;
    BigDecimal::new(
        whole(dividend, scale + places) / whole(divisor, scale),
        places,
    )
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

pub(super) fn exact(number: &Value) -> caprail_model::Result<BigDecimal> {
    match number {
        Value::Integer(number) => Ok((*number).into()),
        Value::Decimal(number) => Ok(number.to_big()),
        _ => Err(Error::bad_request(
            "a stored value is not a finite number, so nothing exact can be computed from it",
        )),
    }
}

fn float(number: &Value) -> caprail_model::Result<f64> {
    match number {
        Value::Float(number) => Ok(*number),
        _ => Ok(Decimal::from(&exact(number)?).to_float()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_numbers_give_exact_results() {
        for (left, operator, right, expected) in [
            (
                "9223372036854775807",
                Arithmetic::Add,
                "1",
                "9223372036854775808",
            ),
            ("0.10", Arithmetic::Add, "0", "0.10"),
            ("1.0", Arithmetic::Mul, "2.50", "2.500"),
            ("-7", Arithmetic::Div, "2", "-3"),
            ("-7.5", Arithmetic::Mod, "2", "-1.5"),
            ("-2", Arithmetic::DivBy, "3", "-0.666666666667"),
            (
                "18000000000000000000",
                Arithmetic::DivBy,
                "2",
                "9000000000000000000",
            ),
            ("1", Arithmetic::DivBy, "0.00", "null"),
        ] {
            let [left, right] =
                [left, right].map(|number| Value::from_json(number.as_bytes()).unwrap());
            assert_eq!(
                calculate(&left, operator, &right).unwrap().to_json(),
                expected
            );
        }
    }
}
