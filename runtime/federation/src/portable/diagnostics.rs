//! Turns DataFusion's planning errors into messages that use the query's own names.

use caprail_model::Error;
use caprail_model::suggest::did_you_mean;
use datafusion::common::{Column, SchemaError};
use datafusion::error::DataFusionError;

use super::EntityTable;

/// `tables` are the entities that the query reads, by the names that it gives them.
pub(super) fn of(failure: DataFusionError, tables: &[(String, &EntityTable)]) -> Error {
    Error::bad_request(
        match failure.iter().next().unwrap_or(&failure).find_root() {
            DataFusionError::SchemaError(error, _) => match &**error {
                SchemaError::FieldNotFound {
                    field,
                    valid_fields,
                } => no_field(field, valid_fields, tables),
                SchemaError::AmbiguousReference { field } => {
                    format!(
                        "more than one table has a field '{}'; say which, as in t.{0}",
                        field.name
                    )
                }
                SchemaError::DuplicateQualifiedField { name, .. }
                | SchemaError::DuplicateUnqualifiedField { name } => {
                    format!("two columns are named '{name}'; rename one with AS")
                }
            },
            DataFusionError::NotImplemented(what) if what.starts_with("Physical plan does not support") => {
                "a subquery cannot run where it stands; compute it in a WITH of its own, or use a join or sql.native".into()
            }
            DataFusionError::NotImplemented(what) => format!(
                "portable SQL does not support this, though sql.native may: {}",
                root_cause(what)
            ),
            DataFusionError::Plan(reason) if reason.starts_with("Correlated scalar subquery must be aggregated") => {
            "a subquery that gives one value may find several rows; add LIMIT 1 or an aggregate, or use a LEFT JOIN".into()
        }
        other => root_cause(&other.message()),
        },
    )
}

fn no_field(field: &Column, in_scope: &[Column], tables: &[(String, &EntityTable)]) -> String {
    let qualifier = |column: &Column| {
        column
            .relation
            .as_ref()
            .map(|table| table.table().to_owned())
    };
    let entity = |alias: String| {
        tables
            .iter()
            .find(|(name, _)| *name == alias)
            .map_or(alias, |(_, entity)| entity.name.clone())
    };
    let candidates: Vec<_> = in_scope
        .iter()
        .filter(|column| field.relation.is_none() || qualifier(column) == qualifier(field))
        .collect();
    if let Some(table) = qualifier(field).filter(|_| candidates.is_empty()) {
        let known: Vec<_> = in_scope.iter().filter_map(qualifier).collect();
        return format!(
            "no table '{table}' in this part of the query{}",
            did_you_mean(&table, known.iter().map(String::as_str))
        );
    }
    let mut entities: Vec<_> = candidates
        .iter()
        .filter_map(|column| qualifier(column))
        .map(entity)
        .collect();
    entities.sort();
    entities.dedup();
    let searched = if entities.is_empty() {
        "this part of the query".into()
    } else {
        entities.join(" or ")
    };
    format!(
        "no field '{}' in {searched}{}",
        field.name,
        did_you_mean(
            &field.name,
            candidates.iter().map(|column| column.name.as_str())
        )
    )
}

/// Without the wrappers that DataFusion puts around a cause, or the list of signatures that may follow it.
fn root_cause(message: &str) -> String {
    let cause = message
        .rsplit("Error during planning: ")
        .next()
        .unwrap_or(message);
    let cause = cause
        .split("\n\tCandidate functions")
        .next()
        .unwrap_or(cause)
        .replace("While expanding wildcard, ", "");
    cause
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .chars()
        .take(500)
        .collect()
}
