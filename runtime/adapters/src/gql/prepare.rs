//! From an operation and its variables to canonical requests. Nothing runs until all of it is prepared.

use std::cell::RefCell;

use apollo_compiler::executable::Operation as OperationDefinition;
use apollo_compiler::parser::LineColumn;
use caprail_model::limits::{BUFFERED_ROWS, DEFAULT_PAGE};
use caprail_model::{ActionView, Error, Operation, Record, Request, Result, Verb};

use super::cache::SchemaCache;
use super::collect::{CollectedField, Collector};
use super::document::Document;
use super::error::GraphqlError;
use super::introspect::introspect;
use super::limits;
use super::root_fields::{RootField, RootKind};
use super::select::Selector;
use super::values::Values;
use crate::arguments::{Arguments, Entry, Projection, Scope, ValueSource};

pub struct PreparedOperation<'d> {
    pub document: &'d Document,
    pub mutation: bool,
    pub fields: Vec<PreparedField<'d>>,
}

/// One root field.
pub struct PreparedField<'d> {
    pub selected: CollectedField<'d>,
    pub resolution: Resolution<'d>,
}

pub enum Resolution<'d> {
    /// Its JSON is known already.
    Constant(String),
    Request(Box<Request>, ResultShape<'d>),
}

/// What turns a response into the value of a root field.
pub struct ResultShape<'d> {
    pub action: &'d ActionView,
    pub kind: RootKind,
    pub projection: Projection,
}

pub fn operation<'d>(
    cache: &'d SchemaCache,
    document: &'d Document,
    operation: &'d OperationDefinition,
    variables: Record,
) -> Result<PreparedOperation<'d>, GraphqlError> {
    let unlocated = |error| GraphqlError::at(error, None);
    let values = Values::new(cache, operation, variables).map_err(unlocated)?;
    let selector = Selector::new(Collector::new(document, values), &cache.roots);
    let fields = root_fields(&selector, operation).map_err(unlocated)?;
    let introspected = introspect(cache, &selector, document, &fields).map_err(unlocated)?;
    let mut prepared = Vec::with_capacity(fields.len());
    for selected in fields {
        let resolution = match (selected.name(), cache.roots.get(selected.name())) {
            (_, Some(root)) => request(cache, &selector, root, &selected)
                .map_err(|error| GraphqlError::at(error, location(document, &selected)))?,
            ("__typename", _) => Resolution::Constant(format!("\"{}\"", operation.object_type())),
            _ => {
                let value = introspected
                    .as_ref()
                    .and_then(|data| data.get(selected.key()));
                let json = serde_json::to_string(&value).map_err(Error::internal);
                Resolution::Constant(json.map_err(unlocated)?)
            }
        };
        prepared.push(PreparedField {
            selected,
            resolution,
        });
    }
    selector.check_cost().map_err(unlocated)?;
    Ok(PreparedOperation {
        document,
        mutation: operation.is_mutation(),
        fields: prepared,
    })
}

pub fn location(document: &Document, selected: &CollectedField) -> Option<LineColumn> {
    let span = selected.field.response_key().location()?;
    span.line_column(&document.sources)
}

fn root_fields<'d>(
    selector: &Selector<'d>,
    operation: &'d OperationDefinition,
) -> Result<Vec<CollectedField<'d>>> {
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
    cache: &'d SchemaCache,
    selector: &Selector<'d>,
    root: &RootField,
    selected: &CollectedField<'d>,
) -> Result<Resolution<'d>> {
    let scope = Scope::new(&cache.symbols, root.action);
    let mut arguments = (selector.collector.values).arguments(selected.field, &root.signature)?;
    let (operation, entries) = to_operation(selector, root.kind, &scope, selected, &mut arguments)?;
    let request = arguments.request(scope.action, operation);
    let shape = ResultShape {
        action: &scope.action.view,
        kind: root.kind,
        projection: Projection::Object(entries),
    };
    Ok(Resolution::Request(request.into(), shape))
}

fn to_operation<'d>(
    selector: &Selector<'d>,
    kind: RootKind,
    scope: &Scope,
    selected: &CollectedField<'d>,
    arguments: &mut Arguments,
) -> Result<(Operation, Vec<Entry>)> {
    match kind {
        RootKind::List | RootKind::Page => {
            let mut query = arguments.query(scope)?;
            // A limit that no page can have is the service's to refuse.
            let limit = query
                .page
                .limit
                .filter(|limit| *limit <= BUFFERED_ROWS as u64);
            let rows = limit.unwrap_or(DEFAULT_PAGE);
            let entries;
            (query.select, entries) = match kind {
                RootKind::Page => selector.page(scope, selected, rows)?,
                _ => selector.rows(scope, selected, rows)?,
            };
            query.page.count = kind == RootKind::Page && entries.iter().any(is_total);
            Ok((Operation::List(query), entries))
        }
        RootKind::Aggregate => {
            let (mut group, metrics) = (Vec::new(), RefCell::default());
            let entries = selector.groups(&scope.grouped(&metrics), selected, &mut group)?;
            Ok((
                Operation::List(arguments.groups(scope, group, metrics)?),
                entries,
            ))
        }
        RootKind::Prompt => Ok((Operation::Render, Vec::new())),
        RootKind::Function => Ok((Operation::Execute, selector.rows(scope, selected, 1)?.1)),
        RootKind::Command => {
            let member = |selected: &CollectedField| Ok(ValueSource::whole(selected.name()));
            Ok((Operation::Run, selector.object(selected, 1, member)?))
        }
        _ => to_row_operation(selector, kind, scope, selected, arguments),
    }
}

/// The operations that name their rows, by key or by value.
fn to_row_operation<'d>(
    selector: &Selector<'d>,
    kind: RootKind,
    scope: &Scope,
    selected: &CollectedField<'d>,
    arguments: &mut Arguments,
) -> Result<(Operation, Vec<Entry>)> {
    let (select, entries) = selector.rows(scope, selected, 1)?;
    let operation = match kind {
        RootKind::CreateMany => {
            let rows = arguments.rows(scope)?;
            Operation::Create { rows, select }
        }
        RootKind::Create => arguments.row_operation(scope, Verb::Create, select)?,
        RootKind::Update => arguments.row_operation(scope, Verb::Update, select)?,
        RootKind::Delete => arguments.row_operation(scope, Verb::Delete, select)?,
        _ => arguments.row_operation(scope, Verb::Get, select)?,
    };
    Ok((operation, entries))
}

fn is_total(entry: &Entry) -> bool {
    matches!(&entry.source, ValueSource::Member(name, _) if name == "total")
}
