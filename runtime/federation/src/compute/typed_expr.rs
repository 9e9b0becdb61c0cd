//! An expression with its type, and the conversions that keep its value.

use std::sync::Arc;

use caprail_model::{Decimal, Type, Value};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Operator, Volatility, create_udf};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Literal, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

use crate::columns::{
    self, DECIMAL128_DIGITS, DECIMAL256_DIGITS, arrow_type, decode, encode, is_text_decimal,
};
use crate::error::to_datafusion;
use crate::memory;

pub(crate) type PhysicalExprRef = Arc<dyn PhysicalExpr>;

/// It evaluates to the [`arrow_type`] of `ty`.
#[derive(Clone, Debug)]
pub(crate) struct TypedExpr {
    pub expr: PhysicalExprRef,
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

    /// What `compute` gives for each row in which no operand is null.
    pub fn each_row(
        operands: Vec<Self>,
        ty: &Type,
        compute: impl Fn(&[Value]) -> caprail_model::Result<Value> + Send + Sync + 'static,
    ) -> Result<Self> {
        let (exprs, types): (Vec<_>, Vec<_>) = operands
            .into_iter()
            .map(|operand| (operand.expr, operand.ty))
            .unzip();
        let (arrow_types, result) = (types.iter().map(arrow_type).collect(), arrow_type(ty));
        let field = Arc::new(Field::new("value", result.clone(), true));
        let constants: Option<Vec<_>> = exprs
            .iter()
            .map(|expr| literal(expr).cloned().map(ColumnarValue::Scalar))
            .collect();
        let invoke =
            move |operands: &[ColumnarValue]| each_row(operands, &types, &result, &compute);
        if let Some(constants) = constants
            && let ColumnarValue::Scalar(constant) = invoke(&constants)?
        {
            return Ok(Self {
                expr: lit(constant),
                ty: ty.clone(),
            });
        }
        let function = create_udf(
            "each_row",
            arrow_types,
            arrow_type(ty),
            Volatility::Immutable,
            Arc::new(invoke),
        );
        let options = memory::BOUNDED.session_config().options().clone();
        let expr = Arc::new(ScalarFunctionExpr::new(
            "each_row",
            Arc::new(function),
            exprs,
            field,
            options,
        ));
        Ok(Self {
            expr,
            ty: ty.clone(),
        })
    }

    /// The same values as another type. It fails on one that the type cannot hold exactly, unless that is a float.
    pub fn convert(self, to: &Type) -> Result<Self> {
        let (source, target) = (arrow_type(&self.ty), arrow_type(to));
        if source == target {
            return Ok(Self {
                expr: self.expr,
                ty: to.clone(),
            });
        }
        let widens = match (digits(&self.ty), digits(to)) {
            (Some((_, narrow)), Some((_, wide))) => narrow <= wide && target != DataType::Int64,
            _ => matches!((&self.ty, to), (Type::Integer, Type::Float)),
        };
        if widens && !self.is_constant() {
            return Ok(Self {
                expr: Arc::new(CastExpr::new(self.expr, target, None)),
                ty: to.clone(),
            });
        }
        Self::each_row(vec![self], to, |value| Ok(value[0].clone()))
    }

    /// A form whose bytes are equal, and are ordered, as the values are.
    pub fn comparable(self) -> Result<Self> {
        if is_text_decimal(&self.ty) {
            return Self::each_row(vec![self], &Type::Bytes, |number| {
                Ok(Value::Bytes(ordered_digits(&number[0])))
            });
        }
        if self.ty == Type::Float {
            // Arrow tells -0 from 0, and this sum does not.
            return Ok(Self {
                expr: Arc::new(BinaryExpr::new(self.expr, Operator::Plus, lit(0.0))),
                ty: self.ty,
            });
        }
        Ok(self)
    }

    pub fn is_constant(&self) -> bool {
        literal(&self.expr).is_some()
    }

    pub fn evaluate(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        self.expr.evaluate(batch)?.into_array(batch.num_rows())
    }
}

fn literal(expr: &PhysicalExprRef) -> Option<&ScalarValue> {
    expr.downcast_ref::<Literal>().map(Literal::value)
}

/// Computes a column of type `result` from the values of each row. Null in, null out.
pub(crate) fn each_row(
    operands: &[ColumnarValue],
    types: &[Type],
    result: &DataType,
    compute: &impl Fn(&[Value]) -> caprail_model::Result<Value>,
) -> Result<ColumnarValue> {
    let arrays = ColumnarValue::values_to_arrays(operands)?;
    let columns = arrays
        .iter()
        .zip(types)
        .map(|(array, ty)| Ok(decode(array, ty)?.into_iter()));
    let mut columns = columns.collect::<Result<Vec<_>>>()?;
    let mut row = Vec::with_capacity(types.len());
    let values = (0..arrays.first().map_or(1, |array| array.len())).map(|_| {
        row.clear();
        row.extend(columns.iter_mut().filter_map(Iterator::next));
        if row.iter().any(Value::is_null) {
            Ok(Value::Null)
        } else {
            compute(&row).map_err(to_datafusion)
        }
    });
    let array = encode(&values.collect::<Result<Vec<_>>>()?, result)?;
    Ok(
        match operands
            .iter()
            .all(|operand| matches!(operand, ColumnarValue::Scalar(_)))
        {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&array, 0)?),
            false => ColumnarValue::Array(array),
        },
    )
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

/// Bytes that sort as the number does, whatever its scale. None is a prefix of another.
pub(crate) fn ordered_digits(number: &Value) -> Vec<u8> {
    let text = number.to_text();
    if Decimal::parse(&text).is_none() {
        // PostgreSQL's order: -Infinity, the numbers, Infinity, NaN.
        return vec![
            [0, 4, 5][["-Infinity", "Infinity"]
                .iter()
                .position(|name| *name == text)
                .unwrap_or(2)],
        ];
    }
    let magnitude = text.trim_start_matches('-');
    let digits: String = magnitude.chars().filter(char::is_ascii_digit).collect();
    let significant = digits.trim_start_matches('0');
    if significant.is_empty() {
        return vec![2];
    }
    let exponent = magnitude.find('.').unwrap_or(magnitude.len()) as i64
        - (digits.len() - significant.len()) as i64;
    let mut key = vec![3];
    key.extend(((exponent + (1 << 31)) as u32).to_be_bytes());
    key.extend(significant.trim_end_matches('0').bytes().chain([0]));
    if text.starts_with('-') {
        key.iter_mut().for_each(|byte| *byte = !*byte);
        key[0] = 1;
    }
    key
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn text_decimals_sort_as_numbers(a in "-?[019]{1,3}(\\.[019]{1,3})?", b in "-?[019]{1,3}(\\.[019]{1,3})?") {
            let [a, b] = [a, b].map(|text| Decimal::parse(&text).unwrap());
            let [first, second] = [&a, &b].map(|number| ordered_digits(&Value::Decimal(number.clone())));
            prop_assert_eq!(first.cmp(&second), a.to_big().cmp(&b.to_big()));
        }
    }
}
