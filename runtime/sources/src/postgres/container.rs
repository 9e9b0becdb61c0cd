//! The types whose values hold others, and what PostgreSQL would alter in those.

use std::iter::Peekable;
use std::mem;

use caprail_model::{Type, Value};

use super::writability;
use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Bound, Column, Failure, Row, Storage, TableSchema};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Container {
    Array,
    Composite,
    /// Also a multirange.
    Range,
}

impl Container {
    /// The texts of the values in a literal, with `None` for a null. One that is malformed is the database's to refuse.
    pub fn parts(self, literal: &str) -> Vec<Option<String>> {
        let (opens, closes) = match self {
            Self::Array => ("{", "}"),
            Self::Composite => ("(", ")"),
            Self::Range => ("([", ")]"),
        };
        let (mut letters, mut parts) = (literal.chars().peekable(), Vec::new());
        while letters.any(|letter| opens.contains(letter)) {
            let (mut part, mut is_quoted) = (Part::default(), false);
            while let Some(letter) = letters.next() {
                match letter {
                    '\\' => part.push_escaped(letters.next()),
                    '"' if is_quoted && letters.peek() == Some(&'"') => {
                        part.push_escaped(letters.next())
                    }
                    '"' => {
                        is_quoted = !is_quoted;
                        part.push_escaped(None);
                    }
                    _ if is_quoted => part.push_escaped(Some(letter)),
                    ',' => parts.push(mem::take(&mut part).finish(self)),
                    _ if closes.contains(letter) => break,
                    '{' | ' ' | '\t'..='\r' if self == Self::Array && part.text.is_empty() => {}
                    _ => part.text.push(letter),
                }
            }
            parts.push(part.finish(self));
        }
        parts
    }
}

#[derive(Default)]
struct Part {
    text: String,
    /// Where the last of it ends that was quoted or escaped.
    escaped: Option<usize>,
}

impl Part {
    fn push_escaped(&mut self, letter: Option<char>) {
        self.text.extend(letter);
        self.escaped = Some(self.text.len());
    }

    /// An array drops the spaces after an item, and spells its nulls.
    fn finish(mut self, container: Container) -> Option<String> {
        let is_item = container == Container::Array;
        if is_item {
            let length = self.text.trim_ascii_end().len();
            self.text.truncate(length.max(self.escaped.unwrap_or(0)));
        }
        let is_null = self.text.is_empty() || is_item && self.text.eq_ignore_ascii_case("null");
        (self.escaped.is_some() || !is_null).then_some(self.text)
    }
}

/// Gives each column of a container the bounds of its parts. The name of `table` is quoted.
pub(super) async fn add_bounds(
    connection: &mut dyn Connection,
    schema: &mut TableSchema,
    table: &Value,
) -> Result<(), Failure> {
    use Type::{Integer, Text};
    let may_be_one = |column: &&mut Column| {
        let is_text = column.ty == Text || column.ty == Type::List(Text.into());
        is_text && column.storage == Storage::Converted
    };
    let mut columns = Vec::from_iter(schema.columns.iter_mut().filter(may_be_one));
    if columns.is_empty() {
        return Ok(());
    }
    let names = columns.iter().map(|column| column.name.as_str().into());
    let values = vec![table.clone(), Value::List(names.collect())];
    let types = [Integer, Integer, Text, Text, Integer, Integer];
    let statement = Statement::fixed(include_str!("parts.sql"), types);
    let rows = connection.query_internal(statement, values).await?;
    let mut rows = rows.iter().peekable();
    while let Some(row) = rows.next() {
        let at = row.number(0).and_then(|at| usize::try_from(at).ok());
        let Some(column) = at.and_then(|at| columns.get_mut(at)) else {
            continue;
        };
        // A list's items are tested one by one.
        let bound = match bound(row, &mut rows) {
            Some(Bound::Parts(Container::Array, mut item)) => item.pop().flatten(),
            bound => bound,
        };
        if matches!(bound, Some(Bound::Parts(..))) {
            column.writes.bound = bound;
        }
    }
    Ok(())
}

/// The bound of the type in `row`. It takes the rows of that type's parts from `rest`.
fn bound<'r>(row: &Row, rest: &mut Peekable<impl Iterator<Item = &'r Row>>) -> Option<Bound> {
    let mut parts = Vec::new();
    while let Some(part) = rest.next_if(|next| next.number(1) > row.number(1)) {
        parts.push(bound(part, rest));
    }
    let container = match (row.text(2).as_str(), row.text(3).as_str()) {
        ("d" | "m", _) => return parts.pop().flatten(),
        ("c", _) => Container::Composite,
        ("r", _) => Container::Range,
        _ if !parts.is_empty() => Container::Array,
        (_, "money") => return row.number(5).and_then(writability::scale),
        (_, "date") => return Some(Bound::Day),
        (_, name) => return writability::of_type(name, row.number(4)?).bound,
    };
    (parts.iter().any(Option::is_some)).then_some(Bound::Parts(container, parts))
}
