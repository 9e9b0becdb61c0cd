//! One subscriber's way along the log. Each change after its place reaches it once and in order, or it is told of a gap.

use std::sync::Arc;

use caprail_model::limits::{HEARTBEAT, QUERY_TIME};
use caprail_model::{Error, ErrorKind, EventKind, Name, Result};
use caprail_sources::changes::Extent;
use tokio::sync::broadcast::Receiver;
use tokio::time::{Instant, timeout, timeout_at};

use super::lens::{Change, Lens};
use super::position::Position;
use super::reader::{Batch, Notice, SPAN};

pub(crate) struct Follower {
    pub(super) lens: Lens,
    notices: Receiver<Notice>,
    /// The log as it was when the channel was joined. What lies up to its head must be read from the database.
    joined: Arc<Extent>,
    /// Every change up to this place has been passed on.
    pub(super) seq: i64,
}

pub(crate) enum Step {
    /// At least one.
    Changes(Vec<Change>),
    /// A heartbeat or a reset, at the follower's position.
    Signal(EventKind),
}

impl Follower {
    /// Starts after a position, or else now. The first step is a reset if the log does not go back that far.
    pub async fn start(lens: Lens, after: Option<&str>) -> Result<(Self, Step)> {
        let after = after.map(Position::parse).transpose()?;
        let (notices, joined) = join(&lens).await?;
        let resumed = after.as_ref().map_or(Some(joined.head), |after| {
            let known = after.seq.filter(|_| after.epoch == joined.epoch);
            known.filter(|seq| joined.continues(lens.tracked(), *seq))
        });
        let kind = resumed.map_or(EventKind::Reset, |_| EventKind::Heartbeat);
        let follower = Self {
            seq: resumed.unwrap_or(joined.head),
            lens,
            notices,
            joined,
        };
        Ok((follower, Step::Signal(kind)))
    }

    pub fn position(&self) -> Name {
        self.at(self.seq)
    }

    pub fn at(&self, seq: i64) -> Name {
        let (epoch, seq) = (&self.joined.epoch, Some(seq));
        Position { epoch, seq }.encode()
    }

    /// The position of a snapshot that is not yet whole.
    pub(super) fn unfinished(&self) -> Name {
        let epoch = &self.joined.epoch;
        Position { epoch, seq: None }.encode()
    }

    pub async fn next(&mut self) -> Result<Step> {
        let deadline = Instant::now() + HEARTBEAT;
        while Instant::now() < deadline {
            let step = if self.seq < self.joined.head {
                Box::pin(self.catch_up()).await?
            } else {
                match timeout_at(deadline, self.notices.recv()).await {
                    Ok(Ok(Notice::Batch(batch))) => self.take(&batch).await?,
                    Ok(Ok(Notice::Unread(after))) => Box::pin(self.rejoin(after)).await?,
                    Ok(Err(_lagged)) => Box::pin(self.rejoin(0)).await?,
                    Err(_) => self.pass_quiet_span(),
                }
            };
            if let Some(step) = step {
                return Ok(step);
            }
        }
        Ok(Step::Signal(EventKind::Heartbeat))
    }

    /// Without this, the position of a subscriber whose rows never change would fall out of retention.
    fn pass_quiet_span(&mut self) -> Option<Step> {
        let sent = self.lens.reader().sent();
        if self.notices.is_empty() {
            self.seq = self.seq.max(sent);
        }
        None
    }

    async fn take(&mut self, batch: &Batch) -> Result<Option<Step>> {
        if batch.through <= self.seq {
            return Ok(None);
        }
        let Some(mut changes) = self.lens.view(batch).await else {
            return Box::pin(self.rejoin(batch.after)).await;
        };
        changes.retain(|change| change.seq > self.seq);
        Ok(self.passing(changes, batch.through))
    }

    /// Reads the next span from the database, or less of it if its rows are large.
    async fn catch_up(&mut self) -> Result<Option<Step>> {
        let mut span = SPAN.min(self.joined.head - self.seq);
        let changes = loop {
            match self.lens.read(self.seq, self.seq + span).await {
                Err(error) if error.kind == ErrorKind::TooLarge && span > 1 => span /= 2,
                changes => break changes,
            }
        };
        // The span may have been pruned meanwhile, or be unreadable because the table has changed.
        let now = caught_up(&self.lens).await?;
        if now.epoch != self.joined.epoch || !now.continues(self.lens.tracked(), self.seq) {
            return self.rejoin(0).await;
        }
        // An image that the database cannot read back would otherwise stop every subscriber here for good.
        if changes.is_err() && self.lens.is_unreadable(self.seq, self.seq + span).await {
            (self.notices, self.joined) = join(&self.lens).await?;
            self.seq = self.joined.head;
            return Ok(Some(Step::Signal(EventKind::Reset)));
        }
        Ok(self.passing(changes?, self.seq + span))
    }

    /// Starts afresh on the channel. It is known that nothing was missed up to `reached`.
    async fn rejoin(&mut self, reached: i64) -> Result<Option<Step>> {
        let (notices, joined) = join(&self.lens).await?;
        let seq = self.seq.max(reached);
        let whole = joined.epoch == self.joined.epoch && joined.continues(self.lens.tracked(), seq);
        self.seq = if whole { seq } else { joined.head };
        (self.notices, self.joined) = (notices, joined);
        Ok((!whole).then_some(Step::Signal(EventKind::Reset)))
    }

    fn passing(&mut self, changes: Vec<Change>, through: i64) -> Option<Step> {
        self.seq = through;
        (!changes.is_empty()).then_some(Step::Changes(changes))
    }
}

async fn join(lens: &Lens) -> Result<(Receiver<Notice>, Arc<Extent>)> {
    let unlogged = || {
        Error::unavailable("the table's changes are not being logged; its entity's status says why")
    };
    if !lens.reader().is_sound(lens.tracked()) {
        return Err(unlogged());
    }
    let notices = lens.reader().join(lens.tracked(), &lens.executor.tenant);
    let extent = caught_up(lens).await?;
    if !extent.continues(lens.tracked(), extent.head) {
        return Err(unlogged());
    }
    Ok((notices, extent))
}

async fn caught_up(lens: &Lens) -> Result<Arc<Extent>> {
    let late = |_| Error::unavailable("the change log is too far behind its writers");
    let extent = timeout(QUERY_TIME, lens.reader().caught_up()).await;
    extent.map_err(late)?
}
