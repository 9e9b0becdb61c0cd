//! Comparison, `in` and arithmetic.

use caprail_model::{Arithmetic, Comparison, Condition, Expr, Path, Result, Type, Value, time};
use chrono::{Datelike, TimeDelta};

use super::{Resolver, Term, Walker};
use crate::Variable;
use crate::expression::{Node, Operator};
use crate::scan::Position;

impl<'a, R: Resolver> Walker<'_, 'a, R> {
    pub(super) fn binary(
        &mut self,
        at: Position<'a>,
        left: &'a Node<'a>,
        operator: Operator,
        right: &'a Node<'a>,
    ) -> Result<Term<R>> {
        let (left, right) = (self.term(left)?, self.term(right)?);
        match operator {
            Operator::Compare(comparison) => {
                compare(at, left, comparison, right).map(Term::Condition)
            }
            Operator::Compute(arithmetic) => compute(at, left, arithmetic, right),
            Operator::In => contained(at, left.into_value(at)?.0, right).map(Term::Condition),
            Operator::Has => Err(at.unsupported("the operator has")),
        }
    }

    pub(super) fn negate(&mut self, operand: &'a Node<'a>) -> Result<Term<R>> {
        match self.term(operand)? {
            Term::Duration(duration) => Ok(Term::Duration(-duration)),
            Term::Value(Expr::Literal(Value::Float(float)), _) => {
                Ok(Term::literal(Value::Float(-float)))
            }
            term => compute(operand.at, Term::literal(0), Arithmetic::Sub, term),
        }
    }
}

fn compare<R>(
    at: Position,
    left: Term<R>,
    comparison: Comparison,
    right: Term<R>,
) -> Result<Condition> {
    let is_literal = |term: &Term<R>| matches!(term, Term::Value(Expr::Literal(_), _));
    if is_literal(&left) && !is_literal(&right) {
        return compare(at, right, comparison.mirrored(), left);
    }
    let equality = matches!(comparison, Comparison::Eq | Comparison::Ne);
    Ok(match (left, right) {
        // As many clients write it: contains(Name,'a') eq true.
        (Term::Condition(predicate), Term::Value(Expr::Literal(Value::Boolean(truth)), _))
            if equality =>
        {
            match truth == (comparison == Comparison::Eq) {
                true => predicate,
                false => !predicate,
            }
        }
        (Term::One(Expr::Field(path)), Term::Value(Expr::Literal(Value::Null), _))
            if equality && !path.0.is_empty() =>
        {
            Condition::field(path, comparison, Value::Null)
        }
        (left, right) => {
            Condition::Compare(left.into_value(at)?.0, comparison, right.into_value(at)?.0)
        }
    })
}

fn contained<R: Resolver>(at: Position, value: Expr, collection: Term<R>) -> Result<Condition> {
    match (value, collection) {
        (value, Term::List(items)) => Ok(Condition::In(value, items)),
        (value, Term::Value(Expr::Literal(Value::Null), _)) => Ok(Condition::In(value, Vec::new())),
        (Expr::Literal(value), Term::Many(0, path, resolver)) if resolver.plain().is_some() => {
            let equal = Condition::field(Path(Vec::new()), Comparison::Eq, value);
            Ok(Condition::Any(path, equal.into()))
        }
        (value, Term::Value(Expr::Literal(list), _)) => match Variable::of(&list) {
            Some(Variable::Claim(path)) => Ok(Condition::In(
                value,
                vec![Variable::ClaimList(path).to_literal()],
            )),
            _ => Err(at.bad("in takes a list, such as ('a','b')")),
        },
        _ => Err(at.unsupported("in with anything but a list of literals")),
    }
}

fn compute<R>(
    at: Position,
    left: Term<R>,
    arithmetic: Arithmetic,
    right: Term<R>,
) -> Result<Term<R>> {
    match (left, arithmetic, right) {
        (Term::Value(Expr::Literal(start), _), Arithmetic::Add, Term::Duration(by)) => {
            shift(at, &start, by)
        }
        (Term::Value(Expr::Literal(start), _), Arithmetic::Sub, Term::Duration(by)) => {
            shift(at, &start, -by)
        }
        (left, _, right) => {
            let (left, right) = (left.into_value(at)?, right.into_value(at)?);
            if [&left, &right].into_iter().any(is_time) {
                return Err(at.unsupported("arithmetic on the times of a row"));
            }
            let computed = Expr::Arithmetic(left.0.into(), arithmetic, right.0.into());
            Ok(Term::Value(computed, None))
        }
    }
}

fn is_time(value: &(Expr, Option<Type>)) -> bool {
    matches!(
        value,
        (Expr::Literal(Value::Date(_) | Value::Timestamp(_)), _)
            | (_, Some(Type::Date | Type::Timestamp))
    )
}

fn shift<R>(at: Position, start: &Value, by: TimeDelta) -> Result<Term<R>> {
    let instant = match start {
        Value::Timestamp(instant) => *instant,
        Value::Date(date) => time::start_of(*date),
        _ => return Err(at.bad("a duration can be added only to a date or a time")),
    };
    let shifted = instant
        .checked_add_signed(by)
        .filter(|shifted| (1..=9999).contains(&shifted.year()))
        .ok_or_else(|| at.bad("the result lies outside the years 1 to 9999"))?;
    Ok(Term::literal(match start {
        Value::Date(_) => Value::Date(shifted.date_naive()),
        _ => Value::Timestamp(shifted),
    }))
}
