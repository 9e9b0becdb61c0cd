//! Finds a CSV file's delimiter, and its header below whatever title it has.

use caprail_model::{Error, Result};
use caprail_sources::FileOptions;

use super::cell::is_data;
use super::csv::{Row, Rows};
use super::{FilePosition, excerpt};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

pub(super) struct Layout {
    pub delimiter: char,
    /// The line of the column names, from 1.
    pub header: usize,
}

/// `None` if the file has nothing in it. `sample` is its first lines.
pub(super) fn sniff(
    file: &str,
    sample: &[(usize, String)],
    options: &FileOptions,
) -> Result<Option<Layout>> {
    // Excel reads this line as a setting.
    let announced = sample
        .first()
        .and_then(|(_, line)| line.trim_matches('"').strip_prefix("sep=")?.chars().next());
    let skipped = options
        .header_row
        .map_or(announced.iter().count(), |row| row.saturating_sub(1));
    let split = |delimiter| -> Vec<Row> {
        let rows = Rows {
            file,
            delimiter,
            lines: sample.iter().skip(skipped).cloned().map(Ok),
        };
        rows.flatten().filter(|row| row.filled() > 0).collect()
    };
    let declared = options
        .delimiter
        .as_deref()
        .and_then(|text| text.chars().next())
        .or(announced);
    if declared.is_some_and(|delimiter| ['"', '\n', '\r'].contains(&delimiter)) {
        return Err(Error::bad_request(
            "csv.delimiter cannot be a quote or a line end",
        ));
    }
    let likeliest = || {
        DELIMITERS
            .into_iter()
            .rev()
            .max_by_key(|delimiter| regularity(&split(*delimiter)))
    };
    let delimiter = declared.or_else(likeliest).unwrap_or(',');
    let rows = split(delimiter);
    let header = match options.header_row {
        Some(line) if rows.first().is_none_or(|row| row.line != line) => {
            return Err(FilePosition { file, line }
                .error("csv.headerRow points here, but there are no column names"));
        }
        Some(line) => Some(line),
        // What does not even split is left for the reader to report.
        None if rows.is_empty() => sample
            .iter()
            .skip(skipped)
            .find(|(_, line)| line.contains('"'))
            .map(|(line, _)| *line),
        None => Some(header_line(file, &rows, delimiter)?),
    };
    Ok(header.map(|header| Layout { delimiter, header }))
}

/// How many rows share the commonest width, and that width. Rows of one cell show no delimiter.
fn regularity(rows: &[Row]) -> (usize, usize) {
    let alike = |width| rows.iter().filter(|row| row.cells.len() == width).count();
    rows.iter()
        .map(|row| (alike(row.cells.len()), row.cells.len()))
        .max()
        .filter(|(_, width)| *width > 1)
        .unwrap_or((0, 1))
}

/// The first row that is too full to be a title or a note.
fn header_line(file: &str, rows: &[Row], delimiter: char) -> Result<usize> {
    let width = regularity(rows).1;
    let is_used = |at: &usize| {
        rows.iter()
            .any(|row| row.cells.len() == width && !row.cells[*at].is_empty())
    };
    let used = (0..width).filter(is_used).count();
    // pandas writes no name for its index.
    let lacks_only_first = |row: &Row| {
        row.cells.len() == width && row.cells[0].is_empty() && row.filled() + 1 == width
    };
    let at = rows
        .iter()
        .position(|row| used < 2 || row.filled() * 2 > used || lacks_only_first(row))
        .unwrap_or(0);
    let has_data = |row: &Row| row.cells.iter().any(|cell| is_data(cell));
    let header = &rows[at];
    if !has_data(header) && (header.filled() >= used || rows.get(at + 1).is_none_or(has_data)) {
        return Ok(header.line);
    }
    let text = excerpt(&header.cells.join(&delimiter.to_string()));
    Err(FilePosition { file, line: header.line }.error(format!(
        "{text} does not look like the names of all columns; add a header, or set csv.headerRow to the line that has them"
    )))
}
