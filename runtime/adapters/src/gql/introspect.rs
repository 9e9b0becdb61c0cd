//! `__schema` and `__type`, which `apollo-compiler` resolves from the schema that is shown to the caller.

use apollo_compiler::executable::{Field, Operation, OperationType, SelectionSet};
use apollo_compiler::response::JsonMap;
use apollo_compiler::validation::Valid;
use apollo_compiler::{introspection, name};
use caprail_model::{Error, Result};

use super::cache::SchemaCache;
use super::collect::CollectedField;
use super::document::Document;
use super::limits::EXPECTED_FAN_OUT;
use super::select::Selector;
use crate::arguments::{Entry, ValueSource};

/// A schema has many more types than a row has children, and its values are slower to produce.
const WEIGHT: u64 = 10;

/// Their values by their keys, if any are among the root `fields`.
pub fn introspect<'d>(
    cache: &SchemaCache,
    selector: &Selector<'d>,
    document: &Document,
    fields: &[CollectedField<'d>],
) -> Result<Option<JsonMap>> {
    let is_meta = |selected: &&CollectedField| matches!(selected.name(), "__schema" | "__type");
    let fields: Vec<_> = fields.iter().filter(is_meta).collect();
    if fields.is_empty() {
        return Ok(None);
    }
    for selected in &fields {
        add_cost(selector, selected, WEIGHT)?;
    }
    let operation = operation_of(&fields);
    introspection::check_max_depth(document, &operation).map_err(|_| {
        Error::bad_request("introspection nests lists of fields deeper than the limit of 2")
    })?;
    selector.check_cost()?;
    let schema = cache.published()?;
    let variables = Valid::assume_valid(selector.collector.values.for_introspection());
    let implementers = schema.implementers_map();
    let result =
        introspection::partial_execute(schema, &implementers, document, &operation, &variables)
            .map_err(|error| Error::bad_request(error.message().to_string()))?;
    match result.errors.into_iter().next() {
        Some(error) => Err(Error::bad_request(error.message)),
        None => Ok(result.data),
    }
}

fn add_cost<'d>(
    selector: &Selector<'d>,
    parent: &CollectedField<'d>,
    rows: u64,
) -> Result<Vec<Entry>> {
    let fan_out = if parent.field.ty().is_list() {
        EXPECTED_FAN_OUT
    } else {
        1
    };
    let rows = rows.saturating_mul(fan_out);
    selector.object(parent, rows, |selected| {
        add_cost(selector, selected, rows).map(ValueSource::Nested)
    })
}

/// A query of these fields alone. Given the others, `apollo-compiler` would read their arguments by its own rules.
fn operation_of(fields: &[&CollectedField]) -> Operation {
    let mut selection_set = SelectionSet::new(name!("Query"));
    for selected in fields {
        selection_set.extend(selected.sets.iter().map(|set| Field {
            selection_set: (*set).clone(),
            ..selected.field.clone()
        }));
    }
    Operation {
        operation_type: OperationType::Query,
        name: None,
        variables: Vec::new(),
        directives: Default::default(),
        selection_set,
    }
}
