//! Checks that the keys on which a restricted entity relies are unique among all rows, and not only those of one caller.

use caprail_crds::Entity;
use caprail_model::{Error, Result};

use crate::{Catalog, Dataset};

impl Catalog {
    /// The result is a warning, where the source cannot tell.
    pub(super) fn check_keys(&self, entity: &Entity, dataset: &Dataset) -> Result<Option<String>> {
        check_own_key(dataset)?;
        let Some(via) = &entity.tenant_via else {
            return Ok(None);
        };
        let mut warning = None;
        for hop in &dataset.relation(via)?.hops {
            let joined = Vec::from_iter(hop.on.iter().map(|(_, there)| *there));
            let names = joined
                .iter()
                .map(|at| hop.table.columns()[*at].name.as_str());
            let (names, table) = (Vec::from_iter(names).join(", "), &hop.table.name);
            let risk = format!(
                "if two tenants have a row of '{table}' with the same {names}, both reach the rows that refer to it"
            );
            match hop.table.schema.is_unique(&joined) {
                Some(true) => {}
                Some(false) => {
                    return Err(Error::bad_request(format!(
                        "tenantVia: {risk}; add a unique constraint on ({names}), or give {} a tenantColumn",
                        entity.name
                    )));
                }
                None => {
                    warning = Some(format!(
                        "tenantVia: {risk}, and no constraint prevents that"
                    ))
                }
            }
        }
        Ok(warning)
    }
}

/// A write finds its row by the key and the tenant column, before any rule is tested.
fn check_own_key(dataset: &Dataset) -> Result<()> {
    let Some(table) = dataset.table().filter(|_| !dataset.key().is_empty()) else {
        return Ok(());
    };
    let key = dataset.key_fields().map(|field| field.column);
    match table
        .schema
        .is_unique(&Vec::from_iter(key.chain(table.tenant_column)))
    {
        Some(false) => Err(Error::bad_request(format!(
            "key: with rules or tenantVia, ({}) must be unique among the rows of all callers; \
             add a unique constraint on it, or leave key out",
            dataset.key().join(", ")
        ))),
        _ => Ok(()),
    }
}
