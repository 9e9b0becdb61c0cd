//! The simple conditions by which a reader may skip rows. The whole filter still runs on what it returns.

use std::sync::Arc;

use caprail_model::{Comparison, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, Literal};

use crate::columns::{self, arrow_type, encode, model_type, recast};
use crate::compute::{COMPARISONS, operator};

/// A comparison that holds between a column and at least one of some values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PruningHint {
    pub column: usize,
    ty: Type,
    pub comparison: Comparison,
    pub values: Vec<Value>,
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
        Self::new(at, &column.ty, comparison, values)
    }

    pub fn new(
        column: usize,
        ty: &Type,
        comparison: Comparison,
        values: Vec<Value>,
    ) -> Option<Self> {
        // Statistics leave NaN out, and the others are not stored in the form that they are compared in.
        let skippable = ty.is_ordered() && *ty != Type::Float && !columns::is_text_decimal(ty);
        (skippable && !values.is_empty()).then(|| Self {
            column,
            ty: ty.clone(),
            comparison,
            values,
        })
    }

    /// Of a condition that DataFusion offers to a scan. `column` gives the position in its table, and the type, of each
    /// column of the scan.
    pub fn of_physical<'t>(
        condition: &dyn PhysicalExpr,
        column: &impl Fn(usize) -> (usize, &'t Type),
    ) -> Option<Self> {
        let (subject, comparison, operands) = match condition.downcast_ref::<BinaryExpr>() {
            Some(either) if *either.op() == Operator::Or => {
                let [a, b] =
                    [either.left(), either.right()].map(|it| Self::of_physical(&**it, column));
                let (mut a, b) = a.zip(b)?;
                a.values.extend(b.values);
                let is_list = a.column == b.column && a.is_lookup() && b.comparison == a.comparison;
                return is_list.then_some(a);
            }
            Some(binary) => {
                let comparison = COMPARISONS
                    .into_iter()
                    .find(|it| operator(*it) == *binary.op())?;
                (
                    binary.left(),
                    comparison,
                    std::slice::from_ref(binary.right()),
                )
            }
            None => {
                let list = condition
                    .downcast_ref::<InListExpr>()
                    .filter(|it| !it.negated())?;
                (list.expr(), Comparison::Eq, list.list())
            }
        };
        let (position, ty) = column(subject.downcast_ref::<Column>()?.index());
        let constant = |operand: &Arc<dyn PhysicalExpr>| {
            let value = operand.downcast_ref::<Literal>()?.value();
            let array = value
                .to_array()
                .ok()
                .filter(|it| *it.data_type() == arrow_type(ty))?;
            columns::decode(&array, ty).ok()?.pop()
        };
        let values = operands.iter().map(constant).collect::<Option<_>>()?;
        Self::new(position, ty, comparison, values)
    }

    /// Whether it picks single values, so that it is likely to leave few rows.
    pub fn is_lookup(&self) -> bool {
        self.comparison == Comparison::Eq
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
