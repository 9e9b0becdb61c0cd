//! A plan's scalars and conditions as DataFusion's expressions.
//!
//! Arrow's kernels are used wherever they mean exactly what the plan means. The rest is an [`ExactFunction`].

mod aggregate;
mod arithmetic;
mod condition;
mod exact_sum;
mod function;
mod scope;
pub(crate) mod source_type;
mod typed_expr;

use caprail_model::{Error, Type, Value};
use caprail_sources::plan::{Scalar, Term};
use datafusion::error::Result;
use datafusion::logical_expr::{Case, Expr};

use crate::error::to_datafusion;

pub(crate) use aggregate::Aggregates;
pub(crate) use arithmetic::{arithmetic, result_type};
pub(crate) use condition::{COMPARISONS, operator};
pub(crate) use exact_sum::ExactAggregate;
pub(crate) use function::{ExactFunction, Operation};
pub(crate) use scope::{Label, Scope, fresh_name, physical};
pub(crate) use typed_expr::{TypedExpr, common_type};

/// Compiles expressions over what is in scope and the values of the parameters.
#[derive(Clone, Copy)]
pub(crate) struct ExprCompiler<'a> {
    pub scope: &'a Scope,
    pub values: &'a [Value],
}

impl ExprCompiler<'_> {
    /// A scalar as its declared type, or as one that differs only in having fewer digits.
    pub fn declared(self, scalar: &Scalar) -> Result<TypedExpr> {
        let value = self.value(scalar)?;
        match (value.digits(), &value.ty, &scalar.ty) {
            (Some((_, own)), Type::Decimal { .. }, Type::Decimal { scale, .. })
                if Some(own) == *scale =>
            {
                Ok(value)
            }
            _ => value.convert(&scalar.ty),
        }
    }

    /// A scalar in whichever type holds it best.
    pub fn value(self, scalar: &Scalar) -> Result<TypedExpr> {
        if let Some(known) = self.scope.value(&scalar.term) {
            return Ok(known.clone());
        }
        match &scalar.term {
            // Portable SQL has no parameter of this type, and gives it text.
            Term::Parameter(at) if scalar.ty == Type::Uuid => {
                let id = self.parameter(*at)?.coerce(&Type::Uuid);
                TypedExpr::constant(
                    &id.map_err(|mismatch| {
                        to_datafusion(Error::bad_request(format!("a parameter {mismatch}")))
                    })?,
                    &Type::Uuid,
                )
            }
            Term::Parameter(at) => TypedExpr::constant(self.parameter(*at)?, &scalar.ty),
            Term::Integer(number) => TypedExpr::constant(&Value::Integer(*number), &Type::Integer),
            Term::Arithmetic(left, operator, right) => {
                arithmetic(self.value(left)?, *operator, self.value(right)?, &scalar.ty)
            }
            Term::Call(function, operands) => {
                let operands = operands.iter().map(|operand| self.value(operand));
                let operands = operands.collect::<Result<_>>()?;
                TypedExpr::call(Operation::Call(*function), operands, &scalar.ty)
            }
            Term::Widen(narrow) => self.value(narrow)?.convert(&scalar.ty),
            Term::Exact(text) => self.value(text),
            Term::Typed(text, ty) => {
                let text = self.value(text)?;
                let sort_key = source_type::sort_key_operation(ty, text.is_constant())?;
                TypedExpr::call(sort_key, vec![text], &Type::Text)
            }
            Term::Case(branches, otherwise) => {
                let choice = |choice: &Scalar| self.value(choice)?.convert(&scalar.ty);
                let branches = (branches.iter())
                    .map(|(when, then)| Ok((self.condition(when)?, choice(then)?.expr)));
                let otherwise = otherwise.as_deref().map(choice).transpose()?;
                choose(branches.collect::<Result<_>>()?, otherwise, &scalar.ty)
            }
            Term::Coalesce(choices) => {
                let branch = |choice| {
                    let choice = self.value(choice)?.convert(&scalar.ty)?.expr;
                    Ok((choice.clone().is_not_null(), choice))
                };
                let branches = choices.iter().map(branch).collect::<Result<_>>()?;
                choose(branches, None, &scalar.ty)
            }
            Term::Column(..) | Term::Aggregate(..) | Term::Subquery(_) | Term::RowNumber { .. } => {
                Err(to_datafusion(Error::internal(
                    "a plan uses a value where it is not in scope",
                )))
            }
        }
    }

    fn parameter(&self, at: usize) -> Result<&Value> {
        self.values
            .get(at)
            .ok_or_else(|| to_datafusion(Error::internal("a parameter has no value")))
    }
}

/// The result of the first branch whose condition is true.
pub(crate) fn choose(
    branches: Vec<(Expr, Expr)>,
    otherwise: Option<TypedExpr>,
    ty: &Type,
) -> Result<TypedExpr> {
    if branches.is_empty() {
        return otherwise.map_or_else(|| TypedExpr::constant(&Value::Null, ty), Ok);
    }
    let branches = (branches.into_iter()).map(|(when, then)| (Box::new(when), Box::new(then)));
    let otherwise = otherwise.map(|otherwise| Box::new(otherwise.expr));
    Ok(TypedExpr {
        expr: Expr::Case(Case::new(None, branches.collect(), otherwise)),
        ty: ty.clone(),
    })
}
