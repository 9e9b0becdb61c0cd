//! One connection to PostgreSQL.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::ready;
use std::time::Duration;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Result, Value};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use quick_cache::unsync::Cache;
use tokio::task::{AbortHandle, yield_now};
use tokio::time::timeout;
use tokio_postgres::types::Type as Wire;
use tokio_postgres::{Client, RowStream};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::encode::AsText;
use super::{decode, introspect};
use crate::driver::{CONNECT_TIME, Connection, PREPARED_STATEMENTS, PipelinedClient, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

const BETWEEN_CANCELLATIONS: Duration = Duration::from_millis(100);

pub(super) struct PostgresConnection {
    shared: Arc<SharedClient>,
    socket: AbortHandle,
    tls: MakeRustlsConnect,
}

/// What the statements that are in flight at once share.
struct SharedClient {
    client: Client,
    /// `None` where statements may not stay prepared.
    prepared: Option<Mutex<Prepared>>,
}

/// By their text.
type Prepared = Cache<String, tokio_postgres::Statement>;

impl PostgresConnection {
    pub fn new(
        client: Client,
        socket: impl Future + Send + 'static,
        tls: MakeRustlsConnect,
        prepared: bool,
    ) -> Self {
        let prepared = prepared.then(|| Mutex::new(Cache::new(PREPARED_STATEMENTS)));
        let shared = Arc::new(SharedClient { client, prepared });
        let socket = tokio::spawn(drive(socket, Arc::downgrade(&shared))).abort_handle();
        Self {
            shared,
            socket,
            tls,
        }
    }

    /// A cancellation stops only the statement that is running when it arrives, so it is repeated until none is left.
    async fn cancel(&self) -> Result<(), tokio_postgres::Error> {
        let client = &self.shared.client;
        let mut idle = pin!(client.batch_execute(""));
        loop {
            client.cancel_token().cancel_query(self.tls.clone()).await?;
            if timeout(BETWEEN_CANCELLATIONS, &mut idle).await.is_ok() {
                return Ok(());
            }
        }
    }
}

impl SharedClient {
    async fn collect_rows(
        &self,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Outcome, Failure> {
        let mut rows = pin!(self.query(&statement.text, values).await?);
        let mut buffer = RowBuffer::default();
        while let Some(row) = rows.try_next().await? {
            buffer.push(decode::row(&row, &statement.layout)?, row.raw_size_bytes())?;
        }
        Ok(Outcome {
            rows: buffer.rows,
            affected: rows.rows_affected().unwrap_or(0),
            generated: None,
        })
    }

    async fn query(&self, text: &str, values: &[Value]) -> Result<RowStream, Failure> {
        let values = values.iter().map(AsText);
        let Some(cache) = &self.prepared else {
            let untyped: Vec<_> = values.map(|value| (value, Wire::UNKNOWN)).collect();
            return Ok(Box::pin(self.client.query_typed_raw(text, untyped)).await?);
        };
        let values: Vec<_> = values.collect();
        let known = lock(cache).get(text).cloned();
        let prepared = match known {
            Some(prepared) => prepared,
            None => {
                let prepared = Box::pin(self.client.prepare(text)).await?;
                lock(cache).insert(text.into(), prepared.clone());
                prepared
            }
        };
        Ok(self.client.query_raw(&prepared, values).await?)
    }
}

/// While several reads hold the client, its socket lets the thread's other tasks go first. What they send then
/// leaves in one packet.
async fn drive(socket: impl Future, shared: Weak<SharedClient>) {
    let (mut socket, mut yielding) = (pin!(socket), pin!(yield_now()));
    poll_fn(|context| {
        // The connection holds it too.
        if shared.strong_count() > 2 {
            ready!(yielding.as_mut().poll(context));
            yielding.set(yield_now());
        }
        socket.as_mut().poll(context).map(drop)
    })
    .await;
}

fn lock(cache: &Mutex<Prepared>) -> MutexGuard<'_, Prepared> {
    cache.lock().unwrap_or_else(PoisonError::into_inner)
}

#[async_trait]
impl PipelinedClient for SharedClient {
    async fn run(&self, statement: &Statement, values: &[Value]) -> Result<Outcome, Failure> {
        let outcome = self.collect_rows(statement, values).await;
        // It may have been prepared for a table that has since changed.
        if let (Err(_), Some(cache)) = (&outcome, &self.prepared) {
            lock(cache).remove(&statement.text);
        }
        outcome
    }
}

#[async_trait]
impl Connection for PostgresConnection {
    fn is_open(&self) -> bool {
        !self.shared.client.is_closed()
    }

    fn pipelined_client(&self) -> Option<Arc<dyn PipelinedClient>> {
        Some(self.shared.clone())
    }

    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure> {
        Ok(self.shared.client.batch_execute(sql).await?)
    }

    async fn run(
        &mut self,
        statement: &Arc<Statement>,
        values: Vec<Value>,
    ) -> Result<Outcome, Failure> {
        self.shared.run(statement, &values).await
    }

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>> {
        Box::pin(try_stream! {
            let mut rows = Box::pin(self.shared.query(&statement.text, &values).await?);
            let mut buffer = RowBuffer::default();
            while let Some(row) = rows.try_next().await? {
                buffer.push(decode::row(&row, &statement.layout)?, row.raw_size_bytes())?;
                if let Some(batch) = buffer.take_batch() {
                    yield batch;
                }
            }
            yield buffer.rows;
        })
    }

    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure> {
        let prepared = self.shared.client.prepare(&statement.text).await?;
        Ok(prepared
            .columns()
            .iter()
            .map(introspect::described)
            .collect())
    }

    async fn table(
        &mut self,
        namespace: Option<&str>,
        name: &str,
    ) -> Result<Option<TableSchema>, Failure> {
        introspect::table(self, namespace, name).await
    }

    async fn table_names(&mut self, namespace: Option<&str>) -> Result<Vec<String>, Failure> {
        introspect::table_names(self, namespace).await
    }

    async fn other_namespaces(&mut self) -> Result<Vec<String>, Failure> {
        introspect::other_namespaces(self).await
    }

    fn abandon(self: Box<Self>) {
        // The connection stays until the cancellation is sent: a pooler finds the query by its client.
        tokio::spawn(async move {
            if let Ok(Err(cause)) = timeout(CONNECT_TIME, self.cancel()).await {
                tracing::debug!(%cause, "a query was not cancelled");
            }
            self.socket.abort();
        });
    }
}
