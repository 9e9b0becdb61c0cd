//! SQLite, embedded. It has no decimals or dates of its own, so each connection gets functions that supply them.

mod change_count;
mod connection;
pub(crate) mod dialect;
mod functions;
mod introspect;
mod numbers;
mod packed;
mod values;
mod writability;

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use caprail_model::{Error, Result};
use tempfile::TempDir;

use crate::dialect::Dialect;
use crate::driver::{Connection, Driver, Product};
use crate::{Database, Failure};

/// Each one occupies a thread while it runs a statement.
const CONNECTIONS: usize = 16;

/// Opens the file, which `script` creates if it is absent. With no file, the script makes a scratch database that
/// lasts as long as the result. Blocks while the script runs.
pub fn open(path: Option<&Path>, script: Option<&str>) -> Result<Database> {
    let driver = match path {
        Some(path) => SqliteDriver {
            path: path.into(),
            _scratch: None,
        },
        None => {
            let folder = TempDir::with_prefix("caprail-");
            let folder = folder.map_err(|cause| {
                Error::bad_request(format!("cannot make a scratch database: {cause}"))
            })?;
            SqliteDriver {
                path: folder.path().join("scratch.db"),
                _scratch: Some(folder),
            }
        }
    };
    if let Some(script) = script.filter(|_| !driver.path.exists()) {
        create(&driver.path, script)?;
    }
    Database::new(driver, CONNECTIONS)
}

/// The file appears whole or not at all, so a script that fails runs again, and racing processes agree on one file.
fn create(path: &Path, script: &str) -> Result<()> {
    let unwritable = |cause: std::io::Error| {
        Error::bad_request(format!("cannot create {}: {cause}", path.display()))
    };
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let draft = tempfile::NamedTempFile::new_in(folder).map_err(unwritable)?;
    run_script(draft.path(), script).map_err(|cause| {
        Error::bad_request(format!(
            "the script failed{}",
            error_location(script, &cause)
        ))
    })?;
    draft.as_file().sync_all().map_err(unwritable)?;
    match draft.persist_noclobber(path) {
        Err(refused) if !path.exists() => Err(unwritable(refused.error)),
        _ => Ok(()),
    }
}

fn run_script(path: &Path, script: &str) -> rusqlite::Result<()> {
    let connection = rusqlite::Connection::open(path)?;
    connection.execute_batch(
        "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF",
    )?;
    connection.execute_batch(script)?;
    // With a write-ahead log, a long export does not hold up writers.
    connection.execute_batch("PRAGMA journal_mode = WAL")
}

fn error_location(script: &str, error: &rusqlite::Error) -> String {
    match error {
        rusqlite::Error::SqlInputError {
            msg, sql, offset, ..
        } => {
            let at = script.len().saturating_sub(sql.len()) + usize::try_from(*offset).unwrap_or(0);
            let line = 1 + script
                .bytes()
                .take(at)
                .filter(|byte| *byte == b'\n')
                .count();
            format!(" at line {line}: {msg}")
        }
        other => format!(": {other}"),
    }
}

struct SqliteDriver {
    path: PathBuf,
    _scratch: Option<TempDir>,
}

#[async_trait]
impl Driver for SqliteDriver {
    fn product(&self) -> Product {
        Product::Sqlite
    }

    fn dialect(&self) -> &'static dyn Dialect {
        &dialect::SqliteDialect
    }

    /// A writer takes its lock at once: one that waited until its first write could fail without waiting.
    fn begin(&self, writes: bool) -> &'static str {
        if writes { "BEGIN IMMEDIATE" } else { "BEGIN" }
    }

    async fn connect(&self) -> Result<Box<dyn Connection>, Failure> {
        let path = self.path.clone();
        let opened =
            tokio::task::spawn_blocking(move || connection::SqliteConnection::open(path)).await;
        Ok(Box::new(opened.map_err(Failure::internal)??))
    }
}
