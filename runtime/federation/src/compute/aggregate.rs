//! The model's aggregates in terms of DataFusion's.

use caprail_model::{Aggregate, Arithmetic, Error, Type};
use caprail_sources::plan::{Scalar, Term};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::{
    avg, count, count_distinct, first_value, max, min, sum,
};
use datafusion::logical_expr::{Expr, ident};

use super::typed_expr::fixed;
use super::{ExactAggregate, ExprCompiler, TypedExpr, arithmetic, fresh_name};
use crate::columns::is_text_decimal;
use crate::error::to_datafusion;

/// No query adds up more rows than a number of so many digits.
const ROW_DIGITS: u16 = 13;

/// The calls that an aggregation is to make. Each method returns an expression over their results.
#[derive(Default)]
pub(crate) struct Aggregates(Vec<(Expr, String)>);

impl Aggregates {
    pub fn into_calls(self) -> impl Iterator<Item = Expr> {
        self.0.into_iter().map(|(call, name)| call.alias(name))
    }

    pub fn of_scalar(&mut self, aggregate: &Scalar, compiler: ExprCompiler) -> Result<TypedExpr> {
        let Term::Aggregate(function, of) = &aggregate.term else {
            return Err(to_datafusion(Error::internal(
                "a scalar is taken for an aggregate",
            )));
        };
        let every_row = Scalar::integer(1);
        let of = of.as_deref().unwrap_or(&every_row);
        match (function, &of.term) {
            (Aggregate::Min | Aggregate::Max, Term::Typed(text, _)) => {
                Ok(self.extreme_by(*function, compiler.value(text)?, compiler.value(of)?))
            }
            _ => self.of(*function, compiler.value(of)?),
        }
    }

    pub fn of(&mut self, function: Aggregate, of: TypedExpr) -> Result<TypedExpr> {
        Ok(match function {
            Aggregate::Count => self.add(count(of.expr), Type::Integer),
            Aggregate::CountDistinct => {
                self.add(count_distinct(of.comparable()?.expr), Type::Integer)
            }
            Aggregate::Sum => self.sum(of)?,
            Aggregate::Avg if of.ty == Type::Float => self.add(avg(of.expr), Type::Float),
            Aggregate::Avg => {
                let (sum, count) = (self.sum(of.clone())?, self.of(Aggregate::Count, of)?);
                arithmetic(sum, Arithmetic::DivBy, count, &Type::DECIMAL)?
            }
            Aggregate::Min | Aggregate::Max if is_text_decimal(&of.ty) => {
                self.extreme_by(function, of.clone(), of.comparable()?)
            }
            Aggregate::Min => self.add(min(of.expr), of.ty),
            Aggregate::Max => self.add(max(of.expr), of.ty),
        })
    }

    /// DataFusion's sum wraps around, so it adds in a type that no number of rows can overflow.
    fn sum(&mut self, of: TypedExpr) -> Result<TypedExpr> {
        Ok(match of.digits() {
            _ if of.ty == Type::Float => self.add(sum(of.expr), Type::Float),
            Some((whole, scale)) => {
                let ty = fixed(whole + ROW_DIGITS, scale);
                self.add(sum(of.convert(&ty)?.expr), ty)
            }
            None => self.add(ExactAggregate::of_text().call(vec![of.expr]), Type::DECIMAL),
        })
    }

    /// The text that has the least or the greatest key.
    fn extreme_by(&mut self, function: Aggregate, text: TypedExpr, key: TypedExpr) -> TypedExpr {
        let order =
            [key.expr, text.expr.clone()].map(|by| by.sort(function == Aggregate::Min, false));
        self.add(first_value(text.expr, order.into()), text.ty)
    }

    /// The result of a call, which must have the [`crate::columns::arrow_type`] of `ty`.
    pub fn add(&mut self, call: Expr, ty: Type) -> TypedExpr {
        let known = self.0.iter().position(|(known, _)| *known == call);
        let at = known.unwrap_or_else(|| {
            self.0.push((call, fresh_name()));
            self.0.len() - 1
        });
        let expr = ident(&self.0[at].1);
        TypedExpr { expr, ty }
    }
}
