//! The order of a database's own type, for its values once they have left the database as text.

use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Result, Value};
use caprail_sources::SourceType;

use super::Operation;
use crate::error::to_datafusion;

/// What gives text that compares and sorts as values of `ty` do in their database.
pub(crate) fn sort_key_operation(
    ty: &Arc<SourceType>,
    is_constant: bool,
) -> datafusion::error::Result<Operation> {
    if !ty.has_sort_keys() {
        return Err(to_datafusion(Error::bad_request(format!(
            "only its own database can compare or sort a field of the type {}, but this query would do so outside it",
            ty.name
        ))));
    }
    let ty = ty.clone();
    Ok(Operation::SortKey { ty, is_constant })
}

/// Null for a constant that is no label, which then matches nothing.
pub(super) fn sort_key(text: &Value, ty: &SourceType, is_constant: bool) -> Result<Value> {
    match ty.sort_key(&text.to_text()) {
        Some(key) => Ok(key.into()),
        None if ty.is_labelled() && is_constant => Ok(Value::Null),
        None if ty.is_labelled() => Err(Error::new(
            ErrorKind::SchemaChanged,
            "an enum of the data source has a new label; try again shortly",
        )),
        None => Err(Error::bad_request(format!(
            "this query compares a field of the type {} outside its database, where a value must be written as that \
             database shows it by default",
            ty.name
        ))),
    }
}
