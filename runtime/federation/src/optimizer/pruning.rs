//! The simple conditions by which a reader may skip rows. The whole filter still runs on what it returns.

use caprail_model::{Comparison, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{Expr, binary_expr, lit};

use crate::columns::{self, arrow_type, encode, model_type, recast};
use crate::compute::operator;

/// A comparison that holds between a column and at least one of some values.
#[derive(Clone, Debug)]
pub(crate) struct PruningHint {
    pub column: usize,
    ty: Type,
    comparison: Comparison,
    values: Vec<Value>,
}

impl PruningHint {
    /// Those of a filter on a single input.
    pub fn all(filter: &[Predicate], values: &[Value]) -> Vec<Self> {
        filter
            .iter()
            .filter_map(|predicate| Self::of(predicate, values))
            .collect()
    }

    fn of(predicate: &Predicate, values: &[Value]) -> Option<Self> {
        let (column, comparison, operands) = match predicate {
            Predicate::Compare(column, comparison, operand)
            | Predicate::KeysetBound(column, comparison, operand) => {
                (column, *comparison, std::slice::from_ref(operand))
            }
            Predicate::In(column, operands) => (column, Comparison::Eq, operands.as_slice()),
            _ => return None,
        };
        let constant = |operand: &Scalar| match operand.term {
            Term::Parameter(at) => values.get(at)?.coerce(&column.ty).ok(),
            Term::Integer(number) => Value::Integer(number).coerce(&column.ty).ok(),
            _ => None,
        };
        let Term::Column(_, at) = column.term else {
            return None;
        };
        let values = operands.iter().map(constant).collect::<Option<Vec<_>>>()?;
        // Statistics leave NaN out, and the others are not stored in the form that they are compared in.
        let skippable = column.ty.is_ordered()
            && column.ty != Type::Float
            && !columns::is_text_decimal(&column.ty);
        (skippable && !values.is_empty()).then(|| Self {
            column: at,
            ty: column.ty.clone(),
            comparison,
            values,
        })
    }

    /// Whether it depends on how text is ordered.
    pub fn orders_text(&self) -> bool {
        self.ty == Type::Text && !matches!(self.comparison, Comparison::Eq | Comparison::Ne)
    }

    /// The condition on a column that is stored as `stored`, if that type holds each value exactly.
    pub fn to_expr(&self, column: Expr, stored: &DataType) -> Option<Expr> {
        let finer = matches!(stored, DataType::Timestamp(TimeUnit::Nanosecond, _));
        let served_as_text = model_type(stored) == Type::Text && !stored.is_string();
        if served_as_text
            || finer && matches!(self.comparison, Comparison::Eq | Comparison::Le)
            || matches!(stored, DataType::Dictionary(..))
        {
            return None;
        }
        let (converted, target) = (encode(&self.values, stored).ok()?, arrow_type(&self.ty));
        if *recast(&converted, &self.ty, &target).ok()? != *encode(&self.values, &target).ok()? {
            return None;
        }
        let literal = |at| {
            datafusion::common::ScalarValue::try_from_array(&converted, at)
                .ok()
                .map(lit)
        };
        Some(match self.values.len() {
            1 => binary_expr(column, operator(self.comparison), literal(0)?),
            many => column.in_list((0..many).map(literal).collect::<Option<_>>()?, false),
        })
    }
}
