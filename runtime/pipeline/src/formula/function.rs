//! The operators and functions of formulas: what each takes, and what it gives.
//!
//! Arithmetic is exact. As in SQL, a null argument or a division by zero gives null.

use caprail_model::Arithmetic::{self, Add, DivBy, Mod, Mul, Sub};
use caprail_model::Function::{Ceiling, Floor, Length, Round, ToLower, ToUpper, Trim};
use caprail_model::scalar::text::{self, TextSemantics};
use caprail_model::scalar::{self, number};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Decimal, Type, Value};

const MAX_PLACES: i64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Operator(Arithmetic),
    /// One that queries have too.
    Scalar(caprail_model::Function),
    Abs,
    Concat,
    Left,
    Right,
    Coalesce,
}

use Function::*;

/// Each function's name, and what it takes in words.
const FUNCTIONS: [(&str, Function, &str); 17] = [
    ("+", Operator(Add), "numbers (|| joins text)"),
    ("-", Operator(Sub), "numbers"),
    ("*", Operator(Mul), "numbers"),
    ("/", Operator(DivBy), "numbers"),
    ("%", Operator(Mod), "numbers"),
    ("abs", Abs, "a number"),
    ("floor", Scalar(Floor), "a number"),
    ("ceiling", Scalar(Ceiling), "a number"),
    (
        "round",
        Scalar(Round),
        "a number and, optionally, an integer",
    ),
    ("||", Concat, "two values"),
    ("lower", Scalar(ToLower), "text"),
    ("upper", Scalar(ToUpper), "text"),
    ("trim", Scalar(Trim), "text"),
    ("length", Scalar(Length), "text"),
    ("left", Left, "text and an integer"),
    ("right", Right, "text and an integer"),
    ("coalesce", Coalesce, "values of one type"),
];

impl Function {
    /// The function of this name, and the type of its result for arguments of these types.
    pub fn resolve(name: &str, arguments: &[Type]) -> Result<(Self, Type), String> {
        let Some(&(_, function, takes)) = FUNCTIONS.iter().find(|(known, ..)| *known == name)
        else {
            let hint = did_you_mean(name, FUNCTIONS.iter().map(|(name, ..)| *name));
            return Err(format!("no function '{name}'{hint}"));
        };
        let result = function.result(arguments).ok_or_else(|| {
            let given: Vec<_> = arguments.iter().map(Type::to_string).collect();
            format!("'{name}' takes {takes}, not {}", given.join(" and "))
        })?;
        Ok((function, result))
    }

    fn result(self, arguments: &[Type]) -> Option<Type> {
        match (self, arguments) {
            (Operator(DivBy), [left, right]) => {
                widest(&[left.clone(), right.clone(), Type::DECIMAL])
            }
            (Operator(_), [_, _])
            | (Abs | Scalar(Floor | Ceiling | Round), [_])
            | (Scalar(Round), [_, Type::Integer]) => widest(arguments),
            (Concat, [_, _])
            | (Scalar(ToLower | ToUpper | Trim), [Type::Text])
            | (Left | Right, [Type::Text, Type::Integer]) => Some(Type::Text),
            (Scalar(Length), [Type::Text]) => Some(Type::Integer),
            (Coalesce, [first, rest @ ..]) => widest(arguments)
                .or_else(|| rest.iter().all(|ty| ty == first).then(|| first.clone())),
            _ => None,
        }
    }

    /// `ty` is what [`Function::resolve`] gave for the arguments' types.
    pub fn apply(self, arguments: &[Value], ty: &Type) -> Option<Value> {
        if self == Coalesce {
            let first = arguments.iter().find(|value| !value.is_null())?;
            return Some(first.clone());
        }
        if arguments.iter().any(Value::is_null) {
            return None;
        }
        match (self, arguments) {
            (Concat, [left, right]) => Some([left.to_text(), right.to_text()].concat().into()),
            (Scalar(function), [Value::Text(_)]) => {
                scalar::call(function, arguments, TextSemantics::Unicode).ok()
            }
            (Left | Right, [Value::Text(text), kept]) => {
                let (kept, length) = (scalar::to_usize(kept)?, text.chars().count());
                let start = if self == Left {
                    0
                } else {
                    length.saturating_sub(kept)
                };
                Some(text::substring(text, start, kept).into())
            }
            _ => {
                let numbers: Vec<_> = arguments.iter().map(digits).collect::<Option<_>>()?;
                let number = self.of_numbers(&numbers)?;
                // An integer that outgrows 64 bits keeps its digits.
                Some(number.coerce(ty).unwrap_or(number))
            }
        }
    }

    fn of_numbers(self, numbers: &[Decimal]) -> Option<Value> {
        let result = match (self, numbers) {
            (Operator(operator), [a, b]) => number::exact(&a.to_big(), operator, &b.to_big())?,
            (Abs, [a]) => a.to_big().abs(),
            (Scalar(Round), [a, places]) => {
                let places = places.to_integer()?.clamp(-MAX_PLACES, MAX_PLACES);
                number::round(&a.to_big(), places)
            }
            (Scalar(function), [a]) => {
                return number::to_whole(function, &Value::Decimal(a.clone()));
            }
            _ => return None,
        };
        Some(Value::Decimal(Decimal::from(&result)))
    }
}

/// The type that holds numbers of all these types. `None` if one is no number.
fn widest(types: &[Type]) -> Option<Type> {
    if !types.iter().all(Type::is_number) {
        None
    } else if types.contains(&Type::Float) {
        Some(Type::Float)
    } else if types.iter().all(|ty| *ty == Type::Integer) {
        Some(Type::Integer)
    } else {
        Some(Type::DECIMAL)
    }
}

/// A float stands for the shortest digits that read back as it.
fn digits(value: &Value) -> Option<Decimal> {
    match value {
        Value::Integer(number) => Some((*number).into()),
        Value::Decimal(number) => Some(number.clone()),
        Value::Float(number) => Decimal::from_float(*number),
        _ => None,
    }
}
