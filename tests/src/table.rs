//! A table of an [`Oracle`], rewritten for another store.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::parquet::arrow::ArrowWriter;
use serde_json::{Map, Value};

use crate::{Kind, Oracle};

pub(crate) struct Table {
    pub name: String,
    pub key: Vec<String>,
    columns: Vec<Column>,
    /// The column, and the table whose key it holds.
    references: Vec<(String, String)>,
    rows: Vec<Map<String, Value>>,
}

struct Column {
    name: String,
    declared: String,
    not_null: bool,
}

impl Table {
    pub fn all(oracle: &Oracle) -> Vec<Self> {
        let read = |query: &str| oracle.read(query).expect("the oracle's own schema");
        let text = |row: &Map<String, Value>, name: &str| cell(&row[name]).unwrap_or_default();
        let tables =
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'";
        let table = |name: String| Self {
            key: read(&format!(
                "SELECT name FROM pragma_table_info('{name}') WHERE pk ORDER BY pk"
            ))
            .iter()
            .map(|row| text(row, "name"))
            .collect(),
            columns: (read(&format!("SELECT * FROM pragma_table_info('{name}')")).iter())
                .map(|row| Column {
                    name: text(row, "name"),
                    declared: text(row, "type")
                        .to_uppercase()
                        .replace("NVARCHAR", "VARCHAR"),
                    not_null: row["notnull"] == 1 || row["pk"] != 0,
                })
                .collect(),
            references: (read(&format!("SELECT * FROM pragma_foreign_key_list('{name}')")).iter())
                .map(|row| (text(row, "from"), text(row, "table")))
                .collect(),
            rows: read(&format!("SELECT * FROM \"{name}\"")),
            name,
        };
        let mut names: Vec<_> = read(tables).iter().map(|row| text(row, "name")).collect();
        names.sort();
        names.into_iter().map(table).collect()
    }

    /// Creates and fills it in PostgreSQL or MariaDB. Text sorts by its bytes, as it does in SQLite.
    pub fn script(&self, kind: Kind) -> String {
        let name = &self.name;
        let columns = list(&self.columns, |column| self.definition(column, kind));
        let key = list(&self.key, |name| format!("\"{name}\""));
        let collation = match kind {
            Kind::MariaDb => "COLLATE utf8mb4_nopad_bin",
            Kind::Mysql => "COLLATE utf8mb4_0900_bin",
            Kind::Postgres | Kind::Sqlite => "",
        };
        let mut script =
            format!("CREATE TABLE \"{name}\" ({columns}, PRIMARY KEY ({key})) {collation};\n");
        for rows in self.rows.chunks(1000) {
            let row = |row: &Map<String, Value>| {
                format!("({})", list(&self.columns, |column| column.literal(row)))
            };
            script += &format!("INSERT INTO \"{name}\" VALUES {};\n", list(rows, row));
        }
        let generated = self.columns.iter().find(|column| self.generates(column));
        if let (Kind::Postgres, Some(Column { name: id, .. })) = (kind, generated) {
            let sequence = format!("pg_get_serial_sequence('\"{name}\"', '{id}')");
            script += &format!("SELECT setval({sequence}, max(\"{id}\")) FROM \"{name}\";\n");
        }
        script
    }

    /// Adds its foreign keys and their indexes, once all of `tables` exist.
    pub fn constraints(&self, tables: &[Self]) -> String {
        let name = &self.name;
        let constraint = |(column, target): &(String, String)| {
            let key = &tables.iter().find(|table| table.name == *target)?.key[0];
            Some(format!(
                "CREATE INDEX \"{name}_{column}\" ON \"{name}\" (\"{column}\");
                 ALTER TABLE \"{name}\" ADD FOREIGN KEY (\"{column}\") REFERENCES \"{target}\" (\"{key}\");"
            ))
        };
        self.references.iter().filter_map(constraint).collect()
    }

    pub fn write_parquet(&self, path: &Path) -> anyhow::Result<()> {
        let strict = CastOptions {
            safe: false,
            ..Default::default()
        };
        let mut arrays = Vec::new();
        for column in &self.columns {
            let text: StringArray = self
                .rows
                .iter()
                .map(|row| cell(&row[&column.name]))
                .collect();
            let text: ArrayRef = Arc::new(text);
            let array = cast_with_options(&text, &column.arrow_type(), &strict)?;
            arrays.push((&column.name, array, !column.not_null));
        }
        let batch = RecordBatch::try_from_iter_with_nullable(arrays)?;
        let mut writer = ArrowWriter::try_new(File::create(path)?, batch.schema(), None)?;
        writer.write(&batch)?;
        writer.close()?;
        Ok(())
    }

    /// SQLite's rule for a key that the database fills.
    fn generates(&self, column: &Column) -> bool {
        column.declared == "INTEGER" && self.key == [column.name.as_str()]
    }

    fn definition(&self, column: &Column, kind: Kind) -> String {
        let ty = match (column.declared.as_str(), kind) {
            (_, Kind::Postgres) if self.generates(column) => {
                "INTEGER GENERATED BY DEFAULT AS IDENTITY"
            }
            _ if self.generates(column) => "INTEGER AUTO_INCREMENT",
            ("DATETIME", Kind::Postgres) => "TIMESTAMP",
            ("DATETIME", _) => "DATETIME(6)",
            ("REAL", _) => "DOUBLE PRECISION",
            (declared, _) => declared,
        };
        let nullity = if column.not_null { " NOT NULL" } else { "" };
        format!("\"{}\" {ty}{nullity}", column.name)
    }
}

impl Column {
    fn literal(&self, row: &Map<String, Value>) -> String {
        match &row[&self.name] {
            Value::String(time) if self.declared == "DATETIME" => {
                format!("'{}'", time.trim_end_matches('Z'))
            }
            Value::String(text) => format!("'{}'", text.replace('\'', "''")),
            other => other.to_string(),
        }
    }

    fn arrow_type(&self) -> DataType {
        let parts: Vec<_> = self
            .declared
            .split(['(', ',', ')'])
            .map(str::trim)
            .collect();
        match parts[..] {
            ["INTEGER" | "BIGINT", ..] => DataType::Int64,
            ["NUMERIC", precision, scale, ..] => DataType::Decimal128(
                precision.parse().expect("a precision"),
                scale.parse().expect("a scale"),
            ),
            ["REAL"] => DataType::Float64,
            ["BOOLEAN"] => DataType::Boolean,
            ["DATE"] => DataType::Date32,
            ["DATETIME"] => DataType::Timestamp(TimeUnit::Microsecond, None),
            _ => DataType::Utf8,
        }
    }
}

fn cell(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

fn list<T>(items: &[T], render: impl Fn(&T) -> String) -> String {
    items.iter().map(render).collect::<Vec<_>>().join(", ")
}
