//! CSV and NDJSON. One pass over the files infers each column's type, and a second writes the typed rows: to memory if
//! they are few, and otherwise to a scratch Parquet file.
//!
//! Where a file could mean two things, it is refused with the line, the value and the setting that decides.

mod cell;
mod csv;
mod csv_sniffer;
mod infer;
mod lines;
mod ndjson;
mod sink;

use std::fmt::Display;

use caprail_model::{Error, Result, Value};
use caprail_sources::{Column, FileOptions};

use super::listing::{Format, Listing};
use super::snapshot::Content;
use cell::{ColumnParser, Notation};
use infer::TypeInference;
use lines::Lines;
use sink::Sink;

const MAX_COLUMNS: usize = 2_000;

/// A line of a file.
#[derive(Clone, Copy)]
struct FilePosition<'a> {
    file: &'a str,
    line: usize,
}

impl FilePosition<'_> {
    fn error(self, what: impl Display) -> Error {
        Error::bad_request(format!("{self}: {what}"))
    }
}

impl Display for FilePosition<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.line {
            0 => write!(f, "'{}'", self.file),
            line => write!(f, "'{}', line {line}", self.file),
        }
    }
}

/// The names of a table's columns, in the order in which its files introduce them.
#[derive(Default)]
struct ColumnNames {
    all: Vec<String>,
    indices: std::collections::HashMap<String, usize>,
}

impl ColumnNames {
    fn index_of(&mut self, name: &str, position: FilePosition) -> Result<usize> {
        if let Some(at) = self.indices.get(name) {
            return Ok(*at);
        }
        if self.all.len() == MAX_COLUMNS {
            return Err(position.error(format!(
                "column '{name}' is past the limit of {MAX_COLUMNS} columns"
            )));
        }
        self.indices.insert(name.into(), self.all.len());
        self.all.push(name.into());
        Ok(self.all.len() - 1)
    }
}

/// A row's cells that are not empty, each with its column.
type Cells = Vec<(usize, Value)>;

/// Takes each row of a file, with how its text is to be read.
type RowVisitor<'a> =
    &'a mut dyn FnMut(&mut ColumnNames, FilePosition, Notation, Cells) -> Result<()>;

/// This blocks the thread.
pub(super) fn convert(listing: &Listing, options: &FileOptions) -> Result<(Vec<Column>, Content)> {
    let mut inference = TypeInference::new(options)?;
    let mut names = ColumnNames::default();
    each_row(
        listing,
        options,
        &mut names,
        &mut |_, position, notation, cells| {
            inference.add(position, notation, &cells);
            Ok(())
        },
    )?;
    if names.all.is_empty() {
        let file = &listing.files[0].name;
        return Err(Error::bad_request(format!(
            "'{file}' is empty, so its columns are unknown; export it again"
        )));
    }
    let parsers = inference.finish(&names.all)?;
    let columns = columns(&names, &parsers);
    let mut sink = Sink::new(&columns);
    each_row(
        listing,
        options,
        &mut names,
        &mut |names, position, _, cells| sink.push(typed(cells, names, &parsers, position)?),
    )?;
    Ok((columns, sink.finish()?))
}

/// The columns that the folders of Parquet files give, and their values for each file.
pub(super) fn typed_partitions(
    listing: &Listing,
    options: &FileOptions,
) -> Result<(Vec<Column>, Vec<Vec<Value>>)> {
    let (mut inference, mut names, mut rows) = (
        TypeInference::new(options)?,
        ColumnNames::default(),
        Vec::new(),
    );
    for file in &listing.files {
        let position = FilePosition {
            file: &file.name,
            line: 0,
        };
        let cells = partition_cells(listing.partitions(file), &mut names, position)?;
        inference.add(position, Notation::Delimited(','), &cells);
        rows.push((position, cells));
    }
    let parsers = inference.finish(&names.all)?;
    let values = rows
        .into_iter()
        .map(|(position, cells)| typed(cells, &names, &parsers, position));
    Ok((columns(&names, &parsers), values.collect::<Result<_>>()?))
}

fn each_row(
    listing: &Listing,
    options: &FileOptions,
    names: &mut ColumnNames,
    visit: RowVisitor,
) -> Result<()> {
    for file in &listing.files {
        let (lines, partitions) = (
            Lines::new(&file.name, file.reader(), options.encoding.as_deref())?,
            listing.partitions(file),
        );
        let with_partitions: RowVisitor = &mut |names, position, notation, own| {
            let mut cells = partition_cells(partitions.iter().cloned(), names, position)?;
            if notation == Notation::Json {
                cells
                    .iter_mut()
                    .for_each(|(_, value)| *value = cell::as_json(value));
            }
            cells.extend(own);
            visit(names, position, notation, cells)
        };
        match listing.format {
            Format::Ndjson => ndjson::read(lines, names, with_partitions)?,
            _ => csv::read(lines, options, names, with_partitions)?,
        }
    }
    Ok(())
}

fn partition_cells(
    partitions: impl IntoIterator<Item = (String, String)>,
    names: &mut ColumnNames,
    position: FilePosition,
) -> Result<Cells> {
    let mut cells = Vec::new();
    for (name, value) in partitions {
        let at = names.index_of(&name, position)?;
        cells.extend((!value.is_empty()).then(|| (at, value.into())));
    }
    Ok(cells)
}

fn columns(names: &ColumnNames, parsers: &[ColumnParser]) -> Vec<Column> {
    names
        .all
        .iter()
        .zip(parsers)
        .map(|(name, parser)| Column::new(name, parser.ty.clone()))
        .collect()
}

fn typed(
    cells: Cells,
    names: &ColumnNames,
    parsers: &[ColumnParser],
    position: FilePosition,
) -> Result<Vec<Value>> {
    let mut row = vec![Value::Null; parsers.len()];
    for (at, cell) in cells {
        row[at] = parsers[at].parse(cell).map_err(|cell| {
            let (name, ty, fix) = (&names.all[at], &parsers[at].ty, parsers[at].fix());
            position.error(format!(
                "column '{name}' has {}, which is not of type {ty}; correct it, or {fix}",
                excerpt(&cell.to_text())
            ))
        })?;
    }
    Ok(row)
}

fn excerpt(text: &str) -> String {
    let shown: String = text
        .chars()
        .take(40)
        .map(|c| if c.is_control() { '\u{fffd}' } else { c })
        .collect();
    format!(
        "'{shown}{}'",
        if text.chars().nth(40).is_some() {
            "..."
        } else {
            ""
        }
    )
}
