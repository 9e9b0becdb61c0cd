//! A watch is restricted as an export of the same rows would be, and its rows pass through the same `post` steps.

use std::sync::Arc;

use caprail_engine::Subscription;
use caprail_model::{
    Error, ErrorKind, EventKind, Events, Operation, Query, Record, Request, Result, Watch,
};
use futures::{StreamExt, TryStreamExt};

use super::CallerSession;
use crate::{post, restrict};

impl CallerSession {
    pub(super) async fn watch_rows(&self, watch: &Watch) -> Result<Events> {
        let query = Query {
            select: watch.select.clone(),
            filter: watch.filter.clone(),
            ..Query::default()
        };
        let request = Request::new(&watch.action, Operation::Export(query));
        let view = self.policy.surface.action(&watch.action)?;
        if !view.watchable {
            return Err(no_stream(&watch.action));
        }
        let authorized =
            restrict::authorize(&self.policy, &request, |package| self.charge(package))?;
        let action = authorized.context.action();
        let (Some(dataset), Operation::Export(query), true) = (
            action.body.dataset(),
            &authorized.operation,
            authorized.context.policy.shows_key,
        ) else {
            return Err(no_stream(&watch.action));
        };
        let subscription = Subscription {
            dataset,
            query,
            watched_fields: &authorized.context.exposed.versioned,
            after: watch.after.as_deref(),
            snapshot: watch.snapshot,
        };
        let events = self
            .policy
            .catalog
            .executor(&self.caller)
            .watch(subscription)
            .await;
        let events = events.map_err(|error| post::translate_error(&action.schema, error))?;
        let Some(projection) = authorized.projection.map(Arc::new) else {
            return Ok(events);
        };
        let key = Arc::new(view.key.clone());
        let projected = events.and_then(move |mut batch| {
            let (projection, key) = (projection.clone(), key.clone());
            async move {
                for event in batch.iter_mut().filter(|event| !event.key.is_empty()) {
                    let values = std::mem::take(&mut event.key).into_values();
                    event.key = Record::new(key.clone(), values);
                }
                let rows = batch.iter_mut();
                let rows = rows
                    .filter(|event| matches!(event.kind, EventKind::Create | EventKind::Update));
                projection
                    .project(rows.map(|event| &mut event.row).collect())
                    .await?;
                Ok(batch)
            }
        });
        Ok(projected.boxed())
    }
}

fn no_stream(action: &str) -> Error {
    let message = format!(
        "{action} has no stream: that takes an entity that declares changes, and whose key the caller may read"
    );
    Error::new(ErrorKind::MethodNotAllowed, message)
}
