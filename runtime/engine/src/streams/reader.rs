//! The one task that reads a database's log, however many subscribe.
//!
//! For each span of the log it reads a table's images once for every tenant that both has changes there and is
//! subscribed, and sends them on that tenant's channel. It never waits for a subscriber.

use std::collections::{HashMap, HashSet};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use caprail_model::limits::QUERY_TIME;
use caprail_model::{Error, ErrorKind, Result, Tenant, size};
use caprail_sources::changes::{History, LogState, Setup, TrackedTable};
use caprail_sources::{Bindings, Database, Row, Secured, Shared, Table};
use futures::FutureExt;
use tokio::sync::{Semaphore, SemaphorePermit, broadcast, mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};

use super::query::{ResultCache, select_images};
use crate::catalog::with_timeout;

/// The wait between two polls of the log, with subscribers and without.
const POLL: Duration = Duration::from_millis(40);
const IDLE_POLL: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(5);
/// The sequence numbers that are read at once.
pub(super) const SPAN: i64 = 500;
/// The notifications that a channel keeps for its slowest subscriber, and roughly the most bytes of one.
const BACKLOG: usize = 16;
const BATCH_BYTES: usize = 2 << 20;
/// The queries that subscribers may run at once on their own, which leaves connections for requests.
const SUBSCRIBER_QUERIES: usize = 4;

#[derive(Clone)]
pub(super) enum Notification {
    Batch(Arc<Batch>),
    /// What follows this point could not be shared, or is missing. Each subscriber must read the log itself.
    /// Without a point, the log is not the one that it was.
    Resync(Option<Progress>),
}

/// The log at one poll.
#[derive(Default)]
pub(super) struct Poll {
    pub state: LogState,
    /// Up to the state's head. It is read before the changes are, so it is never newer than they.
    pub history: History,
}

/// A sequence number, and a poll that went at least as far.
#[derive(Clone, Default)]
pub(super) struct Progress {
    pub seq: i64,
    pub poll: Arc<Poll>,
}

/// All of one tenant's images of one table, in a span that ends at `through`.
pub(super) struct Batch {
    pub after: Progress,
    pub through: Progress,
    pub images: Vec<Row>,
    pub results: ResultCache,
}

/// The task ends when this is dropped.
pub(crate) struct LogReader {
    shared: Arc<ReaderState>,
    waiters: mpsc::UnboundedSender<Waiter>,
    task: AbortHandle,
}

type Waiter = oneshot::Sender<Result<Arc<Poll>>>;

struct ReaderState {
    database: Arc<Database>,
    retained: Mutex<HashMap<String, (TrackedTable, Duration)>>,
    /// The tables whose changes were last found to be recorded, and fit to be shown.
    recording: Mutex<HashSet<String>>,
    subscribed: Mutex<HashMap<Shared<Table>, SubscribedTable>>,
    /// Every notification up to this point has been sent.
    sent: Mutex<Progress>,
    subscriber_queries: Semaphore,
}

#[derive(Clone)]
struct SubscribedTable {
    tracked: TrackedTable,
    /// By the tenant's name, or under `None` if all tenants see the same rows.
    channels: HashMap<Option<String>, Channel>,
}

#[derive(Clone)]
struct Channel {
    tenant: Tenant,
    sender: broadcast::Sender<Notification>,
}

impl LogReader {
    pub fn start(database: Arc<Database>) -> Self {
        let shared = Arc::new(ReaderState {
            database,
            retained: Mutex::default(),
            recording: Mutex::default(),
            subscribed: Mutex::default(),
            sent: Mutex::default(),
            subscriber_queries: Semaphore::new(SUBSCRIBER_QUERIES),
        });
        let (waiters, waiting) = mpsc::unbounded_channel();
        let task = tokio::spawn(shared.clone().run(waiting)).abort_handle();
        Self {
            shared,
            waiters,
            task,
        }
    }

    /// Installs what a table's log lacks. It can then be subscribed to until this fails, and is pruned from then on.
    /// Returns the warnings about it.
    pub async fn install(
        &self,
        tracked: &TrackedTable,
        retention: Duration,
    ) -> Result<Vec<String>> {
        let (name, log) = (tracked.name(), self.shared.database.change_log());
        // A database that is slow to respond has not said that its triggers are gone, so its streams go on.
        let installing = log.ensure_installed(tracked, Setup::Install).map(Ok);
        let installed = with_timeout(installing).await?;
        if installed.is_ok() {
            lock(&self.shared.retained).insert(name.into(), (tracked.clone(), retention));
            lock(&self.shared.recording).insert(name.into());
        } else {
            lock(&self.shared.recording).remove(name);
        }
        installed
    }

    pub(super) fn is_recording(&self, tracked: &TrackedTable) -> bool {
        lock(&self.shared.recording).contains(tracked.name())
    }

    /// The channel carries all that follows the head which a later [`Self::caught_up`] returns.
    pub(super) fn subscribe(
        &self,
        tracked: &TrackedTable,
        tenant: &Tenant,
    ) -> broadcast::Receiver<Notification> {
        let mut subscribed = lock(&self.shared.subscribed);
        let table = subscribed.entry(tracked.images.clone());
        let table = table.or_insert_with(|| SubscribedTable {
            tracked: tracked.clone(),
            channels: HashMap::new(),
        });
        let name = tracked.images.tenant_column.map(|_| tenant.to_string());
        let channel = table.channels.entry(name).or_insert_with(|| Channel {
            tenant: tenant.clone(),
            sender: broadcast::Sender::new(BACKLOG),
        });
        channel.sender.subscribe()
    }

    /// The log once every change that was committed before this call has its sequence number. Callers share the work.
    pub(super) async fn caught_up(&self) -> Result<Arc<Poll>> {
        let (waiter, result) = oneshot::channel();
        // If the task has gone, so has the waiter.
        drop(self.waiters.send(waiter));
        result.await.map_err(Error::internal)?
    }

    pub(super) fn sent(&self) -> Progress {
        lock(&self.shared.sent).clone()
    }

    /// The history of the log's tables up to an earlier head than the poll's.
    pub(super) async fn history(&self, poll: &Poll, head: i64) -> Result<History> {
        let (_permit, log) = (
            self.query_permit().await?,
            self.shared.database.change_log(),
        );
        guarded(log.history(&poll.state, head)).await
    }

    pub(super) async fn query_permit(&self) -> Result<SemaphorePermit<'_>> {
        self.shared
            .subscriber_queries
            .acquire()
            .await
            .map_err(Error::internal)
    }
}

impl Drop for LogReader {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl ReaderState {
    async fn run(self: Arc<Self>, mut waiting: mpsc::UnboundedReceiver<Waiter>) {
        let mut waiters = Vec::<Waiter>::new();
        let (mut prune_at, mut failing) = (Instant::now(), false);
        loop {
            let outcome = guarded(self.advance()).await;
            if let (Err(error), false) = (&outcome, failing || lock(&self.retained).is_empty()) {
                tracing::warn!(cause = error.diagnosis(), "a change log cannot be read");
            }
            failing = outcome.is_err();
            if !failing && Instant::now() >= prune_at {
                let more = guarded(self.prune()).await.unwrap_or_else(|error| {
                    tracing::warn!(cause = error.diagnosis(), "a change log was not pruned");
                    false
                });
                prune_at = Instant::now() + if more { Duration::ZERO } else { PRUNE_EVERY };
            }
            let Some(state) = outcome.transpose() else {
                continue;
            };
            for waiter in waiters.drain(..) {
                drop(waiter.send(state.clone()));
            }
            let idle = lock(&self.subscribed).is_empty() && prune_at > Instant::now();
            tokio::select! {
                _ = waiting.recv_many(&mut waiters, usize::MAX) => {}
                () = sleep(if idle || failing { IDLE_POLL } else { POLL }) => {}
            }
        }
    }

    /// Sends the notifications of the next span. Returns what it found, unless more is waiting.
    async fn advance(&self) -> Result<Option<Arc<Poll>>> {
        let log = self.database.change_log();
        let (mut state, mut more) = (log.state().await?, false);
        if state.pending {
            more = log.sequence().await?;
            state = log.state().await?;
        }
        let history = log.history(&state, state.head).await?;
        let (head, poll) = (state.head, Arc::new(Poll { state, history }));
        let sent = lock(&self.sent).clone();
        let continues = self.continues(&sent.poll, &poll).await?;
        let subscribed = self.subscribed(|| head != sent.seq || !continues);
        let mut through = Progress { seq: head, poll };
        if !continues {
            let channels = subscribed.iter().flat_map(|table| table.channels.values());
            channels.for_each(|channel| drop(channel.sender.send(Notification::Resync(None))));
        } else if !subscribed.is_empty() {
            through.seq = head.min(sent.seq + SPAN);
            self.send(&subscribed, &sent, &through).await?;
        }
        *lock(&self.sent) = through.clone();
        Ok((!more && through.seq == head).then_some(through.poll))
    }

    /// Whether the log still has all that an earlier poll found.
    async fn continues(&self, earlier: &Poll, Poll { state, history }: &Poll) -> Result<bool> {
        let head = earlier.state.head;
        if state.epoch != earlier.state.epoch || state.head < head {
            return Ok(false);
        }
        if state.head == head {
            return Ok(history.agrees_with(&earlier.history));
        }
        let history = self.database.change_log().history(state, head).await?;
        Ok(history.agrees_with(&earlier.history))
    }

    /// Drops the channels that have no subscriber, and returns the others if they are `wanted`.
    fn subscribed(&self, wanted: impl FnOnce() -> bool) -> Vec<SubscribedTable> {
        let mut subscribed = lock(&self.subscribed);
        subscribed.retain(|_, table| {
            (table.channels).retain(|_, channel| channel.sender.receiver_count() > 0);
            !table.channels.is_empty()
        });
        match wanted() {
            true => subscribed.values().cloned().collect(),
            false => Vec::new(),
        }
    }

    async fn send(
        &self,
        subscribed: &[SubscribedTable],
        after: &Progress,
        through: &Progress,
    ) -> Result<()> {
        let mut read = Vec::new();
        for table in subscribed {
            read.push(match self.read(table, after, through).await {
                Err(error) if error.kind == ErrorKind::Unavailable => return Err(error),
                notifications => notifications.ok(),
            });
        }
        // Another replica may have pruned the span while it was being read.
        let state = self.database.change_log().state().await?;
        for (table, notifications) in subscribed.iter().zip(read) {
            let notifications =
                notifications.filter(|_| state.is_complete_after(&table.tracked, after.seq));
            let resync = |channel| (channel, Notification::Resync(Some(after.clone())));
            let notifications =
                notifications.unwrap_or_else(|| table.channels.values().map(resync).collect());
            for (channel, notification) in notifications {
                drop(channel.sender.send(notification));
            }
        }
        Ok(())
    }

    async fn read<'t>(
        &self,
        SubscribedTable { tracked, channels }: &'t SubscribedTable,
        after: &Progress,
        through: &Progress,
    ) -> Result<Vec<(&'t Channel, Notification)>> {
        let log = self.database.change_log();
        let concerned: Vec<_> = match log.changed_tenants(tracked, after.seq, through.seq).await? {
            Some(names) => (names.into_iter())
                .filter_map(|name| channels.get(&Some(name)))
                .collect(),
            None => channels.values().collect(),
        };
        let (select, values) = select_images(tracked, after.seq, through.seq);
        let mut notifications = Vec::new();
        for channel in concerned {
            // Each subscriber applies its own rules to them.
            let plan = Secured::trusted(&select, Bindings::internal(&channel.tenant, &values));
            let images = self.database.fetch(&plan).await?;
            if images.iter().flatten().map(size::of_value).sum::<usize>() > BATCH_BYTES {
                notifications.push((channel, Notification::Resync(Some(after.clone()))));
            } else if !images.is_empty() {
                let batch = Batch {
                    after: after.clone(),
                    through: through.clone(),
                    images,
                    results: ResultCache::default(),
                };
                notifications.push((channel, Notification::Batch(Arc::new(batch))));
            }
        }
        Ok(notifications)
    }

    /// Returns whether more may be past its retention.
    async fn prune(&self) -> Result<bool> {
        let retained: Vec<_> = lock(&self.retained).values().cloned().collect();
        let mut more = false;
        for (tracked, retention) in retained {
            more |= self
                .database
                .change_log()
                .prune(&tracked, retention)
                .await?;
        }
        Ok(more)
    }
}

/// Neither a source that hangs nor a panic may end the reading for good.
async fn guarded<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    match timeout(QUERY_TIME, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(Ok(outcome)) => outcome,
        Ok(Err(_)) => Err(Error::internal("the reader of a change log panicked")),
        Err(_) => Err(Error::unavailable(format!(
            "no response within {QUERY_TIME:?}"
        ))),
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
