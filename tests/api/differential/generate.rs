//! Random queries.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::data::{Cell, Relation, TABLES, Table, Type, table};

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    Rest,
    Gateway,
}

pub struct Query {
    pub protocol: Protocol,
    pub table: &'static Table,
    /// All must hold.
    pub conditions: Vec<Condition>,
    pub output: Output,
    /// A column of the output, and whether it is descending.
    pub sort: Vec<(Column, bool)>,
    pub limit: usize,
    pub offset: usize,
    /// Whether to follow the cursors to the end.
    pub walk: bool,
}

pub enum Output {
    /// Whole rows, with these chains of relations expanded.
    Rows(Vec<Vec<&'static Relation>>),
    /// Only these fields.
    Fields(Vec<Path>),
    Groups(Vec<Column>),
}

#[derive(Clone)]
pub struct Path {
    pub relations: Vec<&'static Relation>,
    pub field: &'static str,
    pub ty: Type,
}

#[derive(Clone)]
pub enum Column {
    Field(Path),
    Metric(&'static str, Option<Path>),
}

pub enum Condition {
    Test(Path, Test),
    Search(String),
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    Any(&'static Relation, Box<Condition>),
}

pub enum Test {
    /// `eq`, `ne`, `gt`, `gte`, `lt` or `lte`.
    Compare(&'static str, Cell),
    /// Each end, and whether it is included.
    Range([(Cell, bool); 2]),
    In(Vec<Cell>),
    Null(bool),
    /// The text, whether anything may stand before and after it, and whether case counts.
    Like(String, [bool; 2], bool),
}

impl Path {
    pub fn dotted(&self) -> String {
        let relations = self.relations.iter().map(|relation| relation.name);
        relations.chain([self.field]).collect::<Vec<_>>().join(".")
    }
}

impl Column {
    pub fn name(&self) -> String {
        match self {
            Self::Field(path) => path.dotted(),
            Self::Metric(function, None) => (*function).to_owned(),
            Self::Metric(function, Some(path)) => {
                format!("{function}_{}", path.dotted().replace('.', "_"))
            }
        }
    }
}

pub fn query(random: &mut StdRng) -> Query {
    let protocol = *[Protocol::Rest, Protocol::Rest, Protocol::Gateway]
        .choose(random)
        .unwrap();
    let table = &TABLES[*[0, 1, 1, 1, 2, 3].choose(random).unwrap()];
    let nesting = if protocol == Protocol::Gateway { 2 } else { 0 };
    let conditions = some(random, 0..=2, |random| condition(random, table, nesting));
    let output = match random.random_range(0..4) {
        0 if protocol == Protocol::Rest => Output::Groups(groups(random, table)),
        1 => Output::Fields(some(random, 1..=3, |random| path(random, table, true))),
        _ => Output::Rows(some(random, 0..=2, |random| {
            chain(random, table, 1..=3, true)
        })),
    };
    let sort = some(random, 0..=2, |random| {
        let column = match &output {
            Output::Groups(columns) => columns.choose(random).unwrap().clone(),
            _ => Column::Field(path(random, table, false)),
        };
        (column, random.random())
    });
    let walk = random.random_ratio(1, 4);
    Query {
        protocol,
        table,
        conditions,
        output,
        sort,
        limit: *[if walk { 9 } else { 1 }, 13, 100].choose(random).unwrap(),
        offset: if !walk && random.random_ratio(1, 5) {
            2
        } else {
            0
        },
        walk,
    }
}

type Count = std::ops::RangeInclusive<usize>;

fn some<T>(random: &mut StdRng, count: Count, mut make: impl FnMut(&mut StdRng) -> T) -> Vec<T> {
    (0..random.random_range(count))
        .map(|_| make(random))
        .collect()
}

fn chain(
    random: &mut StdRng,
    mut from: &'static Table,
    length: Count,
    many: bool,
) -> Vec<&'static Relation> {
    let steps = some(random, length, |random| {
        let choices: Vec<_> = from
            .relations
            .iter()
            .filter(|it| many || !it.many)
            .collect();
        let relation = *choices.choose(random)?;
        from = table(relation.target);
        Some(relation)
    });
    steps.into_iter().flatten().collect()
}

fn path(random: &mut StdRng, from: &'static Table, many: bool) -> Path {
    let longest = *[0, 0, 1, 2].choose(random).unwrap();
    let relations = chain(random, from, longest..=longest, many);
    let end = relations.last().map_or(from, |last| table(last.target));
    let (field, ty) = *end.columns.choose(random).unwrap();
    Path {
        relations,
        field,
        ty,
    }
}

fn groups(random: &mut StdRng, from: &'static Table) -> Vec<Column> {
    let mut columns = some(random, 0..=2, |random| {
        Column::Field(path(random, from, false))
    });
    columns.extend(some(random, 1..=3, |random| {
        let path = path(random, from, false);
        let functions: &[_] = match path.ty {
            Type::Boolean => &["count", "countdistinct"],
            ty if ty.is_number() => &[
                "sum",
                "sum",
                "avg",
                "avg",
                "min",
                "max",
                "count",
                "countdistinct",
            ],
            _ => &["min", "max", "count", "countdistinct"],
        };
        match random.random_ratio(1, 6) {
            true => Column::Metric("count", None),
            false => Column::Metric(functions.choose(random).unwrap(), Some(path)),
        }
    }));
    columns
}

fn condition(random: &mut StdRng, from: &'static Table, nesting: usize) -> Condition {
    let inner = |random: &mut StdRng| condition(random, from, nesting - 1);
    let has_text = from.columns.iter().any(|(_, ty)| *ty == Type::Text);
    match random.random_range(0..12) {
        0 if has_text => Condition::Search(
            ["a", "É", "_", "%", "A b", "o 0"]
                .choose(random)
                .unwrap()
                .to_string(),
        ),
        1 if nesting > 0 => Condition::And(some(random, 2..=2, inner)),
        2..=4 if nesting > 0 => Condition::Or(some(random, 2..=3, inner)),
        5..=6 if nesting > 0 => Condition::Not(inner(random).into()),
        7..=8 if nesting > 0 => {
            let relation = from.relations.choose(random).unwrap();
            Condition::Any(
                relation,
                condition(random, table(relation.target), nesting - 1).into(),
            )
        }
        _ => {
            let path = path(random, from, true);
            let test = test(random, path.ty);
            Condition::Test(path, test)
        }
    }
}

fn test(random: &mut StdRng, ty: Type) -> Test {
    let bound = |random: &mut StdRng| match ty {
        Type::Time if random.random() => Type::Date.sample(random),
        _ => ty.sample(random),
    };
    match random.random_range(0..10) {
        0 => Test::Null(random.random()),
        1..=2 => Test::In(some(random, 1..=4, |random| ty.sample(random))),
        3..=5 if ty == Type::Text => {
            let text = ["a", "A", "b", "é", "_", "%", "\\", "a b", "*", "[", "'"]
                .choose(random)
                .unwrap();
            Test::Like(
                text.to_string(),
                *[[true, true], [true, false], [false, true]]
                    .choose(random)
                    .unwrap(),
                random.random(),
            )
        }
        3..=4 if ty != Type::Boolean => {
            let mut ends = [
                (bound(random), random.random()),
                (bound(random), random.random()),
            ];
            ends.sort();
            Test::Range(ends)
        }
        _ => Test::Compare(
            ["eq", "ne", "gt", "gte", "lt", "lte"]
                .choose(random)
                .unwrap(),
            bound(random),
        ),
    }
}
