//! One subscriber's progress through the log.
//!
//! Each change after its position reaches it once and in order, or it is told of a gap.

use std::sync::Arc;

use caprail_model::limits::{HEARTBEAT, QUERY_TIME};
use caprail_model::{Error, ErrorKind, EventKind, Name, Result};
use caprail_sources::changes::LogState;
use futures::future::select_all;
use tokio::sync::broadcast::Receiver;
use tokio::time::{Instant, timeout, timeout_at};

use super::position::Position;
use super::query::{RowChange, SubscriptionQuery};
use super::reader::{Batch, Notification, SPAN};

pub(crate) struct Subscriber {
    pub(super) query: SubscriptionQuery,
    notifications: Receiver<Notification>,
    /// The log as it was when the channel was subscribed to. What lies up to its head must be read from the database.
    initial: Arc<LogState>,
    /// Every change up to this sequence number has been delivered.
    pub(super) seq: i64,
    /// One for each of the query's dependencies. They only wake the subscriber.
    dependencies: Vec<Receiver<Notification>>,
    /// No change up to this sequence number has altered, unannounced, which rows the subscriber may read.
    verified: i64,
}

pub(crate) enum Delivery {
    /// At least one.
    Changes(Vec<RowChange>),
    /// A heartbeat or a reset, at the subscriber's position.
    Signal(EventKind),
}

impl Subscriber {
    /// Starts after a position, or else now. The first delivery is a reset if the log does not go back that far.
    pub async fn start(query: SubscriptionQuery, after: Option<&str>) -> Result<(Self, Delivery)> {
        let after = after.map(Position::parse).transpose()?;
        let channels = query.dependencies.iter().map(|it| it.tracked());
        let dependencies = channels
            .map(|it| query.reader().subscribe(it, query.executor.tenant()))
            .collect();
        let (notifications, initial) = subscribe(&query).await?;
        let resumed = after.as_ref().map_or(Some(initial.head), |after| {
            let known = after.seq.filter(|_| after.epoch == initial.epoch);
            known.filter(|seq| initial.is_complete_after(query.tracked(), *seq))
        });
        let kind = resumed.map_or(EventKind::Reset, |_| EventKind::Heartbeat);
        let subscriber = Self {
            seq: resumed.unwrap_or(initial.head),
            verified: resumed.unwrap_or(initial.head),
            dependencies,
            query,
            notifications,
            initial,
        };
        Ok((subscriber, Delivery::Signal(kind)))
    }

    pub fn position(&self) -> Name {
        self.at(self.seq)
    }

    pub fn at(&self, seq: i64) -> Name {
        let (epoch, seq) = (&self.initial.epoch, Some(seq));
        Position { epoch, seq }.encode()
    }

    /// The position of a snapshot that is not yet complete.
    pub(super) fn unfinished(&self) -> Name {
        let epoch = &self.initial.epoch;
        Position { epoch, seq: None }.encode()
    }

    pub async fn next(&mut self) -> Result<Delivery> {
        let deadline = Instant::now() + HEARTBEAT;
        while Instant::now() < deadline {
            let delivery = if self.seq < self.initial.head {
                Box::pin(self.catch_up()).await?
            } else {
                let notification = tokio::select! {
                    notification = timeout_at(deadline, self.notifications.recv()) => notification.ok(),
                    () = any_of(&mut self.dependencies) => None,
                };
                match notification {
                    Some(Ok(Notification::Batch(batch))) => self.consume(&batch).await?,
                    Some(Ok(Notification::Resync(after))) => {
                        Box::pin(self.resubscribe(after)).await?
                    }
                    Some(Err(_lagged)) => Box::pin(self.resubscribe(0)).await?,
                    None => self.skip_idle_span(),
                }
            };
            if let Some(delivery) = self.verified(delivery).await? {
                return Ok(delivery);
            }
        }
        Ok(Delivery::Signal(EventKind::Heartbeat))
    }

    /// Gives a reset in the place of what has just been read, if the rules may have come to allow other rows.
    pub(super) async fn verified(&mut self, read: Option<Delivery>) -> Result<Option<Delivery>> {
        match self.dependencies.is_empty() {
            true => Ok(read),
            false => Box::pin(self.verify(read)).await,
        }
    }

    async fn verify(&mut self, delivery: Option<Delivery>) -> Result<Option<Delivery>> {
        let mut changed = matches!(delivery, Some(Delivery::Signal(EventKind::Reset)));
        let state = caught_up(&self.query).await?;
        for dependency in &self.query.dependencies {
            changed = changed
                || dependency
                    .changed_after(self.verified, &self.query, &state)
                    .await?;
        }
        if changed {
            (self.notifications, self.initial) = subscribe(&self.query).await?;
            self.seq = self.initial.head;
        }
        self.verified = self.seq;
        Ok(changed
            .then_some(Delivery::Signal(EventKind::Reset))
            .or(delivery))
    }

    /// Without this, the position of a subscriber whose rows never change would fall out of retention.
    fn skip_idle_span(&mut self) -> Option<Delivery> {
        let sent = self.query.reader().sent();
        if self.notifications.is_empty() {
            self.seq = self.seq.max(sent);
        }
        None
    }

    async fn consume(&mut self, batch: &Batch) -> Result<Option<Delivery>> {
        if batch.through <= self.seq {
            return Ok(None);
        }
        let Some(mut changes) = self.query.changes_in(batch).await else {
            return Box::pin(self.resubscribe(batch.after)).await;
        };
        changes.retain(|change| change.seq > self.seq);
        Ok(self.advance_to(changes, batch.through))
    }

    /// Reads the next span from the database, or less of it if its rows are large.
    async fn catch_up(&mut self) -> Result<Option<Delivery>> {
        let mut span = SPAN.min(self.initial.head - self.seq);
        let changes = loop {
            match self.query.read(self.seq, self.seq + span).await {
                Err(error) if error.kind == ErrorKind::TooLarge && span > 1 => span /= 2,
                changes => break changes,
            }
        };
        // The span may have been pruned meanwhile, or be unreadable because the table has changed.
        let now = caught_up(&self.query).await?;
        if now.epoch != self.initial.epoch || !now.is_complete_after(self.query.tracked(), self.seq)
        {
            return self.resubscribe(0).await;
        }
        // An image that the database cannot read back would otherwise stop every subscriber here for good.
        if changes.is_err() && self.query.is_unreadable(self.seq, self.seq + span).await {
            (self.notifications, self.initial) = subscribe(&self.query).await?;
            self.seq = self.initial.head;
            return Ok(Some(Delivery::Signal(EventKind::Reset)));
        }
        Ok(self.advance_to(changes?, self.seq + span))
    }

    /// Starts afresh on the channel. It is known that nothing was missed up to `reached`.
    async fn resubscribe(&mut self, reached: i64) -> Result<Option<Delivery>> {
        let (notifications, initial) = subscribe(&self.query).await?;
        let seq = self.seq.max(reached);
        let continuous = initial.epoch == self.initial.epoch
            && initial.is_complete_after(self.query.tracked(), seq);
        self.seq = if continuous { seq } else { initial.head };
        (self.notifications, self.initial) = (notifications, initial);
        Ok((!continuous).then_some(Delivery::Signal(EventKind::Reset)))
    }

    fn advance_to(&mut self, changes: Vec<RowChange>, through: i64) -> Option<Delivery> {
        self.seq = through;
        (!changes.is_empty()).then_some(Delivery::Changes(changes))
    }
}

/// Waits for a notification on any of the channels, and takes those that have gathered behind it.
async fn any_of(channels: &mut [Receiver<Notification>]) {
    if channels.is_empty() {
        return std::future::pending().await;
    }
    drop(select_all(channels.iter_mut().map(|it| Box::pin(it.recv()))).await);
    for channel in channels {
        while channel.try_recv().is_ok() {}
    }
}

async fn subscribe(query: &SubscriptionQuery) -> Result<(Receiver<Notification>, Arc<LogState>)> {
    let unlogged = || {
        Error::unavailable("the table's changes are not being logged; its entity's status says why")
    };
    let mut tables = query
        .dependencies
        .iter()
        .map(|it| it.tracked())
        .chain([query.tracked()]);
    if !tables.all(|tracked| query.reader().is_recording(tracked)) {
        return Err(unlogged());
    }
    let notifications = query
        .reader()
        .subscribe(query.tracked(), query.executor.tenant());
    let state = caught_up(query).await?;
    if !state.is_complete_after(query.tracked(), state.head) {
        return Err(unlogged());
    }
    Ok((notifications, state))
}

async fn caught_up(query: &SubscriptionQuery) -> Result<Arc<LogState>> {
    let late = |_| Error::unavailable("the change log is too far behind its writers");
    let state = timeout(QUERY_TIME, query.reader().caught_up()).await;
    state.map_err(late)?
}
