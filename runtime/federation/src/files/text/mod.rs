//! CSV, JSON and workbooks. One pass over the files infers each column's type, and a second writes the typed rows: to
//! memory if they are few, and otherwise to a scratch Parquet file.
//!
//! Where a file could mean two things, it is refused with the line, the value and the setting that decides.

mod cell;
mod compression;
mod csv;
mod csv_sniffer;
mod footer;
mod grid;
mod header;
mod infer;
mod json;
mod lines;
mod reader;
mod refusal;
mod sink;
mod spellings;
mod workbook;

use std::fmt::Display;

use caprail_model::{Error, Result, Value};
use caprail_sources::{Column, FileOptions};
use tokio::task::spawn_blocking;

use super::format::Format;
use super::listing::Listing;
use super::snapshot::Content;
use cell::{ColumnParser, Notation};
use infer::TypeInference;
use reader::{Pass, Reader};
use sink::Sink;
use spellings::Spellings;

pub(super) use compression::Compression;

const MAX_COLUMNS: usize = 2_000;
/// A folder may have the same one for each of its files.
const MAX_WARNINGS: usize = 10;

/// A line of a file, or a row of a sheet.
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

#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    fn add(&mut self, position: FilePosition, what: impl Display) {
        self.add_message(format!("{position}: {what}"));
    }

    fn add_message(&mut self, message: String) {
        if self.0.len() < MAX_WARNINGS {
            self.0.push(message);
        }
    }
}

pub(super) struct Converted {
    pub columns: Vec<Column>,
    pub content: Content,
    pub warnings: Vec<String>,
}

pub(super) async fn convert(
    listing: Listing,
    format: Format,
    options: FileOptions,
) -> Result<Converted> {
    let convert = move || {
        let surveyed = Reader::new(&listing, format, options)?.survey();
        let (reader, mut first, parsers) = surveyed.map_err(|refusal| refusal.error)?;
        let columns = columns(&first.names, &parsers);
        let (mut sink, mut spellings) = (Sink::new(&columns), Spellings::new(&parsers));
        let written = reader.each_row(
            &mut Pass::after(first.names),
            &mut |names, position, _, cells| {
                spellings.add(names, position, &cells, &mut first.warnings);
                sink.push(typed(cells, names, &parsers, position)?)
            },
        );
        written.map_err(|refusal| refusal.error)?;
        Ok(Converted {
            columns,
            content: sink.finish()?,
            warnings: first.warnings.0,
        })
    };
    spawn_blocking(convert).await.map_err(Error::internal)?
}

/// The settings that the files leave no choice of, once for each table in them.
pub(super) async fn settings(listing: Listing) -> Result<Vec<FileOptions>> {
    let options = FileOptions::default();
    let format = Format::of(&listing, &options).await?;
    if format == Format::Parquet {
        return Ok(vec![options]);
    }
    let settle = move || Ok(Reader::new(&listing, format, options)?.settings());
    spawn_blocking(settle).await.map_err(Error::internal)?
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
    let parsers = (inference.finish(&names.all)).map_err(|refusal| refusal.error)?;
    let values = rows
        .into_iter()
        .map(|(position, cells)| typed(cells, &names, &parsers, position));
    Ok((columns(&names, &parsers), values.collect::<Result<_>>()?))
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
        .map(|c| if c.is_whitespace() { ' ' } else { c })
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
