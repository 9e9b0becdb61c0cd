//! One subscriber's progress through the log.
//!
//! Each change after its position reaches it once and in order, or it is told of a gap.

use std::sync::Arc;

use caprail_model::limits::{HEARTBEAT, QUERY_TIME};
use caprail_model::{Error, ErrorKind, EventKind, Name, Result};
use caprail_sources::changes::History;
use futures::future::select_all;
use tokio::sync::broadcast::Receiver;
use tokio::time::{Instant, timeout, timeout_at};

use super::position::{Anchor, Position};
use super::query::{RowChange, SubscriptionQuery};
use super::reader::{Batch, Notification, Poll, Progress, SPAN};

pub(crate) struct Subscriber {
    pub(super) query: SubscriptionQuery,
    notifications: Receiver<Notification>,
    /// The log as it was when the channel was subscribed to. What lies up to its head must be read from the database.
    initial: Arc<Poll>,
    /// Every change up to this sequence number has been delivered.
    pub(super) seq: i64,
    /// The history in which those changes were read.
    anchor: Anchor,
    /// A subscriber that resumes from a position without an anchor keeps that form until it has caught up.
    shows_anchor: bool,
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
        let head = initial.state.head;
        let resumed = match &after {
            Some(after) if can_resume(&query, after, &initial).await? => after.seq,
            Some(_) => None,
            None => Some(head),
        };
        let kind = resumed.map_or(EventKind::Reset, |_| EventKind::Heartbeat);
        let subscriber = Self {
            seq: resumed.unwrap_or(head),
            verified: resumed.unwrap_or(head),
            anchor: anchor(&query, &initial.history),
            shows_anchor: resumed.is_none() || after.is_none_or(|after| after.anchor.is_some()),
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
        self.encode(Some(seq))
    }

    /// The position of a snapshot that is not yet complete.
    pub(super) fn unfinished(&self) -> Name {
        self.encode(None)
    }

    fn encode(&self, seq: Option<i64>) -> Name {
        let epoch = &self.initial.state.epoch;
        let anchor = self.shows_anchor.then(|| self.anchor.clone());
        Position { epoch, anchor, seq }.encode()
    }

    pub async fn next(&mut self) -> Result<Delivery> {
        let deadline = Instant::now() + HEARTBEAT;
        while Instant::now() < deadline {
            let delivery = if self.seq < self.initial.state.head {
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
                    Some(Err(_lagged)) => Box::pin(self.resubscribe(None)).await?,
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
        let now = caught_up(&self.query).await?;
        for dependency in &self.query.dependencies {
            changed = changed
                || dependency
                    .changed_after(self.verified, &self.query, &now.state)
                    .await?;
        }
        if changed {
            self.reset().await?;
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
            self.move_to(&sent);
        }
        None
    }

    async fn consume(&mut self, batch: &Batch) -> Result<Option<Delivery>> {
        if batch.through.seq <= self.seq {
            return Ok(None);
        }
        let Some(mut changes) = self.query.changes_in(batch).await else {
            return Box::pin(self.resubscribe(Some(batch.after.clone()))).await;
        };
        changes.retain(|change| change.seq > self.seq);
        self.move_to(&batch.through);
        Ok(Delivery::of(changes))
    }

    /// Reads the next span from the database, or less of it if its rows are large.
    async fn catch_up(&mut self) -> Result<Option<Delivery>> {
        let mut span = SPAN.min(self.initial.state.head - self.seq);
        let changes = loop {
            match self.query.read(self.seq, self.seq + span).await {
                Err(error) if error.kind == ErrorKind::TooLarge && span > 1 => span /= 2,
                changes => break changes,
            }
        };
        // The span may have been pruned meanwhile, or be unreadable because the table has changed.
        let now = &caught_up(&self.query).await?.state;
        if now.epoch != self.initial.state.epoch
            || !now.is_complete_after(self.query.tracked(), self.seq)
        {
            return self.resubscribe(None).await;
        }
        // An image that the database cannot read back would otherwise stop every subscriber here for good.
        if changes.is_err() && self.query.is_unreadable(self.seq, self.seq + span).await {
            self.reset().await?;
            return Ok(Some(Delivery::Signal(EventKind::Reset)));
        }
        let changes = changes?;
        self.seq += span;
        Ok(Delivery::of(changes))
    }

    /// Starts afresh on the channel. It is known that nothing was missed up to `reached`.
    async fn resubscribe(&mut self, reached: Option<Progress>) -> Result<Option<Delivery>> {
        if let Some(reached) = &reached {
            self.move_to(reached);
        }
        let (notifications, initial) = subscribe(&self.query).await?;
        let position = Position {
            epoch: &self.initial.state.epoch,
            anchor: Some(self.anchor.clone()),
            seq: Some(self.seq),
        };
        let continuous = can_resume(&self.query, &position, &initial).await?;
        let seq = if continuous {
            self.seq
        } else {
            initial.state.head
        };
        self.restart(seq, notifications, initial);
        Ok((!continuous).then_some(Delivery::Signal(EventKind::Reset)))
    }

    /// Skips to the head of the log.
    async fn reset(&mut self) -> Result<()> {
        let (notifications, initial) = subscribe(&self.query).await?;
        self.restart(initial.state.head, notifications, initial);
        Ok(())
    }

    fn restart(&mut self, seq: i64, notifications: Receiver<Notification>, initial: Arc<Poll>) {
        (self.anchor, self.shows_anchor) = (anchor(&self.query, &initial.history), true);
        (self.seq, self.notifications, self.initial) = (seq, notifications, initial);
    }

    fn move_to(&mut self, Progress { seq, poll }: &Progress) {
        if *seq >= self.seq {
            (self.anchor, self.shows_anchor) = (anchor(&self.query, &poll.history), true);
            self.seq = *seq;
        }
    }
}

impl Delivery {
    fn of(changes: Vec<RowChange>) -> Option<Self> {
        (!changes.is_empty()).then_some(Self::Changes(changes))
    }
}

fn anchor(query: &SubscriptionQuery, history: &History) -> Anchor {
    Anchor {
        head: history.head,
        digest: history.digest(query.tables()).into(),
    }
}

/// Whether the log has every change after a position, and before it the same ones as when the position was given.
async fn can_resume(
    query: &SubscriptionQuery,
    position: &Position<'_>,
    now: &Poll,
) -> Result<bool> {
    let is_complete = |seq| now.state.is_complete_after(query.tracked(), seq);
    if position.epoch != now.state.epoch || !position.seq.is_some_and(is_complete) {
        return Ok(false);
    }
    Ok(match &position.anchor {
        None => true,
        Some(given) if given.head >= now.state.head => *given == anchor(query, &now.history),
        Some(given) => *given == anchor(query, &query.reader().history(now, given.head).await?),
    })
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

async fn subscribe(query: &SubscriptionQuery) -> Result<(Receiver<Notification>, Arc<Poll>)> {
    let unlogged = || {
        Error::unavailable("the table's changes are not being logged; its entity's status says why")
    };
    if !(query.tables()).all(|tracked| query.reader().is_recording(tracked)) {
        return Err(unlogged());
    }
    let notifications = query
        .reader()
        .subscribe(query.tracked(), query.executor.tenant());
    let now = caught_up(query).await?;
    if !now.state.is_complete_after(query.tracked(), now.state.head) {
        return Err(unlogged());
    }
    Ok((notifications, now))
}

async fn caught_up(query: &SubscriptionQuery) -> Result<Arc<Poll>> {
    let late = |_| Error::unavailable("the change log is too far behind its writers");
    let state = timeout(QUERY_TIME, query.reader().caught_up()).await;
    state.map_err(late)?
}
