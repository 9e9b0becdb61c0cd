//! From an operation and its variables to canonical requests. Nothing runs until all of it is planned.

use std::cell::RefCell;

use apollo_compiler::executable::Operation as Definition;
use apollo_compiler::parser::LineColumn;
use caprail_model::limits::{BUFFERED_ROWS, DEFAULT_PAGE};
use caprail_model::{Error, Operation, Record, Request, Result, Verb};

use super::api::Api;
use super::collect::{Collector, Selected};
use super::document::Document;
use super::error::Fault;
use super::introspect::introspect;
use super::limits;
use super::roots::{Purpose, Root};
use super::select::Selector;
use super::values::Values;
use crate::shape::{Entry, Given, Projection, Scope, Source};

pub struct Plan<'d> {
    pub document: &'d Document,
    pub mutation: bool,
    pub steps: Vec<Step<'d>>,
}

/// One root field.
pub struct Step<'d> {
    pub selected: Selected<'d>,
    pub work: Work,
}

pub enum Work {
    /// Its JSON is known already.
    Done(String),
    Request(Box<Request>, Purpose, Projection),
}

pub fn plan<'d>(
    api: &'d Api,
    document: &'d Document,
    operation: &'d Definition,
    variables: Record,
) -> Result<Plan<'d>, Fault> {
    let unplaced = |error| Fault::at(error, None);
    let values = Values::new(&api.accepted, operation, variables).map_err(unplaced)?;
    let selector = Selector::new(Collector::new(document, values), &api.roots);
    let fields = root_fields(&selector, operation).map_err(unplaced)?;
    let introspected = introspect(api, &selector, document, &fields).map_err(unplaced)?;
    let mut steps = Vec::with_capacity(fields.len());
    for selected in fields {
        let work = match (selected.name(), api.roots.get(selected.name())) {
            (_, Some(root)) => request(api, &selector, root, &selected)
                .map_err(|error| Fault::at(error, location(document, &selected)))?,
            ("__typename", _) => Work::Done(format!("\"{}\"", operation.object_type())),
            _ => {
                let value = introspected
                    .as_ref()
                    .and_then(|data| data.get(selected.key()));
                let json = serde_json::to_string(&value).map_err(Error::internal);
                Work::Done(json.map_err(unplaced)?)
            }
        };
        steps.push(Step { selected, work });
    }
    selector.check_cost().map_err(unplaced)?;
    Ok(Plan {
        document,
        mutation: operation.is_mutation(),
        steps,
    })
}

pub fn location(document: &Document, selected: &Selected) -> Option<LineColumn> {
    let span = selected.field.response_key().location()?;
    span.line_column(&document.sources)
}

fn root_fields<'d>(
    selector: &Selector<'d>,
    operation: &'d Definition,
) -> Result<Vec<Selected<'d>>> {
    let fields = selector.collector.collect(&[&operation.selection_set])?;
    if fields.len() > limits::ROOT_FIELDS {
        return Err(Error::bad_request(format!(
            "the operation has more root fields than the limit of {}",
            limits::ROOT_FIELDS
        )));
    }
    Ok(fields)
}

fn request<'d>(
    api: &Api,
    selector: &Selector<'d>,
    root: &Root,
    selected: &Selected<'d>,
) -> Result<Work> {
    let scope = Scope::new(&api.vocabulary, root.subject);
    let mut given = (selector.collector.values).arguments(selected.field, &root.signature)?;
    let (operation, entries) = operation(selector, root.purpose, &scope, selected, &mut given)?;
    let request = given.request(scope.subject, operation);
    let projection = Projection::Object(entries);
    Ok(Work::Request(request.into(), root.purpose, projection))
}

fn operation<'d>(
    selector: &Selector<'d>,
    purpose: Purpose,
    scope: &Scope,
    selected: &Selected<'d>,
    given: &mut Given,
) -> Result<(Operation, Vec<Entry>)> {
    match purpose {
        Purpose::List | Purpose::Page => {
            let mut query = given.query(scope)?;
            // A limit that no page can have is the service's to refuse.
            let limit = query
                .page
                .limit
                .filter(|limit| *limit <= BUFFERED_ROWS as u64);
            let rows = limit.unwrap_or(DEFAULT_PAGE);
            let entries;
            (query.select, entries) = match purpose {
                Purpose::Page => selector.page(scope, selected, rows)?,
                _ => selector.rows(scope, selected, rows)?,
            };
            query.page.count = purpose == Purpose::Page && entries.iter().any(is_total);
            Ok((Operation::List(query), entries))
        }
        Purpose::Aggregate => {
            let (mut group, metrics) = (Vec::new(), RefCell::default());
            let entries = selector.groups(&scope.grouped(&metrics), selected, &mut group)?;
            Ok((
                Operation::List(given.groups(scope, group, metrics)?),
                entries,
            ))
        }
        Purpose::Prompt => Ok((Operation::Render, Vec::new())),
        Purpose::Function => Ok((Operation::Execute, selector.rows(scope, selected, 1)?.1)),
        Purpose::Command => {
            let member = |selected: &Selected| Ok(Source::whole(selected.name()));
            Ok((Operation::Run, selector.object(selected, 1, member)?))
        }
        _ => on_rows(selector, purpose, scope, selected, given),
    }
}

/// The operations that name their rows, by key or by value.
fn on_rows<'d>(
    selector: &Selector<'d>,
    purpose: Purpose,
    scope: &Scope,
    selected: &Selected<'d>,
    given: &mut Given,
) -> Result<(Operation, Vec<Entry>)> {
    let (select, entries) = selector.rows(scope, selected, 1)?;
    let operation = match purpose {
        Purpose::CreateMany => {
            let rows = given.rows(scope)?;
            Operation::Create { rows, select }
        }
        Purpose::Create => given.on_row(scope, Verb::Create, select)?,
        Purpose::Update => given.on_row(scope, Verb::Update, select)?,
        Purpose::Delete => given.on_row(scope, Verb::Delete, select)?,
        _ => given.on_row(scope, Verb::Get, select)?,
    };
    Ok((operation, entries))
}

fn is_total(entry: &Entry) -> bool {
    matches!(&entry.source, Source::Member(name, _) if name == "total")
}
