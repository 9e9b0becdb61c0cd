//! Brief reads share a connection: each is sent at once, behind those that are still under way.
//!
//! For a read that takes the database microseconds, most of the cost is in the packets and in waking a process for each.
//! A lane shares that cost. Each of its reads is still a statement and a transaction of its own.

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

use super::pace::{BRIEF, Pace};
use crate::lease::{Lease, Pool};
use crate::statement::Statement;
use crate::{Failure, Row};

/// The most reads that one lane takes. Its connection then goes back to the pool, where other tenants may be waiting.
const READS: usize = 64;
/// The most that are under way at once, since each may have to be cancelled in turn.
const DEPTH: usize = 16;
/// The pairs of a tenant and a statement whose pace is known.
const PACES: usize = 4_096;
/// How long a read waits behind others, as when one of those meets a lock.
const PATIENCE: Duration = Duration::from_millis(100);

pub(super) struct Lanes {
    pool: Pool,
    open: Mutex<HashMap<Users, Entrance>>,
    /// By the address of their statement. One that is reused only starts from a wrong guess.
    paces: Cache<(Tenant, usize), Arc<Pace>>,
}

/// Tenants never wait behind each other. With a lane for each thread, a larger pod uses more of the database's cores.
type Users = (Tenant, ThreadId);

/// The lane that the next read would join.
#[derive(Default)]
struct Entrance {
    lane: Arc<Lane>,
    under_way: usize,
    /// The time that those under way are expected to take.
    backlog: Duration,
}

/// It keeps its connection until its last read has left.
#[derive(Default)]
struct Lane {
    lease: OnceCell<Result<Mutex<Lease>>>,
    joined: AtomicUsize,
    last_answer: Mutex<Option<Instant>>,
    /// A read left without its rows, so the connection may still be working on it.
    spoiled: AtomicBool,
}

/// One read's place in a lane.
struct Place<'a> {
    lanes: &'a Lanes,
    users: Users,
    lane: Arc<Lane>,
    expected: Duration,
    unanswered: bool,
}

impl Lanes {
    pub fn new(pool: Pool) -> Self {
        Self {
            pool,
            open: Mutex::default(),
            paces: Cache::new(PACES),
        }
    }

    /// Tenants differ in their rows, so each has its own pace for a statement.
    pub fn pace(&self, tenant: &Tenant, statement: &Arc<Statement>) -> Arc<Pace> {
        let key = (tenant.clone(), Arc::as_ptr(statement).addr());
        self.paces.get(&key).unwrap_or_else(|| {
            let pace = Arc::<Pace>::default();
            self.paces.insert(key, pace.clone());
            pace
        })
    }

    /// `None` if the read should be run on a connection of its own, although it may have been sent here too.
    pub async fn read(
        &self,
        tenant: &Tenant,
        statement: &Statement,
        values: &[Value],
        pace: &Pace,
    ) -> Option<Result<Vec<Row>>> {
        let mut place = self.join(tenant, pace.if_brief()?);
        let lane = &place.lane;
        let lease = async || Ok(Mutex::new(Box::pin(self.pool.lease(Some(tenant))).await?));
        let pipeline = match lane.lease.get_or_init(lease).await {
            Ok(lease) => lock(lease).connection().pipeline()?,
            Err(refusal) => return Some(Err(refusal.clone())),
        };
        place.unanswered = true;
        let sent = Instant::now();
        let Some(outcome) = lane.unless_held_up(pipeline.run(statement, values)).await else {
            tracing::debug!("a read was held up on a shared connection, and is run alone");
            pace.took(PATIENCE);
            return None;
        };
        lane.note_answer(sent, pace);
        match outcome {
            Ok(outcome) => {
                place.unanswered = false;
                Some(Ok(outcome.rows))
            }
            Err(Failure::Disconnected(_)) => None,
            Err(failure) => Some(Err(failure.into())),
        }
    }

    fn join(&self, tenant: &Tenant, expected: Duration) -> Place<'_> {
        let users = (tenant.clone(), thread::current().id());
        let mut open = lock(&self.open);
        let entrance = open.entry(users.clone()).or_default();
        if !entrance.has_room() {
            *entrance = Entrance::default();
        }
        entrance.lane.joined.fetch_add(1, Relaxed);
        entrance.under_way += 1;
        entrance.backlog += expected;
        Place {
            lanes: self,
            users,
            lane: entrance.lane.clone(),
            expected,
            unanswered: false,
        }
    }
}

impl Entrance {
    fn has_room(&self) -> bool {
        self.backlog < BRIEF
            && self.under_way < DEPTH
            && self.lane.joined.load(Relaxed) < READS
            && !self.lane.spoiled.load(Relaxed)
    }
}

impl Lane {
    /// Even the first read can be held up, by a later one that overtook it while its statement was prepared.
    async fn unless_held_up<T>(&self, mut read: impl Future<Output = T> + Unpin) -> Option<T> {
        // In halves, so that a pause of this process does not use it all up.
        for _ in 0..2 {
            if let Ok(outcome) = timeout(PATIENCE / 2, &mut read).await {
                return Some(outcome);
            }
        }
        // Nobody else may join now. A read that has had the lane to itself is merely slow, and goes on.
        match self.joined.fetch_max(READS, Relaxed) {
            1 => Some(read.await),
            _ => None,
        }
    }

    /// Reads are answered in order, so one that was queued had the database from the answer before its own.
    fn note_answer(&self, sent: Instant, pace: &Pace) {
        let now = Instant::now();
        match lock(&self.last_answer).replace(now) {
            Some(before) if before > sent => pace.took(now - before),
            _ => pace.took_at_most(now - sent),
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.lane.spoiled.fetch_or(self.unanswered, Relaxed);
        let mut open = lock(&self.lanes.open);
        let entrance = open.get_mut(&self.users);
        if let Some(entrance) = entrance.filter(|it| Arc::ptr_eq(&it.lane, &self.lane)) {
            entrance.under_way -= 1;
            entrance.backlog -= self.expected;
            if entrance.under_way == 0 {
                open.remove(&self.users);
            }
        }
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        if let Some(Ok(lease)) = self.lease.take()
            && let Ok(lease) = lease.into_inner()
            && !*self.spoiled.get_mut()
        {
            lease.settle();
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

    /// Joining a lane connects to nothing.
    fn database() -> Database {
        let server = Server {
            url: "postgres://127.0.0.1/unused".into(),
            roots: None,
            connections: 4,
        };
        postgres::open(&server, true).unwrap()
    }

    fn share(one: &Place, other: &Place) -> bool {
        Arc::ptr_eq(&one.lane, &other.lane)
    }

    #[test]
    fn a_lane_takes_two_milliseconds_of_one_tenant_s_work() {
        let (database, [a, b]) = (database(), ["a", "b"].map(|it| Tenant::new(it).unwrap()));
        let lanes = database.lanes.as_ref().unwrap();
        let places: Vec<_> = (0..25).map(|_| lanes.join(&a, QUICK)).collect();
        let lengths: Vec<_> = places.chunk_by(share).map(<[_]>::len).collect();
        assert_eq!(lengths, [10, 10, 5]);
        assert!(!share(&places[24], &lanes.join(&b, QUICK)));
        let instant: Vec<_> = (0..20).map(|_| lanes.join(&b, Duration::ZERO)).collect();
        assert_eq!(instant.chunk_by(share).map(<[_]>::len).max(), Some(16));
        drop((places, instant));
        assert!(lock(&lanes.open).is_empty());
    }

    #[tokio::test]
    async fn a_slow_read_keeps_its_lane_to_itself_unless_it_had_company() {
        let (database, tenant) = (database(), Tenant::new("a").unwrap());
        let lanes = database.lanes.as_ref().unwrap();
        // Counted in steps, so that a pause of this process cannot end it early.
        let slow = Box::pin(async {
            for _ in 0..6 {
                tokio::time::sleep(PATIENCE / 2).await;
            }
        });
        let lone = lanes.join(&tenant, QUICK);
        assert_eq!(lone.lane.unless_held_up(slow).await, Some(()));
        let [next, _company] = [(); 2].map(|()| lanes.join(&tenant, QUICK));
        assert!(!share(&lone, &next));
        let never = std::future::pending::<()>();
        assert_eq!(next.lane.unless_held_up(never).await, None);
    }

    #[test]
    fn a_lane_that_never_empties_still_ends_and_a_spoiled_one_takes_no_more() {
        let (database, tenant) = (database(), Tenant::new("a").unwrap());
        let lanes = database.lanes.as_ref().unwrap();
        let join = || lanes.join(&tenant, QUICK);
        let first = join();
        assert!((1..64).all(|_| share(&first, &join())));
        let (next, mut leaver) = (join(), join());
        assert!(!share(&first, &next) && share(&next, &leaver));
        leaver.unanswered = true;
        drop(leaver);
        assert!(!share(&next, &join()));
    }
}
