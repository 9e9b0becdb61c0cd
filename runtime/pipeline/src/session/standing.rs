//! Callers who stay. Their credential and their Packages are checked again before each batch of events, and every second.

use std::sync::Arc;
use std::time::Duration;

use async_stream::try_stream;
use caprail_model::limits::STALL_TIME;
use caprail_model::{Error, ErrorKind, Events, Name, Result, Watch, documents};
use futures::{StreamExt, TryStreamExt};
use tokio::time::{Instant, sleep};

use super::{Admitted, is_stale};
use crate::admit::Audience;
use crate::identify::Caller;

const RECHECK: Duration = Duration::from_secs(1);

/// What a stream follows.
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

impl Admitted {
    /// When a reload changes what the caller may use, the subscription is made anew from the last event that was sent,
    /// so no event is made under terms that no longer hold.
    pub(super) async fn follow(&self, mut topic: Topic) -> Result<Events> {
        self.leave_seat();
        let mut subscribed = self.subscribe(&topic).await;
        let mut standing = self.on_terms(self.caller.clone(), self.audience.clone());
        if is_stale(&subscribed) {
            standing.audience = self.readmitted().await?;
            subscribed = standing.subscribe(&topic).await;
        }
        let mut events = subscribed?;
        // It holds a position and no row.
        let first = events.try_next().await?.unwrap_or_default();
        let mut closing = self.host.closing();
        let stream = try_stream! {
            let (mut batch, mut retried) = (first, false);
            loop {
                if let Some(last) = batch.last() {
                    topic.resume_after(last.position.clone());
                    retried &= last.key.is_empty();
                    let offered = Instant::now();
                    yield batch;
                    in_time(offered)?;
                }
                let next = tokio::select! {
                    next = events.try_next() => next,
                    _ = closing.changed() => Ok(None),
                    () = sleep(RECHECK) => Ok(None),
                };
                if is_stale(&next) && !std::mem::replace(&mut retried, true) {
                    standing.host.reintrospected().await?;
                }
                batch = match Box::pin(standing.renewed()).await? {
                    None => next?.unwrap_or_default(),
                    Some(renewed) => {
                        standing = renewed;
                        events = Box::pin(standing.subscribe(&topic)).await?;
                        Vec::new()
                    }
                };
            }
        };
        Ok(stream.boxed())
    }

    pub(super) async fn await_lapse(&self) -> Error {
        self.leave_seat();
        let mut closing = self.closing.get_or_init(|| self.host.closing()).clone();
        loop {
            if let Err(error) = self.renewed().await {
                return error;
            }
            tokio::select! {
                _ = closing.changed() => {}
                () = sleep(RECHECK) => {}
            }
        }
    }

    fn leave_seat(&self) {
        drop(self.permit.lock().map(|mut permit| permit.take()));
    }

    /// The caller as it would be admitted now, if that differs. Staying counts against no rate.
    async fn renewed(&self) -> Result<Option<Self>> {
        let revision = self.host.open_revision()?;
        let identified = revision
            .gate
            .identities
            .identify(self.credential.as_deref());
        let caller = identified.await?;
        if caller.tenant != self.caller.tenant {
            let message =
                "the credential now belongs to another tenant; subscribe again, from the start";
            return Err(Error::new(ErrorKind::Unauthorized, message));
        }
        let audience = revision.admit(&caller, self.protocol, &self.audience.surface.version)?;
        let same = Arc::ptr_eq(&audience, &self.audience) && caller == self.caller;
        Ok((!same).then(|| self.on_terms(caller, audience)))
    }

    fn on_terms(&self, caller: Arc<Caller>, audience: Arc<Audience>) -> Self {
        Self {
            host: self.host.clone(),
            audience,
            caller,
            credential: self.credential.clone(),
            protocol: self.protocol,
            request_id: self.request_id.clone(),
            prepaid: true.into(),
            permit: Default::default(),
            closing: Default::default(),
        }
    }

    async fn subscribe(&self, topic: &Topic) -> Result<Events> {
        match topic {
            Topic::Rows(watch) => self.watch_rows(watch).await,
            Topic::Documents(request) => self
                .on_documents(&self.audience, request)
                .await?
                .into_events(),
        }
    }
}

fn in_time(offered: Instant) -> Result<()> {
    if offered.elapsed() <= STALL_TIME {
        return Ok(());
    }
    let message = format!(
        "the subscriber took longer than the limit of {} s to read its events; resume after the last one",
        STALL_TIME.as_secs()
    );
    Err(Error::new(ErrorKind::Timeout, message))
}
