//! One connection to PostgreSQL.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::ready;
use std::time::Duration;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Name, Result, Value};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use tokio::task::{AbortHandle, yield_now};
use tokio::time::timeout;
use tokio_postgres::Client;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::client::{SharedClient, StatementKey};
use super::{Session, Settings, decode, introspect};
use crate::driver::{CONNECT_TIME, Connection, LOCK_TIME, PipelinedClient, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

const BETWEEN_CANCELLATIONS: Duration = Duration::from_millis(100);

pub(super) struct PostgresConnection {
    shared: Arc<SharedClient>,
    socket: AbortHandle,
    tls: MakeRustlsConnect,
    /// The role of the open transaction, unless that is the login user's.
    role: Option<Name>,
    /// The list of the roles that callers may get.
    caller_roles: Value,
}

impl PostgresConnection {
    pub fn new(
        client: Client,
        socket: impl Future + Send + 'static,
        tls: MakeRustlsConnect,
        prepared: bool,
        session: Option<&Session>,
    ) -> Self {
        let shared = Arc::new(SharedClient::new(client, prepared, session.is_some()));
        let socket = tokio::spawn(drive(socket, Arc::downgrade(&shared))).abort_handle();
        Self {
            shared,
            socket,
            tls,
            role: None,
            caller_roles: session.map_or(Value::Null, Session::roles),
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

    async fn apply(&mut self, settings: &Settings) -> Result<(), Failure> {
        self.shared.apply(settings).await?;
        self.role.clone_from(&settings.role);
        Ok(())
    }

    /// At a stricter isolation level the snapshot would be taken before the wait, and miss the earlier holder's writes.
    async fn lock(&mut self, key: i64) -> Result<(), Failure> {
        let sql = format!(
            "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {}; \
             SELECT pg_catalog.pg_advisory_xact_lock('{key}'::bigint); SET LOCAL lock_timeout TO DEFAULT",
            LOCK_TIME.as_millis()
        );
        self.execute_batch(&sql).await
    }

    async fn after_transaction(&mut self) -> Result<(), Failure> {
        self.role = None;
        Ok(())
    }

    async fn run(
        &mut self,
        statement: &Arc<Statement>,
        values: Vec<Value>,
    ) -> Result<Outcome, Failure> {
        let role = self.role.as_ref();
        self.shared.run_as(role, statement, &values).await
    }

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>> {
        Box::pin(try_stream! {
            let key = StatementKey { role: self.role.as_ref(), text: &statement.text };
            let mut rows = Box::pin(self.shared.query(key, &values).await?);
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
        let roles = self.caller_roles.clone();
        introspect::table(self, namespace, name, roles).await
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
