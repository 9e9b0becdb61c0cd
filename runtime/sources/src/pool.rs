//! The pool of connections, and the lease of one.
//!
//! A connection returns to the pool only if its borrower releases it. One that is dropped in the middle of a
//! statement or a transaction, as when a caller leaves, is closed, and what it still runs is cancelled at the source.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use caprail_model::{Error, Result, Tenant, limits};
use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use tokio::runtime::Handle;
use tokio::time::timeout;

use crate::driver::{CONNECT_TIME, Connection, Driver};
use crate::{Failure, FairSemaphore, Permit};

/// A little more than the usual time to connect, so that an attempt which ends then can say why.
const BORROWER_WAIT: Duration = CONNECT_TIME.saturating_add(Duration::from_millis(250));

#[derive(Clone)]
pub(crate) struct Pool {
    connections: managed::Pool<Connector>,
    /// One permit for each connection, so this is where borrowers wait.
    semaphore: FairSemaphore,
}

struct Connector {
    driver: Arc<dyn Driver>,
    /// Connections of an earlier generation are not lent again.
    generation: AtomicU64,
}

struct Pooled {
    connection: Box<dyn Connection>,
    generation: u64,
}

impl managed::Manager for Connector {
    type Type = Pooled;
    type Error = Failure;

    async fn create(&self) -> Result<Pooled, Failure> {
        Ok(Pooled {
            generation: self.generation.load(Relaxed),
            connection: self.driver.connect().await?,
        })
    }

    async fn recycle(&self, pooled: &mut Pooled, _: &Metrics) -> RecycleResult<Failure> {
        if pooled.generation == self.generation.load(Relaxed) && pooled.connection.is_open() {
            Ok(())
        } else {
            Err(RecycleError::message("closed"))
        }
    }
}

impl Pool {
    pub fn new(driver: Arc<dyn Driver>, size: usize) -> Result<Self> {
        let generation = AtomicU64::new(0);
        // The connection that was used last has the most statements prepared.
        let pool = managed::Pool::builder(Connector { driver, generation })
            .max_size(size)
            .queue_mode(QueueMode::Lifo);
        Ok(Self {
            connections: pool.build().map_err(Error::internal)?,
            semaphore: FairSemaphore::new(
                "connections to the data source",
                size,
                limits::QUEUE_TIME,
            ),
        })
    }

    /// Caprail's own work has no tenant.
    pub async fn lease(&self, tenant: Option<&Tenant>) -> Result<Lease, Failure> {
        let permit = self.semaphore.acquire(tenant).await?;
        let connections = self.connections.clone();
        let mut getting = Box::pin(async move { connections.get().await });
        let Ok(got) = timeout(BORROWER_WAIT, &mut getting).await else {
            // The source allows more time to connect than a request has, so a later one gets the connection.
            tokio::spawn(async move { drop((getting.await, permit)) });
            return Err(Failure::unavailable(format!(
                "no connection within {CONNECT_TIME:?}; still connecting"
            )));
        };
        match got {
            Ok(connection) => Ok(Lease {
                connection: Some(connection),
                _permit: permit,
            }),
            Err(PoolError::Backend(failure)) => Err(failure),
            Err(other) => Err(Failure::unavailable(format!("{other:?}"))),
        }
    }

    /// Closes the idle connections, and lends none again that is now in use. When one is found dead or on a former
    /// primary, the others mostly are too.
    pub fn clear(&self) {
        clear(&self.connections);
    }
}

fn clear(connections: &managed::Pool<Connector>) {
    connections.manager().generation.fetch_add(1, Relaxed);
    connections.retain(|_, _| false);
}

pub(crate) struct Lease {
    connection: Option<Object<Connector>>,
    _permit: Permit,
}

impl Lease {
    pub fn connection(&mut self) -> &mut dyn Connection {
        self.connection
            .as_deref_mut()
            .expect("a lease holds its connection until it ends")
            .connection
            .as_mut()
    }

    /// Returns the connection to the pool. It runs nothing, and is in no transaction.
    pub fn release(mut self) {
        self.connection.take();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (Some(connection), Ok(runtime)) = (self.connection.take(), Handle::try_current())
        else {
            return;
        };
        let pool = Object::pool(&connection);
        let Some(cancellation) = Object::take(connection).connection.abandon() else {
            return;
        };
        runtime.spawn(async move {
            let cancelled = timeout(CONNECT_TIME, cancellation).await;
            if let Err(cause) = cancelled.unwrap_or_else(|_| Err("the server is silent".into())) {
                // If the server has vanished, each idle connection would cost a request its whole time.
                pool.inspect(clear);
                tracing::debug!(%cause, "a query was not cancelled");
            }
        });
    }
}
