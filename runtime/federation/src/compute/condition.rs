//! Conditions, in SQL's three-valued logic.

use caprail_model::{Case, Comparison, Error, Pattern, Type};
use caprail_sources::plan::{Predicate, Scalar};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};

use super::{ExprCompiler, Label, TypedExpr, common_type};
use crate::error::to_datafusion;

pub(crate) const COMPARISONS: [Comparison; 6] = [
    Comparison::Eq,
    Comparison::Ne,
    Comparison::Gt,
    Comparison::Ge,
    Comparison::Lt,
    Comparison::Le,
];

impl ExprCompiler<'_> {
    pub fn conjunction(self, terms: &[Predicate]) -> Result<Expr> {
        self.junction(terms, Operator::And)
    }

    pub fn condition(self, predicate: &Predicate) -> Result<Expr> {
        Ok(match predicate {
            Predicate::And(terms) => self.junction(terms, Operator::And)?,
            Predicate::Or(terms) => self.junction(terms, Operator::Or)?,
            Predicate::Not(inner) => Expr::Not(Box::new(self.condition(inner)?)),
            Predicate::NotTrue(inner) => self.condition(inner)?.is_not_true(),
            Predicate::Compare(left, comparison, right)
            | Predicate::KeysetBound(left, comparison, right) => {
                self.compare(left, *comparison, right)?
            }
            Predicate::CollationEqual(left, right) => self.compare(left, Comparison::Eq, right)?,
            Predicate::IsNull(scalar) => self.value(scalar)?.expr.is_null(),
            Predicate::In(_, items) if items.is_empty() => lit(false),
            Predicate::In(scalar, items) => {
                let mut sides = self.in_common_type([scalar].into_iter().chain(items))?;
                sides.remove(0).in_list(sides, false)
            }
            Predicate::Matches(text, pattern, case) => {
                let pattern = self.parameter(*pattern)?.as_str().map(Pattern::from_sql);
                (pattern.iter().try_for_each(Pattern::check)).map_err(to_datafusion)?;
                let pattern = pattern.map(|pattern| pattern.to_sql('\\'));
                let (text, pattern) = (self.value(text)?.expr, lit(ScalarValue::Utf8(pattern)));
                match case {
                    Case::Ignored => text.ilike(pattern),
                    Case::Exact => text.like(pattern),
                }
            }
            Predicate::Exists(select) => {
                let exists = self.scope.find(&Label::Exists(select.clone()));
                let missing = || to_datafusion(Error::internal("a subquery has not been joined"));
                exists.ok_or_else(missing)?.expr.clone()
            }
        })
    }

    fn compare(self, left: &Scalar, comparison: Comparison, right: &Scalar) -> Result<Expr> {
        let mut sides = self.in_common_type([left, right])?;
        Ok(binary_expr(
            sides.remove(0),
            operator(comparison),
            sides.remove(0),
        ))
    }

    /// Scalars converted to one type, in which they compare with each other.
    fn in_common_type<'s>(
        self,
        scalars: impl IntoIterator<Item = &'s Scalar>,
    ) -> Result<Vec<Expr>> {
        let sides = scalars.into_iter().map(|scalar| self.value(scalar));
        let sides = sides.collect::<Result<Vec<TypedExpr>>>()?;
        let all_as = |ty: &Type| -> Result<Vec<Expr>> {
            let converted = sides.iter().map(|side| side.clone().convert(ty));
            converted.map(|side| Ok(side?.comparable()?.expr)).collect()
        };
        // Constants take a number's own type where it holds them, so that the number is compared as it is stored.
        if let [first, others @ ..] = sides.as_slice()
            && first.digits().is_some()
            && (others.iter()).all(|other| other.is_constant() && other.digits().is_some())
            && let Ok(converted) = all_as(&first.ty)
        {
            return Ok(converted);
        }
        let types = sides.iter().map(|side| &side.ty);
        all_as(&types.fold(sides[0].ty.clone(), |all, ty| common_type(&all, ty)))
    }

    /// A balanced tree, so that a thousand conditions do not make a deep one.
    fn junction(self, terms: &[Predicate], operator: Operator) -> Result<Expr> {
        match terms {
            [] => Ok(lit(operator == Operator::And)),
            [only] => self.condition(only),
            _ => {
                let (left, right) = terms.split_at(terms.len() / 2);
                Ok(binary_expr(
                    self.junction(left, operator)?,
                    operator,
                    self.junction(right, operator)?,
                ))
            }
        }
    }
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
