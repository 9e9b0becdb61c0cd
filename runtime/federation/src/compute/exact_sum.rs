//! `sum` and `avg` for any number of digits. DataFusion's own wrap around on integers, and average them as floats.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::scalar::number::calculate;
use caprail_model::{Aggregate, Arithmetic, Name, Type, Value};
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};

use crate::columns::{self, arrow_type, decode, model_type, sql_type};
use crate::error::to_datafusion;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct ExactAggregate {
    pub function: Aggregate,
    signature: Signature,
}

impl ExactAggregate {
    /// `function` is `Sum` or `Avg`.
    pub fn function(function: Aggregate) -> Arc<AggregateUDF> {
        Arc::new(
            Self {
                function,
                signature: Signature::user_defined(Volatility::Immutable),
            }
            .into(),
        )
    }

    /// The sum of decimals that are kept as text, which is such a text too.
    pub fn of_text() -> AggregateUDF {
        AggregateUDF::from(Self {
            function: Aggregate::Sum,
            signature: Signature::exact(vec![DataType::Utf8], Volatility::Immutable),
        })
    }
}

impl AggregateUDFImpl for ExactAggregate {
    fn name(&self) -> &str {
        match self.function {
            Aggregate::Avg => "exact_avg",
            _ => "exact_sum",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, operands: &[DataType]) -> Result<Vec<DataType>> {
        match operands {
            [number] if number.is_numeric() => Ok(vec![sql_type(&model_type(number))]),
            _ => plan_err!("{} takes one number", self.function.name()),
        }
    }

    fn return_type(&self, operands: &[DataType]) -> Result<DataType> {
        Ok(self
            .function
            .result(&model_type(&operands[0]))
            .map_or(DataType::Utf8, |ty| sql_type(&ty)))
    }

    fn state_fields(&self, state: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let number = arrow_type(&sum_type(state.return_field.data_type()));
        let field = |part, data_type| {
            Arc::new(Field::new(
                format!("{}[{part}]", state.name),
                data_type,
                true,
            ))
        };
        Ok(match state.is_distinct {
            true => vec![field("values", DataType::new_list(number, true))],
            false => vec![field("sum", number), field("count", DataType::Int64)],
        })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let result = call.return_field.data_type().clone();
        let accumulator = SumAccumulator {
            function: self.function,
            result,
            sum: Value::Integer(0),
            count: 0,
        };
        Ok(if call.is_distinct {
            Box::new(DistinctAccumulator {
                accumulator,
                seen: HashMap::new(),
            })
        } else {
            Box::new(accumulator)
        })
    }
}

fn sum_type(result: &DataType) -> Type {
    if result.is_floating() {
        Type::Float
    } else {
        Type::DECIMAL
    }
}

#[derive(Debug)]
struct SumAccumulator {
    function: Aggregate,
    result: DataType,
    sum: Value,
    count: i64,
}

impl SumAccumulator {
    /// Returns the number of values that were not null.
    fn fold(&mut self, numbers: &ArrayRef, operator: Arithmetic) -> Result<i64> {
        let numbers = decode(numbers, &sum_type(&self.result))?;
        numbers
            .iter()
            .filter(|number| !number.is_null())
            .try_fold(0, |count, number| {
                self.sum = calculate(&self.sum, operator, number).map_err(to_datafusion)?;
                Ok(count + 1)
            })
    }
}

impl Accumulator for SumAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count += self.fold(&values[0], Arithmetic::Add)?;
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count -= self.fold(&values[0], Arithmetic::Sub)?;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![
            columns::scalar(&self.sum, &arrow_type(&sum_type(&self.result)))?,
            self.count.into(),
        ])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.fold(&states[0], Arithmetic::Add)?;
        for count in decode(&states[1], &Type::Integer)? {
            if let Value::Integer(count) = count {
                self.count += count;
            }
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let value = match self.function {
            _ if self.count == 0 => Value::Null,
            Aggregate::Avg => calculate(&self.sum, Arithmetic::DivBy, &self.count.into())
                .map_err(to_datafusion)?,
            _ => self.sum.clone(),
        };
        columns::scalar(&value, &self.result)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.sum.to_text().len()
    }
}

/// Counts each value once.
#[derive(Debug)]
struct DistinctAccumulator {
    accumulator: SumAccumulator,
    /// By their digits. Those of one column are written alike.
    seen: HashMap<Name, Value>,
}

impl Accumulator for DistinctAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for number in decode(&values[0], &sum_type(&self.accumulator.result))? {
            if !number.is_null()
                && self
                    .seen
                    .insert(number.to_text().into(), number.clone())
                    .is_none()
            {
                self.accumulator.sum = calculate(&self.accumulator.sum, Arithmetic::Add, &number)
                    .map_err(to_datafusion)?;
                self.accumulator.count += 1;
            }
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let list = DataType::new_list(arrow_type(&sum_type(&self.accumulator.result)), true);
        Ok(vec![columns::scalar(
            &Value::List(self.seen.values().cloned().collect()),
            &list,
        )?])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        states[0]
            .as_list::<i32>()
            .iter()
            .flatten()
            .try_for_each(|values| self.update_batch(&[values]))
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.accumulator.evaluate()
    }

    fn size(&self) -> usize {
        self.accumulator.size() + self.seen.capacity() * size_of::<(Name, Value)>()
    }
}
