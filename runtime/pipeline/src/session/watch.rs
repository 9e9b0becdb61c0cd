//! A watch is restricted as an export of the same rows would be, and its rows pass through the same `post` steps.

use std::sync::Arc;

use caprail_engine::Subscription;
use caprail_model::{
    Error, ErrorKind, EventKind, Events, Operation, Query, Record, Request, Result, Watch,
};
use futures::{StreamExt, TryStreamExt};

use super::Admitted;
use crate::{post, restrict};

impl Admitted {
    pub(super) async fn watch_rows(&self, watch: &Watch) -> Result<Events> {
        let query = Query {
            select: watch.select.clone(),
            filter: watch.filter.clone(),
            ..Query::default()
        };
        let request = Request::new(&watch.action, Operation::Export(query));
        let view = self.audience.surface.action(&watch.action)?;
        if !view.watchable {
            return Err(no_stream(&watch.action));
        }
        let plan = restrict::plan(&self.audience, &request, |package| self.charge(package))?;
        let action = plan.place.action();
        let (Some(dataset), Operation::Export(query), true) = (
            action.body.dataset(),
            &plan.operation,
            plan.place.permit.shows_key,
        ) else {
            return Err(no_stream(&watch.action));
        };
        let subscription = Subscription {
            dataset,
            query,
            noticed: &plan.place.offer.versioned,
            after: watch.after.as_deref(),
            snapshot: watch.snapshot,
        };
        let events = self
            .audience
            .catalog
            .executor(&self.caller.tenant)
            .watch(subscription)
            .await;
        let events = events.map_err(|error| post::reword(&action.shape, error))?;
        let Some(layout) = plan.layout.map(Arc::new) else {
            return Ok(events);
        };
        let key = Arc::new(view.key.clone());
        let presented = events.and_then(move |mut batch| {
            let (layout, key) = (layout.clone(), key.clone());
            async move {
                for event in batch.iter_mut().filter(|event| !event.key.is_empty()) {
                    let values = std::mem::take(&mut event.key).into_values();
                    event.key = Record::new(key.clone(), values);
                }
                let rows = batch.iter_mut();
                let rows = rows
                    .filter(|event| matches!(event.kind, EventKind::Create | EventKind::Update));
                layout
                    .present(rows.map(|event| &mut event.row).collect())
                    .await?;
                Ok(batch)
            }
        });
        Ok(presented.boxed())
    }
}

fn no_stream(action: &str) -> Error {
    let message = format!(
        "{action} has no stream: that takes an entity that declares changes, and whose key the caller may read"
    );
    Error::new(ErrorKind::MethodNotAllowed, message)
}
