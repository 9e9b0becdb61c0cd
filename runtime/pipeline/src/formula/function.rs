//! The operators and functions of formulas: what each takes, and what it gives.
//!
//! Arithmetic is exact. As in SQL, a null argument or a division by zero gives null.

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Decimal, Type, Value};

/// The places of a quotient, as everywhere else in Caprail.
const QUOTIENT_PLACES: i64 = 12;
const MAX_PLACES: i64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Abs,
    Floor,
    Ceiling,
    Round,
    Concat,
    Lower,
    Upper,
    Trim,
    Length,
    Left,
    Right,
    Coalesce,
}

use Function::*;

/// Each function's name, and what it takes in words.
const FUNCTIONS: [(&str, Function, &str); 17] = [
    ("+", Add, "numbers (|| joins text)"),
    ("-", Subtract, "numbers"),
    ("*", Multiply, "numbers"),
    ("/", Divide, "numbers"),
    ("%", Remainder, "numbers"),
    ("abs", Abs, "a number"),
    ("floor", Floor, "a number"),
    ("ceiling", Ceiling, "a number"),
    ("round", Round, "a number and, optionally, an integer"),
    ("||", Concat, "two values"),
    ("lower", Lower, "text"),
    ("upper", Upper, "text"),
    ("trim", Trim, "text"),
    ("length", Length, "text"),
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
            (Add | Subtract | Multiply | Remainder, [_, _])
            | (Abs | Floor | Ceiling | Round, [_]) => widest(arguments),
            (Divide, [left, right]) => widest(&[left.clone(), right.clone(), Type::DECIMAL]),
            (Round, [_, Type::Integer]) => widest(arguments),
            (Concat, [_, _])
            | (Lower | Upper | Trim, [Type::Text])
            | (Left | Right, [Type::Text, Type::Integer]) => Some(Type::Text),
            (Length, [Type::Text]) => Some(Type::Integer),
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
            (_, [Value::Text(text), rest @ ..]) => self.of_text(text, rest),
            _ => {
                let numbers: Vec<_> = arguments.iter().map(exact).collect::<Option<_>>()?;
                let number = Decimal::from(&self.of_numbers(&numbers)?);
                // An integer that outgrows 64 bits keeps its digits.
                let number = Value::Decimal(number);
                Some(number.coerce(ty).unwrap_or(number))
            }
        }
    }

    fn of_text(self, text: &str, rest: &[Value]) -> Option<Value> {
        let count = |count: &i64| usize::try_from(*count).unwrap_or(0);
        Some(match (self, rest) {
            (Lower, []) => text.to_lowercase().into(),
            (Upper, []) => text.to_uppercase().into(),
            (Trim, []) => text.trim().into(),
            (Length, []) => i64::try_from(text.chars().count()).ok()?.into(),
            (Left, [Value::Integer(kept)]) => {
                text.chars().take(count(kept)).collect::<String>().into()
            }
            (Right, [Value::Integer(kept)]) => {
                let skipped = text.chars().count().saturating_sub(count(kept));
                text.chars().skip(skipped).collect::<String>().into()
            }
            _ => return None,
        })
    }

    /// Scales follow SQL, so that 1.50 * 1 is 1.50.
    fn of_numbers(self, numbers: &[BigDecimal]) -> Option<BigDecimal> {
        let scale = BigDecimal::fractional_digit_count;
        Some(match (self, numbers) {
            (Divide | Remainder, [_, divisor]) if divisor.is_zero() => return None,
            (Add, [a, b]) => (a + b).with_scale(scale(a).max(scale(b))),
            (Subtract, [a, b]) => (a - b).with_scale(scale(a).max(scale(b))),
            (Remainder, [a, b]) => (a % b).with_scale(scale(a).max(scale(b))),
            (Multiply, [a, b]) => (a * b).with_scale(scale(a) + scale(b)),
            (Divide, [a, b]) => (a / b)
                .with_scale_round(QUOTIENT_PLACES, RoundingMode::HalfUp)
                .normalized(),
            (Abs, [a]) => a.abs(),
            (Floor, [a]) => a.with_scale_round(0, RoundingMode::Floor),
            (Ceiling, [a]) => a.with_scale_round(0, RoundingMode::Ceiling),
            (Round, [a]) => a.with_scale_round(0, RoundingMode::HalfUp),
            (Round, [a, places]) => {
                let places = Decimal::from(places)
                    .to_integer()?
                    .clamp(-MAX_PLACES, MAX_PLACES);
                a.with_scale_round(places, RoundingMode::HalfUp)
            }
            _ => return None,
        })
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

fn exact(value: &Value) -> Option<BigDecimal> {
    match value {
        Value::Integer(number) => Some((*number).into()),
        Value::Decimal(number) => Some(number.to_big()),
        Value::Float(number) => Decimal::from_float(*number).map(|number| number.to_big()),
        _ => None,
    }
}
