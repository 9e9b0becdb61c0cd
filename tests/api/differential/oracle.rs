//! What a query means, worked out row by row.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use bigdecimal::{BigDecimal, RoundingMode};
use serde_json::Value;

use super::data::{Cell, Data, Link, Relation, Row, Table, Type, table};
use super::generate::{Column, Condition, Output, Path, Query, Test};

pub type Record = BTreeMap<String, Member>;

#[derive(Debug)]
pub enum Member {
    Cell(Cell),
    /// An average of floats, whose last digits depend on the source.
    Near(Cell),
    One(Record),
    Many(Vec<Record>),
}

#[derive(Clone, Copy)]
struct RowRef<'a> {
    data: &'a Data,
    table: &'static Table,
    row: &'a Row,
}

/// The rows of the result, and the total without paging.
pub fn evaluate(data: &Data, query: &Query) -> (Vec<Record>, usize) {
    let mut rows = all(data, query.table);
    rows.retain(|at| query.conditions.iter().all(|condition| at.meets(condition)));
    // Each row is a group of its own, unless the query groups them.
    let mut groups = match &query.output {
        Output::Groups(columns) => group(rows, columns),
        _ => rows.into_iter().map(|at| vec![at]).collect(),
    };
    groups.sort_by(|left, right| {
        let order = |(column, descending): &(Column, bool)| {
            let order = compute(left, column).cmp(&compute(right, column));
            if *descending { order.reverse() } else { order }
        };
        query
            .sort
            .iter()
            .map(order)
            .fold(Ordering::Equal, Ordering::then)
    });
    let record = |rows: &Vec<RowRef<'_>>| match &query.output {
        Output::Rows(chains) => rows[0].record(
            &chains.iter().map(|it| (&it[..], None)).collect::<Vec<_>>(),
            true,
        ),
        Output::Fields(paths) => rows[0].record(
            &paths
                .iter()
                .map(|it| (&it.relations[..], Some(it.field)))
                .collect::<Vec<_>>(),
            false,
        ),
        Output::Groups(columns) => columns
            .iter()
            .map(|it| (it.name(), member(rows, it)))
            .collect(),
    };
    let limit = if query.walk { usize::MAX } else { query.limit };
    (
        groups
            .iter()
            .skip(query.offset)
            .take(limit)
            .map(record)
            .collect(),
        groups.len(),
    )
}

/// In the order of their keys.
fn all<'a>(data: &'a Data, table: &'static Table) -> Vec<RowRef<'a>> {
    let mut rows: Vec<_> = data.0[table.name]
        .iter()
        .map(|row| RowRef { data, table, row })
        .collect();
    rows.sort_by_key(RowRef::key);
    rows
}

/// In the order of their values. With nothing to group by there is one group, even of no rows.
fn group<'a>(rows: Vec<RowRef<'a>>, columns: &[Column]) -> Vec<Vec<RowRef<'a>>> {
    let fields: Vec<_> = columns
        .iter()
        .filter(|it| matches!(it, Column::Field(_)))
        .collect();
    if fields.is_empty() {
        return vec![rows];
    }
    let mut groups = BTreeMap::<Vec<Cell>, Vec<RowRef<'_>>>::new();
    for at in rows {
        let values = fields.iter().map(|column| compute(&[at], column));
        groups.entry(values.collect()).or_default().push(at);
    }
    groups.into_values().collect()
}

fn member(rows: &[RowRef<'_>], column: &Column) -> Member {
    match column {
        Column::Metric("avg", Some(path)) if path.ty == Type::Float => {
            Member::Near(compute(rows, column))
        }
        _ => Member::Cell(compute(rows, column)),
    }
}

fn compute(rows: &[RowRef<'_>], column: &Column) -> Cell {
    let count = |count: usize| BigDecimal::from(count as u64);
    let (function, path) = match column {
        Column::Field(path) => return rows[0].values(path).remove(0),
        Column::Metric(_, None) => return Cell::Number(count(rows.len())),
        Column::Metric(function, Some(path)) => (*function, path),
    };
    let values = rows.iter().flat_map(|at| at.values(path));
    let values: Vec<_> = values.filter(|cell| *cell != Cell::Null).collect();
    let sum = || -> BigDecimal {
        values
            .iter()
            .map(|cell| cell.text().parse::<BigDecimal>().unwrap())
            .sum()
    };
    match function {
        "count" => Cell::Number(count(values.len())),
        "countdistinct" => Cell::Number(count(BTreeSet::from_iter(&values).len())),
        _ if values.is_empty() => Cell::Null,
        "min" => values.into_iter().min().unwrap(),
        "max" => values.into_iter().max().unwrap(),
        "sum" => Cell::Number(sum()),
        _ => Cell::Number((sum() / count(values.len())).with_scale_round(12, RoundingMode::HalfUp)),
    }
}

impl<'a> RowRef<'a> {
    fn key(&self) -> Vec<Cell> {
        let key = &self.table.columns[..self.table.key];
        key.iter().map(|(name, _)| self.row[name].clone()).collect()
    }

    fn related(self, relation: &Relation) -> Vec<Self> {
        let mut rows = match relation.link {
            Link::Join(near, far) => {
                let (data, table) = (self.data, table(relation.target));
                let joined = |row: &&Row| row[far] != Cell::Null && row[far] == self.row[near];
                data.0[table.name]
                    .iter()
                    .filter(joined)
                    .map(|row| RowRef { data, table, row })
                    .collect()
            }
            Link::Via(first, second) => {
                let middle = self.related(self.table.relation(first)).into_iter();
                middle
                    .flat_map(|at| at.related(at.table.relation(second)))
                    .collect::<Vec<_>>()
            }
        };
        rows.sort_by_key(RowRef::key);
        rows
    }

    /// One value for each row that the path's to-many relations reach. Behind a missing to-one it is null.
    fn values(self, path: &Path) -> Vec<Cell> {
        let mut reached = vec![Some(self)];
        for relation in &path.relations {
            let step = |at: Option<Self>| {
                let rows = at.map(|at| at.related(relation)).unwrap_or_default();
                match relation.many {
                    true => rows.into_iter().map(Some).collect(),
                    false => vec![rows.first().copied()],
                }
            };
            reached = reached.into_iter().flat_map(step).collect();
        }
        let value = |at: Option<Self>| at.map_or(Cell::Null, |at| at.row[path.field].clone());
        reached.into_iter().map(value).collect()
    }

    fn meets(self, condition: &Condition) -> bool {
        match condition {
            Condition::Test(path, test) => self.values(path).iter().any(|cell| passes(cell, test)),
            Condition::Search(words) => words.split(' ').all(|word| {
                let test = Test::Like(word.into(), [true, true], false);
                self.row.values().any(|cell| passes(cell, &test))
            }),
            Condition::And(parts) => parts.iter().all(|part| self.meets(part)),
            Condition::Or(parts) => parts.iter().any(|part| self.meets(part)),
            Condition::Not(inner) => !self.meets(inner),
            Condition::Any(relation, inner) => {
                self.related(relation).iter().any(|at| at.meets(inner))
            }
        }
    }

    /// `wanted` are chains of relations, each perhaps ending in a field. `whole` rows have all their fields.
    fn record(self, wanted: &[(&[&'static Relation], Option<&str>)], whole: bool) -> Record {
        let named = |name: &str| {
            wanted
                .iter()
                .any(|(chain, field)| chain.is_empty() && *field == Some(name))
        };
        let fields = self.row.iter().filter(|(name, _)| whole || named(name));
        let mut record: Record = fields
            .map(|(name, cell)| (name.to_string(), Member::Cell(cell.clone())))
            .collect();
        for relation in self.table.relations {
            let through = wanted
                .iter()
                .filter(|(chain, _)| chain.first().is_some_and(|it| it.name == relation.name));
            let inner: Vec<_> = through
                .map(|(chain, field)| (&chain[1..], *field))
                .collect();
            if inner.is_empty() {
                continue;
            }
            let mut rows = self
                .related(relation)
                .into_iter()
                .map(|at| at.record(&inner, whole));
            let member = match relation.many {
                true => Member::Many(rows.collect()),
                false => rows.next().map_or(Member::Cell(Cell::Null), Member::One),
            };
            record.insert(relation.name.into(), member);
        }
        record
    }
}

fn passes(cell: &Cell, test: &Test) -> bool {
    let order = |bound: &Cell| match (cell, bound) {
        (Cell::Null, _) => None,
        (Cell::Time(time), Cell::Date(day)) => Some(time.date().cmp(day)),
        _ => Some(cell.cmp(bound)),
    };
    let is = |operator: &str, bound: &Cell| match operator {
        "eq" => order(bound).is_some_and(Ordering::is_eq),
        "ne" => order(bound).is_none_or(Ordering::is_ne),
        "gt" => order(bound).is_some_and(Ordering::is_gt),
        "gte" => order(bound).is_some_and(Ordering::is_ge),
        "lt" => order(bound).is_some_and(Ordering::is_lt),
        _ => order(bound).is_some_and(Ordering::is_le),
    };
    match (test, cell) {
        (Test::Compare(operator, bound), _) => is(operator, bound),
        (Test::Range([(low, from), (high, to)]), _) => {
            is(if *from { "gte" } else { "gt" }, low) && is(if *to { "lte" } else { "lt" }, high)
        }
        (Test::In(values), _) => values.contains(cell),
        (Test::Null(null), _) => (*cell == Cell::Null) == *null,
        (Test::Like(part, ends, exact), Cell::Text(text)) => {
            let fold = |text: &str| {
                if *exact {
                    text.to_owned()
                } else {
                    text.to_lowercase()
                }
            };
            match ends {
                [true, true] => fold(text).contains(&fold(part)),
                [true, false] => fold(text).ends_with(&fold(part)),
                _ => fold(text).starts_with(&fold(part)),
            }
        }
        (Test::Like(..), _) => false,
    }
}

/// Says where the first difference is.
pub fn compare_rows(expected: &[Record], found: &[Value]) -> Result<(), String> {
    if expected.len() != found.len() {
        return Err(format!("{} rows for {}", found.len(), expected.len()));
    }
    (expected.iter().zip(found).enumerate()).try_for_each(|(at, (record, row))| {
        compare(record, row).map_err(|mismatch| format!("row {at}: {mismatch}"))
    })
}

fn compare(expected: &Record, found: &Value) -> Result<(), String> {
    let names = found.as_object().map(|row| BTreeSet::from_iter(row.keys()));
    if names != Some(expected.keys().collect()) {
        return Err(format!("{found} for the members {:?}", expected.keys()));
    }
    expected.iter().try_for_each(|(name, member)| {
        let found = &found[name];
        let outcome = match (member, found) {
            (Member::One(record), _) => compare(record, found),
            (Member::Many(records), Value::Array(rows)) => compare_rows(records, rows),
            (Member::Cell(cell), _) if is_near(cell, found, "0") => Ok(()),
            (Member::Near(cell), _) if is_near(cell, found, "1e-9") => Ok(()),
            _ => Err(format!("{found} for {member:?}")),
        };
        outcome.map_err(|mismatch| format!("{name}: {mismatch}"))
    })
}

fn is_near(cell: &Cell, found: &Value, tolerance: &str) -> bool {
    match cell {
        Cell::Null => found.is_null(),
        Cell::Boolean(value) => found == value,
        Cell::Number(number) => (found.to_string().trim_matches('"').parse::<BigDecimal>())
            .is_ok_and(|found| (found - number).abs() <= tolerance.parse::<BigDecimal>().unwrap()),
        Cell::Text(_) | Cell::Date(_) => *found == cell.text(),
        Cell::Time(_) => *found == cell.text().replace(' ', "T") + "Z",
    }
}
