//! The order of a database's own type, for its values once they have left the database as text.

use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Result, Type, Value};
use caprail_sources::SourceType;

use super::TypedExpr;
use crate::error::to_datafusion;

/// Text that compares and sorts as the values of `text` do in their database.
pub(crate) fn sort_keys(
    text: TypedExpr,
    ty: &Arc<SourceType>,
) -> datafusion::error::Result<TypedExpr> {
    require_sort_keys(ty).map_err(to_datafusion)?;
    let (ty, is_constant) = (ty.clone(), text.is_constant());
    TypedExpr::each_row(vec![text], &Type::Text, move |text| {
        sort_key(&text[0], &ty, is_constant)
    })
}

pub(crate) fn require_sort_keys(ty: &SourceType) -> Result<()> {
    match ty.has_sort_keys() {
        true => Ok(()),
        false => Err(Error::bad_request(format!(
            "only its own database can compare or sort a field of the type {}, but this query would do so outside it",
            ty.name
        ))),
    }
}

/// Null for a constant that is no label, which then matches nothing.
pub(crate) fn sort_key(text: &Value, ty: &SourceType, is_constant: bool) -> Result<Value> {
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
