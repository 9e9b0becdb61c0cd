//! Turns a select's rows into records. Parents may share related rows, so a record can be far larger than what was
//! fetched for it, and its size is known before it is made.

use std::collections::{HashMap, HashSet};
use std::iter::Sum;
use std::mem;

use caprail_model::size::{self, ResponseSize, VALUE_BYTES};
use caprail_model::{Decimal, Error, ErrorKind, Record, Result, Value, limits};
use caprail_sources::Row;

use crate::bind::{Member, ResidualPaging, RowMapping, Stitch};

/// What one stitch has fetched.
pub(super) struct Found {
    /// By the [`canonical_key`] of the parent's key.
    pub by_parent: HashMap<String, Related>,
    /// One for each of the stitch's own stitches.
    pub nested: Vec<Found>,
}

/// One parent's related rows.
pub(super) struct Related {
    pub rows: Vec<Row>,
    /// How many there were before paging.
    pub total: usize,
    pub size: Size,
}

/// Of records, with all their expansions.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    records: usize,
    pub bytes: usize,
}

impl Size {
    fn of_bytes(bytes: usize) -> Self {
        Self { records: 0, bytes }
    }

    pub fn check(self) -> Result<()> {
        if self.records > limits::BUFFERED_ROWS {
            return Err(too_many_rows());
        }
        ResponseSize::default().add(self.bytes)
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), |sum, size| Self {
            records: sum.records.saturating_add(size.records),
            bytes: sum.bytes.saturating_add(size.bytes),
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Assembler<'a> {
    stitches: &'a [Stitch],
    found: &'a [Found],
}

impl<'a> Assembler<'a> {
    pub fn new(stitches: &'a [Stitch], found: &'a [Found]) -> Self {
        Self { stitches, found }
    }

    /// Of the records that these rows would become.
    pub fn size<R: AsRef<[Value]>>(self, mapping: &RowMapping, rows: &[R]) -> Size {
        let empty = Size {
            records: rows.len(),
            bytes: rows.len() * (VALUE_BYTES + size::of_names(&mapping.names)),
        };
        let members = rows
            .iter()
            .map(|row| self.members_size(mapping, row.as_ref()));
        members.chain([empty]).sum()
    }

    fn members_size(self, mapping: &RowMapping, row: &[Value]) -> Size {
        let size = |(member, value): (&Member, &Value)| match (member, value) {
            (
                Member::Stitched {
                    stitch,
                    key,
                    count: false,
                },
                _,
            ) => (self.related(*stitch, key, row))
                .map_or(Size::of_bytes(VALUE_BYTES), |related| related.size),
            (Member::One(mapping), Value::List(cells)) => self.size(mapping, &[cells]),
            (Member::Many(mapping, paging), Value::List(rows)) if !rows.is_empty() => {
                let (kept, _) = apply_paging(paging, rows.iter().filter_map(cells).collect());
                self.size(mapping, &kept)
            }
            _ => Size::of_bytes(size::of_value(value)),
        };
        mapping.members.iter().zip(row).map(size).sum()
    }

    pub fn record(self, mapping: &RowMapping, mut row: Row) -> Record {
        // Stitched members go first: their keys may be other members, which are about to be changed in place.
        for (at, member) in mapping.members.iter().enumerate() {
            if let Member::Stitched { stitch, key, count } = member {
                row[at] = self.stitched(*stitch, self.related(*stitch, key, &row), *count);
            }
        }
        row.truncate(mapping.members.len());
        for (value, member) in row.iter_mut().zip(&mapping.members) {
            match (member, &mut *value) {
                (Member::Text, _) => as_text(value),
                (Member::One(mapping), Value::List(cells)) => {
                    *value = self.record(mapping, mem::take(cells)).into()
                }
                (Member::Many(mapping, paging), Value::List(rows)) => {
                    let (kept, _) = apply_paging(
                        paging,
                        mem::take(rows).into_iter().filter_map(into_cells).collect(),
                    );
                    let record = |row| self.record(mapping, row).into();
                    *rows = kept.into_iter().map(record).collect();
                }
                _ => {}
            }
        }
        Record::new(mapping.names.clone(), row)
    }

    fn related(self, stitch: usize, key: &[usize], row: &[Value]) -> Option<&'a Related> {
        let key = parent_key(&self.stitches[stitch], key, row)?;
        self.found[stitch].by_parent.get(&canonical_key(&key))
    }

    fn stitched(self, stitch: usize, related: Option<&Related>, count: bool) -> Value {
        if count {
            return Value::Integer(related.map_or(0, |related| related.total) as i64);
        }
        let Stitch { plan, many, .. } = &self.stitches[stitch];
        let nested = Assembler::new(&plan.stitches, &self.found[stitch].nested);
        let rows = related.map_or(&[][..], |related| &related.rows);
        let mut records =
            (rows.iter()).map(|row| Value::from(nested.record(&plan.mapping, row.clone())));
        match many {
            true => Value::List(records.collect()),
            false => records.next().unwrap_or_default(),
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
pub(super) fn apply_paging<R: AsRef<[Value]>>(
    paging: &ResidualPaging,
    mut rows: Vec<R>,
) -> (Vec<R>, usize) {
    if !paging.distinct_by.is_empty() {
        let mut seen = HashSet::new();
        rows.retain(|row| {
            let row = row.as_ref();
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

pub(super) fn cells(row: &Value) -> Option<&Row> {
    match row {
        Value::List(cells) => Some(cells),
        _ => None,
    }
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
