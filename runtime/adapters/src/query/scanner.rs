//! The tokens of the query language, and errors that point at them.

use caprail_model::{Error, Result};

use crate::quoted_string;

/// How much of the query an error quotes.
const EXCERPT: usize = 24;

#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, rest: text }
    }

    /// Skips spaces, and marks the position for a later error.
    pub fn mark(&mut self) -> Self {
        self.rest = self.rest.trim_start();
        *self
    }

    pub fn at_end(&mut self) -> bool {
        self.mark().rest.is_empty()
    }

    /// The text from `start` to here.
    pub fn since(&self, start: Self) -> &'a str {
        &start.rest[..start.rest.len() - self.rest.len()]
    }

    /// Takes `token` if it comes next, with no space before it.
    pub fn eat_adjacent(&mut self, token: &str) -> bool {
        let after = self.rest.strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    /// Takes all the tokens if they come next, with any spaces before each. Otherwise takes nothing.
    pub fn eat(&mut self, tokens: &[&str]) -> bool {
        let mut ahead = *self;
        let all = tokens.iter().all(|token| {
            ahead.mark();
            ahead.eat_adjacent(token)
        });
        if all {
            *self = ahead;
        }
        all
    }

    pub fn expect(&mut self, token: &str, what: &str) -> Result<()> {
        if self.eat(&[token]) {
            return Ok(());
        }
        Err(self.mark().expected(what))
    }

    /// The characters up to a space, `&&`, `||` or one of `stops`.
    pub fn word(&mut self, stops: &str) -> &'a str {
        let ends = |&(at, character): &(usize, char)| {
            let rest = &self.rest[at..];
            character.is_whitespace()
                || stops.contains(character)
                || rest.starts_with("&&")
                || rest.starts_with("||")
        };
        let end = self.rest.char_indices().find(ends);
        let (word, rest) = self
            .rest
            .split_at(end.map_or(self.rest.len(), |(at, _)| at));
        self.rest = rest;
        word
    }

    /// Text in double quotes, if it comes next.
    pub fn string(&mut self) -> Result<Option<String>> {
        let Some(inside) = self.rest.strip_prefix('"') else {
            return Ok(None);
        };
        let (text, rest) =
            quoted_string::parse(inside).ok_or_else(|| self.error("the quote never closes"))?;
        self.rest = rest;
        Ok(Some(text))
    }

    pub fn expected(&self, what: &str) -> Error {
        self.error(&format!("expected {what}"))
    }

    pub fn error(&self, cause: &str) -> Error {
        self.locate(Error::bad_request(cause))
    }

    /// Puts this position before the error's message. Positions count characters from 1.
    pub fn locate(&self, error: Error) -> Error {
        let position = self.since(Self::new(self.text)).chars().count() + 1;
        let excerpt: String = self.rest.chars().take(EXCERPT).collect();
        let location = match excerpt.as_str() {
            "" => "its end".to_owned(),
            _ => format!("'{excerpt}'"),
        };
        let message = format!(
            "position {position} of the query, at {location}: {}",
            error.message
        );
        Error { message, ..error }
    }
}
