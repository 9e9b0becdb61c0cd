//! An [`Oracle`]'s tables, copied to where Caprail will read them.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::table::Table;
use crate::{Database, Kind, Oracle};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Store {
    Sqlite,
    Postgres,
    MariaDb,
    Mysql,
    Parquet,
    /// The tables, in the order of their names, are assigned round-robin to SQLite, PostgreSQL, MariaDB and Parquet.
    Split,
}

impl Store {
    pub const DATABASES: [Self; 4] = [Self::Sqlite, Self::Postgres, Self::MariaDb, Self::Mysql];
    pub const ALL: [Self; 6] = [
        Self::Sqlite,
        Self::Postgres,
        Self::MariaDb,
        Self::Mysql,
        Self::Parquet,
        Self::Split,
    ];
}

/// A fresh copy of the data, which a test may change.
pub struct Dataset {
    tables: Vec<Table>,
    sources: Vec<Source>,
}

enum Source {
    Database(Database),
    Files(TempDir),
}

impl Dataset {
    pub async fn new(oracle: &Oracle, store: Store) -> Self {
        let tables = Table::all(oracle);
        let kinds = match store {
            Store::Sqlite => vec![Some(Kind::Sqlite)],
            Store::Postgres => vec![Some(Kind::Postgres)],
            Store::MariaDb => vec![Some(Kind::MariaDb)],
            Store::Mysql => vec![Some(Kind::Mysql)],
            Store::Parquet => vec![None],
            Store::Split => vec![
                Some(Kind::Sqlite),
                Some(Kind::Postgres),
                Some(Kind::MariaDb),
                None,
            ],
        };
        let mut sources = Vec::new();
        for kind in kinds {
            sources.push(match kind {
                Some(kind) => Source::Database(copy(oracle, &tables, kind).await),
                None => Source::Files(parquet(&tables)),
            });
        }
        Self { tables, sources }
    }

    /// The database of a dataset that is in one database.
    pub fn database(&self) -> &Database {
        match self.sources.as_slice() {
            [Source::Database(database)] => database,
            _ => panic!("the data is not in one database"),
        }
    }

    /// Points a Capability's `spec` at this copy: sets its sources, and the source of each entity by its `table`.
    /// A single source is named `store`. Actions on an entity in a file lose their writes.
    pub fn apply(&self, manifests: &mut [Value]) {
        let mut in_files = Vec::new();
        for manifest in manifests.iter_mut().filter(|it| it["kind"] == "Capability") {
            let spec = &mut manifest["spec"];
            spec["sources"] = (0..self.sources.len()).map(|at| self.source(at)).collect();
            for entity in spec["entities"].as_array_mut().into_iter().flatten() {
                if self.locate(entity) {
                    in_files.push(entity["name"].clone());
                }
            }
        }
        for manifest in manifests {
            if let Some(Value::Object(entity)) = manifest.pointer_mut("/spec/entity")
                && in_files.contains(&entity["name"])
            {
                entity.remove("operations");
            }
        }
    }

    fn source(&self, at: usize) -> Value {
        let name = source_name(at);
        match &self.sources[at] {
            Source::Database(database) => database.source(&name),
            Source::Files(folder) => json!({"name": name, "files": {"path": folder.path()}}),
        }
    }

    /// Gives an entity its source, and tells whether that is a file.
    fn locate(&self, entity: &mut Value) -> bool {
        let position = self
            .tables
            .iter()
            .position(|table| entity["table"] == table.name);
        let position = position.unwrap_or_else(|| panic!("the oracle has no table for {entity}"));
        let (table, at) = (&self.tables[position], position % self.sources.len());
        entity["source"] = json!(source_name(at));
        let in_file = matches!(self.sources[at], Source::Files(_));
        if in_file {
            entity["table"] = json!(format!("{}.parquet", table.name));
            entity["key"] = json!(table.key);
        }
        in_file
    }
}

fn source_name(at: usize) -> String {
    match at {
        0 => "store".into(),
        _ => format!("store-{}", at + 1),
    }
}

async fn copy(oracle: &Oracle, tables: &[Table], kind: Kind) -> Database {
    let database = Database::new(kind).await;
    if kind == Kind::Sqlite {
        let copied = oracle.0.execute("VACUUM INTO ?", [&database.url]);
        copied.expect("a copy of the oracle");
        return database;
    }
    let scripts = tables.iter().map(|table| table.script(kind));
    let constraints = tables.iter().map(|table| table.constraints(tables));
    let mut script: String = scripts.chain(constraints).collect();
    if kind == Kind::Postgres {
        script += "ANALYZE";
    }
    database.run(script.trim()).await;
    database
}

fn parquet(tables: &[Table]) -> TempDir {
    let folder = TempDir::new().expect("a temporary folder");
    for table in tables {
        let written = table.write_parquet(&folder.path().join(format!("{}.parquet", table.name)));
        written.unwrap_or_else(|cause| panic!("{} as Parquet: {cause:#}", table.name));
    }
    folder
}
