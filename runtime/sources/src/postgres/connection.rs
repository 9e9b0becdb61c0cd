//! One connection to PostgreSQL.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::ready;
use std::time::Duration;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Name, Result, Value};
use futures::stream::BoxStream;
use futures::{FutureExt, TryStreamExt};
use tokio::task::{AbortHandle, yield_now};
use tokio::time::timeout;

use super::client::{SharedClient, StatementKey};
use super::connector::{Connected, Endpoint};
use super::failure::chain;
use super::{Session, Settings, decode, introspect};
use crate::driver::{Cancellation, Connection, LOCK_TIME, PipelinedClient, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

/// Most statements end by themselves in this time, which costs the server less than a cancel request.
const BEFORE_CANCELLATION: Duration = Duration::from_millis(20);
const BETWEEN_CANCELLATIONS: Duration = Duration::from_millis(100);

/// Removes the statements that the driver has prepared for itself. A pooler would lend them to its next client.
const DEALLOCATE_LOOKUPS: &str = "
    DO $$ DECLARE lookup text; BEGIN
        FOR lookup IN SELECT name FROM pg_catalog.pg_prepared_statements WHERE NOT from_sql AND name ~ '^s[0-9]+$'
        LOOP EXECUTE 'DEALLOCATE ' || lookup; END LOOP;
    END $$";

pub(super) struct PostgresConnection {
    shared: Arc<SharedClient>,
    socket: AbortHandle,
    endpoint: Endpoint,
    /// The role of the open transaction, unless that is the login user's.
    role: Option<Name>,
    /// The list of the roles that callers may get.
    caller_roles: Value,
}

impl PostgresConnection {
    pub fn new(connected: Connected, prepared: bool, session: Option<&Session>) -> Self {
        let Connected {
            client,
            socket,
            endpoint,
        } = connected;
        let shared = Arc::new(SharedClient::new(client, prepared, session.is_some()));
        let socket = tokio::spawn(drive(socket, Arc::downgrade(&shared))).abort_handle();
        Self {
            shared,
            socket,
            endpoint,
            role: None,
            caller_roles: session.map_or(Value::Null, Session::roles),
        }
    }

    /// A cancellation stops only the statement that is running when it arrives, so it is repeated until none is left.
    /// The connection stays open meanwhile, since a pooler finds the statement by its client.
    async fn cancel(&self) -> Result<(), String> {
        let client = &self.shared.client;
        let (mut idle, mut pause) = (pin!(client.batch_execute("")), BEFORE_CANCELLATION);
        while timeout(pause, &mut idle).await.is_err() {
            let cancelled = self.endpoint.cancel(client.cancel_token()).await;
            cancelled.map_err(|cause| chain(&*cause))?;
            pause = BETWEEN_CANCELLATIONS;
        }
        Ok(())
    }
}

/// An idle connection says goodbye once its client is dropped. A busy one would first read all its results.
impl Drop for PostgresConnection {
    fn drop(&mut self) {
        if self.shared.is_busy() {
            self.socket.abort();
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
    /// The driver would use its look-ups again, after they have been deallocated.
    fn is_open(&self) -> bool {
        !self.shared.client.is_closed() && !self.shared.has_lookups()
    }

    fn pipelined_client(&self) -> Option<Arc<dyn PipelinedClient>> {
        Some(self.shared.clone())
    }

    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure> {
        let with_lookups = match sql {
            _ if !self.shared.has_lookups() => None,
            "COMMIT" => Some(format!("{DEALLOCATE_LOOKUPS}; COMMIT")),
            // A transaction that has failed runs nothing else, and a pooler keeps one message on one server.
            "ROLLBACK" => Some(format!("ROLLBACK; {DEALLOCATE_LOOKUPS}")),
            _ => None,
        };
        let batch = (self.shared.client).batch_execute(with_lookups.as_deref().unwrap_or(sql));
        Ok(self.shared.while_busy(batch).await?)
    }

    async fn apply(&mut self, settings: &Settings) -> Result<(), Failure> {
        self.shared.while_busy(self.shared.apply(settings)).await?;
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
        let run = self.shared.run_as(role, statement, &values);
        self.shared.while_busy(run).await
    }

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>> {
        Box::pin(try_stream! {
            let key = StatementKey { role: self.role.as_ref(), text: &statement.text };
            let mut rows = Box::pin(self.shared.while_busy(self.shared.query(key, &values)).await?);
            self.shared.started();
            let mut buffer = RowBuffer::default();
            while let Some(row) = rows.try_next().await.inspect_err(|_| self.shared.ended())? {
                decode::row(&row, &statement.layout, &mut buffer)?;
                if let Some(batch) = buffer.take_batch() {
                    yield batch;
                }
            }
            self.shared.ended();
            yield buffer.rows;
        })
    }

    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure> {
        let prepare = self.shared.prepare(&statement.text);
        let prepared = self.shared.while_busy(prepare).await?;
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

    fn abandon(self: Box<Self>) -> Option<Cancellation> {
        let is_busy = self.shared.is_busy();
        is_busy.then(|| async move { self.cancel().await }.boxed())
    }
}
