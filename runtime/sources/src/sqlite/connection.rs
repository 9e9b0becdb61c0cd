//! One connection to SQLite. Its work runs on blocking threads, and stops when the connection is abandoned.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::limits::{RESPONSE_BYTES, ROW_TIME};
use caprail_model::{Result, Value};
use futures::stream::BoxStream;
use rusqlite::limits::Limit;
use rusqlite::{ErrorCode, OpenFlags, ffi, params_from_iter};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::change_count::ChangeCount;
use super::{functions, introspect, values};
use crate::driver::{Cancellation, Connection, PREPARED_STATEMENTS, RowBuffer};
use crate::statement::Statement;
use crate::{Column, ConstraintKind, Failure, Outcome, Row, TableSchema, Violation};

/// The steps of SQLite's machine between two checks of whether to stop.
const STEPS_BETWEEN_CHECKS: i32 = 10_000;

/// A restricting foreign key is enforced as a trigger, so only this message tells it from a `RAISE`.
const FOREIGN_KEY_FAILED: &str = "FOREIGN KEY constraint failed";

pub(super) struct SqliteConnection {
    connection: Arc<Mutex<rusqlite::Connection>>,
    abandoned: Arc<AtomicBool>,
    changes: ChangeCount,
    path: PathBuf,
    file: Option<FileId>,
}

impl SqliteConnection {
    pub fn open(path: PathBuf) -> Result<Self, Failure> {
        let file = identify(&path);
        if file.is_none() {
            return Err(Failure::unavailable(format!(
                "there is no file {}; fix the path, or give a script that creates it",
                path.display()
            )));
        }
        let mut connection = rusqlite::Connection::open_with_flags(
            &path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        connection.busy_timeout(ROW_TIME * 4 / 5)?;
        connection.set_prepared_statement_cache_capacity(PREPARED_STATEMENTS);
        connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, RESPONSE_BYTES as i32)?;
        // Else the name of a column that has been dropped would be taken for a string.
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        connection.execute_batch("PRAGMA foreign_keys = ON")?;
        functions::register(&connection)?;
        let abandoned = Arc::new(AtomicBool::new(false));
        let watched = abandoned.clone();
        connection.progress_handler(
            STEPS_BETWEEN_CHECKS,
            Some(move || watched.load(Ordering::Relaxed)),
        )?;
        Ok(Self {
            changes: ChangeCount::attach(&mut connection)?,
            connection: Arc::new(Mutex::new(connection)),
            abandoned,
            path,
            file,
        })
    }

    fn spawn<T: Send + 'static>(
        &self,
        work: impl BlockingWork<T>,
    ) -> JoinHandle<Result<T, Failure>> {
        let connection = self.connection.clone();
        tokio::task::spawn_blocking(move || {
            work(&connection.lock().unwrap_or_else(PoisonError::into_inner))
        })
    }

    async fn with<T: Send + 'static>(&self, work: impl BlockingWork<T>) -> Result<T, Failure> {
        self.spawn(work).await.map_err(Failure::internal)?
    }
}

trait BlockingWork<T>: FnOnce(&rusqlite::Connection) -> Result<T, Failure> + Send + 'static {}

impl<T, F: FnOnce(&rusqlite::Connection) -> Result<T, Failure> + Send + 'static> BlockingWork<T>
    for F
{
}

#[async_trait]
impl Connection for SqliteConnection {
    /// A file that was replaced or removed is not the database any more.
    fn is_open(&self) -> bool {
        identify(&self.path) == self.file
    }

    /// A write transaction has had the whole database to itself since it began.
    async fn lock(&mut self, _key: i64) -> Result<(), Failure> {
        Ok(())
    }

    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure> {
        let sql = sql.to_owned();
        self.with(move |connection| Ok(connection.execute_batch(&sql)?))
            .await
    }

    async fn run(
        &mut self,
        statement: &Arc<Statement>,
        values: Vec<Value>,
    ) -> Result<Outcome, Failure> {
        let (statement, changes) = (statement.clone(), self.changes.clone());
        self.with(move |connection| {
            let before = changes.total(connection);
            let rows = query(connection, &statement, &values, |_| Ok(()))?;
            // An INSTEAD OF trigger's changes count only toward the total.
            let affected = match changes.total(connection) - before {
                0 => 0,
                _ => connection.changes().max(1),
            };
            Ok(Outcome {
                rows,
                affected,
                generated: None,
            })
        })
        .await
    }

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>> {
        let (sender, mut batches) = mpsc::channel(1);
        let reader = self.spawn(move |connection| {
            query(connection, &statement, &values, |buffer| {
                match buffer.take_batch() {
                    Some(batch) => sender
                        .blocking_send(batch)
                        .map_err(|_| Failure::internal("the reader has left")),
                    None => Ok(()),
                }
            })
        });
        Box::pin(try_stream! {
            while let Some(batch) = batches.recv().await {
                yield batch;
            }
            yield reader.await.map_err(Failure::internal)??;
        })
    }

    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure> {
        let statement = statement.clone();
        self.with(move |connection| Ok(introspect::described(connection, &statement.text)?))
            .await
    }

    async fn table(&mut self, _: Option<&str>, name: &str) -> Result<Option<TableSchema>, Failure> {
        let name = name.to_owned();
        self.with(move |connection| Ok(introspect::table(connection, &name)?))
            .await
    }

    async fn table_names(&mut self, _: Option<&str>) -> Result<Vec<String>, Failure> {
        self.with(|connection| Ok(introspect::table_names(connection)?))
            .await
    }

    fn abandon(self: Box<Self>) -> Option<Cancellation> {
        self.abandoned.store(true, Ordering::Relaxed);
        None
    }
}

/// Runs a statement, letting `drain` take rows as they come. Returns those that it left.
fn query(
    connection: &rusqlite::Connection,
    statement: &Statement,
    parameters: &[Value],
    mut drain: impl FnMut(&mut RowBuffer) -> Result<(), Failure>,
) -> Result<Vec<Row>, Failure> {
    let mut prepared = connection.prepare_cached(&statement.text)?;
    let mut rows = prepared.query(params_from_iter(parameters.iter().map(values::BoundValue)))?;
    let mut buffer = RowBuffer::default();
    while let Some(row) = rows.next()? {
        let (mut cells, mut bytes) = (Vec::with_capacity(statement.layout.len()), 0);
        for (at, layout) in statement.layout.iter().enumerate() {
            let cell = row.get_ref(at)?;
            bytes += cell.as_bytes().map_or(8, <[u8]>::len);
            cells.push(values::decode(cell, layout, &buffer)?);
        }
        buffer.push(cells, bytes)?;
        drain(&mut buffer)?;
    }
    Ok(buffer.rows)
}

type FileId = u64;

fn identify(path: &Path) -> Option<FileId> {
    let metadata = std::fs::metadata(path).ok()?;
    #[cfg(unix)]
    return Some(std::os::unix::fs::MetadataExt::ino(&metadata));
    #[cfg(not(unix))]
    return metadata.is_file().then_some(0);
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        let (code, cause) = match &error {
            rusqlite::Error::SqliteFailure(code, message) => {
                (*code, message.clone().unwrap_or_else(|| code.to_string()))
            }
            rusqlite::Error::SqlInputError { error, msg, .. } => (*error, msg.clone()),
            _ => return Self::internal(error),
        };
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| cause.contains(phrase));
        let is_trigger = i32::from(code.extended_code) == ffi::SQLITE_CONSTRAINT_TRIGGER;
        match code.code {
            _ if is_trigger && cause != FOREIGN_KEY_FAILED => {
                Self::from(Violation::new(ConstraintKind::Check, &cause)).raised_with(cause)
            }
            ErrorCode::ConstraintViolation => violation(code.extended_code.into(), cause).into(),
            ErrorCode::TypeMismatch => Violation::new(ConstraintKind::Domain, cause).into(),
            ErrorCode::TooBig => Self::too_large(),
            ErrorCode::ReadOnly => Self::not_writable(cause),
            ErrorCode::Unknown if says(&["no such table", "no such column", "has no column"]) => {
                Self::schema_changed(cause)
            }
            ErrorCode::Unknown if says(&["cannot modify"]) => Self::not_writable(cause),
            ErrorCode::Unknown
                if says(&[
                    "at most",
                    "too many",
                    "too large",
                    "too complex",
                    "stack overflow",
                    "Recursion limit",
                ]) =>
            {
                Self::too_complex(cause)
            }
            ErrorCode::Unknown => Self::internal(cause),
            _ => Self::unavailable(cause),
        }
    }
}

/// Messages read like `UNIQUE constraint failed: table.a, table.b`, or end in a constraint's name or text.
fn violation(code: i32, cause: String) -> Violation {
    let rule = match code {
        ffi::SQLITE_CONSTRAINT_UNIQUE
        | ffi::SQLITE_CONSTRAINT_PRIMARYKEY
        | ffi::SQLITE_CONSTRAINT_ROWID => ConstraintKind::Unique,
        ffi::SQLITE_CONSTRAINT_NOTNULL => ConstraintKind::NotNull,
        _ if cause == FOREIGN_KEY_FAILED => ConstraintKind::Reference,
        _ => ConstraintKind::Check,
    };
    Violation {
        constraint: cause
            .split_once("failed: ")
            .map(|(_, subject)| subject.into()),
        ..Violation::new(rule, cause)
    }
}
