//! Asks a source for the tables of its entities.

use std::sync::Arc;
use std::time::Duration;

use caprail_crds::Entity;
use caprail_federation::FileOptions;
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, ErrorKind, Result};
use caprail_sources::TableSchema;

use crate::backends::{OpenBackend, OpenSource};

/// How long a database may take over one table. A source that hangs must not hold up a change of access.
const TABLE_TIME: Duration = Duration::from_secs(4);
/// The tenants' databases that are tried in place of one that is unreachable.
const MAX_FALLBACKS: usize = 4;

pub(super) struct Introspection<'a> {
    /// `None` for an entity of which nothing is known, because of `reason`.
    pub schemas: Vec<(&'a Entity, Option<Result<TableSchema>>)>,
    pub reason: String,
    /// What is wrong with the source itself.
    pub error: Option<Error>,
    pub writable: bool,
}

/// If the usual database has never responded, tenants with one of their own are served on the tables of one of those.
pub(super) async fn source<'a>(source: &OpenSource, declared: &'a [Entity]) -> Introspection<'a> {
    let is_complete =
        |found: &Introspection| found.schemas.iter().all(|(_, schema)| schema.is_some());
    let usual = source.representative();
    let found = introspect(source, usual.clone(), declared).await;
    if is_complete(&found) {
        return found;
    }
    let is_other =
        |other: &&Arc<OpenBackend>| !usual.as_ref().is_ok_and(|usual| Arc::ptr_eq(usual, other));
    let others = Vec::from_iter(source.opened().filter(is_other).take(MAX_FALLBACKS));
    let attempts = others
        .iter()
        .map(|other| introspect(source, Ok(other), declared));
    let mut results = futures::future::join_all(attempts)
        .await
        .into_iter()
        .zip(others);
    let Some((result, other)) = results.find(|(result, _)| is_complete(result)) else {
        return found;
    };
    source.fallback.get_or_init(|| other.clone());
    Introspection {
        error: found.error,
        ..result
    }
}

async fn introspect<'a>(
    source: &OpenSource,
    opened: Result<&Arc<OpenBackend>>,
    declared: &'a [Entity],
) -> Introspection<'a> {
    let mut error = opened.as_ref().err().cloned();
    let opened = opened.ok();
    let database = opened.and_then(|opened| opened.database.as_ref());
    let mut schemas = Vec::new();
    for entity in declared
        .iter()
        .filter(|entity| entity.source == source.name)
    {
        let schema = match opened.filter(|_| error.is_none()) {
            Some(opened) => Some(table(opened, entity).await),
            None => None,
        };
        match &schema {
            Some(Err(cause)) if cause.kind == ErrorKind::Unavailable => error = Some(cause.clone()),
            Some(Ok(schema))
                if opened.is_some_and(|opened| opened.record_schema(entity, schema)) =>
            {
                clear_prepared_statements(source)
            }
            _ => {}
        }
        schemas.push((
            entity,
            schema
                .filter(|_| error.is_none())
                .or_else(|| opened?.last_schema(entity).map(Ok)),
        ));
    }
    if let Some(database) = database.filter(|_| schemas.is_empty()) {
        error = with_timeout(database.table_names(None)).await.err();
    }
    let reason = error
        .as_ref()
        .map(|error| format!("source '{}': {}", source.name, error.diagnosis()));
    if let Some(database) = database.filter(|_| error.is_none()) {
        error = with_timeout(database.check_roles()).await.err();
    }
    Introspection {
        schemas,
        reason: reason.unwrap_or_default(),
        error: error.or_else(|| source.tenant_error()),
        writable: database.is_some(),
    }
}

/// A folder has time limits of its own, since it reads the files.
async fn table(opened: &OpenBackend, entity: &Entity) -> Result<TableSchema> {
    match opened.database {
        Some(_) => with_timeout(stored_table(opened, entity)).await,
        None => stored_table(opened, entity).await,
    }
}

async fn stored_table(opened: &OpenBackend, entity: &Entity) -> Result<TableSchema> {
    let (namespace, options) = (entity.schema.as_deref(), file_options(entity));
    let described = opened.backend.describe(namespace, &entity.table, &options);
    if let Some(schema) = described.await? {
        return Ok(schema);
    }
    let tables = opened.database()?.table_names(namespace).await?;
    let (table, source) = (&entity.table, &entity.source);
    Err(Error::bad_request(if tables.contains(table) {
        format!("the user of source '{source}' may not read table '{table}'; grant it SELECT")
    } else {
        format!(
            "no table '{table}' in source '{source}'{}",
            did_you_mean(table, tables.iter().map(String::as_str))
        )
    }))
}

fn file_options(entity: &Entity) -> FileOptions {
    let csv = entity.csv.clone().unwrap_or_default();
    FileOptions {
        delimiter: csv.delimiter,
        decimal_separator: csv.decimal_separator,
        encoding: csv.encoding,
        header_row: csv.header_row.and_then(|row| row.try_into().ok()),
        columns: csv.columns,
        footer_rows: csv.footer_rows.and_then(|rows| rows.try_into().ok()),
        null_values: csv.null_values,
        null_padding: csv.null_padding,
        quote: csv.quote,
        escape: csv.escape,
        comment: csv.comment,
        date_format: csv.date_format,
        sheet: entity.sheet.clone(),
        types: entity
            .fields
            .iter()
            .filter_map(|field| Some((field.column().into(), field.r#type?.into())))
            .collect(),
    }
}

fn clear_prepared_statements(source: &OpenSource) {
    for opened in source.opened() {
        if let Some(database) = &opened.database {
            database.clear_prepared_statements();
        }
    }
}

pub(crate) async fn with_timeout<T>(request: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(TABLE_TIME, request)
        .await
        .map_err(|_| Error::unavailable(format!("no response within {TABLE_TIME:?}")))?
}
