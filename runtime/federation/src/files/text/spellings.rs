//! Warns of numbers that may be labels: as versions, `1.10` and `1.1` are two values, and as prices they are one.

use std::collections::HashMap;

use caprail_model::{Decimal, Value};

use super::cell::{ColumnParser, amount, has_leading_zero};
use super::{Cells, ColumnNames, FilePosition, Warnings, excerpt};

/// The numbers that are remembered for one table.
const MAX_NUMBERS: usize = 100_000;

pub(super) struct Spellings<'a> {
    /// The parser of each column that is still watched.
    watched: Vec<Option<&'a ColumnParser>>,
    /// How each number of a column was first written.
    seen: HashMap<(usize, Decimal), Decimal>,
}

impl<'a> Spellings<'a> {
    pub fn new(parsers: &'a [ColumnParser]) -> Self {
        let watched = parsers.iter().map(|it| it.drops_zeros.then_some(it));
        Self {
            watched: watched.collect(),
            seen: HashMap::new(),
        }
    }

    pub fn add(
        &mut self,
        names: &ColumnNames,
        position: FilePosition,
        cells: &Cells,
        warnings: &mut Warnings,
    ) {
        for (at, cell) in cells {
            let Some(what) = self.compare(*at, cell) else {
                continue;
            };
            self.watched[*at] = None;
            warnings.add(
                position,
                format!(
                    "column '{}' {what}; declare the field with type: string if these are labels, \
                     or with type: decimal if they are quantities",
                    names.all[*at]
                ),
            );
        }
    }

    fn compare(&mut self, at: usize, cell: &Value) -> Option<String> {
        let (parser, text) = (self.watched[at]?, cell.as_str()?.trim());
        let number = parser.separator.number(&amount(text).0)?;
        if has_leading_zero(text) {
            return Some(format!("has {}, which is read as {number}", excerpt(text)));
        }
        if self.seen.len() == MAX_NUMBERS {
            return Some("has numbers with and without trailing zeros".into());
        }
        if let Some(other) = neighbour(&number).filter(|other| self.has(at, other)) {
            return Some(format!("has '{other}' and '{number}', as versions do"));
        }
        let key = (at, number.clone().trimmed());
        let first = self.seen.entry(key).or_insert_with(|| number.clone());
        (*first != number).then(|| format!("has '{first}' and '{number}', which become one number"))
    }

    fn has(&self, at: usize, number: &Decimal) -> bool {
        self.seen.get(&(at, number.clone().trimmed())) == Some(number)
    }
}

/// Version 1.10 follows 1.9.
fn neighbour(number: &Decimal) -> Option<Decimal> {
    match number.as_str().split_once('.')? {
        (major, "9") => Decimal::parse(&format!("{major}.10")),
        (major, "10") => Decimal::parse(&format!("{major}.9")),
        _ => None,
    }
}
