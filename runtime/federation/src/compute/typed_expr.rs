//! An expression with its type, and the conversions that keep its value.

use caprail_model::{Type, Value};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Expr, cast, lit};

use super::{ExactFunction, Operation};
use crate::columns::{
    self, DECIMAL128_DIGITS, DECIMAL256_DIGITS, arrow_type, is_text_decimal, model_type,
};

/// It evaluates to the [`arrow_type`] of `ty`.
#[derive(Clone, Debug)]
pub(crate) struct TypedExpr {
    pub expr: Expr,
    pub ty: Type,
}

impl TypedExpr {
    /// A decimal takes the scale that it has, whatever `ty` declares.
    pub fn constant(value: &Value, ty: &Type) -> Result<Self> {
        let ty = match value {
            Value::Decimal(number) if *ty != Type::Float => {
                let digits = u16::try_from(number.as_str().len())
                    .ok()
                    .filter(|digits| *digits <= DECIMAL128_DIGITS);
                Type::Decimal {
                    precision: digits,
                    scale: digits.map(|_| number.scale() as u16),
                }
            }
            _ => ty.clone(),
        };
        Ok(Self {
            expr: lit(columns::scalar(value, &arrow_type(&ty))?),
            ty,
        })
    }

    /// The result is a constant if the operands are.
    pub fn call(operation: Operation, operands: Vec<Self>, ty: &Type) -> Result<Self> {
        let operands = operands.into_iter().map(|operand| operand.expr).collect();
        Ok(Self {
            expr: call(operation, operands, arrow_type(ty))?,
            ty: ty.clone(),
        })
    }

    /// An expression of portable SQL, which may have any of Arrow's types.
    pub fn from_sql(expr: Expr, from: &DataType) -> Result<Self> {
        let ty = model_type(from);
        let expr = recast(expr, from, &arrow_type(&ty))?;
        Ok(Self { expr, ty })
    }

    pub fn into_sql(self, to: &DataType) -> Result<Expr> {
        recast(self.expr, &arrow_type(&self.ty), to)
    }

    /// The same values as another type. It fails on one that the type cannot hold exactly, unless that is a float.
    pub fn convert(self, to: &Type) -> Result<Self> {
        let (source, target) = (arrow_type(&self.ty), arrow_type(to));
        let widens = match (digits(&self.ty), digits(to)) {
            (Some((_, narrow)), Some((_, wide))) => narrow <= wide && target != DataType::Int64,
            _ => matches!((&self.ty, to), (Type::Integer, Type::Float)),
        };
        let expr = if source == target {
            self.expr
        } else if widens && !self.is_constant() {
            cast(self.expr, target)
        } else {
            call(Operation::Convert, vec![self.expr], target)?
        };
        let ty = to.clone();
        Ok(Self { expr, ty })
    }

    /// A form whose bytes are equal, and are ordered, as the values are.
    pub fn comparable(self) -> Result<Self> {
        if is_text_decimal(&self.ty) {
            return Self::call(Operation::OrderedDigits, vec![self], &Type::Bytes);
        }
        if self.ty == Type::Float {
            // Arrow tells -0 from 0, and this sum does not.
            let expr = self.expr + lit(0.0);
            return Ok(Self { expr, ..self });
        }
        Ok(self)
    }

    pub fn is_constant(&self) -> bool {
        self.expr.as_literal().is_some()
    }

    /// The most digits before and after the point, for an exact number of fixed width.
    pub fn digits(&self) -> Option<(u16, u16)> {
        match self.expr.as_literal() {
            Some(ScalarValue::Int64(Some(number))) => {
                Some((number.unsigned_abs().max(1).ilog10() as u16 + 1, 0))
            }
            _ => digits(&self.ty),
        }
    }
}

fn call(operation: Operation, operands: Vec<Expr>, result: DataType) -> Result<Expr> {
    let constant = |operand: &Expr| operand.as_literal().cloned().map(ColumnarValue::Scalar);
    if let Some(constants) = operands.iter().map(constant).collect::<Option<Vec<_>>>()
        && let ColumnarValue::Scalar(constant) = operation.apply(&constants, &result)?
    {
        return Ok(lit(constant));
    }
    Ok(ExactFunction::of(operation, result).call(operands))
}

fn recast(expr: Expr, from: &DataType, to: &DataType) -> Result<Expr> {
    match (from, to) {
        _ if from == to => Ok(expr),
        // DataFusion sees through its own cast, to a file's statistics.
        (DataType::Decimal128(_, a), DataType::Decimal128(_, b)) if a == b => {
            Ok(cast(expr, to.clone()))
        }
        _ => call(Operation::Recast, vec![expr], to.clone()),
    }
}

/// A decimal of this many digits before and after the point, or of as many as a column holds.
pub(super) fn fixed(whole: u16, scale: u16) -> Type {
    Type::Decimal {
        precision: Some(whole + scale).filter(|digits| *digits <= DECIMAL256_DIGITS),
        scale: Some(scale),
    }
}

/// The digits before and after the point, for an exact number of fixed width.
pub(super) fn digits(ty: &Type) -> Option<(u16, u16)> {
    match *ty {
        Type::Integer => Some((19, 0)),
        Type::Decimal {
            precision,
            scale: Some(scale),
        } if !is_text_decimal(ty) => Some((
            precision.unwrap_or(DECIMAL256_DIGITS).saturating_sub(scale),
            scale,
        )),
        _ => None,
    }
}

/// The type in which values of two types are compared.
pub(crate) fn common_type(left: &Type, right: &Type) -> Type {
    match (left, right) {
        _ if left == right => left.clone(),
        (Type::Float, _) | (_, Type::Float) => Type::Float,
        (Type::Date, Type::Timestamp) => Type::Timestamp,
        _ if left.is_number() && right.is_number() => match digits(left).zip(digits(right)) {
            Some((left, right)) => {
                let scale = left.1.max(right.1);
                Type::Decimal {
                    precision: Some(left.0.max(right.0) + scale),
                    scale: Some(scale),
                }
            }
            None => Type::DECIMAL,
        },
        _ => left.clone(),
    }
}
