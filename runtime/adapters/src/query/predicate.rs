//! What follows a field and its colon: a comparison, a list, a pattern, or a test for null.

use caprail_model::{
    Case, Comparison, Condition, Decimal, Expr, Pattern, PatternToken, Result, Value, limits,
};

use super::scanner::Scanner;
use crate::field_path::ResolvedPath;

const ORDERINGS: [(&str, Comparison); 4] = [
    ("<=", Comparison::Le),
    (">=", Comparison::Ge),
    ("<", Comparison::Lt),
    (">", Comparison::Gt),
];
const WORD_DELIMITERS: &str = "(){}[],\"*~";

enum Operand {
    Literal(Value),
    Pattern(Pattern, Case),
}

/// Reads the test of what `target` reaches.
pub fn read(scanner: &mut Scanner<'_>, target: &ResolvedPath<'_>) -> Result<Condition> {
    let start = scanner.mark();
    let negated = scanner.eat_adjacent("!");
    if scanner.eat_adjacent("~") {
        return Ok(target.has_value(!negated));
    }
    let field = || match target.field {
        Some(_) => Ok(target.path()),
        None => Err(start.expected("~, null or { query } after a relation")),
    };
    let condition = |test: &dyn Fn(Expr) -> Condition| match negated {
        true => field().map(|_| target.condition(|field| !test(field))),
        false => field().map(|path| test(Expr::Field(path))),
    };
    if scanner.eat_adjacent("^") {
        let values = list(scanner)?;
        return condition(&|field| Condition::In(field, values.clone()));
    }
    if let Some((_, ordering)) = ORDERINGS
        .iter()
        .find(|(sign, _)| scanner.eat_adjacent(sign))
    {
        let bound = Expr::Literal(literal(scanner)?);
        return condition(&|field| Condition::Compare(field, *ordering, bound.clone()));
    }
    if scanner.eat_adjacent("=") {
        return Err(start.error("equality is written f:v, and its opposite f:!v, with no ="));
    }
    match operand(scanner)? {
        Operand::Literal(Value::Null) => Ok(target.has_value(negated)),
        Operand::Literal(value) if negated => Ok(Condition::field(field()?, Comparison::Ne, value)),
        Operand::Literal(value) => Ok(Condition::field(field()?, Comparison::Eq, value)),
        Operand::Pattern(pattern, case) => {
            condition(&|field| Condition::Matches(field, pattern.clone(), case))
        }
    }
}

fn list(scanner: &mut Scanner<'_>) -> Result<Vec<Value>> {
    scanner.expect("[", "[ and a list of values")?;
    let mut values = Vec::new();
    if scanner.eat(&["]"]) {
        return Ok(values);
    }
    while values.len() < limits::LIST_ITEMS {
        values.push(literal(scanner)?);
        if !scanner.eat(&[","]) {
            return scanner.expect("]", "a comma or ]").map(|()| values);
        }
    }
    let limit = limits::LIST_ITEMS;
    Err(scanner.error(&format!(
        "the list has more items than the limit of {limit}"
    )))
}

fn literal(scanner: &mut Scanner<'_>) -> Result<Value> {
    let start = scanner.mark();
    match operand(scanner)? {
        Operand::Literal(value) => Ok(value),
        Operand::Pattern(..) => {
            Err(start.error("a pattern cannot stand here; for the character *, use quotes"))
        }
    }
}

/// Words, strings and stars that touch each other make one operand: `*"rock and"*`.
fn operand(scanner: &mut Scanner<'_>) -> Result<Operand> {
    let start = scanner.mark();
    if scanner.eat_adjacent("#") {
        return number(scanner, start).map(Operand::Literal);
    }
    let mut tokens = Vec::new();
    loop {
        if let Some(text) = scanner.string()? {
            tokens.extend(text.chars().map(PatternToken::Char));
        } else if scanner.eat_adjacent("*") {
            tokens.push(PatternToken::Run);
        } else {
            match scanner.word(WORD_DELIMITERS) {
                "" => break,
                word => tokens.extend(word.chars().map(PatternToken::Char)),
            }
        }
    }
    match scanner.since(start) {
        "" => return Err(start.expected("a value")),
        "null" => return Ok(Operand::Literal(Value::Null)),
        _ => {}
    }
    let character = |token: &PatternToken| match token {
        PatternToken::Char(character) => Some(*character),
        _ => None,
    };
    let text: Option<String> = tokens.iter().map(character).collect();
    Ok(match (text, case(scanner)?) {
        (Some(text), None | Some(Case::Exact)) => Operand::Literal(text.into()),
        (_, case) => Operand::Pattern(Pattern(tokens), case.unwrap_or(Case::Ignored)),
    })
}

fn case(scanner: &mut Scanner<'_>) -> Result<Option<Case>> {
    let start = *scanner;
    if !scanner.eat(&["~"]) {
        return Ok(None);
    }
    match scanner.word(WORD_DELIMITERS) {
        "cs" => Ok(Some(Case::Exact)),
        "ci" => Ok(Some(Case::Ignored)),
        _ => Err(start.expected("~cs or ~ci; for the character ~, use quotes")),
    }
}

/// What follows the first `#`.
fn number(scanner: &mut Scanner<'_>, start: Scanner<'_>) -> Result<Value> {
    if scanner.eat_adjacent("#") {
        let digits = Some(scanner.word(WORD_DELIMITERS)).filter(|it| it.len() <= limits::DIGITS);
        let number = digits.and_then(Decimal::parse).map(Value::Decimal);
        return number.ok_or_else(|| start.expected("a number after ##, such as ##19.99"));
    }
    let number = scanner.word(WORD_DELIMITERS).parse().map(Value::Integer);
    number.map_err(|_| start.expected("an integer after #; a decimal is written ##19.99"))
}
