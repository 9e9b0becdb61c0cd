//! One database, whatever its kind: plans go in, and rows come out.

mod compile;
mod lanes;
mod own;
mod pace;
mod statements;
mod transaction;

use std::sync::Arc;
use std::time::Instant;

use async_stream::try_stream;
use caprail_model::{Error, ErrorKind, Result, Tenant, Type, Value};
use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt};
use tracing::{Instrument, Span};

use crate::driver::{Cells, Connection, Driver};
use crate::estimate::Estimates;
use crate::lease::{Lease, Pool};
use crate::plan::{Change, Select};
use crate::statement::Statement;
use crate::{Batches, Bindings, Failure, Row, Table, TableSchema, writer};
use lanes::Lanes;
use pace::Pace;
use statements::Statements;

pub use transaction::Transaction;

/// Connects on first use, and again after the database has been away.
pub struct Database {
    driver: Arc<dyn Driver>,
    pool: Pool,
    lanes: Option<Lanes>,
    selects: Statements<Select>,
    changes: Statements<Change>,
    estimates: Estimates,
}

impl Database {
    pub(crate) fn new(driver: impl Driver + 'static, connections: usize) -> Result<Self> {
        let driver: Arc<dyn Driver> = Arc::new(driver);
        let pool = Pool::new(driver.clone(), connections)?;
        Ok(Self {
            lanes: driver.pipelines().then(|| Lanes::new(pool.clone())),
            driver,
            pool,
            selects: Statements::new(),
            changes: Statements::new(),
            estimates: Estimates::new(),
        })
    }

    /// Whether the selects of [`crate::plan::Output::Many`] may have a limit or an offset.
    pub fn windows_nested_rows(&self) -> bool {
        self.driver.dialect().windows_nested_rows()
    }

    /// Closes the idle connections, whose prepared statements a change of schema may have outdated.
    pub fn forget_statements(&self) {
        self.pool.clear();
    }

    /// The SQL that a plan is sent as.
    pub fn sql(&self, select: &Select) -> Result<String> {
        Ok(self.statement(select)?.text.clone())
    }

    pub async fn fetch(&self, select: &Select, bindings: Bindings<'_>) -> Result<Vec<Row>> {
        let statement = self.statement(select)?;
        if statement.native {
            return Box::pin(self.fetch_read_only(select, bindings)).await;
        }
        let values = statement.bind(self.driver.dialect(), bindings)?;
        let tenant = bindings.tenant;
        let rows = async {
            let Some(lanes) = &self.lanes else {
                return Box::pin(self.fetch_alone(tenant, &statement, &values, None)).await;
            };
            let pace = lanes.pace(tenant, &statement);
            match lanes.read(tenant, &statement, &values, &pace).await {
                Some(rows) => rows,
                None => Box::pin(self.fetch_alone(tenant, &statement, &values, Some(pace))).await,
            }
        };
        let rows = rows.instrument(self.span(&statement)).await;
        rows.map_err(unreadable)
    }

    async fn fetch_alone(
        &self,
        tenant: &Tenant,
        statement: &Arc<Statement>,
        values: &[Value],
        pace: Option<Arc<Pace>>,
    ) -> Result<Vec<Row>> {
        self.repeatable(Some(tenant), |connection| {
            let (statement, values, pace) = (statement.clone(), values.to_vec(), pace.clone());
            async move {
                let began = Instant::now();
                let outcome = connection.run(&statement, values).await?;
                pace.inspect(|pace| pace.took_at_most(began.elapsed()));
                Ok(outcome.rows)
            }
            .boxed()
        })
        .await
    }

    async fn fetch_read_only(&self, select: &Select, bindings: Bindings<'_>) -> Result<Vec<Row>> {
        let mut transaction = self.transaction(Some(bindings.tenant), false).await?;
        let rows = transaction.fetch(select, bindings).await;
        transaction.rollback().await;
        rows
    }

    /// Reads in constant memory. It holds a connection from the first batch to the last.
    pub fn stream(self: &Arc<Self>, select: &Select, bindings: Bindings<'_>) -> Result<Batches> {
        let statement = self.statement(select)?;
        let values = statement.bind(self.driver.dialect(), bindings)?;
        let (database, tenant) = (self.clone(), bindings.tenant.clone());
        let span = self.span(&statement);
        Ok(Box::pin(try_stream! {
            let _until_the_stream_ends = span;
            let mut transaction = database.transaction(Some(&tenant), false).await?;
            let mut batches = transaction.lease.connection().stream(statement, values);
            while let Some(batch) = batches.try_next().await? {
                yield batch;
            }
            drop(batches);
            transaction.rollback().await;
        }))
    }

    /// Opens a transaction for writing. Dropping it rolls it back.
    pub async fn begin(&self, tenant: &Tenant) -> Result<Transaction<'_>> {
        self.transaction(Some(tenant), true).await
    }

    /// `None` if there is no such table or view.
    pub async fn table(&self, namespace: Option<&str>, name: &str) -> Result<Option<TableSchema>> {
        self.repeatable(None, |connection| {
            let (namespace, name) = (namespace.map(String::from), name.to_owned());
            async move { connection.table(namespace.as_deref(), &name).await }.boxed()
        })
        .await
    }

    /// About how many rows a table has, from the database's own records and without reading any. `None` for a view.
    pub async fn estimate(&self, table: &Table) -> Result<Option<u64>> {
        if table.schema.view {
            return Ok(None);
        }
        if let Some(rows) = self.estimates.recent(table) {
            return Ok(rows);
        }
        let asked = self.repeatable(None, |connection| {
            let (sql, values) = self.driver.dialect().estimate(table);
            connection.ask(Statement::fixed(&sql, [Type::Integer]), values)
        });
        let rows = match asked.await {
            Ok(rows) => rows.first().and_then(|row| row.number(0)?.try_into().ok()),
            Err(away) if away.kind == ErrorKind::Unavailable => return Err(away),
            Err(_) => None,
        };
        self.estimates.note(table, rows);
        Ok(rows)
    }

    pub async fn table_names(&self, namespace: Option<&str>) -> Result<Vec<String>> {
        self.repeatable(None, |connection| {
            let namespace = namespace.map(String::from);
            async move { connection.table_names(namespace.as_deref()).await }.boxed()
        })
        .await
    }

    /// The schemas that hold users' tables, beside those in which a bare name is looked up.
    pub async fn other_namespaces(&self) -> Result<Vec<String>> {
        self.repeatable(None, |connection| connection.other_namespaces())
            .await
    }

    pub(crate) fn driver(&self) -> &dyn Driver {
        &*self.driver
    }

    fn statement(&self, select: &Select) -> Result<Arc<Statement>> {
        self.selects
            .get(select, || writer::select(self.driver.dialect(), select))
    }

    /// A statement holds placeholders and no values, so its text may go into a trace.
    fn span(&self, statement: &Statement) -> Span {
        let request = Span::current();
        // What no request asked for would start a trace of its own, several times a second.
        if request.is_none() {
            return request;
        }
        tracing::debug_span!(
            target: "traces",
            "statement",
            otel.kind = "client",
            db.system.name = self.driver.product().name(),
            db.query.text = statement.text,
        )
    }

    async fn transaction(&self, tenant: Option<&Tenant>, writes: bool) -> Result<Transaction<'_>> {
        let begin = self.driver.begin(writes);
        let (lease, begun) = self
            .on_live_connection(tenant, |connection| connection.control(begin))
            .await?;
        begun?;
        Ok(Transaction {
            database: self,
            lease,
        })
    }

    /// Does work that is safe to repeat, and that leaves no transaction open.
    async fn repeatable<T>(&self, tenant: Option<&Tenant>, work: impl Work<T>) -> Result<T> {
        let (lease, done) = self.on_live_connection(tenant, work).await?;
        if done.is_ok() {
            lease.settle();
        }
        Ok(done?)
    }

    /// An idle connection may have died unnoticed, so work that finds it so is tried once more on a new one.
    async fn on_live_connection<T>(
        &self,
        tenant: Option<&Tenant>,
        work: impl Work<T>,
    ) -> Result<(Lease, Result<T, Failure>)> {
        let mut lease = self.pool.lease(tenant).await?;
        let mut done = work(lease.connection()).await;
        if let Err(Failure::Disconnected(_)) = done {
            drop(lease);
            self.pool.clear();
            lease = self.pool.lease(tenant).await?;
            done = work(lease.connection()).await;
        }
        Ok((lease, done))
    }
}

trait Work<T>: for<'c> Fn(&'c mut dyn Connection) -> BoxFuture<'c, Result<T, Failure>> {}

impl<T, F: for<'c> Fn(&'c mut dyn Connection) -> BoxFuture<'c, Result<T, Failure>>> Work<T> for F {}

/// A read that the database does not allow, such as one without the right, is no fault of its caller.
fn unreadable(error: Error) -> Error {
    match error.kind {
        ErrorKind::MethodNotAllowed => Error::unavailable(error.diagnosis()),
        _ => error,
    }
}
