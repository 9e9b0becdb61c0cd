//! What follows a field and its colon: a comparison, a list, a pattern, or a test for null.

use caprail_model::{
    Case, Comparison, Condition, Decimal, Expr, Pattern, PatternToken, Result, Value, limits,
};

use super::scanner::Scanner;
use crate::dotted::Reach;

const ORDERINGS: [(&str, Comparison); 4] = [
    ("<=", Comparison::Le),
    (">=", Comparison::Ge),
    ("<", Comparison::Lt),
    (">", Comparison::Gt),
];
const ENDS_A_WORD: &str = "(){}[],\"*~";

enum Operand {
    Literal(Value),
    Pattern(Pattern, Case),
}

/// Reads the test of what `subject` reaches.
pub fn read(scanner: &mut Scanner<'_>, subject: &Reach<'_>) -> Result<Condition> {
    let start = scanner.mark();
    let negated = scanner.touches("!");
    if scanner.touches("~") {
        return Ok(subject.present(!negated));
    }
    let field = || match subject.field {
        Some(_) => Ok(subject.path()),
        None => Err(start.expected("~, null or { query } after a relation")),
    };
    let holding = |test: &dyn Fn(Expr) -> Condition| match negated {
        true => field().map(|_| subject.meeting(|field| !test(field))),
        false => field().map(|path| test(Expr::Field(path))),
    };
    if scanner.touches("^") {
        let values = list(scanner)?;
        return holding(&|field| Condition::In(field, values.clone()));
    }
    if let Some((_, ordering)) = ORDERINGS.iter().find(|(sign, _)| scanner.touches(sign)) {
        let bound = Expr::Literal(literal(scanner)?);
        return holding(&|field| Condition::Compare(field, *ordering, bound.clone()));
    }
    if scanner.touches("=") {
        return Err(start.refuse("equality is written f:v, and its opposite f:!v, with no ="));
    }
    match operand(scanner)? {
        Operand::Literal(Value::Null) => Ok(subject.present(negated)),
        Operand::Literal(value) if negated => Ok(Condition::field(field()?, Comparison::Ne, value)),
        Operand::Literal(value) => Ok(Condition::field(field()?, Comparison::Eq, value)),
        Operand::Pattern(pattern, case) => {
            holding(&|field| Condition::Matches(field, pattern.clone(), case))
        }
    }
}

fn list(scanner: &mut Scanner<'_>) -> Result<Vec<Value>> {
    scanner.expect("[", "[ and a list of values")?;
    let mut values = Vec::new();
    if scanner.takes(&["]"]) {
        return Ok(values);
    }
    while values.len() < limits::LIST_ITEMS {
        values.push(literal(scanner)?);
        if !scanner.takes(&[","]) {
            return scanner.expect("]", "a comma or ]").map(|()| values);
        }
    }
    let limit = limits::LIST_ITEMS;
    Err(scanner.refuse(&format!(
        "the list has more items than the limit of {limit}"
    )))
}

fn literal(scanner: &mut Scanner<'_>) -> Result<Value> {
    let start = scanner.mark();
    match operand(scanner)? {
        Operand::Literal(value) => Ok(value),
        Operand::Pattern(..) => {
            Err(start.refuse("a pattern cannot stand here; for the character *, use quotes"))
        }
    }
}

/// Words, strings and stars that touch each other make one operand: `*"rock and"*`.
fn operand(scanner: &mut Scanner<'_>) -> Result<Operand> {
    let start = scanner.mark();
    if scanner.touches("#") {
        return number(scanner, start).map(Operand::Literal);
    }
    let mut pieces = Vec::new();
    loop {
        if let Some(text) = scanner.string()? {
            pieces.extend(text.chars().map(PatternToken::Char));
        } else if scanner.touches("*") {
            pieces.push(PatternToken::Run);
        } else {
            match scanner.word(ENDS_A_WORD) {
                "" => break,
                word => pieces.extend(word.chars().map(PatternToken::Char)),
            }
        }
    }
    match scanner.since(start) {
        "" => return Err(start.expected("a value")),
        "null" => return Ok(Operand::Literal(Value::Null)),
        _ => {}
    }
    let character = |piece: &PatternToken| match piece {
        PatternToken::Char(character) => Some(*character),
        _ => None,
    };
    let text: Option<String> = pieces.iter().map(character).collect();
    Ok(match (text, case(scanner)?) {
        (Some(text), None | Some(Case::Exact)) => Operand::Literal(text.into()),
        (_, case) => Operand::Pattern(Pattern(pieces), case.unwrap_or(Case::Ignored)),
    })
}

fn case(scanner: &mut Scanner<'_>) -> Result<Option<Case>> {
    let start = *scanner;
    if !scanner.takes(&["~"]) {
        return Ok(None);
    }
    match scanner.word(ENDS_A_WORD) {
        "cs" => Ok(Some(Case::Exact)),
        "ci" => Ok(Some(Case::Ignored)),
        _ => Err(start.expected("~cs or ~ci; for the character ~, use quotes")),
    }
}

/// What follows the first `#`.
fn number(scanner: &mut Scanner<'_>, start: Scanner<'_>) -> Result<Value> {
    if scanner.touches("#") {
        let digits = Some(scanner.word(ENDS_A_WORD)).filter(|it| it.len() <= limits::DIGITS);
        let number = digits.and_then(Decimal::parse).map(Value::Decimal);
        return number.ok_or_else(|| start.expected("a number after ##, such as ##19.99"));
    }
    let number = scanner.word(ENDS_A_WORD).parse().map(Value::Integer);
    number.map_err(|_| start.expected("an integer after #; a decimal is written ##19.99"))
}
