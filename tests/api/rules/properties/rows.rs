//! Four related tables with the same columns, and their generated rows.

use std::collections::BTreeMap;
use std::fmt::Write;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Map, Value, json};

use crate::tenants::requests::{Entity, KEYS};

const NUMBERS: &[&str] = &["id", "parent_id", "level"];

/// Each table has its entity's name. The first relation leads to the parent, which never comes later in this list.
pub static ENTITIES: [Entity; 4] = [
    Entity {
        name: "projects",
        numbers: NUMBERS,
        relations: &[
            ("parent", 0, false),
            ("children", 0, true),
            ("members", 1, true),
            ("tasks", 2, true),
        ],
    },
    Entity {
        name: "members",
        numbers: NUMBERS,
        relations: &[("parent", 0, false)],
    },
    Entity {
        name: "tasks",
        numbers: NUMBERS,
        relations: &[("parent", 0, false), ("comments", 3, true)],
    },
    Entity {
        name: "comments",
        numbers: NUMBERS,
        relations: &[("parent", 2, false)],
    },
];

/// Callers see neither `org`, which is the tenant, nor the hidden `team`.
pub const COLUMNS: [&str; 7] = ["id", "org", "parent_id", "owner", "team", "level", "done"];
pub const WRITABLE: [&str; 4] = ["parent_id", "owner", "level", "done"];
/// Subjects, claims and tenants are among these, so that each matches some rows.
pub const TEXTS: [&str; 6] = ["ann", "ann", "Ann", "bob", "acme", "2"];
pub const LEVELS: [i64; 4] = [2, 7, 12, 20];

pub type Row = Map<String, Value>;
/// The entity's position, and the row's `id`.
pub type Key = (usize, i64);

#[derive(Clone)]
pub struct Rows(pub BTreeMap<Key, Row>);

pub fn parent(entity: usize) -> usize {
    ENTITIES[entity].relations[0].1
}

pub fn every_key() -> impl Iterator<Item = Key> {
    (0..ENTITIES.len()).flat_map(|entity| KEYS.map(move |id| (entity, id)))
}

pub fn random_value(rng: &mut StdRng, column: &str) -> Value {
    match column {
        _ if rng.random_bool(0.1) => Value::Null,
        "parent_id" => json!(rng.random_range(KEYS)),
        "level" => json!(LEVELS.choose(rng)),
        "done" => json!(rng.random_bool(0.5)),
        _ => json!(TEXTS.choose(rng)),
    }
}

/// Most rows are the tenant's.
pub fn random_row(rng: &mut StdRng, id: i64, tenant: &str) -> Row {
    let mut value = |column| match column {
        "id" => json!(id),
        "org" if rng.random_bool(0.85) => json!(tenant),
        _ => random_value(rng, column),
    };
    let members = COLUMNS.map(|column| (column.to_owned(), value(column)));
    members.into_iter().collect()
}

/// SQL for a value, or for the items of a list.
pub fn literal(value: &Value) -> String {
    match value {
        Value::String(text) => format!("'{text}'"),
        Value::Array(items) if items.is_empty() => "null".into(),
        Value::Array(items) => items.iter().map(literal).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

impl Rows {
    /// There are no foreign keys, so a parent may be missing or another tenant's, as in bad data.
    pub fn new(rng: &mut StdRng, tenant: &str) -> Self {
        let row = |key: Key| {
            let row = random_row(rng, key.1, tenant);
            rng.random_bool(0.9).then_some((key, row))
        };
        Self(every_key().filter_map(row).collect())
    }

    /// A copy in which this key has this row, or none.
    pub fn with(&self, key: Key, row: Option<Row>) -> Self {
        let mut rows = self.0.clone();
        match row {
            Some(row) => rows.insert(key, row),
            None => rows.remove(&key),
        };
        Self(rows)
    }

    pub fn of(&self, entity: usize) -> impl Iterator<Item = &Row> {
        let keys = (entity, i64::MIN)..=(entity, i64::MAX);
        self.0.range(keys).map(|(_, row)| row)
    }

    /// Creates and fills the tables, in SQLite or PostgreSQL.
    pub fn script(&self) -> String {
        let mut script = String::new();
        for (entity, Entity { name, .. }) in ENTITIES.iter().enumerate() {
            let tuple = |row: &Row| {
                let values = COLUMNS.map(|column| literal(&row[column]));
                format!("({})", values.join(", "))
            };
            let tuples: Vec<_> = self.of(entity).map(tuple).collect();
            writeln!(
                script,
                "CREATE TABLE {name} (
                     id BIGINT PRIMARY KEY, org VARCHAR(9), parent_id BIGINT,
                     owner VARCHAR(9), team VARCHAR(9), level BIGINT, done BOOLEAN
                 );
                 INSERT INTO {name} VALUES {};",
                tuples.join(", ")
            )
            .unwrap();
        }
        script
    }
}
