//! A small library whose values are chosen to collide: in case, in spaces, in wildcards, past a float's precision.

use std::collections::HashMap;

use bigdecimal::BigDecimal;
use chrono::{NaiveDate, NaiveDateTime};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    /// From 1 to this.
    Id(u32),
    Integer,
    Big,
    Decimal,
    Float,
    Text,
    Boolean,
    Date,
    Time,
}

pub struct Table {
    pub name: &'static str,
    /// The first `key` of them are the key.
    pub columns: &'static [(&'static str, Type)],
    pub key: usize,
    pub relations: &'static [Relation],
}

pub struct Relation {
    pub name: &'static str,
    pub target: &'static str,
    pub many: bool,
    pub link: Link,
}

pub enum Link {
    /// This table's column, and the target's.
    Join(&'static str, &'static str),
    Via(&'static str, &'static str),
}

const fn to_one(name: &'static str, target: &'static str, link: Link) -> Relation {
    Relation {
        name,
        target,
        many: false,
        link,
    }
}

const fn to_many(name: &'static str, target: &'static str, link: Link) -> Relation {
    Relation {
        name,
        target,
        many: true,
        link,
    }
}

pub static TABLES: [Table; 4] = [
    Table {
        name: "authors",
        columns: &[
            ("id", Type::Id(10)),
            ("name", Type::Text),
            ("born", Type::Date),
            ("mentor_id", Type::Id(10)),
        ],
        key: 1,
        relations: &[
            to_one("mentor", "authors", Link::Join("mentor_id", "id")),
            to_many("pupils", "authors", Link::Join("id", "mentor_id")),
            to_many("books", "books", Link::Join("id", "author_id")),
        ],
    },
    Table {
        name: "books",
        columns: &[
            ("id", Type::Id(40)),
            // Some books name an author that does not exist.
            ("author_id", Type::Id(11)),
            ("title", Type::Text),
            ("series", Type::Text),
            ("pages", Type::Integer),
            ("copies", Type::Big),
            ("price", Type::Decimal),
            ("rating", Type::Float),
            ("in_print", Type::Boolean),
            ("published", Type::Time),
        ],
        key: 1,
        relations: &[
            to_one("author", "authors", Link::Join("author_id", "id")),
            to_one("patron", "authors", Link::Via("author", "mentor")),
            to_many("labels", "labels", Link::Join("id", "book_id")),
            to_many("tags", "tags", Link::Via("labels", "tag")),
        ],
    },
    Table {
        name: "labels",
        columns: &[
            ("book_id", Type::Id(40)),
            ("tag_id", Type::Id(8)),
            ("weight", Type::Decimal),
        ],
        key: 2,
        relations: &[
            to_one("book", "books", Link::Join("book_id", "id")),
            to_one("tag", "tags", Link::Join("tag_id", "id")),
        ],
    },
    Table {
        name: "tags",
        columns: &[
            ("id", Type::Id(8)),
            ("name", Type::Text),
            ("added", Type::Time),
            ("votes", Type::Big),
        ],
        key: 1,
        relations: &[
            to_many("labels", "labels", Link::Join("id", "tag_id")),
            to_many("books", "books", Link::Via("labels", "book")),
        ],
    },
];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell {
    Null,
    Boolean(bool),
    Number(BigDecimal),
    Text(String),
    Date(NaiveDate),
    Time(NaiveDateTime),
}

pub type Row = HashMap<&'static str, Cell>;

/// Each table's rows, in no order.
pub struct Data(pub HashMap<&'static str, Vec<Row>>);

pub fn table(name: &str) -> &'static Table {
    TABLES.iter().find(|table| table.name == name).unwrap()
}

impl Table {
    pub fn relation(&self, name: &str) -> &'static Relation {
        self.relations.iter().find(|it| it.name == name).unwrap()
    }
}

impl Type {
    pub fn is_number(self) -> bool {
        matches!(
            self,
            Self::Id(_) | Self::Integer | Self::Big | Self::Decimal | Self::Float
        )
    }

    pub fn sample(self, random: &mut StdRng) -> Cell {
        let among = |pool: &'static str, random: &mut StdRng| {
            *pool.split('|').collect::<Vec<_>>().choose(random).unwrap()
        };
        let number = |digits: &str| Cell::Number(digits.parse().unwrap());
        match self {
            Self::Id(most) => Cell::Number(random.random_range(1..=most).into()),
            Self::Integer => number(among("-7|0|1|2|47|48|2147483647", random)),
            Self::Big => number(among(
                "-9000000000000000000|3|9007199254740992|9007199254740993|9000000000000000000",
                random,
            )),
            Self::Decimal => number(among(
                "-0.01|0.00|0.10|0.20|0.99|3.00|19.99|99999999.99",
                random,
            )),
            // Their sums are exact in any order.
            Self::Float => number(among("-1.5|0|0.25|2|4.75|1000000", random)),
            Self::Text => Cell::Text(among(TEXTS, random).into()),
            Self::Boolean => Cell::Boolean(random.random()),
            Self::Date => Cell::Date(among(DAYS, random).parse().unwrap()),
            Self::Time => {
                let (day, time) = (
                    among(DAYS, random),
                    among(
                        "00:00:00|12:00:00.123|12:00:00.123456|23:59:59.999999",
                        random,
                    ),
                );
                Cell::Time(format!("{day}T{time}").parse().unwrap())
            }
        }
    }

    fn declared(self) -> &'static str {
        match self {
            Self::Id(_) | Self::Integer => "INTEGER",
            Self::Big => "BIGINT",
            Self::Decimal => "NUMERIC(10,2)",
            Self::Float => "REAL",
            Self::Text => "VARCHAR(20)",
            Self::Boolean => "BOOLEAN",
            Self::Date => "DATE",
            Self::Time => "DATETIME",
        }
    }
}

const TEXTS: &str = r#"|a|A|a |ab|a b|a_b|a%b|a\b|a,b|it's|"q"|é|É|e|Zoë|𝄞|100%|007|null|*|[a]"#;
const DAYS: &str = "1969-12-31|2024-02-28|2024-02-29|2024-03-01";

impl Cell {
    /// As it is written in a URL. A time is in UTC, with no zone.
    pub fn text(&self) -> String {
        match self {
            Self::Null => "NULL".into(),
            Self::Boolean(value) => value.to_string(),
            Self::Number(number) => number.to_plain_string(),
            Self::Text(text) => text.clone(),
            Self::Date(date) => date.to_string(),
            Self::Time(time) => time.to_string(),
        }
    }

    fn sql(&self) -> String {
        match self {
            Self::Null | Self::Boolean(_) | Self::Number(_) => self.text(),
            _ => format!("'{}'", self.text().replace('\'', "''")),
        }
    }
}

impl Data {
    pub fn generate(random: &mut StdRng) -> Self {
        Self(
            TABLES
                .iter()
                .map(|table| (table.name, rows(table, random)))
                .collect(),
        )
    }

    /// SQLite's SQL for all of it.
    pub fn script(&self) -> String {
        let mut script = String::new();
        for Table {
            name, columns, key, ..
        } in &TABLES
        {
            let definitions: Vec<_> = columns
                .iter()
                .map(|(name, ty)| format!("{name} {}", ty.declared()))
                .collect();
            let key: Vec<_> = columns[..*key].iter().map(|(name, _)| *name).collect();
            script += &format!(
                "CREATE TABLE {name} ({}, PRIMARY KEY ({}));\n",
                definitions.join(", "),
                key.join(", ")
            );
            for row in &self.0[name] {
                let values: Vec<_> = columns.iter().map(|(name, _)| row[name].sql()).collect();
                script += &format!("INSERT INTO {name} VALUES ({});\n", values.join(", "));
            }
        }
        script
    }
}

fn rows(table: &Table, random: &mut StdRng) -> Vec<Row> {
    let mut rows = vec![Row::new()];
    for (name, ty) in &table.columns[..table.key] {
        let Type::Id(most) = ty else {
            panic!("a key is made of ids")
        };
        let extend = |row: Row| {
            (1..=*most).map(move |id| {
                row.clone()
                    .into_iter()
                    .chain([(*name, Cell::Number(id.into()))])
                    .collect()
            })
        };
        rows = rows.into_iter().flat_map(extend).collect();
    }
    rows.shuffle(random);
    rows.truncate(50);
    for row in &mut rows {
        for (name, ty) in &table.columns[table.key..] {
            row.insert(
                name,
                if random.random_ratio(1, 6) {
                    Cell::Null
                } else {
                    ty.sample(random)
                },
            );
        }
    }
    rows
}

/// The Capability's `entities`.
pub fn entities() -> Value {
    let relation = |relation: &Relation| match relation.link {
        Link::Join(near, far) => {
            json!({"name": relation.name, "entity": relation.target, "join": {near: far}})
        }
        Link::Via(first, second) => json!({"name": relation.name, "via": [first, second]}),
    };
    let entity = |table: &Table| {
        let relations: Value = table.relations.iter().map(relation).collect();
        json!({"name": table.name, "table": table.name, "relations": relations})
    };
    TABLES.iter().map(entity).collect()
}
