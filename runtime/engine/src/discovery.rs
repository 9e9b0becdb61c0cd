//! Lists all that a source holds, for someone who has yet to declare its entities.

use caprail_crds::{Csv, Source};
use caprail_federation::{FileOptions, Folder};
use caprail_model::{Error, ErrorKind, Result};
use caprail_sources::{Column, Database, ForeignKey, TableSchema};

use crate::catalog::joinable;
use crate::{Engine, Environment};

/// A table, a view or a file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DiscoveredTable {
    /// `None` for the connection's default schema.
    pub schema: Option<String>,
    pub name: String,
    pub view: bool,
    pub columns: Vec<String>,
    pub key: Vec<String>,
    pub foreign_keys: Vec<DiscoveredForeignKey>,
    /// The settings without which a file is refused.
    pub sheet: Option<String>,
    pub csv: Csv,
}

/// A foreign key that a relation can follow.
#[derive(Clone, Debug, PartialEq)]
pub struct DiscoveredForeignKey {
    /// The position of the table that it refers to, among those that were discovered.
    pub target: usize,
    /// Pairs of a column here and a column there.
    pub join: Vec<(String, String)>,
}

struct IntrospectedTable {
    schema: Option<String>,
    name: String,
    table: TableSchema,
}

impl Engine {
    /// The source's tables, and why each of the others cannot be read. A folder's tables are the given `files`.
    pub async fn discover(
        &self,
        source: &Source,
        files: &[String],
        environment: &dyn Environment,
    ) -> Result<(Vec<DiscoveredTable>, Vec<String>)> {
        let source = self.opened.open(source, environment).await;
        let opened = source.representative()?;
        let names = match &opened.database {
            Some(database) => table_names(database).await?,
            None => files.iter().map(|file| (None, file.clone())).collect(),
        };
        let (mut found, mut unreadable) = (Vec::new(), Vec::new());
        for (schema, name) in names {
            let tables = match Folder::of(&opened.backend) {
                Some(folder) => file_tables(folder, &name).await,
                None => {
                    let options = FileOptions::default();
                    let table = opened.backend.describe(schema.as_deref(), &name, &options);
                    let table = table.await.transpose();
                    let table =
                        table.unwrap_or(Err(Error::bad_request("this user may not read it")));
                    vec![(name.clone(), table)]
                }
            };
            for (label, table) in tables {
                match table {
                    Ok(table) => found.push(IntrospectedTable {
                        schema: schema.clone(),
                        name: name.clone(),
                        table,
                    }),
                    Err(error) if error.kind == ErrorKind::Unavailable => return Err(error),
                    Err(error) => unreadable.push(format!("{label}: {}", error.diagnosis())),
                }
            }
        }
        Ok((
            found.iter().map(|one| discovered(one, &found)).collect(),
            unreadable,
        ))
    }
}

/// The table of a file, or one for each of its sheets, each with what a message calls it.
async fn file_tables(folder: &Folder, name: &str) -> Vec<(String, Result<TableSchema>)> {
    let plain = folder.table(name, &FileOptions::default()).await;
    let settings = match &plain {
        Err(error) if error.kind == ErrorKind::BadRequest => folder.settings(name).await.ok(),
        _ => None,
    };
    let Some(settings) = settings else {
        return vec![(name.into(), plain)];
    };
    let mut tables = Vec::new();
    for options in settings {
        let sheet = (options.sheet.as_ref()).map(|sheet| format!("{name}, sheet '{sheet}'"));
        tables.push((
            sheet.unwrap_or(name.into()),
            folder.table(name, &options).await,
        ));
    }
    tables
}

async fn table_names(database: &Database) -> Result<Vec<(Option<String>, String)>> {
    let mut names = Vec::new();
    for schema in [None]
        .into_iter()
        .chain(database.other_namespaces().await?.into_iter().map(Some))
    {
        let tables = database.table_names(schema.as_deref()).await?;
        names.extend(tables.into_iter().map(|table| (schema.clone(), table)));
    }
    Ok(names)
}

fn discovered(
    IntrospectedTable {
        schema,
        name,
        table,
    }: &IntrospectedTable,
    all: &[IntrospectedTable],
) -> DiscoveredTable {
    let comparable =
        |name: &String| column(table, name).is_some_and(|column| column.ty.is_ordered());
    let mut foreign_keys: Vec<DiscoveredForeignKey> = Vec::new();
    for link in table
        .foreign_keys
        .iter()
        .filter(|key| key.period.is_none())
        .filter_map(|key| link(table, key, all))
    {
        if !foreign_keys.contains(&link) {
            foreign_keys.push(link);
        }
    }
    let file = table.file.clone().unwrap_or_default();
    DiscoveredTable {
        schema: schema.clone(),
        name: name.clone(),
        view: table.view,
        columns: table
            .columns
            .iter()
            .map(|column| column.name.clone())
            .collect(),
        key: Some(table.primary_key.clone())
            .filter(|key| key.iter().all(comparable))
            .unwrap_or_default(),
        foreign_keys,
        sheet: file.sheet,
        csv: Csv {
            header_row: file.header_row.and_then(|row| row.try_into().ok()),
            columns: file.columns,
            footer_rows: file.footer_rows.and_then(|rows| rows.try_into().ok()),
            quote: file.quote,
            escape: file.escape,
            date_format: file.date_format,
            ..Csv::default()
        },
    }
}

/// SQLite keeps a foreign key as it was typed, in any case.
fn link(
    table: &TableSchema,
    key: &ForeignKey,
    all: &[IntrospectedTable],
) -> Option<DiscoveredForeignKey> {
    let named = |same: fn(&str, &str) -> bool| {
        all.iter()
            .position(|other| other.schema == key.namespace && same(&other.name, &key.table))
    };
    let target = named(|a, b| a == b).or_else(|| named(str::eq_ignore_ascii_case))?;
    let pairs = key
        .columns
        .iter()
        .zip(&key.references)
        .map(|(here, there)| {
            let (here, there) = (column(table, here)?, column(&all[target].table, there)?);
            joinable(&here.ty, &there.ty).then(|| (here.name.clone(), there.name.clone()))
        });
    let join = pairs.collect::<Option<Vec<_>>>()?;
    (!join.is_empty()).then_some(DiscoveredForeignKey { target, join })
}

fn column<'a>(table: &'a TableSchema, name: &str) -> Option<&'a Column> {
    table.find(name).map(|at| &table.columns[at])
}
