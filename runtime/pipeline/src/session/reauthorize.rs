//! Re-authorizes streams and sockets: credential, membership and Packages are checked before each batch of events and
//! every second.

use std::sync::Arc;
use std::time::Duration;

use async_stream::try_stream;
use caprail_model::limits::STALL_TIME;
use caprail_model::{Error, ErrorKind, Event, Events, Name, Result, Watch, documents, size};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep};

use super::{CallerSession, is_stale};
use crate::admit::EffectivePolicy;
use crate::identify::Caller;

const RECHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A batch ends once it has this size, so that one who reads slowly but steadily takes it within [`STALL_TIME`].
const BATCH_BYTES: usize = 256 << 10;

/// What a stream subscribes to.
pub(super) enum Topic {
    Rows(Watch),
    Documents(documents::Request),
}

impl Topic {
    fn resume_after(&mut self, position: Name) {
        match self {
            Self::Rows(Watch { after, .. })
            | Self::Documents(documents::Request {
                operation: documents::Operation::Watch { after, .. },
                ..
            }) => *after = Some(position),
            Self::Documents(_) => {}
        }
    }
}

impl CallerSession {
    /// When a reload changes what the caller may use, the subscription restarts from the last event that was sent,
    /// so no event is produced under a policy that no longer holds.
    pub(super) async fn stream(&self, mut topic: Topic) -> Result<Events> {
        self.release_permit();
        let mut subscribed = self.subscribe(&topic).await;
        let mut session = self.with_policy(self.caller.clone(), self.policy.clone());
        if is_stale(&subscribed) {
            session.policy = self.readmitted().await?;
            subscribed = session.subscribe(&topic).await;
        }
        let mut events = subscribed?;
        // It holds a position and no row.
        let first = events.try_next().await?.unwrap_or_default();
        let mut close_signal = self.capability.close_signal();
        let stream = try_stream! {
            let (mut batch, mut retried) = (first, false);
            loop {
                if let Some(last) = batch.last() {
                    topic.resume_after(last.position.clone());
                    retried &= last.key.is_empty();
                    let yielded_at = Instant::now();
                    yield batch;
                    check_not_stalled(yielded_at)?;
                }
                let next = tokio::select! {
                    next = events.try_next() => next,
                    _ = close_signal.changed() => Ok(None),
                    () = sleep(RECHECK_INTERVAL) => Ok(None),
                };
                if is_stale(&next) && !std::mem::replace(&mut retried, true) {
                    session.capability.reintrospect().await?;
                }
                batch = match Box::pin(session.reauthorized()).await? {
                    None => next?.unwrap_or_default(),
                    Some(reauthorized) => {
                        session = reauthorized;
                        events = Box::pin(session.subscribe(&topic)).await?;
                        Vec::new()
                    }
                };
            }
        };
        Ok(stream.boxed())
    }

    pub(super) async fn wait_for_revocation(&self) -> Error {
        self.release_permit();
        let mut close_signal = self
            .close_signal
            .get_or_init(|| self.capability.close_signal())
            .clone();
        loop {
            if let Err(error) = self.reauthorized().await {
                return error;
            }
            tokio::select! {
                _ = close_signal.changed() => {}
                () = sleep(RECHECK_INTERVAL) => {}
            }
        }
    }

    fn release_permit(&self) {
        drop(self.permit.lock().map(|mut permit| permit.take()));
    }

    /// The session as it would be admitted now, if that differs. Re-authorization counts against no rate limit.
    async fn reauthorized(&self) -> Result<Option<Self>> {
        let revision = self.capability.open_revision()?;
        // A member stays in its tenant when it joins or leaves others.
        let memberships = revision.memberships.as_ref();
        let tenant = memberships.map(|_| &self.caller.tenant);
        let authenticator = &revision.access.authenticator;
        let identified = authenticator.identify(self.credential.as_deref(), tenant, memberships);
        let caller = identified.await?;
        if caller.tenant != self.caller.tenant {
            let message =
                "the credential now belongs to another tenant; subscribe again, from the start";
            return Err(Error::new(ErrorKind::Unauthorized, message));
        }
        let policy = revision.admit(&caller, self.protocol, &self.policy.surface.version)?;
        let same = Arc::ptr_eq(&policy, &self.policy) && caller == self.caller;
        Ok((!same).then(|| self.with_policy(caller, policy)))
    }

    fn with_policy(&self, caller: Arc<Caller>, policy: Arc<EffectivePolicy>) -> Self {
        Self {
            capability: self.capability.clone(),
            policy,
            caller,
            credential: self.credential.clone(),
            protocol: self.protocol,
            request_id: self.request_id.clone(),
            precharged: true.into(),
            permit: Default::default(),
            close_signal: Default::default(),
        }
    }

    async fn subscribe(&self, topic: &Topic) -> Result<Events> {
        let events = match topic {
            Topic::Rows(watch) => self.watch_rows(watch).await?,
            Topic::Documents(request) => {
                (self.execute_documents(&self.policy, request).await?).into_events()?
            }
        };
        let batches = events.map_ok(|events| stream::iter(split(events)).map(Ok));
        Ok(batches.try_flatten().boxed())
    }
}

/// `ready` stays with the snapshot's last row, since whoever resumes after that row would not get it.
fn split(mut events: Vec<Event>) -> Vec<Vec<Event>> {
    let (mut starts, mut bytes) = (Vec::new(), 0);
    for (at, [earlier, event]) in (1..).zip(events.array_windows()) {
        bytes += size::of_record(&earlier.row);
        if bytes >= BATCH_BYTES && !event.key.is_empty() {
            starts.push(at);
            bytes = 0;
        }
    }
    let mut batches = Vec::from_iter(starts.iter().rev().map(|at| events.split_off(*at)));
    batches.push(events);
    batches.reverse();
    batches
}

fn check_not_stalled(yielded_at: Instant) -> Result<()> {
    if yielded_at.elapsed() <= STALL_TIME {
        return Ok(());
    }
    let message = format!(
        "the subscriber took longer than the limit of {} s to read its events; resume after the last one",
        STALL_TIME.as_secs()
    );
    Err(Error::new(ErrorKind::Timeout, message))
}
