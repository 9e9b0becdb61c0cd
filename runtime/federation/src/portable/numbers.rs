//! Gives `+ - * / %` the model's meaning, so that they give the same in DataFusion as in a database.

use caprail_model::scalar::number::calculate;
use caprail_model::{Arithmetic, Type};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use crate::columns::{model_type, sql_type};
use crate::compute::{each_row, result_type};

#[derive(Debug)]
pub(super) struct ExactArithmetic;

impl ExprPlanner for ExactArithmetic {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let numeric = |side: &Expr| side.get_type(schema).is_ok_and(|ty| ty.is_numeric());
        let operator = match expr.op {
            BinaryOperator::Plus => Arithmetic::Add,
            BinaryOperator::Minus => Arithmetic::Sub,
            BinaryOperator::Multiply => Arithmetic::Mul,
            BinaryOperator::Divide => Arithmetic::Div,
            BinaryOperator::Modulo => Arithmetic::Mod,
            _ => return Ok(PlannerResult::Original(expr)),
        };
        if !numeric(&expr.left) || !numeric(&expr.right) {
            return Ok(PlannerResult::Original(expr));
        }
        let calculation = Calculation {
            operator,
            signature: Signature::any(2, Volatility::Immutable),
        };
        Ok(PlannerResult::Planned(
            ScalarUDF::from(calculation).call(vec![expr.left, expr.right]),
        ))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Calculation {
    operator: Arithmetic,
    signature: Signature,
}

impl Calculation {
    /// Division truncates only between integers.
    pub fn operator(&self, left: &Type, right: &Type) -> Arithmetic {
        match self.operator {
            Arithmetic::Div if *left != Type::Integer || *right != Type::Integer => {
                Arithmetic::DivBy
            }
            operator => operator,
        }
    }
}

impl ScalarUDFImpl for Calculation {
    /// In capitals, so that a result is not taken for a function's and named after it.
    fn name(&self) -> &str {
        match self.operator {
            Arithmetic::Add => "ADD",
            Arithmetic::Sub => "SUBTRACT",
            Arithmetic::Mul => "MULTIPLY",
            Arithmetic::Div | Arithmetic::DivBy => "DIVIDE",
            Arithmetic::Mod => "REMAINDER",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, sides: &[DataType]) -> Result<DataType> {
        let (left, right) = (model_type(&sides[0]), model_type(&sides[1]));
        Ok(sql_type(&result_type(
            &left,
            self.operator(&left, &right),
            &right,
        )))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let types: Vec<_> = call
            .args
            .iter()
            .map(|side| model_type(&side.data_type()))
            .collect();
        let operator = self.operator(&types[0], &types[1]);
        each_row(&call.args, &types, call.return_type(), &|sides| {
            calculate(&sides[0], operator, &sides[1])
        })
    }
}
