//! One database, whatever its kind: plans go in, and rows come out.

mod compile;
mod internal;
mod latency;
mod multiplexer;
mod policies;
mod probe;
mod statement_cache;
mod transaction;

use std::sync::Arc;
use std::time::Instant;

use async_stream::try_stream;
use caprail_model::{Error, ErrorKind, Result, Tenant, Type, Value};
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt, TryStreamExt};
use tracing::{Instrument, Span};

use crate::driver::{Connection, Driver, Product, RowExt};
use crate::plan::{Mutation, Select};
use crate::pool::{Lease, Pool};
use crate::postgres::Settings;
use crate::row_estimates::RowEstimates;
use crate::statement::Statement;
use crate::{Batches, Bindings, Failure, Row, Secured, Table, TableSchema, writer};
use latency::LatencyEstimate;
use multiplexer::Multiplexer;
use statement_cache::StatementCache;

pub use transaction::Transaction;

/// How often work that is safe to repeat is run again, after the database has rolled it back.
const RETRIES: usize = 3;

/// Connects on first use, and again after the database has been unreachable.
pub struct Database {
    driver: Arc<dyn Driver>,
    pool: Pool,
    multiplexer: Option<Multiplexer>,
    selects: StatementCache<Select>,
    changes: StatementCache<Mutation>,
    estimates: RowEstimates,
    raised_messages: bool,
}

impl Database {
    pub(crate) fn new(driver: impl Driver + 'static, connections: usize) -> Result<Self> {
        let driver: Arc<dyn Driver> = Arc::new(driver);
        let pool = Pool::new(driver.clone(), connections)?;
        Ok(Self {
            multiplexer: driver
                .uses_pipelining()
                .then(|| Multiplexer::new(pool.clone())),
            driver,
            pool,
            selects: StatementCache::new(),
            changes: StatementCache::new(),
            estimates: RowEstimates::new(),
            raised_messages: false,
        })
    }

    /// Whether callers see the messages that triggers and functions raise on purpose.
    pub fn with_raised_messages(self, raised_messages: bool) -> Self {
        Self {
            raised_messages,
            ..self
        }
    }

    /// Whether the selects of [`crate::plan::Output::Many`] may have a limit or an offset.
    pub fn supports_nested_limit(&self) -> bool {
        self.driver.dialect().supports_nested_limit()
    }

    /// Whether it reads infinity, and dates outside the years 0 to 9999.
    pub fn holds_far_dates(&self) -> bool {
        self.driver.product() == Product::Postgres
    }

    /// Replaces the connections, whose prepared statements a change of schema may have outdated.
    pub fn clear_prepared_statements(&self) {
        self.pool.clear();
    }

    /// The SQL that a plan is sent as.
    pub fn sql(&self, plan: &Secured) -> Result<String> {
        Ok(self.statement(plan.select())?.text.clone())
    }

    pub async fn fetch(&self, plan: &Secured<'_>) -> Result<Vec<Row>> {
        let (statement, bindings) = (self.statement(plan.select())?, plan.bindings());
        if statement.native {
            return Box::pin(self.fetch_read_only(&statement, bindings)).await;
        }
        let values = statement.bind(self.driver.dialect(), bindings)?;
        let (tenant, settings) = (bindings.tenant, self.settings(bindings)?);
        let values = self.drop_invalid(tenant, &statement, values).await?;
        let settings = settings.as_ref();
        let rows = async {
            let Some(multiplexer) = &self.multiplexer else {
                return Box::pin(self.fetch_unshared(tenant, &statement, &values, settings, None))
                    .await;
            };
            let latency = multiplexer.latency(tenant, &statement);
            match multiplexer
                .read(tenant, &statement, &values, settings, &latency)
                .await
            {
                Some(rows) => rows,
                None => {
                    Box::pin(self.fetch_unshared(
                        tenant,
                        &statement,
                        &values,
                        settings,
                        Some(latency),
                    ))
                    .await
                }
            }
        };
        let rows = rows.instrument(self.span(&statement)).await;
        rows.map_err(|failure| unreadable(self.read_error(failure)))
    }

    async fn fetch_unshared(
        &self,
        tenant: &Tenant,
        statement: &Arc<Statement>,
        values: &[Value],
        settings: Option<&Settings>,
        latency: Option<Arc<LatencyEstimate>>,
    ) -> Result<Vec<Row>, Failure> {
        self.try_idempotent(Some(tenant), |connection| {
            let (statement, values, latency) =
                (statement.clone(), values.to_vec(), latency.clone());
            let settings = settings.cloned();
            async move {
                let began = Instant::now();
                let outcome = match settings {
                    Some(settings) => {
                        let client = connection.pipelined_client();
                        let client = client
                            .ok_or_else(|| Failure::internal("settings need a pipelined client"))?;
                        client.run(&statement, &values, Some(&settings)).await?
                    }
                    None => connection.run(&statement, values).await?,
                };
                latency.inspect(|latency| latency.record_round_trip(began.elapsed()));
                Ok::<_, Failure>(outcome.rows)
            }
            .map_err(Failure::in_read)
            .boxed()
        })
        .await
    }

    async fn fetch_read_only(
        &self,
        statement: &Arc<Statement>,
        bindings: Bindings<'_>,
    ) -> Result<Vec<Row>> {
        let mut retries = 0..RETRIES;
        loop {
            let (tenant, settings) = (bindings.tenant, self.settings(bindings)?);
            let mut transaction = self.transaction(Some(tenant), settings, false).await?;
            let outcome = transaction.run(statement, bindings).await;
            transaction.rollback().await;
            match outcome {
                Ok(outcome) => return Ok(outcome.rows),
                Err(Failure::RolledBack(_)) if retries.next().is_some() => {}
                Err(failure) => return Err(self.read_error(failure)),
            }
        }
    }

    /// Reads in constant memory. It holds a connection from the first batch to the last.
    pub fn stream(self: &Arc<Self>, plan: &Secured<'_>) -> Result<Batches> {
        let (statement, bindings) = (self.statement(plan.select())?, plan.bindings());
        let values = statement.bind(self.driver.dialect(), bindings)?;
        let (database, tenant) = (self.clone(), bindings.tenant.clone());
        let (settings, span) = (self.settings(bindings)?, self.span(&statement));
        Ok(Box::pin(try_stream! {
            let _until_the_stream_ends = span;
            for attempt in 0..=RETRIES {
                let mut transaction = database.transaction(Some(&tenant), settings.clone(), false).await?;
                let mut batches = transaction.stream(statement.clone(), values.clone()).await?;
                let mut next = batches.try_next().await;
                if attempt < RETRIES && matches!(next, Err(Failure::RolledBack(_))) {
                    continue;
                }
                while let Some(batch) = next.map_err(|failure| database.read_error(failure))? {
                    yield batch;
                    next = batches.try_next().await;
                }
                drop(batches);
                transaction.rollback().await;
                break;
            }
        }))
    }

    /// Opens a transaction for writing. Dropping it rolls it back.
    ///
    /// All its statements have the claims and the role of the caller in `bindings`, where the source sets those.
    pub async fn begin(&self, bindings: Bindings<'_>) -> Result<Transaction<'_>> {
        let settings = self.settings(bindings)?;
        self.transaction(Some(bindings.tenant), settings, true)
            .await
    }

    /// `None` if there is no such table or view.
    pub async fn table(&self, namespace: Option<&str>, name: &str) -> Result<Option<TableSchema>> {
        self.run_idempotent(None, |connection| {
            let (namespace, name) = (namespace.map(String::from), name.to_owned());
            async move { connection.table(namespace.as_deref(), &name).await }.boxed()
        })
        .await
    }

    /// About how many rows a table has, from the database's own records and without reading any. `None` for a view.
    pub(crate) async fn estimated_rows(&self, table: &Table) -> Result<Option<u64>> {
        if table.schema.view {
            return Ok(None);
        }
        if let Some(rows) = self.estimates.get(table) {
            return Ok(rows);
        }
        let query = self.run_idempotent(None, |connection| {
            let (sql, values) = self.driver.dialect().estimate(table);
            connection.query_internal(Statement::fixed(&sql, [Type::Integer]), values)
        });
        let rows = match query.await {
            Ok(rows) => rows.first().and_then(|row| row.number(0)?.try_into().ok()),
            Err(error) if error.kind == ErrorKind::Unavailable => return Err(error),
            Err(_) => None,
        };
        self.estimates.insert(table, rows);
        Ok(rows)
    }

    pub async fn table_names(&self, namespace: Option<&str>) -> Result<Vec<String>> {
        self.run_idempotent(None, |connection| {
            let namespace = namespace.map(String::from);
            async move { connection.table_names(namespace.as_deref()).await }.boxed()
        })
        .await
    }

    /// The schemas that hold users' tables, beside those in which a bare name is looked up.
    pub async fn other_namespaces(&self) -> Result<Vec<String>> {
        self.run_idempotent(None, |connection| connection.other_namespaces())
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

    async fn transaction(
        &self,
        tenant: Option<&Tenant>,
        settings: Option<Settings>,
        writes: bool,
    ) -> Result<Transaction<'_>> {
        let begin = self.driver.begin(writes);
        let (lease, begun) = self
            .on_live_connection(tenant, |connection| connection.execute_batch(begin))
            .await?;
        begun?;
        Ok(Transaction::new(self, lease, settings, writes))
    }

    /// Does work that is safe to repeat, and that leaves no transaction open.
    async fn run_idempotent<T>(&self, tenant: Option<&Tenant>, work: impl Work<T>) -> Result<T> {
        Ok(self.try_idempotent(tenant, work).await?)
    }

    async fn try_idempotent<T>(
        &self,
        tenant: Option<&Tenant>,
        work: impl Work<T>,
    ) -> Result<T, Failure> {
        let (lease, done) = self.on_live_connection(tenant, work).await?;
        if done.as_ref().err().is_none_or(Failure::is_refusal) {
            lease.release();
        }
        done
    }

    /// An idle connection may have died unnoticed, or be to a former primary, so work that finds it so is tried once
    /// more on a new one.
    async fn on_live_connection<T>(
        &self,
        tenant: Option<&Tenant>,
        work: impl Work<T>,
    ) -> Result<(Lease, Result<T, Failure>)> {
        let (mut reconnections, mut retries) = (0..1, 0..RETRIES);
        loop {
            let mut lease = self.pool.lease(tenant).await?;
            match work(lease.connection()).await {
                Err(Failure::Disconnected(_) | Failure::ReadOnly(_))
                    if reconnections.next().is_some() =>
                {
                    self.pool.clear();
                }
                Err(Failure::RolledBack(_)) if retries.next().is_some() => {}
                done => return Ok((lease, done)),
            }
        }
    }

    /// Puts a raised message in place of the stock one, where the source passes those on.
    fn disclose(&self, failure: Failure) -> Failure {
        match failure {
            Failure::Raised(message, failure) if self.raised_messages => Failure::Other(Error {
                message,
                ..Error::from(*failure)
            }),
            Failure::Raised(_, failure) => *failure,
            other => other,
        }
    }

    /// A read conflicts with nothing that its caller could change.
    fn read_error(&self, failure: Failure) -> Error {
        match self.disclose(failure.in_read()) {
            Failure::RolledBack(cause) => Error::unavailable(cause),
            other => other.into(),
        }
    }
}

trait Work<T>: for<'c> Fn(&'c mut dyn Connection) -> BoxFuture<'c, Result<T, Failure>> {}

impl<T, F: for<'c> Fn(&'c mut dyn Connection) -> BoxFuture<'c, Result<T, Failure>>> Work<T> for F {}

/// A read that the database does not allow, such as one of a view that writes, is not its caller's error.
fn unreadable(error: Error) -> Error {
    match error.kind {
        ErrorKind::MethodNotAllowed => Error::unavailable(error.diagnosis()),
        _ => error,
    }
}
