//! The scalar functions that give the model's meaning where Arrow's kernels would give another.
//!
//! Each is known by its name and the types of its columns alone, which is all that a worker is sent.

use std::sync::Arc;

use caprail_model::scalar::number::{calculate, out_of_range};
use caprail_model::scalar::{self, text::TextSemantics};
use caprail_model::{Arithmetic, Decimal, Function, Type, Value};
use caprail_sources::SourceType;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::source_type::sort_key;
use crate::columns::{ANY_SCALE, decode, encode, model_type, recast};
use crate::error::to_datafusion;

/// Null in, null out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    /// To another of the model's types.
    Convert,
    /// Between the model's Arrow type and the one that portable SQL has for it.
    Recast,
    Calculate(Arithmetic),
    Call(Function),
    OrderedDigits,
    /// Only a database has such types, and workers read none.
    SortKey {
        ty: Arc<SourceType>,
        is_constant: bool,
    },
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct ExactFunction {
    name: String,
    operation: Operation,
    result: DataType,
    signature: Signature,
}

impl ExactFunction {
    pub fn of(operation: Operation, result: DataType) -> ScalarUDF {
        let name = match &operation {
            Operation::Convert => "convert",
            Operation::Recast => "recast",
            Operation::Calculate(operator) => operator.name(),
            Operation::Call(function) => function.name(),
            Operation::OrderedDigits => "ordered_digits",
            Operation::SortKey { .. } => "sort_key",
        };
        ScalarUDF::from(Self {
            name: format!("exact_{name}"),
            operation,
            result,
            signature: Signature::variadic_any(Volatility::Immutable),
        })
    }

    /// For a worker, whose plan says what type each call returns.
    pub fn all() -> impl Iterator<Item = Arc<ScalarUDF>> {
        use Arithmetic::{Add, Div, DivBy, Mod, Mul, Sub};
        [
            Operation::Convert,
            Operation::Recast,
            Operation::OrderedDigits,
        ]
        .into_iter()
        .chain([Add, Sub, Mul, Div, DivBy, Mod].map(Operation::Calculate))
        .chain(Function::NAMES.map(|(function, _)| Operation::Call(function)))
        .map(|operation| Arc::new(Self::of(operation, DataType::Null)))
    }
}

impl ScalarUDFImpl for ExactFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.operation.apply(&call.args, call.return_type())
    }
}

impl Operation {
    pub(super) fn apply(
        &self,
        operands: &[ColumnarValue],
        result: &DataType,
    ) -> Result<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(operands)?;
        let array = match (self, arrays[0].data_type(), result) {
            (Self::Recast, from, _) => {
                recast(&arrays[0], &self.operand_type(0, from, result), result)?
            }
            (
                Self::Convert,
                DataType::Decimal128(_, 0) | DataType::Decimal256(_, 0),
                DataType::Int64,
            ) => recast(&arrays[0], &model_type(arrays[0].data_type()), result)
                .map_err(|_| to_datafusion(out_of_range()))?,
            _ => self.each_row(operands, arrays[0].len(), result)?,
        };
        let is_scalar = |operand: &ColumnarValue| matches!(operand, ColumnarValue::Scalar(_));
        Ok(match operands.iter().all(is_scalar) {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&array, 0)?),
            false => ColumnarValue::Array(array),
        })
    }

    fn each_row(
        &self,
        operands: &[ColumnarValue],
        rows: usize,
        result: &DataType,
    ) -> Result<ArrayRef> {
        // A constant is decoded once, and stays in its place in the row.
        let decoded = operands.iter().enumerate().map(|(at, operand)| {
            let ty = self.operand_type(at, &operand.data_type(), result);
            Ok(match operand {
                ColumnarValue::Array(array) => decode(array, &ty)?.into_iter(),
                ColumnarValue::Scalar(constant) => decode(&constant.to_array()?, &ty)?.into_iter(),
            })
        });
        let mut columns = decoded.collect::<Result<Vec<_>>>()?;
        let mut row = vec![Value::Null; operands.len()];
        let values = (0..rows).map(|_| {
            for (cell, column) in row.iter_mut().zip(&mut columns) {
                if let Some(value) = column.next() {
                    *cell = value;
                }
            }
            match row.iter().any(Value::is_null) {
                true => Ok(Value::Null),
                false => self.compute(&row).map_err(to_datafusion),
            }
        });
        encode(&values.collect::<Result<Vec<_>>>()?, result)
    }

    fn compute(&self, row: &[Value]) -> caprail_model::Result<Value> {
        match self {
            Self::Convert | Self::Recast => Ok(row[0].clone()),
            Self::Calculate(operator) => calculate(&row[0], *operator, &row[1]),
            Self::Call(function) => scalar::call(*function, row, TextSemantics::Sql),
            Self::OrderedDigits => Ok(Value::Bytes(ordered_digits(&row[0]))),
            Self::SortKey { ty, is_constant } => sort_key(&row[0], ty, *is_constant),
        }
    }

    /// Text may hold a decimal or a list, which the operation tells apart.
    fn operand_type(&self, at: usize, operand: &DataType, result: &DataType) -> Type {
        use Function::{Ceiling, Floor, Round, Substring};
        match (self, operand) {
            (Self::Convert | Self::Recast, DataType::Utf8) => match model_type(result) {
                number if number.is_number() => Type::DECIMAL,
                list @ Type::List(_) => list,
                _ => Type::Text,
            },
            (Self::Call(Substring), DataType::Utf8) if at > 0 => Type::DECIMAL,
            (
                Self::Calculate(_) | Self::OrderedDigits | Self::Call(Round | Floor | Ceiling),
                DataType::Utf8,
            ) => Type::DECIMAL,
            // Outside portable SQL, this is a scale like any other.
            (_, DataType::Decimal256(_, scale))
                if *operand == ANY_SCALE && *self != Self::Recast =>
            {
                Type::Decimal {
                    precision: None,
                    scale: Some(scale.unsigned_abs().into()),
                }
            }
            _ => model_type(operand),
        }
    }
}

/// Bytes that sort as the number does, whatever its scale. None is a prefix of another.
fn ordered_digits(number: &Value) -> Vec<u8> {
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
