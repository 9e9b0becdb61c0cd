//! What each kind of database must provide. Pooling, caching, retries and the SQL itself are shared.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use caprail_model::limits::RESPONSE_BYTES;
use caprail_model::size::VALUE_BYTES;
use caprail_model::sql_lexer::Syntax;
use caprail_model::{Result, Value};
use futures::future::BoxFuture;
use futures::stream::BoxStream;

use crate::dialect::Dialect;
use crate::postgres::{Session, Settings};
use crate::statement::Statement;
use crate::{Column, Failure, TableSchema};

/// Less than the time for a row operation, so that a source which is unreachable reads as unavailable and not as slow.
pub(crate) const CONNECT_TIME: Duration = Duration::from_secs(3);

/// How long a transaction waits for a named lock. It is less than the time for a row operation, so that a long wait
/// reads as contention.
pub(crate) const LOCK_TIME: Duration = Duration::from_secs(4);

/// The statements that one connection keeps prepared.
pub(crate) const PREPARED_STATEMENTS: usize = 128;

/// One value for each of a select's outputs.
pub type Row = Vec<Value>;

/// Rows as the source produces them. Dropping the stream cancels the query.
pub type Batches = BoxStream<'static, Result<Vec<Row>>>;

/// Stops a statement at the source, or says why it could not. Dropping it closes the statement's connection.
pub(crate) type Cancellation = BoxFuture<'static, Result<(), String>>;

#[derive(Debug, Default)]
pub struct Outcome {
    pub rows: Vec<Row>,
    pub affected: u64,
    /// The key that an insert generated, from a database that cannot return the row.
    pub generated: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Product {
    Postgres,
    Mysql,
    Sqlite,
}

impl Product {
    pub fn syntax(self) -> Syntax {
        match self {
            Self::Postgres => Syntax::Postgres,
            Self::Mysql => Syntax::Mysql,
            Self::Sqlite => Syntax::Sqlite,
        }
    }

    /// As OpenTelemetry's conventions spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgresql",
            Self::Mysql => "mysql",
            Self::Sqlite => "sqlite",
        }
    }
}

#[async_trait]
pub(crate) trait Driver: Send + Sync {
    fn product(&self) -> Product;

    fn dialect(&self) -> &'static dyn Dialect;

    /// What opens a transaction.
    fn begin(&self, writes: bool) -> &'static str;

    /// Whether reads should use [`Connection::pipelined_client`]. It is asked before any connection is made.
    fn uses_pipelining(&self) -> bool {
        false
    }

    /// What each transaction for a caller is given, if anything.
    fn session(&self) -> Option<&Session> {
        None
    }

    /// It ends within [`CONNECT_TIME`], unless the source sets another time.
    async fn connect(&self) -> Result<Box<dyn Connection>, Failure>;
}

#[async_trait]
pub(crate) trait Connection: Send {
    /// False once it is known to be gone.
    fn is_open(&self) -> bool {
        true
    }

    /// Each read takes its own, and holds it while it is in flight.
    fn pipelined_client(&self) -> Option<Arc<dyn PipelinedClient>> {
        None
    }

    /// Runs statements that take no parameter and return nothing.
    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure>;

    /// Gives the open transaction a caller's settings, until it ends.
    async fn apply(&mut self, _settings: &Settings) -> Result<(), Failure> {
        Err(Failure::internal("this database has no session settings"))
    }

    /// Takes a lock of this database for the open write transaction, within [`LOCK_TIME`].
    async fn lock(&mut self, key: i64) -> Result<(), Failure>;

    /// Drops whatever a commit or a rollback has left of its transaction.
    async fn after_transaction(&mut self) -> Result<(), Failure> {
        Ok(())
    }

    /// Runs a statement and buffers its rows, up to [`RESPONSE_BYTES`].
    async fn run(
        &mut self,
        statement: &Arc<Statement>,
        values: Vec<Value>,
    ) -> Result<Outcome, Failure>;

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>>;

    /// The columns that a statement returns. It is run only if that changes nothing.
    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure>;

    /// `None` if there is no such table or view.
    async fn table(
        &mut self,
        namespace: Option<&str>,
        name: &str,
    ) -> Result<Option<TableSchema>, Failure>;

    async fn table_names(&mut self, namespace: Option<&str>) -> Result<Vec<String>, Failure>;

    /// The schemas that hold users' tables, beside those in which a bare name is looked up.
    async fn other_namespaces(&mut self) -> Result<Vec<String>, Failure> {
        Ok(Vec::new())
    }

    /// Closes, which rolls back an open transaction. If a statement may still be running, the result stops it first.
    fn abandon(self: Box<Self>) -> Option<Cancellation>;

    /// Runs one of the driver's own queries.
    async fn query_internal(
        &mut self,
        statement: Statement,
        values: Vec<Value>,
    ) -> Result<Vec<Row>, Failure> {
        Ok(self.run(&Arc::new(statement), values).await?.rows)
    }
}

/// A connection that takes a statement while others are in flight, and runs them in order.
#[async_trait]
pub(crate) trait PipelinedClient: Send + Sync {
    /// As [`Connection::run`], for a read outside any transaction. No other statement sees its settings.
    async fn run(
        &self,
        statement: &Statement,
        values: &[Value],
        settings: Option<&Settings>,
    ) -> Result<Outcome, Failure>;
}

/// Rows on their way out of a driver, with their size.
#[derive(Default)]
pub(crate) struct RowBuffer {
    pub rows: Vec<Row>,
    bytes: Cell<usize>,
}

impl RowBuffer {
    const BATCH_ROWS: usize = 1024;
    const BATCH_BYTES: usize = 1 << 20;

    /// Adds a row that took `bytes` on the wire.
    pub fn push(&mut self, row: Row, bytes: usize) -> Result<(), Failure> {
        self.grow(bytes + row.len() * VALUE_BYTES)?;
        self.rows.push(row);
        Ok(())
    }

    /// Counts the values inside an array or an expansion before they are made. They take far less on the wire.
    pub fn reserve(&self, values: usize) -> Result<(), Failure> {
        self.grow(values * VALUE_BYTES)
    }

    fn grow(&self, bytes: usize) -> Result<(), Failure> {
        self.bytes.set(self.bytes.get() + bytes);
        match self.bytes.get() < RESPONSE_BYTES {
            true => Ok(()),
            false => Err(Failure::too_large()),
        }
    }

    /// The rows so far, once they make a batch of a stream.
    pub fn take_batch(&mut self) -> Option<Vec<Row>> {
        (self.rows.len() >= Self::BATCH_ROWS || self.bytes.get() >= Self::BATCH_BYTES)
            .then(|| std::mem::take(self).rows)
    }
}

/// Reads the results of introspection, whose types the query has fixed.
pub(crate) trait RowExt {
    fn text(&self, at: usize) -> String;
    fn number(&self, at: usize) -> Option<i64>;

    fn flag(&self, at: usize) -> bool {
        self.number(at).is_some_and(|number| number != 0)
    }
}

impl RowExt for Row {
    fn text(&self, at: usize) -> String {
        self[at].to_text().into_owned()
    }

    fn number(&self, at: usize) -> Option<i64> {
        match self[at] {
            Value::Integer(number) => Some(number),
            Value::Boolean(flag) => Some(flag.into()),
            _ => None,
        }
    }
}
