//! Infers each column's type from all of its cells, in constant memory.

use caprail_model::{Decimal, Error, Result, Type, Value};
use caprail_sources::FileOptions;
use chrono::format::StrftimeItems;

use super::cell::{
    ColumnParser, DATE_FORMATS, DecimalSeparator, Notation, SHORT_DATE_FORMATS, amount, boolean,
    has_leading_zero, is_code, is_dotted, is_missing, is_short_date, is_uuid, not_finite,
    parse_temporal,
};
use super::refusal::{Refusal, Remedy};
use super::{Cells, FilePosition, excerpt};
use crate::columns::DECIMAL128_DIGITS;

/// Up to this scale, shorter fractions are padded to the longest, as a spreadsheet shows money.
const PADDED_SCALE: usize = 6;

/// A float holds any number of this many digits.
const FLOAT_DIGITS: usize = 15;

pub(super) struct TypeInference<'a> {
    options: &'a FileOptions,
    separator: Option<DecimalSeparator>,
    /// Those that are tried after ISO 8601.
    date_formats: Vec<&'a str>,
    delimiter: Option<char>,
    columns: Vec<ColumnStats>,
}

#[derive(Clone, Copy, PartialEq)]
enum CellKind {
    Number,
    /// Digits in groups with spaces between, which a phone number has too.
    Spaced,
    /// See [`is_dotted`].
    Dotted,
    Temporal,
    /// A date with a year of two digits, for which no format is declared.
    ShortDate,
    Boolean,
    Uuid,
    Code,
    Json,
    Text,
}

/// A cell, as a message shows it.
#[derive(Clone)]
struct Example {
    position: String,
    value: String,
}

#[derive(Default)]
struct ColumnStats {
    /// How many cells of each kind there are.
    kinds: Vec<(CellKind, usize)>,
    /// The numbers as each [`DecimalSeparator`] reads them.
    numbers: [NumberStats; 2],
    /// The first number that the two separators do not read alike.
    separator_example: Option<Example>,
    has_nan: bool,
    infinity: Option<Example>,
    has_leading_zero: bool,
    /// Some number is too short for a phone number.
    has_short_number: bool,
    /// The currency signs of its numbers.
    currencies: Vec<char>,
    /// A bit for each date format that some cell does not have.
    excluded_formats: u16,
    /// The first date that is not in ISO 8601.
    local_date: Option<Example>,
    has_time: bool,
    /// The first short date, and the formats that all of them have.
    short_date: Option<(Example, Vec<&'static str>)>,
}

#[derive(Default)]
struct NumberStats {
    unreadable: bool,
    /// The separator itself occurs.
    seen: bool,
    whole_digits: usize,
    /// The least and the greatest.
    scales: Option<(usize, usize)>,
    /// Some number is not a 64-bit integer.
    beyond_integer: bool,
    /// Some number has digits that a float would lose.
    beyond_float: bool,
    has_trailing_zero: bool,
}

impl<'a> TypeInference<'a> {
    pub fn new(options: &'a FileOptions) -> Result<Self> {
        let formats = match options.date_format.as_deref() {
            Some(format)
                if StrftimeItems::new(format).parse().is_err() || !format.contains('%') =>
            {
                return Err(Error::bad_request(format!(
                    "csv.dateFormat '{format}' is not a format such as %d/%m/%Y"
                )));
            }
            Some(format) => vec![format],
            None => DATE_FORMATS.to_vec(),
        };
        let separator = options.decimal_separator.as_deref().map(|text| {
            if text == "," {
                DecimalSeparator::Comma
            } else {
                DecimalSeparator::Point
            }
        });
        Ok(Self {
            options,
            separator,
            date_formats: formats,
            delimiter: None,
            columns: Vec::new(),
        })
    }

    pub fn add(&mut self, position: FilePosition, notation: Notation, cells: &Cells) {
        self.delimiter = notation.delimiter();
        for (at, cell) in cells {
            if self.columns.len() <= *at {
                self.columns.resize_with(at + 1, ColumnStats::default);
            }
            let (stats, example) = (&mut self.columns[*at], || Example {
                position: position.to_string(),
                value: excerpt(&cell.to_text()),
            });
            let kind = match cell {
                Value::Text(text) if is_missing(text.trim()) => continue,
                Value::Text(text) => {
                    stats.add_text(text.trim(), notation, &self.date_formats, example)
                }
                Value::Boolean(_) => CellKind::Boolean,
                Value::List(_) | Value::Record(_) => CellKind::Json,
                Value::Date(_) | Value::Timestamp(_) => {
                    stats.has_time |= matches!(cell, Value::Timestamp(_));
                    CellKind::Temporal
                }
                number => {
                    let number = Decimal::parse(&number.to_text());
                    (stats.numbers.iter_mut()).for_each(|numbers| numbers.add(number.clone()));
                    CellKind::Number
                }
            };
            match stats
                .kinds
                .iter_mut()
                .find(|(present, ..)| *present == kind)
            {
                Some((_, count)) => *count += 1,
                None => stats.kinds.push((kind, 1)),
            }
        }
    }

    pub fn finish(mut self, names: &[String]) -> Result<Vec<ColumnParser>, Refusal> {
        self.columns.resize_with(names.len(), ColumnStats::default);
        let parser = |(name, stats): (&String, &ColumnStats)| {
            let declared = self
                .options
                .types
                .iter()
                .find(|(column, _)| column == name)
                .map(|(_, ty)| ty);
            let parser = match declared {
                Some(ty) if ty.is_number() => self.numeric(stats, Some(ty)),
                Some(ty @ (Type::Date | Type::Timestamp)) => self.temporal(stats, ty.clone()),
                Some(ty) => Ok(ColumnParser::of(ty.clone())),
                None => self.inferred(stats),
            };
            parser.map_err(|(Example { position, value }, why)| {
                let message = format!("{position}: column '{name}' has {value}, {why}");
                let remedy = match stats.short_dates() {
                    Some((_, [only])) => Some(Remedy::DateFormat(only)),
                    _ => None,
                };
                Refusal::new(Error::bad_request(message), remedy)
            })
        };
        names.iter().zip(&self.columns).map(parser).collect()
    }

    /// A column that is mostly numbers or dates is taken for one, so that a stray cell is reported and not ignored.
    fn inferred(&self, stats: &ColumnStats) -> Result<ColumnParser, Ambiguity> {
        let count = |kind| {
            stats
                .kinds
                .iter()
                .find(|(present, ..)| *present == kind)
                .map_or(0, |(_, count)| *count)
        };
        let all: usize = stats.kinds.iter().map(|(_, count)| count).sum();
        let mostly = |kind| count(kind) * 2 > all;
        let are_amounts = stats.has_short_number
            || !stats.currencies.is_empty()
            || stats.numbers.iter().any(|it| it.seen);
        let numbers = count(CellKind::Number) + count(CellKind::Spaced) * usize::from(are_amounts);
        if let Some((example, formats)) = stats.short_dates() {
            let why = format!(
                "whose year has two digits; set csv.dateFormat to {}, or declare the field with type: string",
                formats.join(" or ")
            );
            return Err((example.clone(), why));
        }
        Ok(ColumnParser::of(match stats.kinds.as_slice() {
            _ if count(CellKind::Json) > 0 => Type::Json,
            _ if count(CellKind::Code) > 0 || stats.currencies.len() > 1 => Type::Text,
            _ if numbers * 2 > all && count(CellKind::Dotted) > 0 => Type::Text,
            _ if numbers * 2 > all => return self.numeric(stats, None),
            _ if mostly(CellKind::Temporal) => {
                return self.temporal(
                    stats,
                    if stats.has_time {
                        Type::Timestamp
                    } else {
                        Type::Date
                    },
                );
            }
            [(CellKind::Boolean, ..)] => Type::Boolean,
            [(CellKind::Uuid, ..)] => Type::Uuid,
            _ => Type::Text,
        }))
    }

    fn numeric(
        &self,
        stats: &ColumnStats,
        declared: Option<&Type>,
    ) -> Result<ColumnParser, Ambiguity> {
        let separator = match (self.separator, &stats.separator_example) {
            (Some(separator), _) => separator,
            (_, Some(example)) => match self.likely_separator(stats) {
                Some(separator) => separator,
                // Dotted digits with no fraction anywhere, such as addresses.
                None if declared.is_none()
                    && stats.numbers[0].unreadable
                    && !stats.numbers[1].seen =>
                {
                    return Ok(ColumnParser::of(Type::Text));
                }
                None => {
                    let why = "which may be read in more than one way; set csv.decimalSeparator to '.' or ',', or declare the field with type: string";
                    return Err((example.clone(), why.into()));
                }
            },
            _ => DecimalSeparator::Point,
        };
        let NumberStats {
            whole_digits,
            scales,
            beyond_integer,
            beyond_float,
            has_trailing_zero,
            ..
        } = stats.numbers[separator as usize];
        let (min_scale, scale) = scales.unwrap_or_default();
        let fixed = (scale <= PADDED_SCALE || min_scale == scale)
            && whole_digits + scale <= DECIMAL128_DIGITS.into();
        let decimal = if fixed {
            Type::Decimal {
                precision: Some(DECIMAL128_DIGITS),
                scale: Some(scale as u16),
            }
        } else {
            Type::DECIMAL
        };
        let ty = match (declared, &stats.infinity) {
            (Some(Type::Decimal { .. }), _) => decimal,
            (Some(declared), _) => declared.clone(),
            (None, Some(example)) if beyond_float => {
                let why = "which only a float holds, and numbers with more digits than a float has; declare the field with type: number or type: string";
                return Err((example.clone(), why.into()));
            }
            (None, Some(_)) => Type::Float,
            _ if stats.has_nan && !beyond_float => Type::Float,
            // Whole numbers that went through a float end in `.0`. Prices end in `.00`.
            _ if !beyond_integer && scale <= 1 => Type::Integer,
            _ => decimal,
        };
        Ok(ColumnParser {
            separator,
            drops_zeros: declared.is_none()
                && (stats.has_leading_zero || has_trailing_zero && min_scale != scale),
            ..ColumnParser::of(ty)
        })
    }

    /// By the column's own numbers, then by those of the other columns, and last by the delimiter.
    fn likely_separator(&self, stats: &ColumnStats) -> Option<DecimalSeparator> {
        let shown = |stats: &ColumnStats, separator: DecimalSeparator| {
            let (own, other) = (
                &stats.numbers[separator as usize],
                &stats.numbers[1 - separator as usize],
            );
            let is_number =
                |(kind, _): &(CellKind, _)| matches!(kind, CellKind::Number | CellKind::Spaced);
            own.seen && !own.unreadable && other.unreadable && stats.kinds.iter().all(is_number)
        };
        let in_file = DecimalSeparator::BOTH
            .map(|separator| self.columns.iter().any(|stats| shown(stats, separator)));
        let [point, comma] = &stats.numbers;
        match (point.unreadable, comma.unreadable, in_file) {
            (false, true, _) => Some(DecimalSeparator::Point),
            // Between commas, "1,5" is as likely a list.
            (true, false, _) if self.delimiter == Some(',') => None,
            (true, false, [_, by_others]) => {
                (comma.seen || by_others).then_some(DecimalSeparator::Comma)
            }
            (true, true, _) => None,
            (false, false, [true, false]) => Some(DecimalSeparator::Point),
            (false, false, [false, true]) => Some(DecimalSeparator::Comma),
            (false, false, _) => {
                (!comma.seen && self.delimiter != Some(';')).then_some(DecimalSeparator::Point)
            }
        }
    }

    fn temporal(&self, stats: &ColumnStats, ty: Type) -> Result<ColumnParser, Ambiguity> {
        let possible = self
            .date_formats
            .iter()
            .enumerate()
            .filter(|(at, _)| stats.excluded_formats & (1 << at) == 0);
        let possible: Vec<_> = possible.map(|(_, format)| *format).collect();
        let format = match (&stats.local_date, possible.as_slice()) {
            (None, _) => self.options.date_format.as_deref(),
            (_, [only]) => Some(*only),
            (Some(example), [first, second, ..]) => {
                return Err((
                    example.clone(),
                    format!(
                        "where the day or the month may come first; set csv.dateFormat to {first} or {second}"
                    ),
                ));
            }
            (Some(example), []) => {
                return Err((
                    example.clone(),
                    "but its other dates are written in another way; write them all as 2024-03-01"
                        .into(),
                ));
            }
        };
        Ok(ColumnParser {
            date_format: format.map(String::from),
            ..ColumnParser::of(ty)
        })
    }
}

/// A cell that keeps a column from being read, and the end of the sentence that says why.
type Ambiguity = (Example, String);

impl ColumnStats {
    /// The first cell and the formats of a column that has nothing but short dates.
    fn short_dates(&self) -> Option<(&Example, &[&'static str])> {
        let (example, formats) = self.short_date.as_ref()?;
        (self.kinds.len() == 1 && !formats.is_empty()).then_some((example, formats))
    }

    fn add_text(
        &mut self,
        text: &str,
        notation: Notation,
        formats: &[&str],
        example: impl Fn() -> Example,
    ) -> CellKind {
        // A string is no number, but its field may be declared as one.
        let as_written = |kind| match (notation, kind) {
            (Notation::Typed, CellKind::Number | CellKind::Spaced | CellKind::Boolean) => {
                CellKind::Text
            }
            _ => kind,
        };
        if boolean(text).is_some() {
            return as_written(CellKind::Boolean);
        }
        if let Some(number) = not_finite(text) {
            self.has_nan |= number.is_nan();
            if number.is_infinite() {
                self.infinity.get_or_insert_with(example);
            }
            return as_written(CellKind::Number);
        }
        // A declared format may be all digits.
        let declared = formats.len() == 1;
        let temporal = declared
            .then(|| self.add_temporal(text, formats, &example))
            .flatten();
        temporal
            .or_else(|| self.add_number(text, &example).map(as_written))
            .or_else(|| self.add_temporal(text, formats, &example))
            .or_else(|| (!declared).then(|| self.add_short_date(text, &example))?)
            .unwrap_or_else(|| match text {
                _ if is_uuid(text) => CellKind::Uuid,
                _ if is_dotted(text) => CellKind::Dotted,
                _ => CellKind::Text,
            })
    }

    fn add_number(&mut self, text: &str, example: impl Fn() -> Example) -> Option<CellKind> {
        let (digits, currency) = amount(text);
        let read = DecimalSeparator::BOTH.map(|separator| separator.number(&digits));
        if read.iter().all(Option::is_none) {
            return is_code(text).then_some(CellKind::Code);
        }
        self.has_short_number |= text.len() <= 3;
        self.has_leading_zero |= has_leading_zero(text);
        let currency = currency.filter(|sign| !self.currencies.contains(sign));
        self.currencies.extend(currency);
        if read[0] != read[1] && self.separator_example.is_none() {
            self.separator_example = Some(example());
        }
        for ((numbers, number), separator) in self
            .numbers
            .iter_mut()
            .zip(read)
            .zip(DecimalSeparator::BOTH)
        {
            numbers.seen |= number.is_some() && text.contains(separator.symbol());
            numbers.add(number);
        }
        Some(match text {
            _ if is_code(text) => CellKind::Code,
            _ if digits.contains(' ') => CellKind::Spaced,
            _ => CellKind::Number,
        })
    }

    fn add_short_date(&mut self, text: &str, example: impl Fn() -> Example) -> Option<CellKind> {
        if !(6..=32).contains(&text.len()) || !text.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let own = Vec::from_iter(
            SHORT_DATE_FORMATS
                .into_iter()
                .filter(|it| is_short_date(text, it)),
        );
        own.first()?;
        let (_, shared) = self
            .short_date
            .get_or_insert_with(|| (example(), own.clone()));
        shared.retain(|format| own.contains(format));
        Some(CellKind::ShortDate)
    }

    fn add_temporal(
        &mut self,
        text: &str,
        formats: &[&str],
        example: impl Fn() -> Example,
    ) -> Option<CellKind> {
        if !(6..=64).contains(&text.len()) || text.bytes().filter(u8::is_ascii_digit).count() < 4 {
            return None;
        }
        let mut found = parse_temporal(text, None);
        if found.is_none() {
            let read: Vec<_> = formats
                .iter()
                .map(|format| parse_temporal(text, Some(format)))
                .collect();
            found = Some(read.iter().flatten().next()?.clone());
            self.excluded_formats |= read
                .iter()
                .enumerate()
                .map(|(at, read)| u16::from(read.is_none()) << at)
                .sum::<u16>();
            self.local_date.get_or_insert_with(example);
        }
        self.has_time |= matches!(found, Some(Value::Timestamp(_)));
        Some(CellKind::Temporal)
    }
}

impl NumberStats {
    fn add(&mut self, number: Option<Decimal>) {
        let Some(number) = number else {
            self.unreadable = true;
            return;
        };
        let (scale, digits) = (
            number.scale(),
            number.as_str().bytes().filter(u8::is_ascii_digit).count(),
        );
        self.whole_digits = self.whole_digits.max(digits - scale);
        self.scales = Some(
            self.scales
                .map_or((scale, scale), |(min_scale, max_scale)| {
                    (min_scale.min(scale), max_scale.max(scale))
                }),
        );
        self.beyond_integer |= number.to_integer().is_none();
        self.has_trailing_zero |= scale > 0 && number.as_str().ends_with('0');
        self.beyond_float = self.beyond_float || digits > FLOAT_DIGITS && !fits_float(&number);
    }
}

/// Whether the nearest float is served with the same digits, or the number is a float that was printed at length.
fn fits_float(number: &Decimal) -> bool {
    let digits = |text: &str| text.replace(['-', '.'], "").trim_matches('0').to_owned();
    let (own, float) = (digits(number.as_str()), number.to_float());
    let printed = format!("{float:.*e}", own.len().saturating_sub(1));
    let is_whole = number.scale() == 0 && number.to_integer().is_some();
    digits(&float.to_string()) == own
        || !is_whole && printed.split('e').next().map(digits) == Some(own)
}
