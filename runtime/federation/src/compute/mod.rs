//! A plan's scalars and conditions as DataFusion's physical expressions.
//!
//! Arrow's kernels are used wherever they mean exactly what the plan means. The rest is computed a value at a time.

mod aggregate;
mod arithmetic;
mod condition;
mod schema;
pub(crate) mod source_type;
mod typed_expr;

use caprail_model::scalar::text::TextSemantics;
use caprail_model::{Error, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{case, is_not_null};

use crate::error::to_datafusion;

pub(crate) use aggregate::ExactAggregate;
pub(crate) use arithmetic::{arithmetic, result_type};
pub(crate) use condition::operator;
pub(crate) use schema::{BatchSchema, Label};
pub(crate) use typed_expr::{PhysicalExprRef, TypedExpr, common_type, each_row, ordered_digits};

/// Compiles expressions over the columns of a batch and the values of the parameters.
#[derive(Clone, Copy)]
pub(crate) struct ExprCompiler<'a> {
    pub schema: &'a BatchSchema,
    pub values: &'a [Value],
}

impl ExprCompiler<'_> {
    /// A scalar converted to its declared type.
    pub fn declared(self, scalar: &Scalar) -> Result<TypedExpr> {
        self.value(scalar)?.convert(&scalar.ty)
    }

    /// A scalar in whichever type holds it best.
    pub fn value(self, scalar: &Scalar) -> Result<TypedExpr> {
        if let Some(at) = self.schema.position_of_term(&scalar.term) {
            return Ok(self.schema.column(at));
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
                let operands = operands
                    .iter()
                    .map(|operand| self.value(operand))
                    .collect::<Result<_>>()?;
                let function = *function;
                TypedExpr::each_row(operands, &scalar.ty, move |operands| {
                    caprail_model::scalar::call(function, operands, TextSemantics::Sql)
                })
            }
            Term::Widen(narrow) => self.value(narrow)?.convert(&scalar.ty),
            Term::Exact(text) => self.value(text),
            Term::Typed(text, ty) => source_type::sort_keys(self.value(text)?, ty),
            Term::Case(branches, otherwise) => {
                self.case(branches, otherwise.as_deref(), &scalar.ty)
            }
            Term::Coalesce(choices) => {
                let branch = |choice| {
                    let choice = self.value(choice)?.convert(&scalar.ty)?.expr;
                    Ok((is_not_null(choice.clone())?, choice))
                };
                choose(
                    choices.iter().map(branch).collect::<Result<_>>()?,
                    None,
                    &scalar.ty,
                )
            }
            Term::Column(..) | Term::Aggregate(..) | Term::Subquery(_) | Term::RowNumber { .. } => {
                Err(to_datafusion(Error::internal(
                    "a plan uses a value where it is not in scope",
                )))
            }
        }
    }

    fn case(
        self,
        branches: &[(Predicate, Scalar)],
        otherwise: Option<&Scalar>,
        ty: &Type,
    ) -> Result<TypedExpr> {
        let result =
            |scalar| -> Result<PhysicalExprRef> { Ok(self.value(scalar)?.convert(ty)?.expr) };
        let branches = branches
            .iter()
            .map(|(when, then)| Ok((self.condition(when)?, result(then)?)));
        choose(
            branches.collect::<Result<_>>()?,
            otherwise.map(result).transpose()?,
            ty,
        )
    }

    fn parameter(&self, at: usize) -> Result<&Value> {
        self.values
            .get(at)
            .ok_or_else(|| to_datafusion(Error::internal("a parameter has no value")))
    }
}

fn choose(
    branches: Vec<(PhysicalExprRef, PhysicalExprRef)>,
    otherwise: Option<PhysicalExprRef>,
    ty: &Type,
) -> Result<TypedExpr> {
    let expr = match otherwise {
        Some(only) if branches.is_empty() => only,
        None if branches.is_empty() => return TypedExpr::constant(&Value::Null, ty),
        otherwise => case(None, branches, otherwise)?,
    };
    Ok(TypedExpr {
        expr,
        ty: ty.clone(),
    })
}
