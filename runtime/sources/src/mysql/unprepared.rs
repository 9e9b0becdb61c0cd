//! Statements as plain text, for a server that has reached `max_prepared_stmt_count`.
//!
//! All its clients share that limit. So once it is reached, a source gives up its statements and prepares none for a while.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use caprail_model::sql_lexer::{Syntax, Token, tokens};
use mysql_async::{Error, Value as Cell};

use crate::Failure;

const PAUSE: Duration = Duration::from_secs(60);

/// When the server last refused to prepare a statement.
#[derive(Default)]
pub(super) struct PreparedLimit(Mutex<Option<Instant>>);

impl PreparedLimit {
    pub fn is_reached(&self) -> bool {
        self.refused().is_some_and(|at| at.elapsed() < PAUSE)
    }

    /// Whether the error is that refusal.
    pub fn notice(&self, error: &Error) -> bool {
        let is_refusal = matches!(error, Error::Server(error) if error.code == 1461);
        if is_refusal {
            *self.refused() = Some(Instant::now());
        }
        is_refusal
    }

    fn refused(&self) -> MutexGuard<'_, Option<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The statement with a literal in place of each `?`.
pub(super) fn inline(sql: &str, parameters: &[Cell]) -> Result<String, Failure> {
    let mismatch = || Failure::internal("a statement's placeholders and values differ in number");
    let (mut text, mut parameters) = (String::new(), parameters.iter());
    for token in tokens(sql, Syntax::Mysql) {
        match token {
            Token::Other("?") => {
                text.extend([" ", &literal(parameters.next().ok_or_else(mismatch)?), " "]);
            }
            Token::Parameter(name) => text.extend([":", name]),
            Token::Blank(plain) | Token::Other(plain) => text += plain,
        }
    }
    parameters.next().map_or(Ok(text), |_| Err(mismatch()))
}

/// Text is written in hexadecimal, which no `sql_mode` and no content can make anything else.
fn literal(cell: &Cell) -> String {
    match cell {
        Cell::Bytes(text) => {
            let digits = text.iter().flat_map(|byte| [byte >> 4, byte & 15]);
            let digits = digits.filter_map(|digit| char::from_digit(digit.into(), 16));
            format!("_utf8mb4 X'{}'", digits.collect::<String>())
        }
        Cell::Double(number) if number.is_nan() => "NULL".into(),
        // Without an exponent it would be a decimal.
        Cell::Double(number) => format!("{:e}", number.clamp(f64::MIN, f64::MAX)),
        other => other.as_sql(true),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_placeholders_are_replaced() {
        let values = [Cell::from("'\\"), Cell::Int(-1), Cell::Double(0.5)];
        assert_eq!(
            inline("SELECT `a?`, '?', ?, 1-?, ? # ?", &values).unwrap(),
            "SELECT `a?`, '?',  _utf8mb4 X'275c' , 1- -1 ,  5e-1  # ?"
        );
        assert!(inline("SELECT ?", &values).is_err());
    }
}
