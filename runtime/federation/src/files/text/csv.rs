//! The rows of a CSV file.
//!
//! The `csv` crate is not used: it takes an unclosed quote for a cell that runs to the end of the file, and a quote
//! after `, ` for text, and both silently lose rows.

use caprail_model::{Result, Value};
use caprail_sources::FileOptions;

use super::cell::Notation;
use super::csv_sniffer::{self, Layout};
use super::lines::{Lines, ROW_BYTES};
use super::{ColumnNames, FilePosition, RowVisitor, excerpt};

/// The lines by which the delimiter and the header are found.
const SAMPLE_LINES: usize = 200;

pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

pub(super) fn read(
    mut lines: Lines,
    options: &FileOptions,
    names: &mut ColumnNames,
    visit: RowVisitor,
) -> Result<()> {
    let (file, skipped) = (
        lines.file,
        options.header_row.unwrap_or(1).saturating_sub(1),
    );
    let mut all = std::iter::from_fn(|| lines.next().transpose());
    let sample = all
        .by_ref()
        .take(skipped + SAMPLE_LINES)
        .collect::<Result<Vec<_>>>()?;
    let Some(Layout { delimiter, header }) = csv_sniffer::sniff(file, &sample, options)? else {
        return Ok(());
    };
    let mut rows = Rows {
        file,
        delimiter,
        lines: sample.into_iter().skip(header - 1).map(Ok).chain(all),
    };
    let Some(header) = rows.next().transpose()? else {
        return Ok(());
    };
    let columns = named_columns(file, &header, names)?;
    let named = columns
        .iter()
        .rposition(Option::is_some)
        .map_or(0, |last| last + 1);
    let mut totals = None;
    for row in rows {
        let row = row?;
        let position = FilePosition {
            file,
            line: row.line,
        };
        if row.filled() == 0 {
            continue;
        }
        if row.cells.len() < named
            || row
                .cells
                .iter()
                .skip(columns.len())
                .any(|cell| !cell.is_empty())
        {
            return Err(ragged(position, &row, &header, delimiter));
        }
        totals = total_label(&row, named).map(|label| {
            position.error(format!(
                "the last row, {label}, looks like the totals of the others; delete it"
            ))
        });
        let cells = row
            .cells
            .into_iter()
            .enumerate()
            .filter(|(_, cell)| !cell.is_empty())
            .map(|(at, cell)| {
                let column = columns[at].map_or_else(
                    || names.index_of(&format!("column_{}", at + 1), position),
                    Ok,
                )?;
                Ok((column, Value::from(cell)))
            });
        let cells = cells.collect::<Result<_>>()?;
        visit(names, position, Notation::Delimited(delimiter), cells)?;
    }
    totals.map_or(Ok(()), Err)
}

/// The position of each column that the header names.
fn named_columns(file: &str, header: &Row, names: &mut ColumnNames) -> Result<Vec<Option<usize>>> {
    let (position, mut columns) = (
        FilePosition {
            file,
            line: header.line,
        },
        Vec::new(),
    );
    for name in header.cells.iter().map(|name| name.trim()) {
        let column = (!name.is_empty())
            .then(|| names.index_of(name, position))
            .transpose()?;
        if column.is_some() && columns.contains(&column) {
            return Err(position.error(format!("two columns are named {}; rename one, or set csv.headerRow if the names are on another line", excerpt(name))));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn ragged(
    position: FilePosition,
    row: &Row,
    header: &Row,
    delimiter: char,
) -> caprail_model::Error {
    let text = excerpt(&row.cells.join(&delimiter.to_string()));
    position.error(format!(
        "{text} does not match the header on line {1}, with {0} of {2} cells; complete or delete the row, quote text that holds {delimiter:?}, \
         or set csv.headerRow or csv.delimiter",
        row.cells.len(),
        header.line,
        header.cells.len()
    ))
}

fn total_label(row: &Row, columns: usize) -> Option<String> {
    let label = row
        .cells
        .iter()
        .find(|cell| !cell.is_empty())
        .filter(|_| row.filled() < columns)?;
    let known = ["total", "totals", "grand total", "sum"]
        .iter()
        .any(|known| label.trim_end_matches(':').eq_ignore_ascii_case(known));
    known.then(|| excerpt(label))
}

/// Splits lines into cells. Space around a cell is dropped, unless it is inside the quotes.
pub(super) struct Rows<'a, I> {
    pub file: &'a str,
    pub delimiter: char,
    pub lines: I,
}

impl<I: Iterator<Item = Result<(usize, String)>>> Iterator for Rows<'_, I> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        Some(
            self.lines
                .next()?
                .and_then(|(line, text)| self.row(line, text)),
        )
    }
}

impl<I: Iterator<Item = Result<(usize, String)>>> Rows<'_, I> {
    fn row(&mut self, line: usize, mut text: String) -> Result<Row> {
        let (position, delimiter) = (
            FilePosition {
                file: self.file,
                line,
            },
            self.delimiter,
        );
        let is_padding = |c: char| c != delimiter && (c.is_whitespace() || c == '\0');
        let (mut cells, mut at) = (Vec::new(), 0);
        loop {
            at = text.len() - text[at..].trim_start_matches(is_padding).len();
            let quoted = text[at..]
                .starts_with('"')
                .then(|| self.quoted(position, &mut text, &mut at))
                .transpose()?;
            let end = text[at..]
                .find(delimiter)
                .map_or(text.len(), |length| at + length);
            match (quoted, text[at..end].trim_matches(is_padding)) {
                (None, plain) => cells.push(plain.to_owned()),
                (Some(cell), "") => cells.push(cell),
                (Some(cell), rest) => {
                    let (cell, rest) = (excerpt(&cell), excerpt(rest));
                    return Err(position.error(format!("{rest} follows the closing quote of {cell}; write a quote inside quotes twice")));
                }
            }
            if end == text.len() {
                return Ok(Row { line, cells });
            }
            at = end + delimiter.len_utf8();
        }
    }

    /// Reads from the quote at `at` to its partner, which may be on a later line, and leaves `at` after that.
    fn quoted(
        &mut self,
        position: FilePosition,
        text: &mut String,
        at: &mut usize,
    ) -> Result<String> {
        let mut cell = String::new();
        *at += 1;
        loop {
            let Some(length) = text[*at..].find('"') else {
                cell.extend([&text[*at..], "\n"]);
                let next = self
                    .lines
                    .next()
                    .transpose()?
                    .filter(|_| cell.len() <= ROW_BYTES);
                let unclosed = || {
                    position.error(format!(
                        "the quote before {} is never closed; close it, or remove it",
                        excerpt(cell.lines().next().unwrap_or(""))
                    ))
                };
                (*text, *at) = (next.ok_or_else(unclosed)?.1, 0);
                continue;
            };
            cell.push_str(&text[*at..*at + length]);
            *at += length + 1;
            if !text[*at..].starts_with('"') {
                return Ok(cell);
            }
            cell.push('"');
            *at += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn split(text: &str) -> Result<Vec<Vec<String>>> {
        let mut lines = Lines::new("t.csv", text.as_bytes(), None)?;
        let rows = Rows {
            file: "t.csv",
            delimiter: ';',
            lines: std::iter::from_fn(|| lines.next().transpose()),
        };
        rows.map(|row| Ok(row?.cells)).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn what_another_writer_quotes_reads_back(rows in vec(vec("[aé;\" \n]{0,5}", 3), 1..4)) {
            let mut writer = ::csv::WriterBuilder::new().delimiter(b';').quote_style(::csv::QuoteStyle::Always).from_writer(Vec::new());
            rows.iter().for_each(|row| writer.write_record(row).unwrap());
            prop_assert_eq!(split(str::from_utf8(&writer.into_inner().unwrap()).unwrap()).unwrap(), rows);
        }

        #[test]
        fn any_text_is_split_or_refused_with_its_line(text in "[aé;\" \r\n]{0,20}") {
            if let Err(error) = split(&text) {
                prop_assert!(error.message.starts_with("'t.csv', line "), "{}", error);
            }
        }
    }
}
