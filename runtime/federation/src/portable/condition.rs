//! Translates boolean expressions into predicates.

use caprail_model::{Case, Comparison, Type};
use caprail_sources::plan::{Predicate, Scalar, Select, Term};
use datafusion::logical_expr::expr::{InSubquery, Like};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::expression::{coerced, is_exact};
use super::relation::Relation;
use super::translate::Translator;
use crate::compute::{COMPARISONS, operator};

impl Translator {
    /// A condition of which it only matters whether it is true, so that unknown may be taken for false.
    pub(super) fn filter_condition(&mut self, expr: &Expr) -> Option<Predicate> {
        match expr {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::And | Operator::Or),
                right,
            }) => {
                let terms = vec![self.filter_condition(left)?, self.filter_condition(right)?];
                Some(if *op == Operator::And {
                    Predicate::And(terms)
                } else {
                    Predicate::Or(terms)
                })
            }
            Expr::InSubquery(in_subquery) => self.in_subquery(in_subquery),
            _ => self.predicate(expr),
        }
    }

    fn predicate(&mut self, expr: &Expr) -> Option<Predicate> {
        match expr {
            Expr::Alias(alias) => self.predicate(&alias.expr),
            Expr::Column(_)
            | Expr::OuterReferenceColumn(..)
            | Expr::Placeholder(_)
            | Expr::Literal(..)
            | Expr::Cast(_)
            | Expr::Case(_)
            | Expr::ScalarFunction(_) => compared(
                self.scalar(expr)?,
                Comparison::Eq,
                self.constant(true.into(), Type::Boolean),
            ),
            _ => self.boolean_operator(expr),
        }
    }

    /// An operator whose result is a truth value.
    pub(super) fn boolean_operator(&mut self, expr: &Expr) -> Option<Predicate> {
        Some(match expr {
            Expr::BinaryExpr(binary) => self.binary(binary)?,
            Expr::Not(inner) => not(self.predicate(inner)?),
            Expr::IsNull(value) | Expr::IsUnknown(value) => Predicate::IsNull(self.operand(value)?),
            Expr::IsNotNull(value) | Expr::IsNotUnknown(value) => {
                not(Predicate::IsNull(self.operand(value)?))
            }
            Expr::IsTrue(inner) => not(not_true(self.predicate(inner)?)),
            Expr::IsNotTrue(inner) => not_true(self.predicate(inner)?),
            Expr::IsFalse(inner) => not(not_true(not(self.predicate(inner)?))),
            Expr::IsNotFalse(inner) => not_true(not(self.predicate(inner)?)),
            Expr::Between(between) => {
                let value = self.operand(&between.expr)?;
                let low = compared(value.clone(), Comparison::Ge, self.operand(&between.low)?)?;
                negated(
                    Predicate::And(vec![
                        low,
                        compared(value, Comparison::Le, self.operand(&between.high)?)?,
                    ]),
                    between.negated,
                )
            }
            Expr::InList(list) => {
                let value = coerced(self.operand(&list.expr)?, &Type::Text);
                let item = |item| {
                    Some(coerced(self.operand(item)?, &Type::Text))
                        .filter(|item| comparable(&value.ty, &item.ty))
                };
                let items = list
                    .list
                    .iter()
                    .map(item)
                    .collect::<Option<Vec<_>>>()
                    .filter(|items| !items.is_empty())?;
                negated(Predicate::In(value, items), list.negated)
            }
            Expr::Like(like) => negated(self.like(like)?, like.negated),
            Expr::Exists(exists) => {
                let rows = self.pushed_down(&exists.subquery.subquery)?;
                negated(has_rows(self.extensible(rows)?), exists.negated)
            }
            _ => return None,
        })
    }

    fn binary(&mut self, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Predicate> {
        Some(match op {
            Operator::And => Predicate::And(vec![self.predicate(left)?, self.predicate(right)?]),
            Operator::Or => Predicate::Or(vec![self.predicate(left)?, self.predicate(right)?]),
            Operator::IsDistinctFrom | Operator::IsNotDistinctFrom => {
                let (left, right) = (self.operand(left)?, self.operand(right)?);
                let both_null = Predicate::And(vec![
                    Predicate::IsNull(left.clone()),
                    Predicate::IsNull(right.clone()),
                ]);
                let differ = not_true(Predicate::Or(vec![
                    compared(left, Comparison::Eq, right)?,
                    both_null,
                ]));
                negated(differ, *op == Operator::IsNotDistinctFrom)
            }
            _ => {
                let comparison = COMPARISONS
                    .into_iter()
                    .find(|comparison| operator(*comparison) == *op)?;
                compared(self.operand(left)?, comparison, self.operand(right)?)?
            }
        })
    }

    fn like(&mut self, like: &Like) -> Option<Predicate> {
        let text = Some(coerced(self.scalar(&like.expr)?, &Type::Text))
            .filter(|text| text.ty == Type::Text)?;
        let Term::Parameter(pattern) = self.scalar(&like.pattern)?.term else {
            return None;
        };
        let case = if like.case_insensitive {
            Case::Ignored
        } else {
            Case::Exact
        };
        like.escape_char
            .is_none_or(|escape| escape == '\\')
            .then_some(Predicate::Matches(text, pattern, case))
    }

    /// `NOT IN` is true only if the value certainly differs from every row.
    fn in_subquery(&mut self, in_subquery: &InSubquery) -> Option<Predicate> {
        let value = self.operand(&in_subquery.expr)?;
        let rows = self.pushed_down(&in_subquery.subquery.subquery)?;
        let mut rows = self.extensible(rows)?;
        let item = rows.columns.first()?.clone();
        rows.select.filter.push(
            match in_subquery.negated && (value.nullable || item.nullable) {
                true => not_true(compared(value, Comparison::Ne, item)?),
                false => compared(value, Comparison::Eq, item)?,
            },
        );
        Some(negated(has_rows(rows), in_subquery.negated))
    }
}

/// DataFusion takes a uuid for text, and JSON too, which has no equality that databases agree on.
pub(super) fn compared(left: Scalar, comparison: Comparison, right: Scalar) -> Option<Predicate> {
    let is_lookup_key =
        |text: &Scalar| comparison == Comparison::Eq && matches!(text.term, Term::Parameter(_));
    let (left, right) = match (&left.ty, &right.ty) {
        // The parameter takes the column's type, so that the column's index is used.
        (Type::Uuid, Type::Text) if is_lookup_key(&right) => (
            left,
            Scalar {
                ty: Type::Uuid,
                ..right
            },
        ),
        (Type::Text, Type::Uuid) if is_lookup_key(&left) => (
            Scalar {
                ty: Type::Uuid,
                ..left
            },
            right,
        ),
        (Type::Uuid, Type::Text) | (Type::Text, Type::Uuid) => {
            (coerced(left, &Type::Text), coerced(right, &Type::Text))
        }
        _ => (left, right),
    };
    comparable(&left.ty, &right.ty).then_some(Predicate::Compare(left, comparison, right))
}

fn comparable(left: &Type, right: &Type) -> bool {
    left == right && left.is_ordered() || is_exact(left) && is_exact(right)
}

fn has_rows(rows: Relation) -> Predicate {
    Predicate::Exists(Box::new(Select {
        order: Vec::new(),
        ..rows.select
    }))
}

fn not(predicate: Predicate) -> Predicate {
    Predicate::Not(Box::new(predicate))
}

fn not_true(predicate: Predicate) -> Predicate {
    Predicate::NotTrue(Box::new(predicate))
}

fn negated(predicate: Predicate, negated: bool) -> Predicate {
    if negated { not(predicate) } else { predicate }
}
