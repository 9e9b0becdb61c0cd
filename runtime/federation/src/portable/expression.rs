//! Translates expressions into scalars.

use caprail_model::calendar::beyond_common_years;
use caprail_model::{Aggregate, Arithmetic, Comparison, Decimal, Function, Type, Value};
use caprail_sources::plan::{Predicate, Scalar, Term};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::expr::{AggregateFunction, Case, ScalarFunction};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Operator};

use super::condition::compared;
use super::numbers::Calculation;
use super::translate::Translator;
use crate::columns::{decode, model_type};
use crate::compute::result_type;
use crate::optimizer::{Node, aggregates, outputs};

impl Translator {
    /// A column of a result, which may be of a type that is only passed on as text.
    pub(super) fn output(&mut self, expr: &Expr) -> Option<Scalar> {
        match expr {
            Expr::Alias(alias) => self.output(&alias.expr),
            Expr::Column(column) => self.column(column, 0).map(|(scalar, _)| scalar),
            _ => self.scalar(expr),
        }
    }

    /// A value that is only compared or computed with, so that the scale of an exact number does not matter.
    pub(super) fn operand(&mut self, expr: &Expr) -> Option<Scalar> {
        let mut scalar = self.scalar(expr)?;
        while let Term::Widen(narrow) = &scalar.term
            && is_exact(&scalar.ty)
        {
            scalar = (**narrow).clone();
        }
        Some(scalar)
    }

    pub(super) fn scalar(&mut self, expr: &Expr) -> Option<Scalar> {
        let lossless = |(scalar, ty): (Scalar, DataType)| is_lossless(&ty).then_some(scalar);
        match expr {
            Expr::Alias(alias) => self.scalar(&alias.expr),
            Expr::Column(column) => lossless(self.column(column, 0)?),
            Expr::OuterReferenceColumn(_, column) => {
                lossless((1..self.scopes.len()).find_map(|out| self.column(column, out))?)
            }
            Expr::Literal(value, _) => self.literal(value),
            Expr::Placeholder(placeholder) => {
                let at = placeholder
                    .id
                    .strip_prefix('$')?
                    .parse::<usize>()
                    .ok()?
                    .checked_sub(1)?;
                Some(Scalar::new(
                    model_type(placeholder.field.as_ref()?.data_type()),
                    Term::Parameter(at),
                ))
            }
            Expr::Cast(cast) => self.cast(&cast.expr, cast.field.data_type()),
            Expr::Negative(number) => {
                calculated(Scalar::integer(0), Arithmetic::Sub, self.scalar(number)?)
            }
            Expr::BinaryExpr(binary) if binary.op == Operator::StringConcat => self.call(
                Function::Concat,
                [&*binary.left, &*binary.right],
                Type::Text,
            ),
            Expr::Case(case) => self.case(case, self.type_of(expr)?),
            Expr::ScalarFunction(call) => self.function(call, self.type_of(expr)?),
            Expr::AggregateFunction(call) => self.aggregate_function(call),
            Expr::ScalarSubquery(subquery) => self.subquery(&subquery.subquery),
            _ => {
                let condition = self.boolean_operator(expr)?;
                let [yes, no] =
                    [true, false].map(|truth| self.constant(truth.into(), Type::Boolean));
                Some(Scalar::new(
                    Type::Boolean,
                    Term::Case(
                        vec![
                            (condition.clone(), yes),
                            (Predicate::Not(Box::new(condition)), no),
                        ],
                        None,
                    ),
                ))
            }
        }
    }

    /// Only one that cannot have several rows, which some databases refuse and others ignore.
    fn subquery(&mut self, plan: &LogicalPlan) -> Option<Scalar> {
        let select = self.pushed_down(plan)?.into_select();
        let single = select.groups == Some(0)
            || select.groups.is_none() && select.limit == Some(Scalar::integer(1));
        let own = aggregates(&select)
            .iter()
            .all(|aggregate| Node::Scalar(aggregate).is_bound_by(&select));
        let result = outputs(&select)
            .next()
            .filter(|result| select.groups.is_none() || !Node::Scalar(result).has_subquery());
        let ty = result?.ty.clone();
        (single && own && select.offset.is_none())
            .then(|| Scalar::new(ty, Term::Subquery(Box::new(select))))
    }

    /// A column of the query that is `out` levels further out, with its type in DataFusion.
    fn column(&self, column: &Column, out: usize) -> Option<(Scalar, DataType)> {
        let scope = self.scopes.iter().nth_back(out)?;
        let at = scope.schema.maybe_index_of_column(column)?;
        Some((
            scope.columns[at].clone(),
            scope.schema.field(at).data_type().clone(),
        ))
    }

    fn type_of(&self, expr: &Expr) -> Option<Type> {
        expr.get_type(&self.scopes.last()?.schema)
            .ok()
            .filter(is_lossless)
            .map(|ty| model_type(&ty))
    }

    fn literal(&mut self, value: &ScalarValue) -> Option<Scalar> {
        let ty = model_type(&value.data_type());
        let finer =
            matches!(value, ScalarValue::TimestampNanosecond(Some(nanos), _) if nanos % 1000 != 0);
        if finer || !is_lossless(&value.data_type()) || !ty.is_ordered() {
            return None;
        }
        Some(match decode(&value.to_array().ok()?, &ty).ok()?.pop()? {
            Value::Integer(number) if number > i64::MIN => Scalar::integer(number),
            value => self.constant(value.coerce(&ty).ok()?, ty),
        })
    }

    /// Only a conversion that loses nothing.
    fn cast(&mut self, expr: &Expr, to: &DataType) -> Option<Scalar> {
        if let Some(value) = folded(expr) {
            let ty = model_type(to);
            let text = value.try_as_str().flatten().map(Value::from);
            let far = text
                .filter(|_| self.knows_infinity)
                .and_then(|text| text.coerce(&ty).ok());
            if let Some(far @ Value::Text(_)) =
                far.filter(|it| beyond_common_years(it, &ty).is_some())
            {
                return Some(self.constant(far, ty));
            }
            return self.literal(&value.cast_to(to).ok()?);
        }
        let (scalar, ty) = (self.scalar(expr)?, model_type(to));
        let integer_digits = |ty: &Type| match *ty {
            Type::Decimal {
                precision: Some(precision),
                scale,
            } => precision.saturating_sub(scale.unwrap_or(0)),
            Type::Integer => 19,
            _ => u16::MAX,
        };
        match (&scalar.ty, &ty) {
            _ if !is_lossless(to) => None,
            (Type::Integer, Type::Integer) => (*to == DataType::Int64).then_some(scalar),
            (Type::Float, Type::Float) => (*to == DataType::Float64).then_some(scalar),
            // The column may be an enum, say, which is then compared as its text.
            (Type::Text, Type::Text) if matches!(scalar.term, Term::Column(..)) => {
                Some(Scalar::widened(scalar, ty))
            }
            (from, to) if from == to => Some(scalar),
            (Type::Uuid, Type::Text) | (Type::Date, Type::Timestamp) => {
                Some(Scalar::widened(scalar, ty))
            }
            (from, Type::Float) if is_exact(from) && *to == DataType::Float64 => {
                Some(Scalar::widened(scalar, ty))
            }
            (from, Type::Decimal { precision, scale }) if is_exact(from) => {
                let own = if let Type::Decimal { scale, .. } = from {
                    *scale
                } else {
                    Some(0)
                };
                let fits = precision.is_none() || integer_digits(from) <= integer_digits(&ty);
                (fits && (scale.is_none() || own.is_some() && own <= *scale))
                    .then(|| Scalar::widened(scalar, ty))
            }
            _ => None,
        }
    }

    fn case(&mut self, case: &Case, ty: Type) -> Option<Scalar> {
        let mut branches = Vec::new();
        for (when, then) in &case.when_then_expr {
            let when = match &case.expr {
                Some(subject) => {
                    compared(self.operand(subject)?, Comparison::Eq, self.operand(when)?)?
                }
                None => self.filter_condition(when)?,
            };
            branches.push((when, self.choice(then, &ty)?));
        }
        let otherwise = match &case.else_expr {
            Some(otherwise) => Some(Box::new(self.choice(otherwise, &ty)?)),
            None => None,
        };
        Some(Scalar::new(ty, Term::Case(branches, otherwise)))
    }

    /// One of several values that must all be of type `ty`.
    fn choice(&mut self, expr: &Expr, ty: &Type) -> Option<Scalar> {
        Some(coerced(self.scalar(expr)?, ty)).filter(|choice| choice.ty == *ty && ty.is_ordered())
    }

    fn function(&mut self, call: &ScalarFunction, ty: Type) -> Option<Scalar> {
        if let Some(calculation) = call.func.inner().downcast_ref::<Calculation>() {
            let (left, right) = (self.scalar(&call.args[0])?, self.scalar(&call.args[1])?);
            let operator = calculation.operator(&left.ty, &right.ty);
            return calculated(left, operator, right);
        }
        match (call.func.name(), call.args.as_slice()) {
            ("lower", [text]) => self.call(Function::ToLower, [text], ty),
            ("upper", [text]) => self.call(Function::ToUpper, [text], ty),
            ("btrim", [text]) => self.call(Function::Trim, [text], ty),
            ("character_length", [text]) => self.call(Function::Length, [text], ty),
            ("substr", [text, bounds @ ..]) => self.substring(text, bounds),
            ("date_part", [part, instant]) => {
                let part = folded(part)?.try_as_str()??.to_ascii_lowercase();
                let parts = [
                    Function::Year,
                    Function::Month,
                    Function::Day,
                    Function::Hour,
                    Function::Minute,
                ];
                let function = parts
                    .into_iter()
                    .find(|function| function.name() == part && ty == Type::Integer)?;
                Some(Scalar::new(
                    ty,
                    Term::Call(function, vec![self.choice(instant, &Type::Timestamp)?]),
                ))
            }
            ("round", [number]) => self.rounded(number, 0, ty),
            ("round", [number, places]) => match folded(places)? {
                ScalarValue::Int32(Some(places @ 0..=18)) => {
                    self.rounded(number, places as u16, ty)
                }
                _ => None,
            },
            ("coalesce", choices) => {
                let choices = choices
                    .iter()
                    .map(|choice| self.choice(choice, &ty))
                    .collect::<Option<_>>()?;
                Some(Scalar::new(ty, Term::Coalesce(choices)))
            }
            ("nullif", [value, unwanted]) => {
                let differs = Predicate::NotTrue(Box::new(compared(
                    self.operand(value)?,
                    Comparison::Eq,
                    self.operand(unwanted)?,
                )?));
                Some(Scalar::new(
                    ty.clone(),
                    Term::Case(vec![(differs, self.choice(value, &ty)?)], None),
                ))
            }
            _ => None,
        }
    }

    fn call<'e>(
        &mut self,
        function: Function,
        texts: impl IntoIterator<Item = &'e Expr>,
        ty: Type,
    ) -> Option<Scalar> {
        let texts = texts
            .into_iter()
            .map(|text| self.choice(text, &Type::Text))
            .collect::<Option<_>>()?;
        Some(Scalar::new(ty, Term::Call(function, texts)))
    }

    /// SQL counts from 1, and the model from 0. They differ on what lies before the start.
    fn substring(&mut self, text: &Expr, bounds: &[Expr]) -> Option<Scalar> {
        let mut operands = vec![self.choice(text, &Type::Text)?];
        for (bound, first) in bounds.iter().zip([1, 0]) {
            match self.scalar(bound)?.term {
                Term::Integer(number) if number >= first => {
                    operands.push(Scalar::integer(number - first))
                }
                _ => return None,
            }
        }
        Some(Scalar::new(
            Type::Text,
            Term::Call(Function::Substring, operands),
        ))
    }

    fn rounded(&mut self, number: &Expr, places: u16, ty: Type) -> Option<Scalar> {
        let number = self
            .operand(number)
            .filter(|number| is_exact(&number.ty) && matches!(ty, Type::Decimal { .. }))?;
        let scale = match number.ty {
            Type::Decimal {
                scale: Some(scale), ..
            } => scale.min(places),
            _ => places,
        };
        let product = |left, right| {
            Scalar::new(
                Type::DECIMAL,
                Term::Arithmetic(Box::new(left), Arithmetic::Mul, Box::new(right)),
            )
        };
        let unit = self.constant(
            Value::Decimal(Decimal::parse(&format!("1e-{places}"))?),
            Type::DECIMAL,
        );
        let units = Scalar::new(
            Type::DECIMAL,
            Term::Call(
                Function::Round,
                vec![product(number, Scalar::integer(10_i64.pow(places.into())))],
            ),
        );
        Some(Scalar {
            ty: Type::Decimal {
                precision: None,
                scale: Some(scale),
            },
            ..product(units, unit)
        })
    }

    fn aggregate_function(&mut self, call: &AggregateFunction) -> Option<Scalar> {
        let function = match (super::sql_name(call.func.name()), call.params.distinct) {
            ("count", true) => Aggregate::CountDistinct,
            (name, false) => Aggregate::ALL
                .into_iter()
                .find(|function| function.name() == name)?,
            _ => return None,
        };
        let [of] = call.params.args.as_slice() else {
            return None;
        };
        let mut of = self
            .scalar(of)
            .filter(|_| call.params.order_by.is_empty())?;
        if let Some(filter) = &call.params.filter {
            of = Scalar::new(
                of.ty.clone(),
                Term::Case(vec![(self.filter_condition(filter)?, of)], None),
            );
        }
        if function == Aggregate::Count && matches!(of.term, Term::Integer(_)) {
            return Some(Scalar::count());
        }
        Some(Scalar::new(
            function.result(&of.ty)?,
            Term::Aggregate(function, Some(Box::new(of))),
        ))
    }
}

/// The value of a literal, under however many casts.
fn folded(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value.clone()),
        Expr::Cast(cast) => folded(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
        _ => None,
    }
}

/// Whether the model's type has the same values, with the same order and equality.
fn is_lossless(ty: &DataType) -> bool {
    match ty {
        DataType::Timestamp(unit, zone) => {
            matches!(unit, TimeUnit::Microsecond | TimeUnit::Nanosecond)
                && zone
                    .as_deref()
                    .is_none_or(|zone| ["UTC", "+00:00"].contains(&zone))
        }
        _ => model_type(ty) != Type::Text || ty.is_string(),
    }
}

pub(super) fn is_exact(ty: &Type) -> bool {
    matches!(ty, Type::Integer | Type::Decimal { .. })
}

fn calculated(left: Scalar, operator: Arithmetic, right: Scalar) -> Option<Scalar> {
    let ty = result_type(&left.ty, operator, &right.ty);
    let portable = left.ty.is_number()
        && right.ty.is_number()
        && (ty != Type::Float || operator != Arithmetic::Mod);
    portable.then(|| {
        Scalar::new(
            ty,
            Term::Arithmetic(Box::new(left), operator, Box::new(right)),
        )
    })
}

/// The scalar as `ty`, where DataFusion takes it for that without a cast.
pub(super) fn coerced(scalar: Scalar, ty: &Type) -> Scalar {
    match (&scalar.ty, ty) {
        (from, to) if from == to => scalar,
        (Type::Uuid, Type::Text)
        | (Type::Date, Type::Timestamp)
        | (Type::Decimal { .. }, Type::Decimal { .. }) => Scalar::widened(scalar, ty.clone()),
        _ => scalar,
    }
}
