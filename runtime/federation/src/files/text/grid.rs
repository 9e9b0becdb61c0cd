//! Rows of cells, from a CSV file or a sheet, as a table: a header, the data beneath it, and perhaps a footer.

use std::collections::VecDeque;

use caprail_model::{Error, Result, Value};
use caprail_sources::FileOptions;

use super::cell::Notation;
use super::footer::Footer;
use super::header::{self, Header};
use super::reader::Pass;
use super::refusal::Refusal;
use super::{FilePosition, RowVisitor, excerpt};

/// The rows by which the delimiter and the header are found.
pub(super) const SAMPLE_ROWS: usize = 200;

#[derive(Default)]
pub(super) struct Row {
    pub line: usize,
    /// An empty cell is null.
    pub cells: Vec<Value>,
    /// The blank rows just above it.
    pub blanks: usize,
    /// A space follows each of its commas, as in a sentence.
    pub is_prose: bool,
    /// What is wrong with it, which does not matter in a title or a footer.
    pub fault: Option<Refusal>,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_null()).count()
    }

    pub fn cell(&self, at: usize) -> Option<&Value> {
        self.cells.get(at).filter(|cell| !cell.is_null())
    }

    /// Its first cell, if that is text.
    pub fn start(&self) -> &str {
        self.cell(0).and_then(Value::as_str).unwrap_or_default()
    }

    pub fn excerpt(&self, notation: Notation) -> String {
        let delimiter = notation.delimiter().unwrap_or(',').to_string();
        excerpt(&Vec::from_iter(self.cells.iter().map(Value::to_text)).join(&delimiter))
    }
}

pub(super) struct Grid<'a> {
    pub file: &'a str,
    pub notation: Notation,
    pub options: &'a FileOptions,
}

impl Grid<'_> {
    /// `rows` start at `headerRow`, if that is set.
    pub fn read(
        &self,
        mut rows: impl Iterator<Item = Result<Row, Refusal>>,
        pass: &mut Pass,
        visit: RowVisitor,
    ) -> Result<(), Refusal> {
        let mut sample = (rows.by_ref().take(SAMPLE_ROWS)).collect::<Result<Vec<_>, _>>()?;
        if self.notation == Notation::Typed {
            let width = sample.iter().map(|row| row.cells.len()).max().unwrap_or(0);
            (sample.iter_mut()).for_each(|row| row.cells.resize(width, Value::Null));
        }
        let Some(header) = header::take(self, &mut sample, &mut pass.warnings)? else {
            return Ok(());
        };
        let mut columns = header.columns(self.position(header.line), &mut pass.names)?;
        if let Some(named) = pass.headers.last_mut() {
            named.extend(columns.iter().flatten());
        }
        let is_single = header.named() == 1 && sample.iter().all(|row| row.filled() <= 1);
        let is_spaced = !sample.is_empty() && sample.iter().all(|row| row.blanks > 0);
        if is_single && is_spaced {
            let what = "every value follows a blank line, so these are skipped; write a missing value as \"\"";
            pass.warnings.add(self.position(sample[0].line), what);
        }
        let is_checked = self.options.footer_rows.is_none() && !pass.is_repeat;
        let mut footer = is_checked.then(|| Footer::new(header.named(), is_spaced));
        let mut held = VecDeque::new();
        for row in sample.into_iter().map(Ok).chain(rows) {
            held.extend(Some(row?).filter(|row| is_single || row.filled() > 0));
            let is_data = held.len() > self.options.footer_rows.unwrap_or(0);
            let Some(mut row) = held.pop_front_if(|_| is_data) else {
                continue;
            };
            let position = self.position(row.line);
            self.check(&mut row, &header, pass)?;
            let is_null = |text: &str| self.options.null_values.iter().any(|it| it == text);
            let nulls = row
                .cells
                .iter_mut()
                .filter(|it| it.as_str().is_some_and(is_null));
            nulls.for_each(|cell| *cell = Value::Null);
            if let Some(footer) = &mut footer {
                footer.add(position, &row, &mut pass.warnings);
            }
            // That is how a lone null is written.
            for _ in (0..row.blanks).filter(|_| is_single && !is_spaced) {
                visit(&mut pass.names, position, self.notation, Vec::new())?;
            }
            columns.resize(columns.len().max(row.cells.len()), None);
            let mut cells = Vec::new();
            for (at, cell) in (row.cells.into_iter().enumerate()).filter(|(_, it)| !it.is_null()) {
                let column = match columns[at] {
                    Some(column) => column,
                    None => pass.names.index_of(&header.unnamed(at), position)?,
                };
                columns[at] = Some(column);
                cells.push((column, cell));
            }
            visit(&mut pass.names, position, self.notation, cells)?;
        }
        footer.and_then(Footer::finish).map_or(Ok(()), Err)
    }

    pub fn position(&self, line: usize) -> FilePosition<'_> {
        let file = self.file;
        FilePosition { file, line }
    }

    fn check(&self, row: &mut Row, header: &Header, pass: &mut Pass) -> Result<(), Refusal> {
        let position = self.position(row.line);
        if let Some(fault) = row.fault.take() {
            return Err(fault);
        }
        let is_prose =
            row.is_prose && self.options.header_row.is_none() && self.options.columns.is_empty();
        if (header.follows_comments || is_prose) && row.start().starts_with("# ") {
            let text = row.excerpt(self.notation);
            return Err(Refusal::from(position.error(format!(
                "{text} may be a comment; set csv.comment to '#', or csv.headerRow if it is a row"
            ))));
        }
        if header.is_repeated_by(row) {
            if !self.options.columns.is_empty() && self.options.header_row.is_none() {
                let what = "this is a header, and csv.columns says that there is none; set csv.headerRow to this line";
                return Err(position.error(what).into());
            }
            let what = "the header comes again, and is read as a row; keep each export in a file of its own";
            pass.warnings.add(position, what);
        }
        if self.options.null_padding {
            (row.cells).resize(row.cells.len().max(header.names.len()), Value::Null);
        }
        match self.notation.delimiter() {
            Some(delimiter) if !header.fits(row) => Err(self.ragged(row, header, delimiter).into()),
            _ => Ok(()),
        }
    }

    fn ragged(&self, row: &Row, header: &Header, delimiter: char) -> Error {
        let names = if self.options.columns.is_empty() {
            format!("the header on line {}", header.line)
        } else {
            "csv.columns".into()
        };
        let settings = if row.start().starts_with('#') {
            "csv.comment to '#'"
        } else if row.cells.len() < header.names.len() {
            "csv.footerRows, csv.nullPadding, csv.headerRow or csv.delimiter"
        } else {
            "csv.headerRow, csv.columns or csv.delimiter"
        };
        self.position(row.line).error(format!(
            "{} does not match {names}, with {} of {} cells; complete or delete the row, \
             quote text that holds {delimiter:?}, or set {settings}",
            row.excerpt(self.notation),
            row.cells.len(),
            header.names.len()
        ))
    }
}
