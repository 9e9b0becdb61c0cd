//! Gives `+ - * / %` the model's meaning, so that they give the same in DataFusion as in a database.

use caprail_model::{Arithmetic, Type};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use crate::columns::{model_type, sql_type};
use crate::compute::{TypedExpr, arithmetic, result_type};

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

    fn simplify(&self, sides: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let side =
            |at: usize| TypedExpr::from_sql(sides[at].clone(), &context.get_data_type(&sides[at])?);
        let (left, right) = (side(0)?, side(1)?);
        let operator = self.operator(&left.ty, &right.ty);
        let ty = result_type(&left.ty, operator, &right.ty);
        let result = arithmetic(left, operator, right, &ty)?.convert(&ty)?;
        Ok(ExprSimplifyResult::Simplified(
            result.into_sql(&sql_type(&ty))?,
        ))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("arithmetic is run before it is simplified")
    }
}
