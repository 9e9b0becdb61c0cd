//! Conditions, in SQL's three-valued logic.

use std::sync::Arc;

use caprail_model::{Case, Comparison, Error, Pattern};
use caprail_sources::plan::{Predicate, Scalar};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, LikeExpr, in_list, is_null, lit, not};

use super::{ExprCompiler, Label, PhysicalExprRef, TypedExpr, common_type};
use crate::error::to_datafusion;

impl ExprCompiler<'_> {
    pub fn conjunction(self, terms: &[Predicate]) -> Result<PhysicalExprRef> {
        self.junction(terms, Operator::And)
    }

    pub fn condition(self, predicate: &Predicate) -> Result<PhysicalExprRef> {
        match predicate {
            Predicate::And(terms) => self.junction(terms, Operator::And),
            Predicate::Or(terms) => self.junction(terms, Operator::Or),
            Predicate::Not(inner) => not(self.condition(inner)?),
            Predicate::NotTrue(inner) => Ok(binary(
                self.condition(inner)?,
                Operator::IsDistinctFrom,
                lit(true),
            )),
            Predicate::Compare(left, comparison, right)
            | Predicate::KeysetBound(left, comparison, right) => {
                self.compare(left, *comparison, right)
            }
            Predicate::CollationEqual(left, right) => self.compare(left, Comparison::Eq, right),
            Predicate::IsNull(scalar) => is_null(self.value(scalar)?.expr),
            Predicate::In(_, items) if items.is_empty() => Ok(lit(false)),
            Predicate::In(scalar, items) => {
                let mut sides = self.in_common_type([scalar].into_iter().chain(items))?;
                in_list(sides.remove(0), sides, &false, &self.schema.arrow)
            }
            Predicate::Matches(text, pattern, case) => {
                let pattern = self
                    .parameter(*pattern)?
                    .as_str()
                    .map(|pattern| Pattern::from_sql(pattern).to_sql('\\'));
                let (text, pattern) = (self.value(text)?.expr, lit(ScalarValue::Utf8(pattern)));
                Ok(Arc::new(LikeExpr::new(
                    false,
                    *case == Case::Ignored,
                    text,
                    pattern,
                )))
            }
            Predicate::Exists(select) => {
                match self.schema.position(&Label::Exists(select.clone())) {
                    Some(at) => Ok(self.schema.column(at).expr),
                    None => Err(to_datafusion(Error::internal(
                        "a subquery has not been run",
                    ))),
                }
            }
        }
    }

    fn compare(
        self,
        left: &Scalar,
        comparison: Comparison,
        right: &Scalar,
    ) -> Result<PhysicalExprRef> {
        let sides = self.in_common_type([left, right])?;
        Ok(binary(
            sides[0].clone(),
            operator(comparison),
            sides[1].clone(),
        ))
    }

    /// Scalars converted to one type, in which they compare with each other.
    fn in_common_type<'s>(
        self,
        scalars: impl IntoIterator<Item = &'s Scalar>,
    ) -> Result<Vec<PhysicalExprRef>> {
        let sides = scalars
            .into_iter()
            .map(|scalar| self.value(scalar))
            .collect::<Result<Vec<TypedExpr>>>()?;
        let ty = sides
            .iter()
            .fold(sides[0].ty.clone(), |ty, side| common_type(&ty, &side.ty));
        sides
            .into_iter()
            .map(|side| Ok(side.convert(&ty)?.comparable()?.expr))
            .collect()
    }

    /// A balanced tree, so that a thousand conditions do not make a deep one.
    fn junction(self, terms: &[Predicate], operator: Operator) -> Result<PhysicalExprRef> {
        match terms {
            [] => Ok(lit(operator == Operator::And)),
            [only] => self.condition(only),
            _ => {
                let (left, right) = terms.split_at(terms.len() / 2);
                Ok(binary(
                    self.junction(left, operator)?,
                    operator,
                    self.junction(right, operator)?,
                ))
            }
        }
    }
}

fn binary(left: PhysicalExprRef, operator: Operator, right: PhysicalExprRef) -> PhysicalExprRef {
    Arc::new(BinaryExpr::new(left, operator, right))
}

pub(crate) fn operator(comparison: Comparison) -> Operator {
    match comparison {
        Comparison::Eq => Operator::Eq,
        Comparison::Ne => Operator::NotEq,
        Comparison::Gt => Operator::Gt,
        Comparison::Ge => Operator::GtEq,
        Comparison::Lt => Operator::Lt,
        Comparison::Le => Operator::LtEq,
    }
}
