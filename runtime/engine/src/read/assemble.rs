//! Turns a select's rows into records, and keeps count of them.

use std::collections::{HashMap, HashSet};
use std::mem;

use caprail_model::{Decimal, Error, ErrorKind, Record, Result, Value, limits};
use caprail_sources::Row;

use crate::bind::{Member, ResidualPaging, RowMapping, Stitch};

/// What a stitch found, by the [`canonical_key`] of the parent's key.
pub(super) type RelatedByParent = HashMap<String, Related>;

/// One parent's related rows.
#[derive(Default)]
pub(super) struct Related {
    pub records: Vec<Value>,
    /// How many there were before paging.
    pub total: usize,
    /// How many records they hold, at every depth.
    pub record_count: usize,
}

pub(super) struct Assembler<'a> {
    stitches: &'a [Stitch],
    found: &'a [RelatedByParent],
    /// The records made so far, at every depth.
    pub record_count: usize,
}

impl<'a> Assembler<'a> {
    pub fn new(stitches: &'a [Stitch], found: &'a [RelatedByParent]) -> Self {
        Self {
            stitches,
            found,
            record_count: 0,
        }
    }

    pub fn record(&mut self, mapping: &RowMapping, mut row: Row) -> Result<Record> {
        self.count(1)?;
        // Stitched members go first: their keys may be other members, which are about to be changed in place.
        for (at, member) in mapping.members.iter().enumerate() {
            if let Member::Stitched { stitch, key, count } = member {
                row[at] = self.stitched(
                    *stitch,
                    parent_key(&self.stitches[*stitch], key, &row),
                    *count,
                )?;
            }
        }
        row.truncate(mapping.members.len());
        for (value, member) in row.iter_mut().zip(&mapping.members) {
            match (member, &mut *value) {
                (Member::Text, _) => as_text(value),
                (Member::One(mapping), Value::List(cells)) => {
                    *value = self.record(mapping, mem::take(cells))?.into()
                }
                (Member::Many(mapping, paging), Value::List(rows)) => {
                    let (kept, _) = apply_paging(
                        paging,
                        mem::take(rows).into_iter().filter_map(into_cells).collect(),
                    );
                    *rows = self.records(mapping, kept)?;
                }
                _ => {}
            }
        }
        Ok(Record::new(mapping.names.clone(), row))
    }

    pub fn records(&mut self, mapping: &RowMapping, rows: Vec<Row>) -> Result<Vec<Value>> {
        rows.into_iter()
            .map(|row| self.record(mapping, row).map(Value::from))
            .collect()
    }

    fn stitched(&mut self, stitch: usize, key: Option<Vec<Value>>, count: bool) -> Result<Value> {
        let (found, none) = (self.found, Related::default());
        let related = key
            .and_then(|key| found[stitch].get(&canonical_key(&key)))
            .unwrap_or(&none);
        if count {
            return Ok(Value::Integer(related.total as i64));
        }
        self.count(related.record_count)?;
        Ok(if self.stitches[stitch].many {
            Value::List(related.records.clone())
        } else {
            related.records.first().cloned().into()
        })
    }

    fn count(&mut self, records: usize) -> Result<()> {
        self.record_count += records;
        if self.record_count > limits::BUFFERED_ROWS {
            Err(too_many_rows())
        } else {
            Ok(())
        }
    }
}

pub(super) fn too_many_rows() -> Error {
    let message = format!(
        "the response would hold more rows than the limit of {}; ask for a smaller page, or expand less",
        limits::BUFFERED_ROWS
    );
    Error::new(ErrorKind::TooLarge, message)
}

/// A parent's key in the types of the stitch's columns. `None` if no row can have it.
pub(super) fn parent_key(stitch: &Stitch, outputs: &[usize], row: &[Value]) -> Option<Vec<Value>> {
    let parts = outputs.iter().zip(&stitch.parent_key);
    parts
        .map(|(at, (column, _))| {
            row[*at]
                .coerce(&column.ty)
                .ok()
                .filter(|value| !value.is_null())
        })
        .collect()
}

/// A text that is equal for equal keys.
pub(crate) fn canonical_key<'v>(key: impl IntoIterator<Item = &'v Value>) -> String {
    let part = |value: &Value| match value {
        Value::Decimal(number) => Decimal::trimmed(number.clone()).to_string(),
        _ => value.to_json(),
    };
    key.into_iter().map(part).collect::<Vec<_>>().join(",")
}

/// The rows that paging keeps, and how many different ones there were.
pub(super) fn apply_paging(paging: &ResidualPaging, mut rows: Vec<Row>) -> (Vec<Row>, usize) {
    if !paging.distinct_by.is_empty() {
        let mut seen = HashSet::new();
        rows.retain(|row| {
            seen.insert(canonical_key(paging.distinct_by.iter().map(|at| &row[*at])))
        });
    }
    let (total, size) = (rows.len(), |count: u64| {
        usize::try_from(count).unwrap_or(usize::MAX)
    });
    rows.drain(..size(paging.offset).min(total));
    rows.truncate(paging.limit.map_or(usize::MAX, size));
    (rows, total)
}

fn into_cells(row: Value) -> Option<Row> {
    match row {
        Value::List(cells) => Some(cells),
        _ => None,
    }
}

pub(crate) fn as_text(value: &mut Value) {
    match value {
        Value::Null | Value::Text(_) => {}
        Value::List(items) => items.iter_mut().for_each(as_text),
        _ => *value = Value::Text(value.to_text().into()),
    }
}
