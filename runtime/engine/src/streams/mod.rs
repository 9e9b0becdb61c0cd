//! Streams: from a database's change log to each subscriber's events.
//!
//! One [`LogReader`] for each database reads new changes once, and hands them to the [`Subscriber`]s of their table and
//! tenant. Each filters them with its [`SubscriptionQuery`]. A subscriber that resumes, or falls behind, reads the log
//! on its own until it has caught up, so nothing is ever queued for one subscriber.

mod dependencies;
mod evaluate;
mod log;
mod position;
mod query;
mod reader;
mod rights;
mod snapshot;
mod subscriber;

use std::sync::Arc;

use async_stream::try_stream;
use caprail_model::{Error, Event, EventKind, Events, Name, Query, Record, Result, Value};
use futures::StreamExt;

use crate::read::as_text;
use crate::{Dataset, TenantExecutor};
use snapshot::Snapshot;

pub(crate) use log::DatasetLog;
pub(crate) use query::{Image, RowChange, SubscriptionQuery};
pub(crate) use reader::LogReader;
pub(crate) use subscriber::{Delivery, Subscriber};

/// A subscription to an entity.
#[derive(Clone, Copy)]
pub struct Subscription<'a> {
    pub dataset: &'a Dataset,
    /// Its selection and its filter.
    pub query: &'a Query,
    /// The fields whose change is an event even if they are not selected.
    pub watched_fields: &'a [Name],
    pub after: Option<&'a str>,
    pub snapshot: bool,
}

impl TenantExecutor {
    /// The stream starts at once with a heartbeat or a reset, so a subscriber always has a position.
    async fn events(&self, subscription: Subscription<'_>) -> Result<Events> {
        let Subscription { dataset, query, .. } = subscription;
        let log = self.catalog.logs.get(dataset.name()).cloned();
        let log = log.unwrap_or_else(|| Err(Error::internal("an entity has no change log")));
        let log = log.map_err(|error| Error::unavailable(error.diagnosis()))?;
        let bound = SubscriptionQuery::new(self, log, query, subscription.watched_fields)?;
        let (mut subscriber, mut delivery) = Subscriber::start(bound, subscription.after).await?;
        let snapshot = subscription
            .snapshot
            .then(|| Arc::new((dataset.clone(), query.clone())));
        let mut fresh = subscription.after.is_none();
        let keys = EventKeys::of(dataset);
        Ok(try_stream! {
            'deliveries: loop {
                match (delivery, &snapshot) {
                    (Delivery::Changes(changes), _) => yield keys.events(&subscriber, changes),
                    (Delivery::Signal(kind), Some(listed)) if fresh || kind == EventKind::Reset => {
                        let unfinished = subscriber.unfinished();
                        yield vec![Event::signal(kind, unfinished.clone())];
                        let mut pages = Snapshot::new(&listed.0, &listed.1);
                        while let Some(rows) = Box::pin(pages.next(&subscriber)).await? {
                            if let Some(reset) = subscriber.verified(None).await? {
                                delivery = reset;
                                continue 'deliveries;
                            }
                            let create = |row| keys.event(EventKind::Create, unfinished.clone(), row);
                            let mut events: Vec<_> = rows.into_iter().map(create).collect();
                            if pages.is_finished() {
                                finish(&mut events, subscriber.position());
                            }
                            if !events.is_empty() {
                                yield events;
                            }
                        }
                    }
                    (Delivery::Signal(kind), _) => yield vec![Event::signal(kind, subscriber.position())],
                }
                fresh = false;
                delivery = subscriber.next().await?;
            }
        }
        .boxed())
    }
}

/// Whoever has the snapshot's last row has all of it.
fn finish(events: &mut Vec<Event>, position: Name) {
    if let Some(last) = events.last_mut() {
        last.position = position.clone();
    }
    events.push(Event::signal(EventKind::Ready, position));
}

/// The key's fields, and which of them are sent as text.
struct EventKeys {
    names: Arc<Vec<Name>>,
    as_string: Vec<bool>,
}

impl EventKeys {
    fn of(dataset: &Dataset) -> Self {
        Self {
            names: Arc::new(dataset.key().to_vec()),
            as_string: dataset.key_fields().map(|field| field.as_string).collect(),
        }
    }

    fn events(&self, subscriber: &Subscriber, changes: Vec<RowChange>) -> Vec<Event> {
        let mut events = Vec::with_capacity(changes.len());
        for RowChange { seq, old, new } in changes {
            let mut push = |kind, seq, row| events.push(self.event(kind, subscriber.at(seq), row));
            match (old, new) {
                (Some(old), Some(new)) if old.key == new.key => push(EventKind::Update, seq, new),
                // Whoever resumes between the two gets both again.
                (Some(old), Some(new)) => {
                    push(EventKind::Delete, seq - 1, old);
                    push(EventKind::Create, seq, new);
                }
                (Some(old), None) => push(EventKind::Delete, seq, old),
                (None, Some(new)) => push(EventKind::Create, seq, new),
                (None, None) => {}
            }
        }
        events
    }

    fn event(&self, kind: EventKind, position: Name, Image { mut key, record }: Image) -> Event {
        let texts = key
            .iter_mut()
            .zip(&self.as_string)
            .filter(|(_, text)| **text);
        texts.for_each(|(value, _): (&mut Value, _)| as_text(value));
        Event {
            kind,
            position,
            key: Record::new(self.names.clone(), key),
            row: match kind {
                EventKind::Delete => Record::default(),
                _ => record,
            },
        }
    }
}
