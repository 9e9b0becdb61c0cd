//! Reads the text of a formula. Operators become calls of functions named by their symbols.

use caprail_model::{Decimal, Value, limits};
use winnow::ascii::{digit1, multispace0};
use winnow::combinator::{alt, cut_err, delimited, opt, preceded, repeat, separated, terminated};
use winnow::prelude::*;
use winnow::token::{none_of, take_while};

/// With [`limits::NESTING`], this bounds every recursion over a formula.
const MAX_LENGTH: usize = 512;

/// The infix operators, from the loosest to the tightest.
const LEVELS: [&[&str]; 3] = [&["||"], &["+", "-"], &["*", "/", "%"]];

#[derive(Debug, PartialEq)]
pub enum Term {
    Literal(Value),
    Name(String),
    Call(String, Vec<Term>),
}

pub fn parse(text: &str) -> Result<Term, String> {
    if text.chars().count() > MAX_LENGTH {
        return Err(format!(
            "it is longer than the limit of {MAX_LENGTH} characters"
        ));
    }
    (|input: &mut &str| infix(input, 0, 0))
        .parse(text)
        .map_err(|error| {
            let (read, rest) = text.split_at(error.offset());
            match rest {
                "" => "it ends too soon".into(),
                _ => format!(
                    "cannot read '{rest}', at character {}",
                    read.chars().count() + 1
                ),
            }
        })
}

fn infix(input: &mut &str, level: usize, depth: usize) -> ModalResult<Term> {
    let Some(symbols) = LEVELS.get(level) else {
        let operand = |input: &mut &str| operand(input, depth);
        return delimited(multispace0, operand, multispace0).parse_next(input);
    };
    let mut term = infix(input, level + 1, depth)?;
    while let Some(symbol) = symbols.iter().find(|symbol| input.starts_with(**symbol)) {
        *input = &input[symbol.len()..];
        let right = cut_err(|input: &mut &str| infix(input, level + 1, depth)).parse_next(input)?;
        term = Term::Call((*symbol).into(), vec![term, right]);
    }
    Ok(term)
}

fn operand(input: &mut &str, depth: usize) -> ModalResult<Term> {
    if depth > limits::NESTING {
        return cut_err(winnow::combinator::fail).parse_next(input);
    }
    let inner = |input: &mut &str| infix(input, 0, depth + 1);
    let negated = |input: &mut &str| infix(input, LEVELS.len(), depth + 1);
    let word = take_while(1.., |c: char| c.is_alphanumeric() || c == '_');
    let arguments = preceded(
        (multispace0, '('),
        cut_err(terminated(separated(1.., inner, ','), ')')),
    );
    alt((
        number.map(Term::Literal),
        quoted('\'').map(|text| Term::Literal(text.into())),
        quoted('"').map(Term::Name),
        preceded('(', cut_err(terminated(inner, ')'))),
        preceded('-', cut_err(negated))
            .map(|term| Term::Call("-".into(), vec![Term::Literal(0.into()), term])),
        (word, opt(arguments)).map(|(name, arguments): (&str, _)| match arguments {
            Some(arguments) => Term::Call(name.to_lowercase(), arguments),
            None => Term::Name(name.into()),
        }),
    ))
    .parse_next(input)
}

fn number(input: &mut &str) -> ModalResult<Value> {
    (digit1, opt(('.', digit1)))
        .take()
        .verify_map(|digits: &str| {
            (digits.parse().ok().map(Value::Integer))
                .or_else(|| Decimal::parse(digits).map(Value::Decimal))
        })
        .parse_next(input)
}

/// Text between two of `quote`, in which a doubled one stands for itself.
fn quoted(quote: char) -> impl FnMut(&mut &str) -> ModalResult<String> {
    move |input| {
        let character = alt((none_of(quote), (quote, quote).value(quote)));
        preceded(quote, cut_err(terminated(repeat(0.., character), quote))).parse_next(input)
    }
}
