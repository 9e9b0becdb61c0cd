//! A cursor over one option's text, and the errors that point into it.

use std::fmt::Display;

use caprail_model::{Error, ErrorKind, Result, limits};

/// The error for something that OData allows and Caprail does not run.
pub fn unsupported(what: impl Display) -> Error {
    let message = format!("{what} is valid OData, but is not supported");
    Error::new(ErrorKind::NotImplemented, message)
}

/// A position in the decoded text of an option.
#[derive(Clone, Copy, Debug)]
pub struct Position<'a> {
    option: &'a str,
    text: &'a str,
    offset: usize,
}

impl<'a> Position<'a> {
    pub fn bad(self, message: impl Display) -> Error {
        self.locate(Error::bad_request(message.to_string()))
    }

    pub fn unsupported(self, what: impl Display) -> Error {
        self.locate(unsupported(what))
    }

    /// Puts the option and the position, in characters from 1, before an error's message.
    pub fn locate(self, error: Error) -> Error {
        let position = self.text[..self.offset].chars().count() + 1;
        let message = format!("{}, position {position}: {}", self.option, error.message);
        Error { message, ..error }
    }

    pub(crate) fn too_deep(self) -> Error {
        self.bad(format_args!(
            "the nesting is deeper than the limit of {}",
            limits::NESTING
        ))
    }

    fn rest(self) -> &'a str {
        &self.text[self.offset..]
    }
}

pub(crate) struct Scanner<'a> {
    pub at: Position<'a>,
    pub depth: usize,
    /// Deferred until the end, so that malformed text is never called valid.
    unsupported: Option<Error>,
}

impl<'a> Scanner<'a> {
    /// Reads all of `text` with `parse`.
    pub fn parse_all<T>(
        option: &'a str,
        text: &'a str,
        parse: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let at = Position {
            option,
            text,
            offset: 0,
        };
        if text.len() > limits::URL_BYTES {
            return Err(at.bad(format_args!(
                "the text is longer than the limit of {} bytes",
                limits::URL_BYTES
            )));
        }
        let mut scanner = Self {
            at,
            depth: 0,
            unsupported: None,
        };
        let parsed = parse(&mut scanner)?;
        if scanner.peek().is_some() {
            return Err(scanner.expected("an operator or the end"));
        }
        scanner.unsupported.map_or(Ok(parsed), Err)
    }

    /// Notes something valid that is not run. The parse goes on, and its result is dropped.
    pub fn refuse(&mut self, at: Position<'a>, what: impl Display) {
        self.unsupported.get_or_insert_with(|| at.unsupported(what));
    }

    pub fn rest(&self) -> &'a str {
        self.at.rest()
    }

    pub fn take(&mut self, bytes: usize) -> &'a str {
        let taken = &self.rest()[..bytes];
        self.at.offset += bytes;
        taken
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        self.take(rest.find(|c| !wanted(c)).unwrap_or(rest.len()))
    }

    /// Where the next token starts.
    pub fn position(&mut self) -> Position<'a> {
        self.take_while(char::is_whitespace);
        self.at
    }

    pub fn peek(&mut self) -> Option<char> {
        self.position().rest().chars().next()
    }

    pub fn eat(&mut self, symbol: char) -> bool {
        let found = self.peek() == Some(symbol);
        if found {
            self.take(symbol.len_utf8());
        }
        found
    }

    pub fn expect(&mut self, symbol: char) -> Result<()> {
        if self.eat(symbol) {
            return Ok(());
        }
        Err(self.expected(format_args!("'{symbol}'")))
    }

    pub fn expected(&mut self, what: impl Display) -> Error {
        let at = self.position();
        match at.rest().chars().take(20).collect::<String>().as_str() {
            "" => at.bad(format_args!("expected {what}, found the end")),
            found => at.bad(format_args!("expected {what}, found \"{found}\"")),
        }
    }

    /// The next name, without taking it. It may start with `$` or `@`, and be qualified with dots.
    pub fn peek_name(&mut self) -> Option<&'a str> {
        let rest = self.position().rest();
        let mut end = usize::from(rest.starts_with(['$', '@']));
        let mut name = None;
        while rest[end..].starts_with(|c: char| c.is_alphabetic() || c == '_') {
            let length = rest[end..].find(|c| !continues_name(c));
            end = length.map_or(rest.len(), |length| end + length);
            name = Some(&rest[..end]);
            if !rest[end..].starts_with('.') {
                break;
            }
            end += 1;
        }
        name
    }

    pub fn name(&mut self, what: &str) -> Result<&'a str> {
        match self.peek_name() {
            Some(name) => Ok(self.take(name.len())),
            None => Err(self.expected(what)),
        }
    }

    /// A name that the caller introduces: an alias or a variable.
    pub fn identifier(&mut self, what: &str) -> Result<&'a str> {
        match self.peek_name() {
            Some(name) if name.chars().all(continues_name) => Ok(self.take(name.len())),
            _ => Err(self.expected(what)),
        }
    }

    /// Takes `word`, in any case, if it comes next.
    pub fn keyword(&mut self, word: &str) -> bool {
        let found = self
            .peek_name()
            .is_some_and(|name| name.eq_ignore_ascii_case(word));
        if found {
            self.take(word.len());
        }
        found
    }

    /// Takes the word of the table that comes next, and returns its meaning.
    pub fn one_of<T: Copy>(&mut self, table: &[(T, &str)]) -> Option<T> {
        let (meaning, _) = table.iter().find(|(_, word)| self.keyword(word))?;
        Some(*meaning)
    }

    pub fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            return Err(self.at.too_deep());
        }
        Ok(())
    }

    /// Every recursion of the grammar passes through here.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.deepen()?;
        let parsed = parse(self)?;
        self.depth -= 1;
        Ok(parsed)
    }

    pub fn parenthesised<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect('(')?;
        let parsed = self.nested(parse)?;
        self.expect(')')?;
        Ok(parsed)
    }

    /// One item or more, for as long as `more` finds a separator.
    pub fn separated<T>(
        &mut self,
        more: impl Fn(&mut Self) -> bool,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while more(self) {
            if items.len() == limits::LIST_ITEMS {
                return Err(self.position().bad(format_args!(
                    "there are more items than the limit of {}",
                    limits::LIST_ITEMS
                )));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.separated(|scanner| scanner.eat(','), item)
    }

    /// A list between two brackets, which may be empty.
    pub fn enclosed<T>(
        &mut self,
        [open, close]: [char; 2],
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        if self.eat(close) {
            return Ok(Vec::new());
        }
        let items = self.nested(|scanner| scanner.list(item))?;
        self.expect(close)?;
        Ok(items)
    }
}

pub(crate) fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
