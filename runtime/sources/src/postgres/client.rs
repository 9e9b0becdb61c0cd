//! Sends statements on one connection, where several may be in flight at once.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;
use caprail_model::{ErrorKind, Name, Result, Value};
use futures::future::{join3, try_join};
use futures::{FutureExt, TryFutureExt, TryStreamExt};
use quick_cache::Equivalent;
use quick_cache::unsync::Cache;
use tokio_postgres::types::Type as Wire;
use tokio_postgres::{Client, RowStream, Statement as Prepared};

use super::decode;
use super::encode::AsText;
use super::session::Settings;
use crate::driver::{PREPARED_STATEMENTS, PipelinedClient, RowBuffer};
use crate::statement::Statement;
use crate::{Failure, Outcome};

/// What the statements that are in flight at once share.
pub(super) struct SharedClient {
    pub client: Client,
    /// `None` where statements may not stay prepared.
    ///
    /// PostgreSQL plans a statement under row security again whenever its role differs from the last, and checks the
    /// right to use a schema only as it parses. So each role prepares its own.
    prepared: Option<Mutex<Cache<OwnedKey, Prepared>>>,
    /// Held while a read is polled, so that nothing is sent into the middle of another's transaction. `None` where no
    /// read has settings.
    sending: Option<Mutex<()>>,
    /// The statements whose last row or error nobody has seen.
    running: AtomicUsize,
    /// The driver has prepared statements of its own to look up a user's type, where none may stay prepared.
    has_lookups: AtomicBool,
}

/// A role, which is `None` for the login user, and a statement's text.
type OwnedKey = (Option<Name>, String);

/// Finds a prepared statement without copying its text.
#[derive(Clone, Copy, Hash)]
pub(super) struct StatementKey<'a> {
    pub role: Option<&'a Name>,
    pub text: &'a str,
}

impl Equivalent<OwnedKey> for StatementKey<'_> {
    fn equivalent(&self, (role, text): &OwnedKey) -> bool {
        self.role == role.as_ref() && self.text == text
    }
}

impl SharedClient {
    pub fn new(client: Client, prepared: bool, has_session: bool) -> Self {
        Self {
            client,
            prepared: prepared.then(|| Mutex::new(Cache::new(PREPARED_STATEMENTS))),
            sending: has_session.then(Mutex::default),
            running: AtomicUsize::new(0),
            has_lookups: AtomicBool::new(false),
        }
    }

    /// Whether the server may still be working on a statement.
    pub fn is_busy(&self) -> bool {
        self.running.load(Relaxed) > 0
    }

    pub fn has_lookups(&self) -> bool {
        self.has_lookups.load(Relaxed)
    }

    pub fn started(&self) {
        self.running.fetch_add(1, Relaxed);
    }

    pub fn ended(&self) {
        self.running.fetch_sub(1, Relaxed);
    }

    /// The client stays busy if the work is dropped before it ends.
    pub fn while_busy<F: Future>(&self, work: F) -> impl Future<Output = F::Output> {
        self.started();
        work.inspect(move |_| self.ended())
    }

    /// Runs a statement as the role that the connection has now, which is `role`.
    pub async fn run_as(
        &self,
        role: Option<&Name>,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Outcome, Failure> {
        let text = &statement.text;
        // Sent at once, it would look its types up only after it has run, and perhaps failed.
        if statement.returns_any_type && self.prepared.is_none() {
            let prepared = Box::pin(self.prepare(text)).await?;
            let rows = self.send(Some(&prepared), text, values);
            return Box::pin(self.collect(rows, statement)).await;
        }
        let key = StatementKey { role, text };
        let outcome = self.collect(self.query(key, values), statement).await;
        outcome.inspect_err(|_| self.forget(key))
    }

    pub async fn query(
        &self,
        key: StatementKey<'_>,
        values: &[Value],
    ) -> Result<RowStream, Failure> {
        let prepared = self.prepared(key, || self.prepare(key.text)).await?;
        self.send(prepared.as_ref(), key.text, values).await
    }

    /// Makes the settings in the transaction that is open.
    pub async fn apply(&self, settings: &Settings) -> Result<(), Failure> {
        let prepared = self.prepared_settings(settings).await?;
        self.send_settings(prepared.as_ref(), settings).await
    }

    /// Reads in a transaction of its own. That is one round trip, once its statements are prepared.
    async fn read_with(
        &self,
        settings: &Settings,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Outcome, Failure> {
        let (role, text) = (settings.role.as_ref(), statement.text.as_str());
        let key = StatementKey { role, text };
        let set = self.prepared_settings(settings).await?;
        let prepare = || self.in_transaction(set.as_ref(), settings, self.prepare(text));
        let prepared = self.prepared(key, prepare).await?;
        let read = self.collect(self.send(prepared.as_ref(), text, values), statement);
        let outcome = self.in_transaction(set.as_ref(), settings, read).await;
        outcome.inspect_err(|_| self.forget(key))
    }

    /// `work` must send its statement when it is first polled, as the other three do. So one poll sends the whole
    /// transaction, and it ends even if this future is dropped.
    async fn in_transaction<T>(
        &self,
        set: Option<&Prepared>,
        settings: &Settings,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let done = async {
            let begin = self.client.batch_execute("BEGIN READ ONLY");
            let (begun, applied, done) =
                join3(begin, self.send_settings(set, settings), work).await;
            // If either of these failed, the work did not have the settings, and its result must not be used.
            begun?;
            applied?;
            match done {
                // The commit would come only after all the remaining rows. The connection is closed instead.
                Err(Failure::Other(error)) if error.kind == ErrorKind::TooLarge => {
                    Err(error.into())
                }
                done => Ok::<_, Failure>(done),
            }
        };
        let commit = self.client.batch_execute("COMMIT").err_into::<Failure>();
        try_join(done, commit).await?.0
    }

    async fn prepared_settings(&self, settings: &Settings) -> Result<Option<Prepared>, Failure> {
        let text = settings.text;
        let key = StatementKey { role: None, text };
        self.prepared(key, || self.prepare(text)).await
    }

    /// A role that is missing, or that the login user may not take, is not the caller's error.
    async fn send_settings(
        &self,
        prepared: Option<&Prepared>,
        settings: &Settings,
    ) -> Result<(), Failure> {
        let applied = async {
            let mut rows = pin!(self.send(prepared, settings.text, &settings.values).await?);
            while rows.try_next().await?.is_some() {}
            Ok::<_, Failure>(())
        };
        let unusable = |cause| Failure::unavailable(format!("cannot set up the session: {cause}"));
        applied.await.map_err(|failure| match failure {
            Failure::Denied(cause) => unusable(cause),
            Failure::Violation(violation) => unusable(violation.cause),
            other => other,
        })
    }

    /// `None` where statements may not stay prepared.
    async fn prepared<F: Future<Output = Result<Prepared, Failure>>>(
        &self,
        key: StatementKey<'_>,
        prepare: impl FnOnce() -> F,
    ) -> Result<Option<Prepared>, Failure> {
        let Some(cache) = &self.prepared else {
            return Ok(None);
        };
        let known = lock(cache).get(&key).cloned();
        if known.is_some() {
            return Ok(known);
        }
        let prepared = Box::pin(prepare()).await?;
        lock(cache).insert((key.role.cloned(), key.text.into()), prepared.clone());
        Ok(Some(prepared))
    }

    /// Where statements may not stay prepared, the result must be dropped before the transaction ends.
    pub async fn prepare(&self, text: &str) -> Result<Prepared, Failure> {
        let prepared = self.client.prepare(text).await?;
        let columns = prepared.columns().iter().map(|column| column.type_());
        let is_looked_up = |ty: &Wire| Wire::from_oid(ty.oid()).is_none();
        if self.prepared.is_none() && columns.chain(prepared.params()).any(is_looked_up) {
            self.has_lookups.store(true, Relaxed);
        }
        Ok(prepared)
    }

    /// A statement that failed may have been prepared for a table that has since changed.
    fn forget(&self, key: StatementKey<'_>) {
        if let Some(cache) = &self.prepared {
            lock(cache).remove(&key);
        }
    }

    /// The statement is sent at the first poll.
    async fn send(
        &self,
        prepared: Option<&Prepared>,
        text: &str,
        values: &[Value],
    ) -> Result<RowStream, Failure> {
        let values = values.iter().map(AsText);
        let Some(prepared) = prepared else {
            let untyped: Vec<_> = values.map(|value| (value, Wire::UNKNOWN)).collect();
            return Ok(Box::pin(self.client.query_typed_raw(text, untyped)).await?);
        };
        let values: Vec<_> = values.collect();
        Ok(self.client.query_raw(prepared, values).await?)
    }

    async fn collect(
        &self,
        rows: impl Future<Output = Result<RowStream, Failure>>,
        statement: &Statement,
    ) -> Result<Outcome, Failure> {
        let mut rows = pin!(rows.await?);
        let mut buffer = RowBuffer::default();
        while let Some(row) = rows.try_next().await? {
            decode::row(&row, &statement.layout, &mut buffer)
                // The server knows nothing of this failure, and goes on.
                .inspect_err(|_| self.started())?;
        }
        Ok(Outcome {
            rows: buffer.rows,
            affected: rows.rows_affected().unwrap_or(0),
            generated: None,
        })
    }
}

#[async_trait]
impl PipelinedClient for SharedClient {
    async fn run(
        &self,
        statement: &Statement,
        values: &[Value],
        settings: Option<&Settings>,
    ) -> Result<Outcome, Failure> {
        let mut read = pin!(async {
            match settings {
                Some(settings) => Box::pin(self.read_with(settings, statement, values)).await,
                None => self.run_as(None, statement, values).await,
            }
        });
        self.while_busy(poll_fn(|context| {
            let _sending = self.sending.as_ref().map(lock);
            read.as_mut().poll(context)
        }))
        .await
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
