//! What is known of a column's values in one file without opening it: a partition's value, or Delta's statistics.

use caprail_model::{Type, Value};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, ident};

use crate::columns::{arrow_type, scalar};
use crate::optimizer::PruningHint;

/// No value of the column lies outside these.
#[derive(Clone, Debug)]
pub(super) struct Bounds {
    pub min: Value,
    pub max: Value,
}

impl Bounds {
    pub fn only(value: &Value) -> Self {
        Self {
            min: value.clone(),
            max: value.clone(),
        }
    }

    /// Whether no row can meet the hint, in a column of type `ty`.
    pub fn rule_out(&self, hint: &PruningHint, ty: &Type) -> bool {
        let ty = arrow_type(ty);
        let (Ok(min), Ok(max)) = (scalar(&self.min, &ty), scalar(&self.max, &ty)) else {
            return false;
        };
        let excludes = |operator, operand: &Expr| {
            let operand: Option<&ScalarValue> = operand.as_literal();
            operand.is_some_and(|operand| match operator {
                Operator::Eq => *operand < min || *operand > max,
                Operator::NotEq => *operand == min && *operand == max,
                Operator::Lt => min >= *operand,
                Operator::LtEq => min > *operand,
                Operator::Gt => max <= *operand,
                Operator::GtEq => max < *operand,
                _ => false,
            })
        };
        match hint.to_expr(ident("column"), &ty) {
            // A hint is a comparison, which null never meets.
            Some(_) if min.is_null() => true,
            Some(Expr::BinaryExpr(BinaryExpr { op, right, .. })) => excludes(op, &right),
            Some(Expr::InList(any)) => any.list.iter().all(|it| excludes(Operator::Eq, it)),
            _ => false,
        }
    }
}
