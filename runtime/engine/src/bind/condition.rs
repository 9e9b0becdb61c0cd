//! Binds conditions. The model's logic has two values and SQL's has three, so here `not` means "is not true".

use std::cmp::Ordering;

use caprail_model::calendar::Moment;
use caprail_model::{
    Case, Comparison, Condition, Error, Expr, Path, Pattern, Result, Type, Value, calendar, time,
};
use caprail_sources::plan::{Output, Predicate, Scalar, Term};
use chrono::NaiveDate;

use super::Binder;
use super::expr::{ArgumentKind, describe, unify};
use super::keys::in_list;

impl Binder<'_> {
    pub(super) fn filter(&mut self, condition: Option<&Condition>) -> Result<()> {
        match condition
            .map(|condition| self.condition(condition))
            .transpose()?
        {
            Some(Predicate::And(predicates)) => self.frame.select.filter.extend(predicates),
            predicate => self.frame.select.filter.extend(predicate),
        }
        Ok(())
    }

    pub(super) fn condition(&mut self, condition: &Condition) -> Result<Predicate> {
        if let Some(predicate) = self.with_variables(condition)? {
            return Ok(predicate);
        }
        match condition {
            Condition::Constant(holds) => Ok(Predicate::constant(*holds)),
            Condition::And(terms) => self.conditions(terms).map(Predicate::And),
            Condition::Or(terms) => self.conditions(terms).map(Predicate::Or),
            Condition::Not(inner) => self.condition(inner).map(not),
            Condition::Any(path, inner) => self.exists(&path.0, |binder| binder.condition(inner)),
            Condition::All(path, inner) => self
                .exists(&path.0, |binder| binder.condition(inner).map(not))
                .map(not),
            Condition::Compare(Expr::Literal(left), comparison, Expr::Literal(right))
                if left.is_null() || right.is_null() =>
            {
                let equal = left == right;
                Ok(Predicate::constant(matches!(
                    (comparison, equal),
                    (Comparison::Eq, true) | (Comparison::Ne, false)
                )))
            }
            Condition::Compare(left, comparison, Expr::Literal(value)) => self
                .test(left, |binder, left| {
                    binder.compare(left, *comparison, value)
                }),
            Condition::Compare(Expr::Literal(value), comparison, right) => self
                .test(right, |binder, right| {
                    binder.compare(right, comparison.mirrored(), value)
                }),
            Condition::Compare(left, comparison, right) => {
                self.compare_computed(left, *comparison, right)
            }
            Condition::In(expr, values) => {
                self.test(expr, |binder, expr| binder.membership(expr, values))
            }
            Condition::Matches(expr, pattern, case) => {
                self.test(expr, |binder, expr| binder.matches(expr, pattern, *case))
            }
            Condition::Search { phrase, fields } => {
                let pattern = Pattern::contains(phrase);
                let fields = fields.iter().map(|field| {
                    self.matches(&Expr::Field(Path::of(field)), &pattern, Case::Ignored)
                });
                fields.collect::<Result<_>>().map(Predicate::Or)
            }
        }
    }

    fn conditions(&mut self, conditions: &[Condition]) -> Result<Vec<Predicate>> {
        conditions
            .iter()
            .map(|condition| self.condition(condition))
            .collect()
    }

    fn exists(
        &mut self,
        relations: &[caprail_model::Name],
        test: impl FnOnce(&mut Self) -> Result<Predicate>,
    ) -> Result<Predicate> {
        let (mut select, predicate) = self.subquery(&self.chain(relations)?, test)?;
        match predicate {
            Predicate::And(predicates) => select.filter.extend(predicates),
            predicate => select.filter.push(predicate),
        }
        Ok(Predicate::Exists(Box::new(select)))
    }

    /// Applies a test to an expression. A field behind a to-many relation passes if it does for some related row.
    pub(super) fn test(
        &mut self,
        expr: &Expr,
        test: impl FnOnce(&mut Self, &Expr) -> Result<Predicate>,
    ) -> Result<Predicate> {
        if let (Expr::Field(Path(names)), None) = (expr, &self.frame.columns)
            && let Some((_, relations)) = names.split_last()
            && let Some(last) = self
                .chain(relations)?
                .relations
                .iter()
                .rposition(|relation| relation.many)
        {
            let (outer, inner) = names.split_at(last + 1);
            return self.exists(outer, |binder| {
                test(binder, &Expr::Field(Path(inner.to_vec())))
            });
        }
        test(self, expr)
    }

    pub(super) fn compare(
        &mut self,
        expr: &Expr,
        comparison: Comparison,
        value: &Value,
    ) -> Result<Predicate> {
        if comparison == Comparison::Ne {
            return self.compare(expr, Comparison::Eq, value).map(not);
        }
        if value.is_null() {
            let is_null = self.is_null(expr)?;
            return Ok(if comparison == Comparison::Eq {
                is_null
            } else {
                Predicate::constant(false)
            });
        }
        let scalar = self.expr(expr)?;
        Ok(match literal(expr, &scalar.ty, value)? {
            Literal::Day(day) => self.compare_with_day(scalar, comparison, day),
            Literal::Typed(value, ty) => {
                let scalar = if (&scalar.ty, &ty) == (&Type::Date, &Type::Timestamp) {
                    Scalar::widened(scalar, Type::Timestamp)
                } else {
                    scalar
                };
                self.at_its_source(scalar, |binder, scalar| {
                    binder.compare_typed(scalar, comparison, value, &ty)
                })
            }
        })
    }

    /// `value` has type `ty`.
    fn compare_typed(
        &mut self,
        scalar: Scalar,
        comparison: Comparison,
        value: Value,
        ty: &Type,
    ) -> Predicate {
        let far = calendar::beyond_common_years(&value, ty);
        let test = Predicate::Compare(scalar.clone(), comparison, self.parameter(value, ty));
        let Some(side) = far else {
            return test;
        };
        // Not every source can read a far date, so the common years are decided without it.
        let edge = self.parameter(calendar::edge_of_common_years(side, ty), ty);
        let (within, beyond) = match side {
            Ordering::Less => (Comparison::Ge, Comparison::Lt),
            _ => (Comparison::Le, Comparison::Gt),
        };
        if comparison.holds(side.reverse()) {
            Predicate::Or(vec![Predicate::Compare(scalar, within, edge), test])
        } else {
            Predicate::And(vec![Predicate::Compare(scalar, beyond, edge), test])
        }
    }

    /// Moves the test of a related field into its subquery, if only that one's database knows its type.
    fn at_its_source(
        &mut self,
        scalar: Scalar,
        test: impl FnOnce(&mut Self, Scalar) -> Predicate,
    ) -> Predicate {
        if let Term::Subquery(select) = &scalar.term
            && let [Output::Value(field)] = select.output.as_slice()
            && self.source_type(&scalar).is_some()
        {
            let mut select = select.clone();
            select.filter.push(test(self, field.clone()));
            select.output.clear();
            return Predicate::Exists(select);
        }
        test(self, scalar)
    }

    fn is_null(&mut self, expr: &Expr) -> Result<Predicate> {
        match expr {
            Expr::Field(path) if self.chain(&path.0).is_ok() => self
                .exists(&path.0, |_| Ok(Predicate::constant(true)))
                .map(not),
            _ => self.expr(expr).map(Predicate::IsNull),
        }
    }

    fn compare_with_day(
        &mut self,
        instant: Scalar,
        comparison: Comparison,
        day: NaiveDate,
    ) -> Predicate {
        let start = Value::Timestamp(time::start_of(day));
        let next = Moment::of(&start).and_then(Moment::days);
        let next = next.map(|days| Moment::of_days(days + 1).to_value(&Type::Timestamp));
        let mut bound = |comparison, value: Value| {
            self.compare_typed(instant.clone(), comparison, value, &Type::Timestamp)
        };
        match comparison {
            Comparison::Ge | Comparison::Lt => bound(comparison, start),
            Comparison::Gt => bound(Comparison::Ge, next.into()),
            Comparison::Le => bound(Comparison::Lt, next.into()),
            Comparison::Eq | Comparison::Ne => Predicate::And(vec![
                bound(Comparison::Ge, start),
                bound(Comparison::Lt, next.into()),
            ]),
        }
    }

    fn compare_computed(
        &mut self,
        left: &Expr,
        comparison: Comparison,
        right: &Expr,
    ) -> Result<Predicate> {
        let in_context = |error: Error| {
            Error::bad_request(format!(
                "{} and {}: {error}",
                describe(left),
                describe(right)
            ))
        };
        let (left, right) = unify(self.expr(left)?, self.expr(right)?).map_err(in_context)?;
        if !matches!(comparison, Comparison::Eq | Comparison::Ne) {
            return Ok(Predicate::Compare(left, comparison, right));
        }
        let both_null = (left.nullable && right.nullable).then(|| {
            Predicate::And(vec![
                Predicate::IsNull(left.clone()),
                Predicate::IsNull(right.clone()),
            ])
        });
        let equal = Predicate::Or(
            [Predicate::Compare(left, Comparison::Eq, right)]
                .into_iter()
                .chain(both_null)
                .collect(),
        );
        Ok(if comparison == Comparison::Eq {
            equal
        } else {
            not(equal)
        })
    }

    pub(super) fn membership(&mut self, expr: &Expr, values: &[Value]) -> Result<Predicate> {
        let scalar = self.expr(expr)?;
        let (mut listed, mut others) = (Vec::new(), Vec::new());
        for value in values {
            match (!value.is_null())
                .then(|| literal(expr, &scalar.ty, value))
                .transpose()?
            {
                Some(Literal::Typed(value, ty)) if ty == scalar.ty => listed.push(value),
                _ => others.push(self.compare(expr, Comparison::Eq, value)?),
            }
        }
        if !listed.is_empty() {
            let test = |binder: &mut Self, scalar| in_list(&mut binder.values, scalar, listed);
            others.push(self.at_its_source(scalar, test));
        }
        Ok(Predicate::Or(others))
    }

    fn matches(&mut self, expr: &Expr, pattern: &Pattern, case: Case) -> Result<Predicate> {
        pattern.check()?;
        let text = self.argument("a match", expr, ArgumentKind::Text)?;
        let pattern = Value::from(pattern.to_sql('\\')).coerce(&Type::Text);
        self.values
            .push(pattern.map_err(|mismatch| Error::bad_request(format!("a match {mismatch}")))?);
        Ok(Predicate::Matches(text, self.values.len() - 1, case))
    }
}

fn not(predicate: Predicate) -> Predicate {
    match predicate {
        // A filter takes unknown for false, and nothing here is negated with three values.
        Predicate::NotTrue(inner) => *inner,
        _ => Predicate::NotTrue(Box::new(predicate)),
    }
}

enum Literal {
    Typed(Value, Type),
    /// A bare date beside a timestamp.
    Day(NaiveDate),
}

/// A literal beside a value of type `ty`: of that type, or of a wider one where that loses nothing.
fn literal(beside: &Expr, ty: &Type, value: &Value) -> Result<Literal> {
    if !ty.is_ordered() {
        return Err(Error::bad_request(format!(
            "{} is {ty}, which can only be tested for null",
            describe(beside)
        )));
    }
    if let (Type::Timestamp, Ok(Value::Date(day))) = (ty, value.coerce(&Type::Date)) {
        return Ok(Literal::Day(day));
    }
    let wider = match ty {
        Type::Integer => Some(Type::DECIMAL),
        Type::Date => Some(Type::Timestamp),
        _ => None,
    };
    match value.coerce(ty) {
        Ok(Value::Float(number)) if number.is_nan() => Err(Error::bad_request(format!(
            "{} cannot be compared with NaN",
            describe(beside)
        ))),
        Ok(typed) => Ok(Literal::Typed(typed, ty.clone())),
        Err(mismatch) => wider
            .and_then(|wider| Some(Literal::Typed(value.coerce(&wider).ok()?, wider)))
            .ok_or_else(|| Error::bad_request(format!("{} {mismatch}", describe(beside)))),
    }
}
