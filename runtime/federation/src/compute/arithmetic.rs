//! Arithmetic on columns: with Arrow's kernels where those are exact, and else a value at a time.

use std::sync::Arc;

use caprail_model::scalar::number::calculate;
use caprail_model::{Arithmetic, Type};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;

use super::TypedExpr;
use super::typed_expr::digits;
use crate::columns::DECIMAL128_DIGITS;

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
