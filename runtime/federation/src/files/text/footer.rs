//! Finds totals and notes beneath a table, which would otherwise be read as its rows.

use caprail_model::Value;

use super::cell::{DecimalSeparator, amount};
use super::grid::Row;
use super::refusal::{Refusal, Remedy};
use super::{FilePosition, Warnings, excerpt};

/// Beside an empty cell, these mark totals whatever the numbers are.
const LABELS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// A label that starts with one of these words marks totals if the numbers add up.
const WORDS: [&str; 17] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "insgesamt",
    "totaal",
    "totale",
    "totalt",
    "suma",
    "summa",
    "razem",
    "итого",
    "всего",
    "合計",
    "合计",
];

const FIX: &str =
    "delete it, or set csv.footerRows to the number of rows to skip, which is 0 if it is data";

pub(super) struct Footer {
    columns: usize,
    /// Blank rows are all through the table, so they set nothing apart.
    is_spaced: bool,
    rows: usize,
    /// Each column's sum, as each [`DecimalSeparator`] reads its numbers.
    sums: Vec<[f64; 2]>,
    has_unlabelled_rows: bool,
    /// What stands if no more data follows.
    refusal: Option<Refusal>,
    in_notes: bool,
    last_adds_up: bool,
}

impl Footer {
    pub fn new(columns: usize, is_spaced: bool) -> Self {
        Self {
            columns,
            is_spaced,
            rows: 0,
            sums: Vec::new(),
            has_unlabelled_rows: false,
            refusal: None,
            in_notes: false,
            last_adds_up: false,
        }
    }

    pub fn add(&mut self, position: FilePosition, row: &Row, warnings: &mut Warnings) {
        let Some(first) = row.cells.iter().find(|cell| !cell.is_null()) else {
            return;
        };
        // A row's number or date may come before its label.
        let mut texts = row.cells.iter().filter_map(Value::as_str);
        let label = texts.find(|text| text.starts_with(char::is_alphabetic));
        let (starts_with_label, filled) = (first.as_str() == label, row.filled());
        let label = label.unwrap_or_default();
        let numbers = Vec::from_iter(row.cells.iter().map(number));
        let is_apart = row.blanks > 0 && self.rows > 0 && !self.is_spaced;
        let is_text = numbers.iter().flatten().all(Option::is_none) && first.as_str().is_some();
        let is_sentence = first
            .as_str()
            .is_some_and(|it| it.contains(':') || it.matches(' ').count() > 1);
        if self.columns > 1 && filled == 1 && is_text && (is_apart && is_sentence || self.in_notes)
        {
            if !std::mem::replace(&mut self.in_notes, true) {
                let what = format!(
                    "{} looks like a note beneath the table; {FIX}",
                    excerpt(&first.to_text())
                );
                // Totals above the note are the first thing to skip.
                self.refusal.get_or_insert(position.error(what).into());
            }
            return;
        }
        let lowered = label.trim_end_matches(':').to_lowercase();
        let is_plain_label = starts_with_label && LABELS.contains(&lowered.as_str());
        let is_labelled = lowered.ends_with("total")
            || (lowered.split(' ').next()).is_some_and(|word| WORDS.contains(&word));
        let sums = self.sums_among(&numbers);
        let adds_up = is_labelled && sums > 0;
        let is_bare = row.cell(0).is_none() && !self.has_unlabelled_rows && self.rows > 1;
        let what = || {
            let label = excerpt(&if is_labelled {
                label.into()
            } else {
                first.to_text()
            });
            format!("the row of {label} looks like the totals of the others; {FIX}")
        };
        // Only a last row is refused, since no setting skips another.
        if let Some(subtotal) = self.refusal.take().filter(|_| self.last_adds_up) {
            warnings.add_message(subtotal.error.message);
        }
        (self.in_notes, self.last_adds_up) = (false, adds_up);
        if adds_up || is_plain_label && filled < self.columns || is_bare && sums == filled {
            let is_certain = is_plain_label && self.rows > 1 && sums > 0 && sums + 1 == filled;
            let remedy = is_certain.then_some(Remedy::SkipLastRow);
            self.refusal = Some(Refusal::new(position.error(what()), remedy));
        } else if is_plain_label && !is_text {
            warnings.add(position, what());
        }
        self.has_unlabelled_rows |= row.cell(0).is_none();
        if !(adds_up || is_plain_label) {
            self.rows += 1;
            self.sums
                .resize(self.sums.len().max(numbers.len()), [0.0; 2]);
            let sums = self.sums.iter_mut().flatten();
            (sums.zip(numbers.iter().flatten())).for_each(|(sum, it)| *sum += it.unwrap_or(0.0));
        }
    }

    pub fn finish(self) -> Option<Refusal> {
        self.refusal
    }

    /// How many of a row's numbers are the sums of their columns.
    fn sums_among(&self, numbers: &[[Option<f64>; 2]]) -> usize {
        let is_sum = |(number, sum): (&Option<f64>, &f64)| {
            *sum != 0.0 && number.is_some_and(|number| (number - sum).abs() <= sum.abs() * 1e-9)
        };
        let columns = numbers.iter().zip(&self.sums);
        columns
            .filter(|(number, sum)| number.iter().zip(*sum).any(is_sum))
            .count()
    }
}

fn number(cell: &Value) -> [Option<f64>; 2] {
    match cell {
        Value::Integer(number) => [Some(*number as f64); 2],
        Value::Decimal(number) => [Some(number.to_float()); 2],
        Value::Text(text) => {
            let digits = amount(text).0;
            DecimalSeparator::BOTH.map(|separator| Some(separator.number(&digits)?.to_float()))
        }
        _ => [None; 2],
    }
}
