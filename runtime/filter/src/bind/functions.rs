//! OData's built-in functions.

use caprail_model::suggest::did_you_mean;
use caprail_model::{
    Arithmetic, Case, Comparison, Condition, Error, Expr, Function, Pattern, PatternToken, Result,
    Type, Value, time,
};

use super::{Member, Resolver, Term, Walker};
use crate::expression::{Argument, Segment};
use crate::scan::Position;

const TEXT_MATCHES: [&str; 4] = ["contains", "startswith", "endswith", "matchespattern"];
const TIME_CONSTANTS: [&str; 3] = ["now", "mindatetime", "maxdatetime"];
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

impl<'a, R: Resolver> Walker<'_, 'a, R> {
    pub(super) fn call(
        &mut self,
        call: &Segment<'a>,
        arguments: &'a [Argument<'a>],
    ) -> Result<Term<R>> {
        let (at, name) = (call.at, call.name.to_ascii_lowercase());
        let function = Function::NAMES.iter().find(|(_, known)| *known == name);
        let (min, max) = match function {
            Some((Function::Substring, _)) => (2, 3),
            Some((Function::Concat | Function::IndexOf, _)) => (2, 2),
            Some(_) => (1, 1),
            None if TEXT_MATCHES.contains(&name.as_str()) => (2, 2),
            None if TIME_CONSTANTS.contains(&name.as_str()) => (0, 0),
            None => return Err(self.no_function(call, &name)),
        };
        if !(min..=max).contains(&arguments.len()) || arguments.iter().any(|it| it.name.is_some()) {
            let or_max = if max > min { " or 3" } else { "" };
            return Err(at.bad(format_args!(
                "the number of {name}'s arguments is {min}{or_max}, and they have no names"
            )));
        }
        let values = arguments.iter().map(|argument| self.value(&argument.value));
        let values: Vec<Expr> = values.collect::<Result<_>>()?;
        if let Some((function, _)) = function {
            let ty = (*function == Function::Date).then_some(Type::Date);
            return Ok(Term::Value(Expr::Call(*function, values), ty));
        }
        match <[Expr; 2]>::try_from(values) {
            Ok([text, part]) => text_match(at, &name, text, part).map(Term::Condition),
            Err(_) => Ok(Term::literal(self.time_constant(&name))),
        }
    }

    fn time_constant(&mut self, name: &str) -> Value {
        let instant = match name {
            "mindatetime" => time::parse_timestamp("0001-01-01"),
            "maxdatetime" => time::parse_timestamp("9999-12-31T23:59:59.999999Z"),
            _ => {
                self.binder.used_now = true;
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
            _ => did_you_mean(name, known.chain(TEXT_MATCHES).chain(TIME_CONSTANTS)),
        };
        call.at.bad(format_args!(
            "Filter function '{}' not supported{hint}",
            call.name
        ))
    }
}

fn text_match(at: Position, name: &str, text: Expr, part: Expr) -> Result<Condition> {
    let part = match part {
        Expr::Literal(Value::Text(part)) => part,
        Expr::Literal(Value::Null) => return Ok(Condition::Constant(false)),
        Expr::Literal(other) if crate::Variable::of(&other).is_none() => {
            return Err(at.bad(format_args!("{name} takes text, in single quotes")));
        }
        computed => return computed_match(at, name, text, computed),
    };
    let pattern = match name {
        "contains" => Pattern::contains(&part),
        "startswith" => Pattern::starts_with(&part),
        "endswith" => Pattern::ends_with(&part),
        _ => pattern_from_regex(&part)
            .ok_or_else(|| at.unsupported("a pattern with more than text, ^, $, ., .* and .+"))?,
    };
    Ok(Condition::Matches(text, pattern, Case::Exact))
}

/// A pattern is fixed, so a part that comes from the row is looked for by its position.
fn computed_match(at: Position, name: &str, text: Expr, part: Expr) -> Result<Condition> {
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
fn pattern_from_regex(expression: &str) -> Option<Pattern> {
    let mut chars = expression.chars().peekable();
    let mut tokens = Vec::new();
    if chars.next_if_eq(&'^').is_none() {
        tokens.push(PatternToken::Run);
    }
    while let Some(c) = chars.next() {
        match c {
            '$' if chars.peek().is_none() => return Some(Pattern(tokens)),
            '.' if chars.next_if_eq(&'*').is_some() => tokens.push(PatternToken::Run),
            '.' if chars.next_if_eq(&'+').is_some() => {
                tokens.extend([PatternToken::One, PatternToken::Run])
            }
            '.' => tokens.push(PatternToken::One),
            '\\' => tokens.push(PatternToken::Char(
                chars.next_if(char::is_ascii_punctuation)?,
            )),
            _ if "^$*+?()[]{}|".contains(c) => return None,
            _ => tokens.push(PatternToken::Char(c)),
        }
    }
    tokens.push(PatternToken::Run);
    Some(Pattern(tokens))
}
