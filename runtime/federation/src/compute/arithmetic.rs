//! Arithmetic on columns: with Arrow's kernels where those are exact, and else a value at a time.

use caprail_model::{Arithmetic, Type};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Operator, binary_expr};

use super::typed_expr::{digits, fixed};
use super::{Operation, TypedExpr};
use crate::columns::DECIMAL128_DIGITS;

/// `declared` says whether it is done in floats. Otherwise the result has the narrowest type that cannot overflow.
pub(crate) fn arithmetic(
    left: TypedExpr,
    operator: Arithmetic,
    right: TypedExpr,
    declared: &Type,
) -> Result<TypedExpr> {
    let kernel = match operator {
        Arithmetic::Add => Some(Operator::Plus),
        Arithmetic::Sub => Some(Operator::Minus),
        // DataFusion would replace the product with the zero, whose scale is another.
        Arithmetic::Mul if is_zero(&left) || is_zero(&right) => None,
        Arithmetic::Mul => Some(Operator::Multiply),
        Arithmetic::Div | Arithmetic::DivBy | Arithmetic::Mod => None,
    };
    let is_float = *declared == Type::Float;
    let types = match (left.digits(), right.digits()) {
        _ if is_float => Some([Type::Float, Type::Float, Type::Float]),
        (Some(a), Some(b)) if operator != Arithmetic::Mul => {
            Some([a.1.max(b.1); 3].map(|scale| fixed(a.0.max(b.0) + 1, scale)))
        }
        (Some(a), Some(b)) if a.1 + b.1 <= DECIMAL128_DIGITS => {
            let precision = a.0 + a.1 + b.0 + b.1;
            Some([a.1, b.1, a.1 + b.1].map(|scale| fixed(precision - scale, scale)))
        }
        _ => None,
    };
    if let (Some(kernel), Some([first, second, ty])) = (kernel, types) {
        let (left, right) = (left.convert(&first)?, right.convert(&second)?);
        let expr = binary_expr(left.expr, kernel, right.expr);
        return Ok(TypedExpr { expr, ty });
    }
    let (operands, ty) = match is_float {
        true => (
            vec![left.convert(declared)?, right.convert(declared)?],
            declared,
        ),
        false => (vec![left, right], &Type::DECIMAL),
    };
    TypedExpr::call(Operation::Calculate(operator), operands, ty)
}

fn is_zero(number: &TypedExpr) -> bool {
    (number.expr.as_literal())
        .is_some_and(|it| ScalarValue::new_zero(&it.data_type()).is_ok_and(|zero| zero == *it))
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
