//! Fast reads are pipelined on a shared connection: each is sent at once, behind those that are still in flight.
//!
//! For a read that takes the database microseconds, most of the cost is in the packets and in waking a process for each.
//! Pipelining shares that cost. Each read is still a statement and a transaction of its own.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use caprail_model::{Result, Tenant, Value};
use quick_cache::sync::Cache;
use tokio::sync::OnceCell;
use tokio::time::timeout;

use super::latency::{FAST, LatencyEstimate};
use crate::pool::{Lease, Pool};
use crate::postgres::Settings;
use crate::statement::Statement;
use crate::{Failure, Row};

/// The most reads that one pipelined connection takes. It then goes back to the pool, where other tenants may be
/// waiting.
const MAX_READS: usize = 64;
/// The most that are in flight at once, since each may have to be cancelled in turn.
const MAX_IN_FLIGHT: usize = 16;
/// The pairs of a tenant and a statement whose latency is estimated.
const MAX_ESTIMATES: usize = 4_096;
/// How long a read waits behind others, as when one of those meets a lock.
const QUEUE_TIMEOUT: Duration = Duration::from_millis(100);

pub(super) struct Multiplexer {
    pool: Pool,
    open: Mutex<HashMap<QueueKey, OpenQueue>>,
    /// By the address of their statement. One that is reused only starts from a wrong guess.
    latencies: Cache<(Tenant, usize), Arc<LatencyEstimate>>,
}

/// Tenants never wait behind each other. With a queue for each thread, a larger pod uses more of the database's cores.
type QueueKey = (Tenant, ThreadId);

/// The connection that the next read would join, and its load.
#[derive(Default)]
struct OpenQueue {
    connection: Arc<PipelinedConnection>,
    in_flight: usize,
    /// The time that the reads in flight are expected to take.
    backlog: Duration,
}

/// It keeps its lease until its last read has left.
#[derive(Default)]
struct PipelinedConnection {
    lease: OnceCell<Result<Mutex<Lease>>>,
    joined: AtomicUsize,
    last_result: Mutex<Option<Instant>>,
    /// A read left without its rows, so the connection may still be working on it.
    dirty: AtomicBool,
}

/// One read on a pipelined connection. Dropping it leaves the queue.
struct QueuedRead<'a> {
    multiplexer: &'a Multiplexer,
    key: QueueKey,
    connection: Arc<PipelinedConnection>,
    expected: Duration,
    pending: bool,
}

impl Multiplexer {
    pub fn new(pool: Pool) -> Self {
        Self {
            pool,
            open: Mutex::default(),
            latencies: Cache::new(MAX_ESTIMATES),
        }
    }

    /// Tenants differ in their rows, so each has its own estimate for a statement.
    pub fn latency(&self, tenant: &Tenant, statement: &Arc<Statement>) -> Arc<LatencyEstimate> {
        let key = (tenant.clone(), Arc::as_ptr(statement).addr());
        self.latencies.get(&key).unwrap_or_else(|| {
            let latency = Arc::<LatencyEstimate>::default();
            self.latencies.insert(key, latency.clone());
            latency
        })
    }

    /// `None` if the read should be run on a connection of its own, although it may have been sent here too.
    pub async fn read(
        &self,
        tenant: &Tenant,
        statement: &Statement,
        values: &[Value],
        settings: Option<&Settings>,
        latency: &LatencyEstimate,
    ) -> Option<Result<Vec<Row>, Failure>> {
        let mut queued = self.join(tenant, latency.if_fast()?);
        let connection = &queued.connection;
        let lease = async || Ok(Mutex::new(Box::pin(self.pool.lease(Some(tenant))).await?));
        let client = match connection.lease.get_or_init(lease).await {
            Ok(lease) => lock(lease).connection().pipelined_client()?,
            Err(error) => return Some(Err(error.clone().into())),
        };
        queued.pending = true;
        let sent = Instant::now();
        let Some(outcome) = connection
            .unless_held_up(client.run(statement, values, settings))
            .await
        else {
            tracing::debug!("a read was held up on a shared connection, and is run alone");
            latency.record(QUEUE_TIMEOUT);
            return None;
        };
        connection.record_result(sent, latency);
        match outcome {
            Ok(outcome) => {
                queued.pending = false;
                Some(Ok(outcome.rows))
            }
            Err(Failure::Disconnected(_) | Failure::RolledBack(_)) => None,
            Err(failure) => {
                queued.pending = !failure.is_refusal();
                Some(Err(failure))
            }
        }
    }

    fn join(&self, tenant: &Tenant, expected: Duration) -> QueuedRead<'_> {
        let key = (tenant.clone(), thread::current().id());
        let mut open = lock(&self.open);
        let queue = open.entry(key.clone()).or_default();
        if !queue.has_capacity() {
            *queue = OpenQueue::default();
        }
        queue.connection.joined.fetch_add(1, Relaxed);
        queue.in_flight += 1;
        queue.backlog += expected;
        QueuedRead {
            multiplexer: self,
            key,
            connection: queue.connection.clone(),
            expected,
            pending: false,
        }
    }
}

impl OpenQueue {
    fn has_capacity(&self) -> bool {
        self.backlog < FAST
            && self.in_flight < MAX_IN_FLIGHT
            && self.connection.joined.load(Relaxed) < MAX_READS
            && !self.connection.dirty.load(Relaxed)
    }
}

impl PipelinedConnection {
    /// Even the first read can be held up, by a later one that overtook it while its statement was prepared.
    async fn unless_held_up<T>(&self, mut read: impl Future<Output = T> + Unpin) -> Option<T> {
        // In halves, so that a pause of this process does not use it all up.
        for _ in 0..2 {
            if let Ok(outcome) = timeout(QUEUE_TIMEOUT / 2, &mut read).await {
                return Some(outcome);
            }
        }
        // Nobody else may join now. A read that has had the connection to itself is merely slow, and goes on.
        match self.joined.fetch_max(MAX_READS, Relaxed) {
            1 => Some(read.await),
            _ => None,
        }
    }

    /// Results arrive in order, so a read that was queued had the database from the result before its own.
    fn record_result(&self, sent: Instant, latency: &LatencyEstimate) {
        let now = Instant::now();
        match lock(&self.last_result).replace(now) {
            Some(before) if before > sent => latency.record(now - before),
            _ => latency.record_round_trip(now - sent),
        }
    }
}

impl Drop for QueuedRead<'_> {
    fn drop(&mut self) {
        self.connection.dirty.fetch_or(self.pending, Relaxed);
        let mut open = lock(&self.multiplexer.open);
        let queue = open.get_mut(&self.key);
        if let Some(queue) = queue.filter(|it| Arc::ptr_eq(&it.connection, &self.connection)) {
            queue.in_flight -= 1;
            queue.backlog -= self.expected;
            if queue.in_flight == 0 {
                open.remove(&self.key);
            }
        }
    }
}

impl Drop for PipelinedConnection {
    fn drop(&mut self) {
        if let Some(Ok(lease)) = self.lease.take()
            && let Ok(lease) = lease.into_inner()
            && !*self.dirty.get_mut()
        {
            lease.release();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Database, Server, postgres};

    const QUICK: Duration = Duration::from_micros(200);

    /// Joining a queue connects to nothing.
    fn database() -> Database {
        let server = Server {
            url: "postgres://127.0.0.1/unused".into(),
            connections: 4,
            ..Server::default()
        };
        postgres::open(&server, true, postgres::Session::default()).unwrap()
    }

    fn same_connection(one: &QueuedRead, other: &QueuedRead) -> bool {
        Arc::ptr_eq(&one.connection, &other.connection)
    }

    #[test]
    fn a_connection_takes_two_milliseconds_of_one_tenant_s_work() {
        let (database, [a, b]) = (database(), ["a", "b"].map(|it| Tenant::new(it).unwrap()));
        let multiplexer = database.multiplexer.as_ref().unwrap();
        let reads: Vec<_> = (0..25).map(|_| multiplexer.join(&a, QUICK)).collect();
        let lengths: Vec<_> = reads.chunk_by(same_connection).map(<[_]>::len).collect();
        assert_eq!(lengths, [10, 10, 5]);
        assert!(!same_connection(&reads[24], &multiplexer.join(&b, QUICK)));
        let instant: Vec<_> = (0..20)
            .map(|_| multiplexer.join(&b, Duration::ZERO))
            .collect();
        assert_eq!(
            instant.chunk_by(same_connection).map(<[_]>::len).max(),
            Some(16)
        );
        drop((reads, instant));
        assert!(lock(&multiplexer.open).is_empty());
    }

    #[tokio::test]
    async fn a_slow_read_keeps_its_connection_to_itself_unless_others_joined_it() {
        let (database, tenant) = (database(), Tenant::new("a").unwrap());
        let multiplexer = database.multiplexer.as_ref().unwrap();
        // Counted in steps, so that a pause of this process cannot end it early.
        let slow = Box::pin(async {
            for _ in 0..6 {
                tokio::time::sleep(QUEUE_TIMEOUT / 2).await;
            }
        });
        let lone = multiplexer.join(&tenant, QUICK);
        assert_eq!(lone.connection.unless_held_up(slow).await, Some(()));
        let [next, _other] = [(); 2].map(|()| multiplexer.join(&tenant, QUICK));
        assert!(!same_connection(&lone, &next));
        let never = std::future::pending::<()>();
        assert_eq!(next.connection.unless_held_up(never).await, None);
    }

    #[test]
    fn a_queue_that_never_empties_still_ends_and_a_dirty_connection_takes_no_more() {
        let (database, tenant) = (database(), Tenant::new("a").unwrap());
        let multiplexer = database.multiplexer.as_ref().unwrap();
        let join = || multiplexer.join(&tenant, QUICK);
        let first = join();
        assert!((1..64).all(|_| same_connection(&first, &join())));
        let (next, mut cancelled) = (join(), join());
        assert!(!same_connection(&first, &next) && same_connection(&next, &cancelled));
        cancelled.pending = true;
        drop(cancelled);
        assert!(!same_connection(&next, &join()));
    }
}
