//! The pool of connections, and the lease of one.
//!
//! A connection returns to the pool only if its borrower releases it. One that is dropped in the middle of a
//! statement or a transaction, as when a caller leaves, is cancelled at the source and closed.

use std::sync::Arc;

use caprail_model::{Error, Result, Tenant, limits};
use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};

use crate::driver::{CONNECT_TIME, Connection, Driver};
use crate::{Failure, FairSemaphore, Permit};

#[derive(Clone)]
pub(crate) struct Pool {
    connections: managed::Pool<Connector>,
    /// One permit for each connection, so this is where borrowers wait.
    semaphore: FairSemaphore,
}

struct Connector(Arc<dyn Driver>);

impl managed::Manager for Connector {
    type Type = Box<dyn Connection>;
    type Error = Failure;

    async fn create(&self) -> Result<Self::Type, Failure> {
        let connected = tokio::time::timeout(CONNECT_TIME, self.0.connect()).await;
        connected
            .map_err(|_| Failure::unavailable(format!("no connection within {CONNECT_TIME:?}")))?
    }

    async fn recycle(&self, connection: &mut Self::Type, _: &Metrics) -> RecycleResult<Failure> {
        if connection.is_open() {
            Ok(())
        } else {
            Err(RecycleError::message("closed"))
        }
    }
}

impl Pool {
    pub fn new(driver: Arc<dyn Driver>, size: usize) -> Result<Self> {
        // The connection that was used last has the most statements prepared.
        let pool = managed::Pool::builder(Connector(driver))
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
        match self.connections.get().await {
            Ok(connection) => Ok(Lease {
                connection: Some(connection),
                _permit: permit,
            }),
            Err(PoolError::Backend(failure)) => Err(failure),
            Err(other) => Err(Failure::unavailable(format!("{other:?}"))),
        }
    }

    /// Closes the idle connections. When one is found dead, the others mostly are too.
    pub fn clear(&self) {
        self.connections.retain(|_, _| false);
    }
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
            .as_mut()
    }

    /// Returns the connection to the pool. It runs nothing, and is in no transaction.
    pub fn release(mut self) {
        self.connection.take();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take()
            && tokio::runtime::Handle::try_current().is_ok()
        {
            Object::take(connection).abandon();
        }
    }
}
