//! Plain SQL on a SQLite database: the source of expected values.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use serde_json::{Map, Value, json};

pub struct Oracle(pub(crate) Connection);

impl Oracle {
    /// A database on which `script` has run.
    pub fn new(script: &str) -> Self {
        let connection = Connection::open_in_memory().expect("a database in memory");
        let ran = connection.execute_batch(script);
        ran.unwrap_or_else(|cause| panic!("the script failed: {cause}"));
        Self(connection)
    }

    /// A SQLite file, which is only read.
    pub fn open(path: &Path) -> Self {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY);
        Self(connection.unwrap_or_else(|cause| panic!("{}: {cause}", path.display())))
    }

    /// An array of objects, formatted as Caprail formats them: a `DATETIME` column in RFC 3339, a `NUMERIC` one with
    /// a fraction. SQLite adds decimals as floats, so round a sum.
    #[track_caller]
    pub fn rows(&self, query: &str) -> Value {
        match self.read(query) {
            Ok(rows) => rows.into(),
            Err(cause) => panic!("{cause}\n{query}"),
        }
    }

    /// The first row.
    #[track_caller]
    pub fn row(&self, query: &str) -> Value {
        let row = self.rows(query).get_mut(0).map(Value::take);
        row.unwrap_or_else(|| panic!("no row: {query}"))
    }

    /// The first value of each row, as an array.
    #[track_caller]
    pub fn column(&self, query: &str) -> Value {
        let rows = self.rows(query);
        rows.as_array().into_iter().flatten().map(first).collect()
    }

    /// The first value of the first row.
    #[track_caller]
    pub fn value(&self, query: &str) -> Value {
        first(&self.row(query))
    }

    pub(crate) fn read(&self, query: &str) -> rusqlite::Result<Vec<Map<String, Value>>> {
        let mut statement = self.0.prepare(query)?;
        let columns: Vec<_> = statement
            .columns()
            .map(|column| {
                let declared = column.decl_type().unwrap_or_default();
                (column.name().to_owned(), declared.to_uppercase())
            })
            .collect();
        let rows = statement.query_map([], |row| {
            (columns.iter().enumerate())
                .map(|(at, (name, declared))| {
                    Ok((name.clone(), to_json(row.get_ref(at)?, declared)))
                })
                .collect()
        })?;
        rows.collect()
    }
}

fn first(row: &Value) -> Value {
    let value = row.as_object().and_then(|row| row.values().next());
    value.cloned().unwrap_or_default()
}

fn to_json(value: ValueRef<'_>, declared: &str) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) if declared == "BOOLEAN" => json!(number != 0),
        ValueRef::Integer(number) if declared.starts_with("NUMERIC") => json!(number as f64),
        ValueRef::Integer(number) => json!(number),
        ValueRef::Real(number) => json!(number),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => match String::from_utf8_lossy(bytes) {
            text if declared == "DATETIME" => json!(text.replace(' ', "T") + "Z"),
            text => json!(text),
        },
    }
}
