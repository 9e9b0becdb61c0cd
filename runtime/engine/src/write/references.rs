//! Keeps a row from pointing at one that the caller may not read. To the caller, that row does not exist.

use caprail_model::{Error, Result, Value};
use caprail_sources::RowPolicy;
use caprail_sources::plan::{Input, Output, Rows, Scalar, Select};

use super::values::{Assignments, subject};
use super::{Writer, table};
use crate::Dataset;
use crate::bind::key_in;
use crate::dataset::{Hop, Reference};

impl Writer<'_> {
    /// Checks those references of `row` to tenants' or restricted tables of which `changed` holds a part.
    /// One to a new `parent` is left out, since the caller may be unable to read that before its children are there.
    pub(super) async fn check_references(
        &mut self,
        dataset: &Dataset,
        row: &Assignments,
        changed: &Assignments,
        parent: Option<&Hop>,
    ) -> Result<()> {
        let is_set = |at: &usize| changed.get(at).is_some_and(|value| !value.is_null());
        if dataset.0.unchecked_references.iter().any(is_set) {
            return Err(Error::unavailable(
                "the row refers to an entity that is not served",
            ));
        }
        for reference in &dataset.0.references {
            let touched = reference
                .to
                .on
                .iter()
                .any(|(here, _)| changed.contains_key(here));
            let is_to = |parent: &Hop| {
                parent.table == reference.to.table
                    && reference.to.on.iter().all(|pair| parent.on.contains(pair))
            };
            if touched
                && !parent.is_some_and(is_to)
                && (reference.to.table.tenant_column.is_some()
                    || self.executor.restricts(&reference.to.table))
                && self.dangles(dataset, reference, row).await?
            {
                return Err(dangling(dataset, reference));
            }
        }
        Ok(())
    }

    /// Whether `row` has values for the reference, and no row that the caller may read has them.
    pub(super) async fn dangles(
        &mut self,
        dataset: &Dataset,
        Reference { to, .. }: &Reference,
        row: &Assignments,
    ) -> Result<bool> {
        let ours = to
            .on
            .iter()
            .map(|(here, _)| row.get(here).filter(|value| !value.is_null()));
        let Some(ours) = ours.collect::<Option<Vec<_>>>() else {
            return Ok(false);
        };
        if to.table == *table(dataset)?
            && to
                .on
                .iter()
                .all(|(here, there)| row.get(here) == row.get(there))
        {
            return Ok(false);
        }
        let input = Input {
            alias: 0,
            rows: Rows::Table(to.table.clone()),
        };
        let columns: Vec<_> = to
            .on
            .iter()
            .map(|(_, there)| input.column(*there))
            .collect();
        let Some(key) = ours
            .iter()
            .zip(&columns)
            .map(|(value, column)| value.coerce(&column.ty).ok())
            .collect::<Option<Vec<Value>>>()
        else {
            return Ok(true);
        };
        let mut values = Vec::new();
        let select = Select {
            filter: vec![key_in(&mut values, &columns, &[key])],
            output: vec![Output::Value(Scalar::integer(1))],
            limit: Some(Scalar::integer(1)),
            ..Select::of(input)
        };
        let plan = self.executor.secure(&select, &values)?;
        Ok(self.fetch_secured(&plan).await?.is_empty())
    }
}

pub(super) fn dangling(dataset: &Dataset, reference: &Reference) -> Error {
    let columns: Vec<_> = reference.to.on.iter().map(|(here, _)| *here).collect();
    let target = reference
        .target
        .as_ref()
        .map_or_else(String::new, |target| format!(" of {target}"));
    Error::unprocessable(format!(
        "{} refers to a row{target} that does not exist",
        subject(dataset, &columns)
    ))
}
