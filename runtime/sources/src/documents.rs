//! The tables that keep documents, in PostgreSQL and SQLite. Their names carry the version of their format.
//!
//! Beside its data, a document stores a JSON object of order keys: for each field, a text whose bytes sort as the
//! field's values do. An index is built on expressions over that object, so the database knows nothing of JSON's types,
//! and a new index needs no document rewritten.

use caprail_model::{Direction, Error, Name, Result, Type};

use crate::changes::{Setup, TrackedTable, install_error, json_key, slug};
use crate::driver::{Product, RowExt};
use crate::{Column, Database, Shared, Table, TableSchema};

/// The fields of an index, most significant first.
pub type IndexFields = Vec<(Name, Direction)>;

/// The columns of the documents' table, in order.
#[derive(Clone, Copy)]
pub enum DocumentColumn {
    Tenant,
    Collection,
    Id,
    /// The sequence number of its last write among those of its collection.
    Seq,
    Version,
    CreatedAt,
    UpdatedAt,
    /// 1 for a tombstone, or 0.
    Deleted,
    Data,
    Keys,
}

/// The columns of the table that has a row for each collection, in order. Writers lock that row.
#[derive(Clone, Copy)]
pub enum CounterColumn {
    Tenant,
    Collection,
    /// When the row was made, which tells this collection from an earlier one of its name.
    Epoch,
    /// The last sequence number that was assigned.
    Head,
    /// The sequence number of the last tombstone that was purged.
    Purged,
    /// No tombstone is older than this. 0 if there is none.
    Oldest,
}

/// Where the collections of one pattern are kept.
pub struct DocumentTables {
    pub documents: Shared<Table>,
    /// The documents, with a further column for the order key of each of the `indexed` fields.
    pub keyed: Shared<Table>,
    pub indexed: Vec<Name>,
    pub counters: Shared<Table>,
    /// Each object's name, and the statement that creates it.
    tables: Vec<(String, String)>,
    indexes: Vec<(String, String)>,
    product: Product,
}

const COUNTERS: &str = "caprail_collections_v1";

/// What an error calls them.
const TABLES: &str = "the tables of documents";

impl DocumentTables {
    /// Patterns that differ only in the names of their variables share their tables. Nothing is created yet.
    pub fn new(
        database: &Database,
        source: &str,
        pattern: &str,
        declared_indexes: &[IndexFields],
    ) -> Result<Self> {
        let product = database.driver().product();
        if product == Product::Mysql {
            return Err(Error::bad_request(
                "documents need a PostgreSQL or SQLite source",
            ));
        }
        let segments = pattern.split('/');
        let segments = segments.map(|segment| {
            if segment.starts_with('{') {
                "*"
            } else {
                segment
            }
        });
        let name = format!(
            "caprail_documents_v1_{}",
            slug(&segments.collect::<Vec<_>>().join("/"))
        );
        let mut indexed: Vec<_> = declared_indexes
            .iter()
            .flatten()
            .map(|(field, _)| field.clone())
            .collect();
        indexed.retain(|field| field != "id");
        indexed.sort();
        indexed.dedup();

        let (text, integer) = (Type::Text, Type::Integer);
        let owned = [("tenant", &text), ("collection", &text)];
        let numbers = ["seq", "version", "created_at", "updated_at", "deleted"];
        let stored = (owned.into_iter().chain([("id", &text)]))
            .chain(numbers.map(|name| (name, &integer)))
            .chain([("data", &text), ("keys", &Type::Json)]);
        let stored: Vec<_> = stored.map(|(name, ty)| column(name, ty)).collect();
        let counted = ["epoch", "head", "purged", "oldest"].map(|name| (name, &integer));
        let counted = owned.into_iter().chain(counted);
        let counters = table(
            source,
            COUNTERS,
            counted.map(|(name, ty)| column(name, ty)),
            None,
        );

        let keys = indexed.iter().enumerate();
        let keys = keys.map(|(at, field)| format!(", {} AS k{at}", key(product, field)));
        let derived = format!("(SELECT *{} FROM {name})", keys.collect::<String>());
        let keys = (0..indexed.len()).map(|at| column(&format!("k{at}"), &text));
        let keyed = table(
            source,
            &name,
            stored.iter().cloned().chain(keys),
            Some(derived),
        );
        let documents = table(source, &name, stored.into_iter(), None);
        let owned_index =
            |suffix: &str, columns: &str| index(&name, &format!("{name}_{suffix}"), columns);
        Ok(Self {
            tables: vec![
                creation(product, &counters, "tenant, collection"),
                creation(product, &documents, "tenant, collection, id"),
                owned_index("log", "seq)"),
                owned_index("gone", "seq) WHERE deleted = 1"),
            ],
            indexes: (declared_indexes.iter())
                .map(|fields| declared_index(product, &name, fields))
                .collect(),
            documents,
            keyed,
            indexed,
            counters,
            product,
        })
    }

    /// The name under which a field's order key is stored.
    pub fn json_key(field: &str) -> String {
        json_key(field)
    }

    pub async fn ensure_tables(&self, database: &Database) -> Result<()> {
        self.ensure(database, &self.tables).await
    }

    /// Fails as setting up the tables and their log would, and leaves the database as it is.
    pub async fn dry_run(&self, database: &Database, tracked: &TrackedTable) -> Result<()> {
        let (script, log) = (
            self.missing(database, &self.tables).await?,
            database.change_log(),
        );
        if script.is_empty() {
            return log.ensure_installed(tracked, Setup::DryRun).await.map(drop);
        }
        let tried = log.dry_run_after(&script, tracked).await;
        tried.map_err(|error| install_error(TABLES, &error))
    }

    /// Takes as long as the documents are many, and holds up writes meanwhile.
    pub async fn ensure_indexes(&self, database: &Database) -> Result<()> {
        self.ensure(database, &self.indexes).await
    }

    /// The script that creates it all, and that lets the source's user use it.
    pub async fn script(&self, database: &Database) -> Result<String> {
        let objects = self.tables.iter().chain(&self.indexes);
        let mut script: String = objects.map(|(_, sql)| sql.as_str()).collect();
        if self.product == Product::Postgres {
            let (documents, user) = (&self.documents.name, database.current_user().await?);
            script += &format!(
                "GRANT SELECT, INSERT, UPDATE, DELETE ON {COUNTERS}, {documents} TO {user};\n"
            );
        }
        Ok(script)
    }

    /// Looks first, since a user may be allowed to use what it may not create.
    async fn ensure(&self, database: &Database, objects: &[(String, String)]) -> Result<()> {
        let script = self.missing(database, objects).await?;
        if script.is_empty() {
            return Ok(());
        }
        let created = database.run_script(&script).await;
        created.map_err(|error| install_error(TABLES, &error))
    }

    /// The script that creates those of the objects that do not exist. Empty if all do.
    async fn missing(&self, database: &Database, objects: &[(String, String)]) -> Result<String> {
        let (listing, lock) = match self.product {
            Product::Postgres => (
                "SELECT relname::text FROM pg_class WHERE relname LIKE 'caprail%' AND pg_table_is_visible(oid)",
                "DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('caprail_documents')); END $$;\n",
            ),
            _ => (
                "SELECT name FROM sqlite_schema WHERE name LIKE 'caprail%'",
                "",
            ),
        };
        let present = database.query_internal(listing, &[Type::Text]).await?;
        let missing = objects.iter();
        let missing = missing.filter(|(name, _)| present.iter().all(|row| row.text(0) != *name));
        let script: String = missing.map(|(_, sql)| sql.as_str()).collect();
        Ok(match script.is_empty() {
            true => script,
            false => format!("{lock}{script}"),
        })
    }
}

fn column(name: &str, ty: &Type) -> Column {
    Column {
        nullable: false,
        ..Column::new(name, ty.clone())
    }
}

fn table(
    source: &str,
    name: &str,
    columns: impl Iterator<Item = Column>,
    derived: Option<String>,
) -> Shared<Table> {
    Shared::new(Table {
        source: source.into(),
        namespace: None,
        name: name.into(),
        schema: TableSchema {
            columns: columns.collect(),
            ..TableSchema::default()
        },
        tenant_column: Some(DocumentColumn::Tenant as usize),
        derived,
    })
}

fn creation(product: Product, table: &Table, primary_key: &str) -> (String, String) {
    let columns = table.columns().iter().map(|column| {
        let ty = match (&column.ty, product) {
            (Type::Integer, _) => "bigint",
            (Type::Json, Product::Postgres) => "jsonb",
            (_, Product::Postgres) => "text COLLATE \"C\"",
            _ => "text",
        };
        format!("    {} {ty} NOT NULL,\n", column.name)
    });
    let (name, columns) = (&table.name, columns.collect::<String>());
    let sql = format!(
        "CREATE TABLE IF NOT EXISTS {name} (\n{columns}    PRIMARY KEY ({primary_key})\n);\n"
    );
    (name.clone(), sql)
}

/// `rest` follows the tenant and the collection, and closes their list.
fn index(table: &str, name: &str, rest: &str) -> (String, String) {
    let sql =
        format!("CREATE INDEX IF NOT EXISTS {name}\n    ON {table} (tenant, collection, {rest};\n");
    (name.into(), sql)
}

fn declared_index(product: Product, table: &str, fields: &IndexFields) -> (String, String) {
    let parts = fields.iter().map(|(field, direction)| match direction {
        Direction::Ascending => format!("{}, ", key(product, field)),
        Direction::Descending => format!("{} DESC, ", key(product, field)),
    });
    let rest = parts.collect::<String>() + "id)";
    let names: Vec<_> = fields.iter().map(|(field, _)| field.as_str()).collect();
    let name = slug(&format!("{} {table} {rest}", names.join(" ")));
    index(table, &format!("caprail_index_v1_{name}"), &rest)
}

/// A field's order key. That of a missing field is empty.
fn key(product: Product, field: &str) -> String {
    let key = json_key(field);
    match product {
        _ if field == "id" => "id".into(),
        Product::Postgres => format!("(coalesce(keys ->> '{key}', '') COLLATE \"C\")"),
        _ => format!("coalesce(json_extract(keys, '$.\"{key}\"'), '')"),
    }
}
