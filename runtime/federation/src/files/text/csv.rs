//! The rows of a CSV file.
//!
//! The `csv` crate is not used: it takes an unclosed quote for a cell that runs to the end of the file, and a quote
//! after `, ` for text, and both silently lose rows.

use caprail_model::{Error, Result, Value};

use super::cell::{self, Notation, Shape};
use super::csv_sniffer;
use super::grid::{Grid, Row, SAMPLE_ROWS};
use super::lines::{Line, Lines, ROW_BYTES};
use super::reader::{Pass, Reader};
use super::refusal::{Refusal, Remedy};
use super::{FilePosition, RowVisitor, excerpt};

/// How cells are written.
#[derive(Clone, Copy)]
pub(super) struct Dialect<'a> {
    pub delimiter: char,
    pub quote: Option<char>,
    pub escape: Option<char>,
    pub comment: Option<&'a str>,
    /// See [`Reader::assumes_quoting`].
    pub assumes_quoting: bool,
}

pub(super) fn read(
    mut lines: Lines,
    reader: &Reader,
    pass: &mut Pass,
    visit: RowVisitor,
) -> Result<(), Refusal> {
    let (file, options) = (lines.file, &reader.options);
    let mut all = std::iter::from_fn(|| lines.next().transpose()).peekable();
    // Excel reads this line as a setting.
    let announced = (all.peek().and_then(|line| line.as_ref().ok())).and_then(|line| {
        line.text
            .trim_matches('"')
            .strip_prefix("sep=")?
            .chars()
            .next()
    });
    let first = (options.header_row).unwrap_or(1 + announced.iter().count());
    let mut all = all.skip_while(|line| line.as_ref().is_ok_and(|line| line.number < first));
    let sample = all.by_ref().take(SAMPLE_ROWS).collect::<Result<Vec<_>>>()?;
    let character = |setting: &Option<String>| setting.as_deref()?.chars().next();
    let quote = (options.quote.as_deref()).map_or(Some('"'), |text| text.chars().next());
    let mut dialect = Dialect {
        delimiter: ',',
        quote,
        escape: character(&options.escape).filter(|escape| Some(*escape) != quote),
        comment: options.comment.as_deref(),
        assumes_quoting: reader.assumes_quoting,
    };
    dialect.delimiter = match character(&options.delimiter).or(announced) {
        Some(delimiter) => delimiter,
        None => csv_sniffer::delimiter(file, &sample, dialect)?,
    };
    if [quote, Some('\n'), Some('\r')].contains(&Some(dialect.delimiter)) {
        return Err(Error::bad_request("csv.delimiter cannot be a quote or a line end").into());
    }
    let grid = Grid {
        file,
        notation: Notation::Delimited(dialect.delimiter),
        options,
    };
    let rows = Rows::new(file, dialect, sample.into_iter().map(Ok).chain(all));
    grid.read(rows, pass, visit)
}

/// Splits lines into cells. Space around a cell is dropped, unless it is inside the quotes.
pub(super) struct Rows<'a, I> {
    file: &'a str,
    dialect: Dialect<'a>,
    lines: I,
    /// The cells of the last row.
    width: usize,
}

impl<I: Iterator<Item = Result<Line>>> Iterator for Rows<'_, I> {
    type Item = Result<Row, Refusal>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut blanks = 0;
        loop {
            let line = match self.lines.next()? {
                Ok(line) => line,
                Err(error) => return Some(Err(error.into())),
            };
            if (self.dialect.comment).is_some_and(|comment| line.text.starts_with(comment)) {
                continue;
            }
            // A lone null is written `""`, to tell it from a blank line.
            let is_lone_null = line.text.trim() == "\"\"";
            match self.row(line) {
                Ok(row) if row.filled() == 0 && !is_lone_null => blanks += 1,
                Ok(row) => {
                    self.width = row.cells.len();
                    return Some(Ok(Row { blanks, ..row }));
                }
                Err(refusal) => return Some(Err(refusal)),
            }
        }
    }
}

impl<'a, I: Iterator<Item = Result<Line>>> Rows<'a, I> {
    pub fn new(file: &'a str, dialect: Dialect<'a>, lines: I) -> Self {
        Self {
            file,
            dialect,
            lines,
            width: 0,
        }
    }

    fn row(&mut self, line: Line) -> Result<Row, Refusal> {
        let delimiter = self.dialect.delimiter;
        let is_padding = |c| c != delimiter && (char::is_whitespace(c) || c == '\0' || c == '\x1a');
        let mut after_commas = line.text.split(',').skip(1).peekable();
        let mut row = Row {
            line: line.number,
            is_prose: delimiter == ','
                && after_commas.peek().is_some()
                && after_commas.all(|text| text.starts_with(' ')),
            ..Row::default()
        };
        let mut span = Span {
            earlier: Vec::new(),
            line,
            at: 0,
        };
        loop {
            span.at = span.line.text.len() - span.rest().trim_start_matches(is_padding).len();
            let quote = self.dialect.quote.filter(|it| span.rest().starts_with(*it));
            let quoted = quote.map(|it| self.quoted(it, &mut span)).transpose()?;
            let rest = span.rest();
            let length = rest.find(delimiter).unwrap_or(rest.len());
            let cell = match (&quoted, rest[..length].trim_matches(is_padding)) {
                (None, plain) => {
                    row.fault = row.fault.or_else(|| self.unexpected_quotes(&span, plain));
                    plain
                }
                (Some(cell), "") => cell,
                (Some(cell), after) => {
                    let (before, text) = (excerpt(cell), excerpt(after));
                    let fault = self.misquoted(
                        &span,
                        format!("{text} follows the closing quote of {before}"),
                    );
                    // Other rows may be lost in this one, so it cannot be skipped.
                    if !span.earlier.is_empty() {
                        return Err(fault);
                    }
                    row.fault.get_or_insert(fault);
                    after
                }
            };
            row.cells
                .push(Value::from(Some(cell).filter(|it| !it.is_empty())));
            if length == rest.len() {
                return self.check_swallowed(&span).map(|()| row);
            }
            span.at += length + delimiter.len_utf8();
        }
    }

    /// Reads from a quote to its partner, which may be on a later line, and leaves `span` after that.
    fn quoted(&mut self, quote: char, span: &mut Span) -> Result<String, Refusal> {
        let (mut cell, escape) = (String::new(), self.dialect.escape.unwrap_or(quote));
        span.at += quote.len_utf8();
        loop {
            let rest = span.rest();
            let Some(length) = rest.find([quote, escape]) else {
                cell.extend([rest, span.line.end]);
                let next = self.lines.next().transpose()?;
                let Some(next) = next.filter(|_| cell.len() <= ROW_BYTES) else {
                    let start = excerpt(cell.lines().next().unwrap_or(""));
                    return Err(
                        self.misquoted(span, format!("the quote before {start} is never closed"))
                    );
                };
                span.advance(next);
                continue;
            };
            cell.push_str(&rest[..length]);
            let mut characters = rest[length..].chars();
            let (found, next) = (characters.next().unwrap_or(quote), characters.next());
            span.at += length + found.len_utf8();
            match next.filter(|next| [quote, found].contains(next)) {
                Some(escaped) => {
                    cell.push(escaped);
                    span.at += escaped.len_utf8();
                }
                None if found == quote => return Ok(cell),
                None => cell.push(found),
            }
        }
    }

    /// Two quotes that are text may happen to pair up, around lines that are rows of their own.
    fn check_swallowed(&self, span: &Span) -> Result<(), Refusal> {
        let Dialect { delimiter, .. } = self.dialect;
        if span.earlier.is_empty() || self.width < 2 || !self.dialect.assumes_quoting {
            return Ok(());
        }
        let lines = || span.lines().filter(|text| !text.trim().is_empty());
        let is_row =
            |text: &str| text.split(delimiter).count() == self.width && !text.contains("\"\"");
        let is_value = |text: &str, at| {
            let cell = text.split(delimiter).nth(at).unwrap_or_default().trim();
            cell::shape(&cell.into())
                .as_ref()
                .is_some_and(Shape::is_value)
        };
        // An address on two lines often has a comma, and hardly a tab.
        if lines().all(is_row)
            && (delimiter == '\t'
                || (0..self.width).any(|at| lines().all(|text| is_value(text, at))))
        {
            let what = format!(
                "a quote that closes on line {} joins lines that look like rows (if they are one, set csv.quote to '\"')",
                span.line.number
            );
            return Err(self.misquoted(span, what));
        }
        Ok(())
    }

    /// A file whose quotes are assumed to be text has no cell that is wrapped in them.
    fn unexpected_quotes(&self, span: &Span, cell: &str) -> Option<Refusal> {
        let is_wrapped = cell.len() > 1 && cell.starts_with('"') && cell.ends_with('"');
        (is_wrapped && self.dialect.assumes_quoting).then(|| {
            Refusal::from(self.position(span).error(format!(
                "{} is in quotes, but another cell has a quote that does not pair up; \
                 correct that, or set csv.quote to \"\" if all quotes are text",
                excerpt(cell)
            )))
        })
    }

    fn misquoted(&self, span: &Span, what: String) -> Refusal {
        let has_backslash = span.lines().any(|text| text.contains("\\\""));
        let (fix, remedy) = if has_backslash && self.dialect.escape.is_none() {
            (r"set csv.escape to '\'", Remedy::BackslashEscapes)
        } else {
            let automatic = self.dialect.delimiter == '\t' && self.width > 1;
            (
                "set csv.quote to \"\" if quotes are text",
                Remedy::QuotesAsText { automatic },
            )
        };
        let error = (self.position(span)).error(format!(
            "{what}; pair the quotes and write one inside them twice, or {fix}"
        ));
        let is_open = self.dialect.assumes_quoting && self.dialect.escape.is_none();
        Refusal::new(error, is_open.then_some(remedy))
    }

    fn position(&self, span: &Span) -> FilePosition<'a> {
        FilePosition {
            file: self.file,
            line: span.earlier.first().unwrap_or(&span.line).number,
        }
    }
}

/// The lines of one row, and how far they are read.
struct Span {
    /// The first of those before `line`.
    earlier: Vec<Line>,
    line: Line,
    at: usize,
}

impl Span {
    fn rest(&self) -> &str {
        &self.line.text[self.at..]
    }

    fn lines(&self) -> impl Iterator<Item = &str> {
        (self.earlier.iter().chain([&self.line])).map(|line| line.text.as_str())
    }

    fn advance(&mut self, next: Line) {
        let finished = std::mem::replace(&mut self.line, next);
        (self.earlier).extend((self.earlier.len() < SAMPLE_ROWS).then_some(finished));
        self.at = 0;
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
        let dialect = Dialect {
            delimiter: ';',
            quote: Some('"'),
            escape: None,
            comment: None,
            assumes_quoting: false,
        };
        let cells = |row: Result<Row, Refusal>| match row {
            Ok(Row {
                fault: Some(refusal),
                ..
            })
            | Err(refusal) => Err(refusal.error),
            Ok(row) => Ok(row.cells.iter().map(|cell| cell.to_text().into()).collect()),
        };
        let lines = std::iter::from_fn(|| lines.next().transpose());
        Rows::new("t.csv", dialect, lines).map(cells).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn what_another_writer_quotes_reads_back(rows in vec(vec("[aé;\" \r\n]{1,5}", 3), 1..4)) {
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
