//! OData's built-in functions.

use caprail_model::suggest::did_you_mean;
use caprail_model::{
    Arithmetic, Case, Comparison, Condition, Error, Expr, Function, Pattern, PatternToken, Result,
    Type, Value, time,
};

use super::{Member, Resolver, Term, Walk};
use crate::expression::{Argument, Segment};
use crate::scan::Spot;

const TESTS: [&str; 4] = ["contains", "startswith", "endswith", "matchespattern"];
const CLOCKS: [&str; 3] = ["now", "mindatetime", "maxdatetime"];
const UNSUPPORTED: [&str; 9] = [
    "cast",
    "isof",
    "isdefined",
    "fractionalseconds",
    "time",
    "totaloffsetminutes",
    "totalseconds",
    "hassubset",
    "hassubsequence",
];

impl<'a, S: Resolver> Walk<'_, 'a, S> {
    pub(super) fn call(
        &mut self,
        call: &Segment<'a>,
        arguments: &'a [Argument<'a>],
    ) -> Result<Term<S>> {
        let (at, name) = (call.at, call.name.to_ascii_lowercase());
        let function = Function::NAMES.iter().find(|(_, known)| *known == name);
        let (least, most) = match function {
            Some((Function::Substring, _)) => (2, 3),
            Some((Function::Concat | Function::IndexOf, _)) => (2, 2),
            Some(_) => (1, 1),
            None if TESTS.contains(&name.as_str()) => (2, 2),
            None if CLOCKS.contains(&name.as_str()) => (0, 0),
            None => return Err(self.no_function(call, &name)),
        };
        if !(least..=most).contains(&arguments.len())
            || arguments.iter().any(|it| it.name.is_some())
        {
            let or_most = if most > least { " or 3" } else { "" };
            return Err(at.bad(format_args!(
                "the number of {name}'s arguments is {least}{or_most}, and they have no names"
            )));
        }
        let values = arguments.iter().map(|argument| self.value(&argument.value));
        let values: Vec<Expr> = values.collect::<Result<_>>()?;
        if let Some((function, _)) = function {
            let ty = (*function == Function::Date).then_some(Type::Date);
            return Ok(Term::Value(Expr::Call(*function, values), ty));
        }
        match <[Expr; 2]>::try_from(values) {
            Ok([text, part]) => test(at, &name, text, part).map(Term::Test),
            Err(_) => Ok(Term::literal(self.clock(&name))),
        }
    }

    fn clock(&mut self, name: &str) -> Value {
        let instant = match name {
            "mindatetime" => time::parse_timestamp("0001-01-01"),
            "maxdatetime" => time::parse_timestamp("9999-12-31T23:59:59.999999Z"),
            _ => {
                self.binder.read_the_clock = true;
                Some(self.binder.now)
            }
        };
        instant.map_or(Value::Null, Value::Timestamp)
    }

    fn no_function(&self, call: &Segment, name: &str) -> Error {
        if UNSUPPORTED.contains(&name) {
            return call.at.unsupported(format_args!("the function {name}"));
        }
        if matches!(self.rows[0].1.member(call.name), Ok(Member::Many(..))) {
            return call.at.unsupported("a key inside an expression");
        }
        let known = Function::NAMES.map(|(_, name)| name).into_iter();
        let hint = match name {
            "substringof" => "; OData 4 has contains(text,part)".into(),
            _ => did_you_mean(name, known.chain(TESTS).chain(CLOCKS)),
        };
        call.at.bad(format_args!(
            "Filter function '{}' not supported{hint}",
            call.name
        ))
    }
}

fn test(at: Spot, name: &str, text: Expr, part: Expr) -> Result<Condition> {
    let part = match part {
        Expr::Literal(Value::Text(part)) => part,
        Expr::Literal(Value::Null) => return Ok(Condition::Constant(false)),
        Expr::Literal(_) => return Err(at.bad(format_args!("{name} takes text, in single quotes"))),
        computed => return computed_test(at, name, text, computed),
    };
    let pattern = match name {
        "contains" => Pattern::contains(&part),
        "startswith" => Pattern::starts_with(&part),
        "endswith" => Pattern::ends_with(&part),
        _ => regular(&part)
            .ok_or_else(|| at.unsupported("a pattern with more than text, ^, $, ., .* and .+"))?,
    };
    Ok(Condition::Matches(text, pattern, Case::Exact))
}

/// A pattern is fixed, so a part that comes from the row is looked for by its position.
fn computed_test(at: Spot, name: &str, text: Expr, part: Expr) -> Result<Condition> {
    let from_zero =
        |expr, comparison| Condition::Compare(expr, comparison, Expr::Literal(0.into()));
    let index = |text, part| Expr::Call(Function::IndexOf, vec![text, part]);
    Ok(match name {
        "contains" => from_zero(index(text, part), Comparison::Ge),
        "startswith" => from_zero(index(text, part), Comparison::Eq),
        "endswith" => {
            let length = |of: &Expr| Box::new(Expr::Call(Function::Length, vec![of.clone()]));
            let start = Expr::Arithmetic(length(&text), Arithmetic::Sub, length(&part));
            let end = Expr::Call(Function::Substring, vec![text, start.clone()]);
            let equal = Condition::Compare(end, Comparison::Eq, part);
            Condition::And(vec![from_zero(start, Comparison::Ge), equal])
        }
        _ => return Err(at.unsupported("a pattern that is not a literal")),
    })
}

/// The regular expressions that every source can run as a pattern.
fn regular(expression: &str) -> Option<Pattern> {
    let mut chars = expression.chars().peekable();
    let mut pieces = Vec::new();
    if chars.next_if_eq(&'^').is_none() {
        pieces.push(PatternToken::Run);
    }
    while let Some(c) = chars.next() {
        match c {
            '$' if chars.peek().is_none() => return Some(Pattern(pieces)),
            '.' if chars.next_if_eq(&'*').is_some() => pieces.push(PatternToken::Run),
            '.' if chars.next_if_eq(&'+').is_some() => {
                pieces.extend([PatternToken::One, PatternToken::Run])
            }
            '.' => pieces.push(PatternToken::One),
            '\\' => pieces.push(PatternToken::Char(
                chars.next_if(char::is_ascii_punctuation)?,
            )),
            _ if "^$*+?()[]{}|".contains(c) => return None,
            _ => pieces.push(PatternToken::Char(c)),
        }
    }
    pieces.push(PatternToken::Run);
    Some(Pattern(pieces))
}
