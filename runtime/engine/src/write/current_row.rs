//! Finds the row that an update or a delete is about, and holds it as it is.

use caprail_crds::RuleOperation;
use caprail_model::{Error, ErrorKind, Precondition, Result, Value, Version};
use caprail_sources::Secured;
use caprail_sources::plan::{Input, Output, Rows, Scalar, Select};

use super::authorize::{Authorization, forbidden};
use super::{Writer, table};
use crate::bind::key_in;
use crate::read::single_row;
use crate::{Dataset, RowProjection};

/// A row as it is before a change.
pub(super) struct CurrentRow<'a> {
    pub key: Vec<Value>,
    pub cells: Vec<Value>,
    pub is_locked: bool,
    pub authorization: Option<Authorization<'a>>,
}

impl<'a> Writer<'a> {
    /// Where anything is decided by its values, the row is locked so that they stay.
    pub(super) async fn current(
        &mut self,
        dataset: &Dataset,
        key: &[Value],
        operation: RuleOperation,
        precondition: &Precondition,
        view: RowProjection<'_>,
    ) -> Result<CurrentRow<'a>> {
        if dataset.key().is_empty() {
            return Err(Error::new(
                ErrorKind::MethodNotAllowed,
                format!(
                    "{} has no key, so no row of it can be changed",
                    dataset.name()
                ),
            ));
        }
        let (key, mut authorization) = (
            dataset.typed_key(key)?,
            self.authorization(dataset, operation)?,
        );
        let wants_lock = operation == RuleOperation::Update
            || *precondition != Precondition::None
            || authorization.is_some();
        let locked = match wants_lock {
            true => self.locked_cells(dataset, &key).await?,
            false => None,
        };
        let is_locked = locked.is_some();
        // PostgreSQL applies its UPDATE policies to a lock, so a row that the lock has missed may be readable.
        let is_unlockable = table(dataset)?.schema.writes.has_policies
            && locked.as_ref().is_some_and(Vec::is_empty);
        let found = match locked.filter(|_| !is_unlockable) {
            Some(found) => found,
            None => self.stored_cells(dataset, &key, false).await?,
        };
        let cells = single_row(dataset, &key, found)?;
        if let Some(authorization) = &mut authorization
            && !self.allow_stored_row(authorization, &cells).await?
        {
            return Err(dataset.no_row(&key));
        }
        if is_unlockable {
            return Err(refused_by_policy(dataset));
        }
        if let Precondition::OneOf(versions) = precondition {
            let fields = view
                .versioned
                .iter()
                .map(|name| dataset.field(name))
                .collect::<Result<Vec<_>>>()?;
            if !versions.contains(&Version::of(
                fields.iter().map(|field| &cells[field.column]),
            )) {
                return Err(Error::new(
                    ErrorKind::PreconditionFailed,
                    "the row has changed since that version was read; read it again",
                ));
            }
        }
        Ok(CurrentRow {
            key,
            cells,
            is_locked,
            authorization,
        })
    }

    /// `None` if the database cannot lock the row, as in a view with an outer join. Then a named lock is held for it.
    async fn locked_cells(
        &mut self,
        dataset: &Dataset,
        key: &[Value],
    ) -> Result<Option<Vec<Vec<Value>>>> {
        if !table(dataset)?.schema.writes.lock_may_fail {
            return self.stored_cells(dataset, key, true).await.map(Some);
        }
        self.transaction.savepoint().await?;
        match self.stored_cells(dataset, key, true).await {
            Err(error)
                if matches!(
                    error.kind,
                    ErrorKind::MethodNotAllowed | ErrorKind::Forbidden
                ) =>
            {
                self.transaction
                    .rollback_to_savepoint()
                    .await
                    .map(|()| None)
            }
            found => found.map(Some),
        }
    }

    /// Every column of the tenant's rows with this key, whatever the rules. More than one shows that it is no key.
    pub(super) async fn stored_cells(
        &mut self,
        dataset: &Dataset,
        key: &[Value],
        lock: bool,
    ) -> Result<Vec<Vec<Value>>> {
        let table = table(dataset)?;
        let input = Input {
            alias: 0,
            rows: Rows::Table(table.clone()),
        };
        let key_columns: Vec<_> = dataset
            .key_fields()
            .map(|field| input.column(field.column))
            .collect();
        let mut values = Vec::new();
        let select = Select {
            filter: vec![key_in(&mut values, &key_columns, &[key.to_vec()])],
            output: (0..table.columns().len())
                .map(|at| Output::Value(input.column(at)))
                .collect(),
            limit: Some(Scalar::integer(2)),
            lock,
            ..Select::of(input)
        };
        let plan = Secured::trusted(&select, self.executor.bindings(&values));
        self.transaction.fetch(&plan).await
    }
}

pub(super) fn refused_by_policy(dataset: &Dataset) -> Error {
    forbidden(format!(
        "the data source's policies do not let this caller change this row of {}",
        dataset.name()
    ))
}
