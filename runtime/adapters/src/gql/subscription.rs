//! A subscription's one root field, as a canonical watch, and each of its events as a result.

use apollo_compiler::executable::Operation;
use caprail_model::{Error, Event, EventKind, Name, Numbers, Record, Result, Type, Value, Watch};

use super::cache::SchemaCache;
use super::collect::Collector;
use super::document::Document;
use super::error::GraphqlError;
use super::limits::RESPONSE_BYTES;
use super::select::Selector;
use super::values::Values;
use crate::arguments::{Entry, JsonWriter, Role, Scope};

/// How events are shown.
pub struct EventProjection {
    /// The root field's key in a result.
    key: Name,
    entries: Vec<Entry>,
}

pub fn prepare(
    cache: &SchemaCache,
    document: &Document,
    operation: &Operation,
    variables: Record,
) -> Result<(Watch, EventProjection), GraphqlError> {
    read(cache, document, operation, variables).map_err(|error| GraphqlError::at(error, None))
}

fn read(
    cache: &SchemaCache,
    document: &Document,
    operation: &Operation,
    variables: Record,
) -> Result<(Watch, EventProjection)> {
    let values = Values::new(cache, operation, variables)?;
    let selector = Selector::new(Collector::new(document, values), &cache.roots);
    let fields = selector.collector.collect(&[&operation.selection_set])?;
    let root = |name| {
        cache
            .roots
            .subscriptions
            .iter()
            .find(|root| root.name == name)
    };
    let Some((selected, root)) = fields
        .first()
        .and_then(|only| Some((only, root(only.name())?)))
    else {
        return Err(Error::bad_request("a subscription must select one stream"));
    };
    let scope = Scope::new(&cache.symbols, root.action);
    let mut arguments = selector
        .collector
        .values
        .arguments(selected.field, &root.signature)?;
    let snapshot = arguments.typed(Role::Snapshot, &Type::Boolean)? == true.into();
    let query = arguments.query(&scope)?;
    let (select, entries) = selector.event(&scope, selected)?;
    selector.check_cost()?;
    let watch = Watch {
        action: scope.action.view.name.clone(),
        select,
        filter: query.filter,
        after: query.page.after.map(Name::from),
        snapshot,
    };
    let key = selected.key().into();
    Ok((watch, EventProjection { key, entries }))
}

impl EventProjection {
    /// `None` for a heartbeat, which is no result.
    pub fn result(&self, event: Event, numbers: Numbers) -> Option<Result<Vec<u8>>> {
        let (key, row) = match event.kind {
            EventKind::Heartbeat => return None,
            EventKind::Create | EventKind::Update => (Some(event.key), Some(event.row)),
            EventKind::Delete => (Some(event.key), None),
            EventKind::Reset | EventKind::Ready => (None, None),
        };
        let members = Record::from_iter([
            ("type", event.kind.name().to_ascii_uppercase().into()),
            ("position", Value::Text(event.position)),
            ("key", key.into()),
            ("row", row.into()),
        ]);
        let mut writer = JsonWriter::new(numbers, RESPONSE_BYTES);
        writer.raw(r#"{"data":{"#);
        writer.key(&self.key);
        if writer.object(&members, &self.entries).is_err() {
            let message = format!(
                "an event is larger than the limit of {} MiB; select less",
                RESPONSE_BYTES >> 20
            );
            return Some(Err(Error::new(caprail_model::ErrorKind::TooLarge, message)));
        }
        writer.raw("}}");
        Some(Ok(writer.out))
    }
}
