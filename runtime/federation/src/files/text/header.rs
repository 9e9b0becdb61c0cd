//! Finds the names of the columns, below whatever comments and titles a file has.

use caprail_model::{Error, Result, Value};

use super::cell::{self, Shape};
use super::grid::{Grid, Row};
use super::refusal::{Refusal, Remedy};
use super::{ColumnNames, FilePosition, Warnings, excerpt};

pub(super) struct Header {
    /// 0 if the file has none.
    pub line: usize,
    /// A name may be empty.
    pub names: Vec<String>,
    pub follows_comments: bool,
}

impl Header {
    pub fn named(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }

    /// The table's column for each name.
    pub fn columns(
        &self,
        position: FilePosition,
        table: &mut ColumnNames,
    ) -> Result<Vec<Option<usize>>, Refusal> {
        let mut columns = Vec::new();
        for name in &self.names {
            if name.contains('\0') {
                let what = "a column's name holds a NUL; save the file as UTF-8, or set csv.encoding, perhaps to utf-16le";
                return Err(position.error(what).into());
            }
            let column = (!name.is_empty()).then(|| table.index_of(name, position));
            let column = column.transpose()?;
            if column.is_some() && columns.contains(&column) {
                let error = position.error(format!(
                    "two columns are named {}; give each its own name in csv.columns, and set csv.headerRow to the header's line",
                    excerpt(name)
                ));
                let remedy = Remedy::Columns(self.line, self.numbered());
                return Err(Refusal::new(error, Some(remedy)));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// The name of a column that has values and no name.
    pub fn unnamed(&self, at: usize) -> String {
        self.unused(format!("column_{}", at + 1))
    }

    /// Whether the row has a cell for each name, and no value beyond the header.
    pub fn fits(&self, row: &Row) -> bool {
        (self.names.iter().skip(row.cells.len())).all(String::is_empty)
            && row.cells.iter().skip(self.names.len()).all(Value::is_null)
    }

    pub fn is_repeated_by(&self, row: &Row) -> bool {
        let is_same = |(at, name): (usize, &String)| {
            let text = row.cell(at).and_then(Value::as_str).unwrap_or_default();
            text.trim_start_matches('\u{feff}')
                .eq_ignore_ascii_case(name)
        };
        self.names.iter().enumerate().all(is_same) && (self.line == 0 || self.named() > 1)
    }

    /// The names, with its column's number after each that is taken already.
    fn numbered(&self) -> Vec<String> {
        let distinct = |(at, name): (usize, &String)| {
            if !name.is_empty() && self.names[..at].contains(name) {
                self.unused(format!("{name}_{}", at + 1))
            } else {
                name.clone()
            }
        };
        self.names.iter().enumerate().map(distinct).collect()
    }

    fn unused(&self, mut name: String) -> String {
        while self.names.contains(&name) {
            name.push('_');
        }
        name
    }
}

/// Removes the header from a file's first rows, with all above it. `None` if the file has nothing in it.
pub(super) fn take(
    grid: &Grid,
    sample: &mut Vec<Row>,
    warnings: &mut Warnings,
) -> Result<Option<Header>, Refusal> {
    let declared = &grid.options.columns;
    let rows = Vec::from_iter(sample.iter().filter(|row| row.filled() > 0));
    let (line, follows_comments) = match grid.options.header_row {
        line if !declared.is_empty() => (line.unwrap_or(0), false),
        Some(line) if rows.first().is_none_or(|row| row.line != line) => {
            let what = "csv.headerRow points here, but there are no column names";
            return Err(grid.position(line).error(what).into());
        }
        Some(line) => (line, false),
        None if rows.is_empty() => return Ok(None),
        None => {
            let comments = comments(grid, &rows)?;
            (find(grid, &rows[comments..], warnings)?, comments > 0)
        }
    };
    let above = sample.partition_point(|row| row.line <= line);
    let names = match sample.drain(..above).next_back() {
        Some(row) if declared.is_empty() => {
            row.fault.map_or(Ok(()), Err)?;
            Vec::from_iter(row.cells.iter().map(|cell| cell.to_text().trim().into()))
        }
        _ => declared.clone(),
    };
    Ok(Some(Header {
        line,
        names,
        follows_comments,
    }))
}

/// How many of the first rows are comments. The last that looks like one may be the header, as NumPy writes it.
fn comments(grid: &Grid, rows: &[&Row]) -> Result<usize> {
    let is_comment = |row: &&&Row| match row.start().strip_prefix('#') {
        Some("") => row.filled() == 1,
        Some(text) => text.starts_with([' ', '#']) || row.is_prose,
        None => false,
    };
    let count = rows.iter().take_while(is_comment).count();
    let (Some(last), below @ [next, ..]) = (rows[..count].last(), &rows[count..]) else {
        return Ok(0);
    };
    let width = next.cells.len();
    if last.cells.len() != width || last.filled() * 2 <= width {
        Ok(count)
    } else if starts_with_data(below) {
        Ok(count - 1)
    } else if starts_with_names(below) || next.blanks > 0 || last.is_prose && !next.is_prose {
        Ok(count)
    } else {
        Err(undecided(grid, last, "a comment"))
    }
}

/// The line of the first row that is too full to be a title or a note.
fn find(grid: &Grid, rows: &[&Row], warnings: &mut Warnings) -> Result<usize> {
    let width = regularity(rows).1;
    let has_used =
        |row: &&Row, at| row.cells.len() == width && row.filled() > 1 && row.cell(at).is_some();
    let used = Vec::from_iter((0..width).filter(|at| rows.iter().any(|row| has_used(row, *at))));
    let spans_all =
        [used.first(), used.last()].map(|at| at.is_some_and(|at| has_used(&rows[0], *at)));
    // Names at both ends with none between are a header, unless the next row can be told from data.
    if spans_all == [true; 2]
        && rows.get(1).is_some_and(|next| next.blanks == 0)
        && !(starts_with_data(rows)
            || starts_with_data(&rows[1..])
            || starts_with_names(&rows[1..]))
    {
        return Ok(rows[0].line);
    }
    // pandas writes no name for its index.
    let lacks_only_first =
        |row: &Row| row.cells.len() == width && row.cell(0).is_none() && row.filled() + 1 == width;
    let at = (rows.iter())
        .position(|row| used.len() < 2 || row.filled() * 2 > used.len() || lacks_only_first(row))
        .unwrap_or(0);
    let (header, below) = (rows[at], &rows[at + 1..]);
    if starts_with_data(&rows[at..])
        || header.filled() < used.len() && !below.is_empty() && !starts_with_data(below)
    {
        return Err(grid.position(header.line).error(format!(
            "{} does not look like the names of all columns; set csv.headerRow to the line that has them, \
             or csv.columns if there is none",
            header.excerpt(grid.notation)
        )));
    }
    let stands_apart = matches!(below, [next, after, ..] if next.blanks > 0 && after.blanks == 0);
    let may_be_comment = header.start().starts_with('#') && !below.is_empty();
    let mut is_doubtful = (stands_apart || may_be_comment) && !starts_with_data(below);
    if at > 0 && header.blanks == 0 && !starts_with_names(&rows[at..]) {
        let above = rows[at - 1];
        let is_sparse_header =
            above.cells.len() == width && above.filled() > 1 && !starts_with_data(&rows[at - 1..]);
        let is_word = grid.notation.delimiter() != Some(',') && !above.start().contains(' ');
        let is_only_name = rows[..at].iter().all(|row| row.cells.len() == 1)
            && (header.is_prose || at == 1 && is_word || below.is_empty());
        if is_sparse_header || is_only_name {
            return Err(undecided(
                grid,
                if is_only_name { rows[0] } else { above },
                "a title",
            ));
        }
        is_doubtful = true;
    }
    if is_doubtful {
        let text = header.excerpt(grid.notation);
        warnings.add(
            grid.position(header.line),
            format!("{text} is taken for the header; set csv.headerRow to confirm or correct that"),
        );
    }
    Ok(header.line)
}

fn undecided(grid: &Grid, row: &Row, otherwise: &str) -> Error {
    grid.position(row.line).error(format!(
        "{} may be the header or {otherwise}; set csv.headerRow to the header's line, \
         and csv.delimiter if there is only one column",
        row.excerpt(grid.notation)
    ))
}

/// How many rows share the commonest width, and that width. Rows of one cell show no delimiter.
pub(super) fn regularity(rows: &[&Row]) -> (usize, usize) {
    let alike = |width| rows.iter().filter(|row| row.cells.len() == width).count();
    rows.iter()
        .map(|row| (alike(row.cells.len()), row.cells.len()))
        .max()
        .filter(|(_, width)| *width > 1)
        .unwrap_or((0, 1))
}

/// Whether the first row has a number or an ISO date, which a name hardly is, or a value like those beneath it.
fn starts_with_data(rows: &[&Row]) -> bool {
    let own = Vec::from_iter(
        rows.iter()
            .take(1)
            .flat_map(|row| &row.cells)
            .map(cell::shape),
    );
    let count = |shapes: &[Option<Shape>], shape: &Shape| {
        shapes.iter().flatten().filter(|it| *it == shape).count()
    };
    own.iter().enumerate().any(|(at, shape)| match shape {
        None => false,
        Some(Shape::Number | Shape::IsoDate) => true,
        // Names may be numbered, as in `node1,node2`.
        Some(shape @ Shape::Pattern(_)) if count(&own, shape) > 1 => false,
        Some(shape) => {
            let below = shapes(&rows[1..], at);
            count(&below, shape) * 2 > below.len() || below.is_empty() && shape.is_value()
        }
    })
}

/// Whether the first row has a word above a column of values, as only a header does.
fn starts_with_names(rows: &[&Row]) -> bool {
    let is_value = |shape: &Option<Shape>| shape.as_ref().is_some_and(Shape::is_value);
    let is_name = |at| {
        let (own, below) = (shapes(&rows[..1], at), shapes(&rows[1..], at));
        own.iter().any(|it| !is_value(it)) && !below.is_empty() && below.iter().all(is_value)
    };
    (rows.first()).is_some_and(|row| (0..row.cells.len()).any(is_name))
}

/// The shapes of a column's first values.
fn shapes(rows: &[&Row], at: usize) -> Vec<Option<Shape>> {
    const ENOUGH: usize = 20;
    let values = rows.iter().filter_map(|row| row.cell(at));
    let present = values.filter(|value| !value.as_str().is_some_and(cell::is_missing));
    present.take(ENOUGH).map(cell::shape).collect()
}
