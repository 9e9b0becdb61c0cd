//! Binds expressions, and checks their types.

use caprail_model::{Arithmetic, Error, ErrorKind, Expr, Function, Result, Type, Value};
use caprail_sources::plan::{Scalar, Term};

use super::Binder;

/// The type of a whole number that is too large to be sure of fitting an integer.
const WHOLE: Type = Type::Decimal {
    precision: None,
    scale: Some(0),
};

impl Binder<'_> {
    pub(super) fn expr(&mut self, expr: &Expr) -> Result<Scalar> {
        if self.variable(expr).is_some() {
            return self.argument("a rule", expr, ArgumentKind::Text);
        }
        match expr {
            Expr::Field(path) => Ok(self.field(path)?.0),
            Expr::Outer(levels, path) => self.outer_field(*levels, path),
            Expr::Literal(value) => Ok(self.parameter(value.clone(), &own_type(value)?)),
            Expr::Count(path) => self.count(&self.chain(&path.0)?, |_| Ok(())),
            Expr::Arithmetic(left, operator, right) => self.arithmetic(left, *operator, right),
            Expr::Call(function, arguments) => self.call(*function, arguments),
        }
    }

    fn arithmetic(&mut self, left: &Expr, operator: Arithmetic, right: &Expr) -> Result<Scalar> {
        let (left, right) = (
            self.argument(operator.name(), left, ArgumentKind::Number)?,
            self.argument(operator.name(), right, ArgumentKind::Number)?,
        );
        let whole = |side: &Scalar| {
            side.ty == Type::Integer
                || (side.ty == WHOLE && matches!(side.term, Term::Arithmetic(..)))
        };
        let (ty, operator) = match operator {
            Arithmetic::Mod if left.ty == Type::Float || right.ty == Type::Float => {
                return Err(Error::new(
                    ErrorKind::NotImplemented,
                    "mod takes integers and decimals, not a float",
                ));
            }
            _ if left.ty == Type::Float || right.ty == Type::Float => (Type::Float, operator),
            Arithmetic::DivBy => (Type::DECIMAL, operator),
            _ if whole(&left) && whole(&right) => (WHOLE, operator),
            Arithmetic::Div => (Type::DECIMAL, Arithmetic::DivBy),
            _ => (Type::DECIMAL, operator),
        };
        Ok(Scalar::new(
            ty,
            Term::Arithmetic(Box::new(left), operator, Box::new(right)),
        ))
    }

    fn call(&mut self, function: Function, arguments: &[Expr]) -> Result<Scalar> {
        use Function::*;
        let (kinds, result): (&[ArgumentKind], _) = match function {
            ToLower | ToUpper | Trim => (&[ArgumentKind::Text], Type::Text),
            Length => (&[ArgumentKind::Text], Type::Integer),
            Concat => (&[ArgumentKind::Text, ArgumentKind::Text], Type::Text),
            IndexOf => (&[ArgumentKind::Text, ArgumentKind::Text], Type::Integer),
            Substring if arguments.len() == 3 => (
                &[ArgumentKind::Text, ArgumentKind::Whole, ArgumentKind::Whole],
                Type::Text,
            ),
            Substring => (&[ArgumentKind::Text, ArgumentKind::Whole], Type::Text),
            Year | Month | Day | Hour | Minute | Second => (&[ArgumentKind::Time], Type::Integer),
            Date => (&[ArgumentKind::Time], Type::Date),
            Round | Floor | Ceiling => (&[ArgumentKind::Number], Type::DECIMAL),
        };
        if arguments.len() != kinds.len() {
            return Err(Error::bad_request(format!(
                "{} takes {} arguments, not {}",
                function.name(),
                kinds.len(),
                arguments.len()
            )));
        }
        let arguments = arguments
            .iter()
            .zip(kinds)
            .map(|(argument, kind)| self.argument(function.name(), argument, *kind));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let rounds_a_float = result == Type::DECIMAL && arguments[0].ty == Type::Float;
        Ok(Scalar::new(
            if rounds_a_float { Type::Float } else { result },
            Term::Call(function, arguments),
        ))
    }

    /// An operand of `owner`. A literal that is null, or text, takes the type that is wanted.
    pub(super) fn argument(
        &mut self,
        owner: &str,
        expr: &Expr,
        kind: ArgumentKind,
    ) -> Result<Scalar> {
        let (ty, wanted) = match kind {
            ArgumentKind::Text => (Type::Text, "text"),
            ArgumentKind::Whole => (Type::Integer, "an integer"),
            ArgumentKind::Number => (Type::DECIMAL, "a number"),
            ArgumentKind::Time => (Type::Timestamp, "a date or a time"),
        };
        if let Some(variable) = self.variable(expr) {
            let value = self.variable_value(&variable, &ty);
            return Ok(self.parameter(value, &ty));
        }
        if let Expr::Literal(value @ (Value::Null | Value::Text(_))) = expr {
            let value = value
                .coerce(&ty)
                .map_err(|mismatch| Error::bad_request(format!("{owner} {mismatch}")))?;
            return Ok(self.parameter(value, &ty));
        }
        let scalar = self.expr(expr)?;
        match (kind, &scalar.ty) {
            (ArgumentKind::Text, Type::Text)
            | (ArgumentKind::Time, Type::Timestamp)
            | (ArgumentKind::Whole, Type::Integer | &WHOLE) => Ok(scalar),
            (ArgumentKind::Text, Type::Uuid) | (ArgumentKind::Time, Type::Date) => {
                Ok(Scalar::widened(scalar, ty))
            }
            (ArgumentKind::Number, found) if found.is_number() => Ok(scalar),
            (_, found) => Err(Error::bad_request(format!(
                "{owner} takes {wanted}, but {} is {found}",
                describe(expr)
            ))),
        }
    }
}

/// What a function takes.
#[derive(Clone, Copy)]
pub(super) enum ArgumentKind {
    Text,
    Whole,
    Number,
    Time,
}

/// Two values in types that compare with each other.
pub(super) fn unify(left: Scalar, right: Scalar) -> Result<(Scalar, Scalar)> {
    let exact = |ty: &Type| matches!(ty, Type::Integer | Type::Decimal { .. });
    let narrower = |narrow: &Type, wide: &Type| {
        matches!(
            (narrow, wide),
            (Type::Uuid, Type::Text) | (Type::Date, Type::Timestamp)
        ) || (exact(narrow) && *wide == Type::Float)
    };
    match (&left.ty, &right.ty) {
        (a, b) if (a == b && a.is_ordered()) || (exact(a) && exact(b)) => Ok((left, right)),
        (a, b) if narrower(a, b) => Ok((Scalar::widened(left, right.ty.clone()), right)),
        (a, b) if narrower(b, a) => {
            let right = Scalar::widened(right, left.ty.clone());
            Ok((left, right))
        }
        (a, b) => Err(Error::bad_request(format!(
            "{a} cannot be compared with {b}"
        ))),
    }
}

/// How a message refers to an expression.
pub(super) fn describe(expr: &Expr) -> String {
    match expr {
        Expr::Field(path) | Expr::Outer(_, path) => format!("field '{path}'"),
        Expr::Literal(_) => "the value".into(),
        Expr::Count(path) => format!("the count of '{path}'"),
        Expr::Arithmetic(_, operator, _) => format!("the result of {}", operator.name()),
        Expr::Call(function, _) => format!("the result of {}", function.name()),
    }
}

pub(super) fn own_type(literal: &Value) -> Result<Type> {
    Ok(match literal {
        Value::Boolean(_) => Type::Boolean,
        Value::Integer(_) => Type::Integer,
        Value::Decimal(_) => Type::DECIMAL,
        Value::Float(_) => Type::Float,
        Value::Text(text) if text.contains('\0') => {
            return Err(Error::bad_request("text may not hold a NUL character"));
        }
        Value::Null | Value::Text(_) => Type::Text,
        Value::Date(_) => Type::Date,
        Value::Timestamp(_) => Type::Timestamp,
        Value::Bytes(_) => Type::Bytes,
        Value::Json(_) | Value::List(_) | Value::Record(_) => {
            return Err(Error::bad_request("a list or an object cannot be compared"));
        }
    })
}
