//! Finds a CSV file's delimiter.

use caprail_model::Result;

use super::FilePosition;
use super::cell::{self, Shape};
use super::csv::{Dialect, Rows};
use super::grid::Row;
use super::header::regularity;
use super::lines::Line;
use crate::files::format;

/// The last is Hive's.
const DELIMITERS: [char; 5] = [',', ';', '\t', '|', '\x01'];

/// A file's first rows, as one delimiter splits them.
struct Candidate {
    delimiter: char,
    rows: Vec<Row>,
    /// How many have the commonest width.
    alike: usize,
    width: usize,
    /// All have that width, but for titles, and none has a stray quote.
    is_regular: bool,
}

/// `sample` is the file's first lines. The delimiter of `dialect` is ignored.
pub(super) fn delimiter(file: &str, sample: &[Line], dialect: Dialect) -> Result<char> {
    let is_comment = |line: &&Line| line.text.starts_with("# ") || line.text.starts_with("##");
    let comments = sample.iter().take_while(is_comment).count();
    let sample = &sample[comments.min(sample.len().saturating_sub(1))..];
    let all = DELIMITERS.map(|it| {
        Candidate::new(
            file,
            sample,
            Dialect {
                delimiter: it,
                ..dialect
            },
        )
    });
    let rank = |candidate: &Candidate| (candidate.alike, candidate.is_regular);
    let widest = all.iter().rev().max_by_key(|it| (rank(it), it.width));
    let (best, [comma, _, tab, ..]) = (widest.unwrap_or(&all[0]), &all);
    if matches!(format::split(file).1.as_deref(), Some("tsv" | "tab")) {
        let starts_undivided = best.rows.first().is_none_or(|row| row.cells.len() == 1);
        let is_one_column =
            tab.alike == 0 && (starts_undivided || best.rows.iter().all(|row| row.is_prose));
        if tab.alike > 1 && (tab.is_regular || tab.alike >= best.alike) || is_one_column {
            return Ok('\t');
        }
    }
    let undecided = |first: char, second: char| {
        let line = best.rows.first().map_or(0, |row| row.line);
        Err(FilePosition { file, line }.error(format!(
            "the rows split as evenly at {first:?} as at {second:?}; set csv.delimiter to the right one"
        )))
    };
    match comma
        .hidden_delimiter(sample)
        .filter(|_| best.delimiter == ',')
    {
        Some('|') => return undecided(',', '|'),
        Some(other) => return Ok(other),
        None => {}
    }
    // It has lost only by a stray quote or a ragged row.
    let is_wider = |it: &&Candidate| it.alike == best.alike && it.width > best.width;
    if let Some(wider) = all.iter().find(is_wider) {
        return undecided(wider.delimiter, best.delimiter);
    }
    let mut rivals = Vec::from_iter(
        all.iter()
            .filter(|it| it.is_regular && rank(it) == rank(best)),
    );
    if rivals.iter().any(|rival| rival.has_values()) {
        rivals.retain(|rival| rival.has_values());
    }
    match rivals[..] {
        [] => Ok(best.delimiter),
        [only] => Ok(only.delimiter),
        [first, second, ..] => undecided(first.delimiter, second.delimiter),
    }
}

impl Candidate {
    fn new(file: &str, sample: &[Line], dialect: Dialect) -> Self {
        let split = Rows::new(file, dialect, sample.iter().cloned().map(Ok)).flatten();
        let rows = Vec::from_iter(split.filter(|row| row.filled() > 0));
        let (alike, width) = regularity(&Vec::from_iter(&rows));
        let last = rows
            .iter()
            .rev()
            .take_while(|row| row.cells.len() == width && row.fault.is_none());
        Self {
            delimiter: dialect.delimiter,
            is_regular: last.count() == alike && alike > 0,
            rows,
            alike,
            width,
        }
    }

    /// Another delimiter that every row has, where each comma is part of a sentence or of a number.
    fn hidden_delimiter(&self, sample: &[Line]) -> Option<char> {
        let rows = self.rows.iter().filter(|row| row.cells.len() == self.width);
        let lines = rows.filter_map(|row| sample.iter().find(|line| line.number == row.line));
        let texts = Vec::from_iter(lines.map(|line| line.text.as_str()));
        let is_quoted = |text: &str| text.split(',').any(|cell| cell.trim().starts_with('"'));
        let header = texts
            .first()
            .filter(|header| self.alike > 0 && !is_quoted(header))?;
        let divides = |other: &char| {
            texts.iter().all(|text| text.contains(*other)) && !header.contains(&format!("{other} "))
        };
        let are_natural = texts.iter().all(|text| has_natural_commas(text));
        DELIMITERS[1..]
            .iter()
            .copied()
            .find(divides)
            .filter(|_| are_natural)
    }

    /// Whether some column is all numbers, dates or the like.
    fn has_values(&self) -> bool {
        let data = &self.rows[self.rows.len() + 1 - self.alike..];
        let is_value = |value| cell::shape(value).as_ref().is_some_and(Shape::is_value);
        (0..self.width).any(|at| {
            let mut values = data.iter().filter_map(|row| row.cell(at)).peekable();
            values.peek().is_some() && values.all(is_value)
        })
    }
}

fn has_natural_commas(text: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    text.match_indices(',').all(|(at, _)| {
        let (before, after) = (&text[..at], &text[at + 1..]);
        after.starts_with(' ') || before.ends_with(is_digit) && after.starts_with(is_digit)
    })
}
