//! Generated writes of one row.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::rows::{COLUMNS, ENTITIES, Key, Row, Rows, WRITABLE, parent, random_value};
use super::rule_sets::{OPERATIONS, Rules};
use crate::tenants::requests::{KEYS, Request, send};

#[derive(Debug)]
pub struct Write {
    pub operation: &'static str,
    pub key: Key,
    /// Only what the write changes.
    pub values: Row,
}

impl Write {
    /// It mostly names rows that the caller may read. Keys are shared, so a new row takes one that no row has.
    pub fn new(rng: &mut StdRng, entity: usize, rows: &Rows, readable: &Rows) -> Self {
        let id_in = |rng: &mut StdRng, entity| {
            let ids: Vec<_> = readable.of(entity).map(|row| &row["id"]).collect();
            let id = ids.choose(rng).and_then(|id| id.as_i64());
            id.filter(|_| rng.random_bool(0.85))
                .unwrap_or_else(|| rng.random_range(KEYS))
        };
        let operation = *OPERATIONS[1..].choose(rng).unwrap();
        let (id, columns) = match operation {
            "create" => (rng.random_range(1000..i64::from(i32::MAX)), WRITABLE.len()),
            "update" => (id_in(rng, entity), rng.random_range(1..3)),
            _ => (id_in(rng, entity), 0),
        };
        let mut values = Row::new();
        if operation == "create" {
            values.insert("id".into(), json!(id));
        }
        let stored = rows.0.get(&(entity, id));
        for column in WRITABLE.choose_multiple(rng, columns) {
            let value = match random_value(rng, column) {
                Value::Number(_) if *column == "parent_id" => json!(id_in(rng, parent(entity))),
                value => value,
            };
            if value != *stored.map_or(&Value::Null, |row| &row[*column]) {
                values.insert((*column).into(), value);
            }
        }
        if operation == "update" && values.is_empty() {
            return Self::new(rng, entity, rows, readable);
        }
        Self {
            operation,
            key: (entity, id),
            values,
        }
    }

    pub fn table(&self) -> &'static str {
        ENTITIES[self.key.0].name
    }

    /// Whether it changes a row that is not among these.
    pub fn misses_row(&self, readable: &Rows) -> bool {
        self.operation != "create" && !readable.0.contains_key(&self.key)
    }

    /// Whether it refers to a row that is not among these.
    pub fn misses_parent(&self, readable: &Rows) -> bool {
        let id = self.values.get("parent_id").and_then(Value::as_i64);
        id.is_some_and(|id| !readable.0.contains_key(&(parent(self.key.0), id)))
    }

    /// The row as it would be stored.
    pub fn result(&self, rows: &Rows, rules: &Rules, tenant: &str) -> Option<Row> {
        let mut row: Row = match self.operation {
            "create" => COLUMNS
                .iter()
                .map(|name| ((*name).into(), Value::Null))
                .collect(),
            "update" => rows.0.get(&self.key)?.clone(),
            _ => return None,
        };
        if rules.has_tenant_column(self.key.0) {
            row["org"] = json!(tenant);
        }
        row.extend(self.values.clone());
        Some(row)
    }

    pub fn rest(&self) -> Request {
        let (table, id, body) = (self.table(), self.key.1, json!(self.values));
        match self.operation {
            "create" => send("POST", format!("rest/v1/{table}?expand=parent"), body),
            "update" => send("PATCH", format!("rest/v1/{table}/{id}?expand=parent"), body),
            _ => send("DELETE", format!("rest/v1/{table}/{id}"), body),
        }
    }

    /// An update as a PUT of the whole row, in which the values that stay do not count as written.
    pub fn replacement(&self, rows: &Rows) -> Request {
        let Some(stored) = rows.0.get(&self.key).filter(|_| self.operation == "update") else {
            return self.rest();
        };
        let mut row = stored.clone();
        row.retain(|name, _| WRITABLE.contains(&name.as_str()));
        row.extend(self.values.clone());
        Request {
            method: "PUT",
            body: Some(row.into()),
            ..self.rest()
        }
    }

    pub fn gql(&self) -> Request {
        let member = |(name, value)| format!("{name}: {value}");
        let members: Vec<_> = self.values.iter().map(member).collect();
        let (id, input) = (self.key.1, members.join(", "));
        let arguments = match self.operation {
            "create" => format!("input: {{{input}}}"),
            "update" => format!("id: {id}, input: {{{input}}}"),
            _ => format!("id: {id}"),
        };
        let (operation, table) = (self.operation, self.table());
        let query = format!(
            "mutation {{ {operation}_{table}({arguments}) {{ id level parent {{ id level }} }} }}"
        );
        send("POST", "gql/v1".into(), json!({"query": query}))
    }

    pub fn mcp(&self) -> Request {
        let arguments = match self.operation {
            "create" => json!({"input": self.values}),
            "update" => json!({"id": self.key.1, "input": self.values}),
            _ => json!({"id": self.key.1}),
        };
        let path = format!("mcp/v1/tools/{}_{}", self.operation, self.table());
        send("POST", path, arguments)
    }
}
