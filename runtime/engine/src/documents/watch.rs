//! Watches. The change log gives a collection's changes, and the filters are evaluated on each one's two versions.

use async_stream::try_stream;
use caprail_model::documents::{Filter, Response};
use caprail_model::{Comparison, Condition, Event, EventKind, Name, Path, Query, Record, Result};
use futures::StreamExt;

use super::document::Document;
use super::filter::Filters;
use super::store::DocumentStore;
use crate::streams::{Delivery, Image, RowChange, Subscriber, SubscriptionQuery};

impl DocumentStore<'_> {
    pub async fn watch(self, filters: &[Filter], after: Option<&str>) -> Result<Response> {
        let (filters, collection) = (Filters::new(filters)?, Name::from(self.collection));
        let own = Condition::field(Path::of("collection"), Comparison::Eq, self.collection);
        let query = Query {
            filter: Some(own),
            ..Query::default()
        };
        let query =
            SubscriptionQuery::new(self.executor, self.collections.log.clone(), &query, &[])?;
        let (mut subscriber, mut delivery) = Subscriber::start(query, after).await?;
        let events = try_stream! {
            let mut silent_since = tokio::time::Instant::now();
            loop {
                let mut events = match delivery {
                    Delivery::Signal(kind) => vec![Event::signal(kind, subscriber.position())],
                    Delivery::Changes(changes) => {
                        let event = |change| event(&subscriber, &collection, &filters, change).transpose();
                        changes.into_iter().filter_map(event).collect::<Result<_>>()?
                    }
                };
                // Changes that the filters leave out keep the subscriber from going idle, so it signals no heartbeat.
                if events.is_empty() && silent_since.elapsed() > caprail_model::limits::HEARTBEAT {
                    events.push(Event::signal(EventKind::Heartbeat, subscriber.position()));
                }
                if !events.is_empty() {
                    yield events;
                    silent_since = tokio::time::Instant::now();
                }
                delivery = subscriber.next().await?;
            }
        };
        Ok(Response::Events(events.boxed()))
    }
}

fn event(
    subscriber: &Subscriber,
    collection: &str,
    filters: &Filters,
    RowChange { seq, old, new }: RowChange,
) -> Result<Option<Event>> {
    // Each version as callers see it, and whether it is among the watched.
    let evaluate = |image: Image| {
        let document = Document::read(&image.record.values()[1..])?;
        let record = document.record(collection);
        let watched = !document.deleted && filters.matches(&record);
        Ok::<_, caprail_model::Error>((document.id, record, watched))
    };
    let was_watched = old
        .map(evaluate)
        .transpose()?
        .is_some_and(|(.., watched)| watched);
    let Some((id, row, watched)) = new.map(evaluate).transpose()? else {
        return Ok(None);
    };
    let kind = match (was_watched, watched) {
        (false, true) => EventKind::Create,
        (true, true) => EventKind::Update,
        (true, false) => EventKind::Delete,
        (false, false) => return Ok(None),
    };
    Ok(Some(Event {
        kind,
        position: subscriber.at(seq),
        key: Record::from_iter([("id", id.as_str())]),
        row,
    }))
}
