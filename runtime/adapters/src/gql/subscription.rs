//! A subscription's one root field, as a canonical watch, and each of its events as a result.

use apollo_compiler::executable::Operation;
use caprail_model::{Error, Event, EventKind, Name, Numbers, Record, Result, Type, Value, Watch};

use super::api::Api;
use super::collect::Collector;
use super::document::Document;
use super::error::Fault;
use super::limits::ANSWER_BYTES;
use super::select::Selector;
use super::values::Values;
use crate::shape::{Entry, Role, Scope, Writer};

/// How events are shown.
pub struct Shown {
    /// The root field's key in a result.
    key: Name,
    entries: Vec<Entry>,
}

pub fn plan(
    api: &Api,
    document: &Document,
    operation: &Operation,
    variables: Record,
) -> Result<(Watch, Shown), Fault> {
    read(api, document, operation, variables).map_err(|error| Fault::at(error, None))
}

fn read(
    api: &Api,
    document: &Document,
    operation: &Operation,
    variables: Record,
) -> Result<(Watch, Shown)> {
    let values = Values::new(&api.accepted, operation, variables)?;
    let selector = Selector::new(Collector::new(document, values), &api.roots);
    let fields = selector.collector.collect(&[&operation.selection_set])?;
    let root = |name| api.roots.watches.iter().find(|root| root.name == name);
    let Some((selected, root)) = fields
        .first()
        .and_then(|only| Some((only, root(only.name())?)))
    else {
        return Err(Error::bad_request("a subscription must select one stream"));
    };
    let scope = Scope::new(&api.vocabulary, root.subject);
    let mut given = selector
        .collector
        .values
        .arguments(selected.field, &root.signature)?;
    let snapshot = given.typed(Role::Snapshot, &Type::Boolean)? == true.into();
    let query = given.query(&scope)?;
    let (select, entries) = selector.event(&scope, selected)?;
    selector.check_cost()?;
    let watch = Watch {
        action: scope.subject.view.name.clone(),
        select,
        filter: query.filter,
        after: query.page.after.map(Name::from),
        snapshot,
    };
    let key = selected.key().into();
    Ok((watch, Shown { key, entries }))
}

impl Shown {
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
        let mut writer = Writer::new(numbers, ANSWER_BYTES);
        writer.raw(r#"{"data":{"#);
        writer.key(&self.key);
        if writer.object(&members, &self.entries).is_err() {
            let message = format!(
                "an event is larger than the limit of {} MiB; select less",
                ANSWER_BYTES >> 20
            );
            return Some(Err(Error::new(caprail_model::ErrorKind::TooLarge, message)));
        }
        writer.raw("}}");
        Some(Ok(writer.out))
    }
}
