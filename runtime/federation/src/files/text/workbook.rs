//! The rows of one sheet of an `.xlsx` workbook, with the values that it stores and not as it displays them.

use std::fmt::Display;
use std::io::{Cursor, Read};

use calamine::{
    DataRef, Dimensions, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxCellReader,
    XlsxError,
};
use caprail_model::{Decimal, Error, Result, Value};
use caprail_sources::FileOptions;
use chrono::{NaiveDate, NaiveTime, TimeDelta};
use zip::ZipArchive;

use super::cell::Notation;
use super::compression::{Allowance, unreadable};
use super::grid::{Grid, Row};
use super::reader::Pass;
use super::refusal::{Refusal, Remedy};
use super::{FilePosition, RowVisitor, excerpt};
use crate::files::store::File;

/// A workbook is held in memory while it is read.
const FILE_BYTES: u64 = 128 << 20;
/// The limit on a part once it is unpacked, by the end of its name. Strings and styles are held in memory too.
const PART_BYTES: [(&str, u64); 3] = [
    ("sharedstrings.xml", 256 << 20),
    ("styles.xml", 16 << 20),
    ("", 1 << 30),
];

/// The size of a sheet in Excel.
const MAX_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;

type Content = Cursor<Vec<u8>>;

/// Unpacks each part only to count its bytes, before any is parsed.
pub(super) fn check_size(file: &File, allowance: &mut Allowance) -> Result<()> {
    let name = &file.name;
    let mut archive = ZipArchive::new(download(file)?).map_err(|cause| damaged(name, cause))?;
    for at in 0..archive.len() {
        let mut part = archive.by_index(at).map_err(|cause| damaged(name, cause))?;
        let bytes = allowance.count(name, &mut part)?;
        let path = part.name().unwrap_or_default().to_ascii_lowercase();
        if let Some((_, limit)) = PART_BYTES.iter().find(|(end, _)| path.ends_with(end)) {
            check_limit(
                &format!("the part {} of '{name}'", excerpt(&path)),
                bytes,
                *limit,
            )?;
        }
    }
    Ok(())
}

pub(super) fn read(
    file: &File,
    options: &FileOptions,
    allowance: &mut Allowance,
    pass: &mut Pass,
    visit: RowVisitor,
) -> Result<(), Refusal> {
    let name = file.name.as_str();
    let mut book = Xlsx::new(download(file)?).map_err(|cause| damaged(name, cause))?;
    let Some(sheet) = choose_sheet(name, &mut book, options.sheet.as_deref())? else {
        return Ok(());
    };
    let first = options.header_row.unwrap_or(1);
    let mut rows = Rows {
        file: name,
        is_1904: book.has_1904_epoch(),
        cells: (book.worksheet_cells_reader(&sheet)).map_err(|cause| damaged(name, cause))?,
        allowance,
        open: Row::default(),
        results: FormulaResults::None,
    };
    let grid = Grid {
        file: name,
        notation: Notation::Typed,
        options,
    };
    let wanted = std::iter::from_fn(|| rows.next().map_err(Refusal::from).transpose())
        .skip_while(|row| row.as_ref().is_ok_and(|row| row.line < first));
    let mut data_rows = None;
    grid.read(wanted, pass, &mut |names, position, notation, cells| {
        data_rows.get_or_insert((position.line, 0)).1 = position.line;
        visit(names, position, notation, cells)
    })?;
    let (Some((top, bottom)), false) = (data_rows, pass.is_repeat) else {
        return Ok(());
    };
    if rows.results == FormulaResults::AllZero {
        let what = "every formula has the result 0, as if it was never calculated; open the workbook in a spreadsheet, and save it";
        pass.warnings.add(grid.position(0), what);
    }
    drop(rows);
    let merged = (book.merge_cells_by_sheet_name(&sheet)).map_err(|cause| damaged(name, cause))?;
    let in_data =
        |range: &&Dimensions| range.end.0 as usize + 1 >= top && (range.start.0 as usize) < bottom;
    if let Some(Dimensions { start, end }) = merged.iter().find(in_data) {
        let (from, to) = (reference(*start), reference(*end));
        pass.warnings.add(
            grid.position(start.0 as usize + 1),
            format!("the cells {from}:{to} are merged, and only {from} holds their value; unmerge them, and fill each"),
        );
    }
    Ok(())
}

fn download(file: &File) -> Result<Content> {
    check_limit(&format!("'{}'", file.name), file.meta.size, FILE_BYTES)?;
    let mut bytes = Vec::new();
    let read = file.reader().read_to_end(&mut bytes);
    read.map_err(|cause| unreadable(&file.name, cause))?;
    Ok(Cursor::new(bytes))
}

fn check_limit(what: &str, bytes: u64, limit: u64) -> Result<()> {
    if bytes <= limit {
        return Ok(());
    }
    Err(Error::bad_request(format!(
        "{what} is larger than the limit of {} MiB; export the sheet as CSV",
        limit >> 20
    )))
}

fn damaged(file: &str, cause: impl Display) -> Error {
    Error::bad_request(format!(
        "'{file}' is not a whole .xlsx workbook ({cause}); save it as one, or unpack it if it is an archive"
    ))
}

/// The sheet that is named, or else the only visible one that holds anything. `None` if there is no such sheet.
fn choose_sheet(
    file: &str,
    book: &mut Xlsx<Content>,
    wanted: Option<&str>,
) -> Result<Option<String>, Refusal> {
    let list = |names: &[String]| Vec::from_iter(names.iter().map(|it| excerpt(it))).join(", ");
    let mut sheets = book.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    if let Some(wanted) = wanted {
        let names = Vec::from_iter(sheets.into_iter().map(|sheet| sheet.name));
        if names.iter().any(|name| name == wanted) {
            return Ok(Some(wanted.into()));
        }
        let message = format!(
            "'{file}' has no sheet '{wanted}'; its sheets are {}",
            list(&names)
        );
        return Err(Error::bad_request(message).into());
    }
    let mut names = Vec::new();
    for sheet in sheets
        .into_iter()
        .filter(|it| it.visible == SheetVisible::Visible)
    {
        if has_cells(book, &sheet.name).map_err(|cause| damaged(file, cause))? {
            names.push(sheet.name);
        }
    }
    if names.len() < 2 {
        return Ok(names.pop());
    }
    let message = format!(
        "'{file}' has the sheets {}; set the entity's sheet to one",
        list(&names)
    );
    Err(Refusal::new(
        Error::bad_request(message),
        Some(Remedy::Sheets(names)),
    ))
}

fn has_cells(book: &mut Xlsx<Content>, sheet: &str) -> Result<bool, XlsxError> {
    let mut cells = book.worksheet_cells_reader(sheet)?;
    while let Some(cell) = cells.next_cell_with_formula_metadata()? {
        if cell.value != DataRef::Empty || cell.formula.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Some libraries write 0 for each formula, and leave the rest to whoever opens the workbook.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum FormulaResults {
    None,
    AllZero,
    Calculated,
}

/// Gathers a sheet's cells into rows, and holds only one at a time.
struct Rows<'a> {
    file: &'a str,
    cells: XlsxCellReader<'a, Content>,
    is_1904: bool,
    /// A string is stored once, however many cells have it.
    allowance: &'a mut Allowance,
    /// The row that is being gathered. Its line is 0 before the first cell.
    open: Row,
    results: FormulaResults,
}

impl Rows<'_> {
    fn next(&mut self) -> Result<Option<Row>> {
        let file = self.file;
        // The reader would go on to the end of the file, and fail there.
        while self.open.line <= MAX_ROWS {
            let cell = self.cells.next_cell_with_formula_metadata();
            let Some(cell) = cell.map_err(|cause| damaged(file, cause))? else {
                return Ok(self.begin(MAX_ROWS + 1));
            };
            let (line, column) = (cell.pos.0 as usize + 1, cell.pos.1 as usize);
            let is_uncalculated = cell.formula.is_some() && cell.value == DataRef::Empty;
            let value = if is_uncalculated {
                "=".into()
            } else {
                self.value(cell.value)
            };
            if value.is_null() {
                continue;
            }
            if line < self.open.line || line > MAX_ROWS || column >= MAX_COLUMNS {
                return Err(damaged(
                    file,
                    format!("{} is out of place", reference(cell.pos)),
                ));
            }
            self.allowance
                .spend(file, value.as_str().map_or(0, str::len) as u64)?;
            if cell.formula.is_some() {
                let is_zero = value == Value::Integer(0);
                let own = if is_zero {
                    FormulaResults::AllZero
                } else {
                    FormulaResults::Calculated
                };
                self.results = self.results.max(own);
            }
            let finished = (line > self.open.line).then(|| self.begin(line)).flatten();
            let row = &mut self.open;
            row.cells
                .resize(row.cells.len().max(column + 1), Value::Null);
            row.cells[column] = value;
            if is_uncalculated {
                row.fault.get_or_insert(Refusal::from(FilePosition { file, line }.error(format!(
                    "the formula in {} was never calculated; open the workbook in a spreadsheet, and save it",
                    reference(cell.pos)
                ))));
            }
            if finished.is_some() {
                return Ok(finished);
            }
        }
        Ok(None)
    }

    /// Starts a row, and returns the one before it.
    fn begin(&mut self, line: usize) -> Option<Row> {
        let next = Row {
            line,
            blanks: line - self.open.line - 1,
            ..Row::default()
        };
        Some(std::mem::replace(&mut self.open, next)).filter(|row| row.line > 0)
    }

    fn value(&self, cell: DataRef) -> Value {
        let text = |text: &str| Value::from(Some(text).filter(|text| !text.trim().is_empty()));
        match cell {
            DataRef::Empty => Value::Null,
            DataRef::Bool(value) => value.into(),
            DataRef::Int(value) => value.into(),
            DataRef::Float(value) => number(value),
            DataRef::SharedString(value) => text(value),
            DataRef::String(value) | DataRef::DateTimeIso(value) | DataRef::DurationIso(value) => {
                text(&value)
            }
            DataRef::Error(error) => error.to_string().into(),
            DataRef::DateTime(value) => {
                temporal(&value, self.is_1904).unwrap_or_else(|| number(value.as_f64()))
            }
        }
    }
}

/// The shortest digits that are this float.
fn number(value: f64) -> Value {
    match Decimal::from_float(value).map(Decimal::trimmed) {
        Some(digits) => (digits.to_integer()).map_or(Value::Decimal(digits), Value::Integer),
        None => value.to_string().into(),
    }
}

/// A date or an instant, or as text a time of day or a duration. `None` if the number is no date.
///
/// calamine's own conversion is a day late before 1900, and takes a time of day for an instant.
fn temporal(value: &ExcelDateTime, is_1904: bool) -> Option<Value> {
    const DAY: i64 = 86_400_000;
    let days = Some(value.as_f64()).filter(|days| (-693_593.0..2_958_466.0).contains(days))?;
    let milliseconds = (days * DAY as f64).round() as i64;
    if value.is_duration() || (0..DAY).contains(&milliseconds) {
        let (sign, length) = (if milliseconds < 0 { "-" } else { "" }, milliseconds.abs());
        let (seconds, fraction) = (length / 1000, length % 1000);
        let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        let text = format!("{sign}{hours:02}:{minutes:02}:{seconds:02}.{fraction:03}");
        return Some(text.trim_end_matches(".000").into());
    }
    // Excel counts a 29 February 1900, which there never was.
    let (year, month, day) = match milliseconds.div_euclid(DAY) {
        _ if is_1904 => (1904, 1, 1),
        1..60 => (1899, 12, 31),
        60 => return None,
        _ => (1899, 12, 30),
    };
    let epoch = NaiveDate::from_ymd_opt(year, month, day)?.and_time(NaiveTime::MIN);
    let instant = epoch.checked_add_signed(TimeDelta::milliseconds(milliseconds))?;
    Some(match milliseconds % DAY {
        0 => Value::Date(instant.date()),
        _ => Value::Timestamp(instant.and_utc()),
    })
}

/// A cell as a spreadsheet names it: `B3`.
fn reference((row, column): (u32, u32)) -> String {
    let places = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let mut letters = Vec::from_iter(places.map(|place| char::from(b'A' + (place % 26) as u8)));
    letters.reverse();
    format!("{}{}", String::from_iter(letters), u64::from(row) + 1)
}
