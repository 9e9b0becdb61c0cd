//! Changes and deletes one row, found by its key.

use caprail_crds::RuleOperation;
use caprail_model::{Error, ErrorKind, Name, Precondition, Record, Result, Value, Version};
use caprail_sources::plan::{Input, Mutation, MutationKind, Output, Rows, Scalar, Select};
use caprail_sources::{ConstraintKind, Failure, Outcome, Secured};

use super::authorize::{Authorization, forbidden};
use super::values::{Assignments, Checker, predicted, subject};
use super::{Writer, table};
use crate::bind::key_in;
use crate::read::{canonical_key, single_row};
use crate::{Dataset, FieldInfo, RowProjection};

/// A row as it is before a change.
pub(super) struct CurrentRow<'a> {
    pub key: Vec<Value>,
    cells: Vec<Value>,
    authorization: Option<Authorization<'a>>,
}

impl<'a> Writer<'a> {
    /// Finds the row. Under a precondition or a rule it is locked, so that what has been tested of it stays true.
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
        let lock = *precondition != Precondition::None || authorization.is_some();
        let mut found = self.stored_cells(dataset, &key, lock).await?;
        // PostgreSQL applies its UPDATE policies to a lock, so a row that the lock has missed may be readable.
        let is_unlockable = lock && self.has_policies && found.is_empty();
        if is_unlockable {
            found = self.stored_cells(dataset, &key, false).await?;
        }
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
            authorization,
        })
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

    /// Tells whether the caller may still read the row. `readable` are the fields that it is shown.
    pub(super) async fn update(
        &mut self,
        dataset: &Dataset,
        row: &mut CurrentRow<'a>,
        values: Record,
        reset: &[Name],
        readable: &[Name],
    ) -> Result<bool> {
        let Changes {
            assignments,
            defaults,
            written,
        } = changes(dataset, row, values, reset)?;
        if assignments.is_empty() && defaults.is_empty() {
            return Ok(true);
        }
        let (mut authorization, columns) = (row.authorization.take(), table(dataset)?.columns());
        // To let a field pass because it is unchanged would confirm a guess at one that the caller cannot read.
        let is_readable = |at: usize| {
            (dataset.fields().iter()).any(|it| it.column == at && readable.contains(&it.name))
        };
        let differs =
            |at: usize, value: &Value| canonical_key([value]) != canonical_key([&row.cells[at]]);
        if let Some(authorization) = &mut authorization {
            // Whether a document or a default differs shows only once it is stored.
            let is_changed = |at: &usize| {
                !is_readable(*at) || columns[*at].ty.is_ordered() && differs(*at, &assignments[at])
            };
            authorization
                .allow_columns(&Vec::from_iter(written.iter().copied().filter(is_changed)))?;
        }
        let kept = row
            .cells
            .iter()
            .cloned()
            .enumerate()
            .filter(|(at, _)| !defaults.contains(at));
        let after: Assignments = kept.chain(assignments.clone()).collect();
        let changed = assignments
            .iter()
            .filter(|(at, value)| row.cells[**at] != **value)
            .map(|(at, value)| (*at, value.clone()));
        self.check_references(dataset, &after, &changed.collect(), None)
            .await?;
        if let Some(authorization) = &mut authorization {
            let (cells, unknown) = predicted(columns, &after);
            self.check_before(authorization, &cells, &unknown).await?;
        }

        let given = assignments.keys().copied().zip((row.key.len()..).map(Some));
        let kind = MutationKind::Update {
            values: given.chain(defaults.iter().map(|at| (*at, None))).collect(),
            row: key_columns(dataset),
        };
        let parameters: Vec<_> = row
            .key
            .iter()
            .chain(assignments.values())
            .cloned()
            .collect();
        match self.mutate(dataset, kind, &parameters).await {
            Ok(outcome) => self.affected(dataset, row, &outcome)?,
            Err(failure) => return Err(self.violation_error(dataset, failure, &after).await),
        }
        let Some(authorization) = &mut authorization else {
            return Ok(true);
        };
        let stored = single_row(
            dataset,
            &row.key,
            self.stored_cells(dataset, &row.key, false).await?,
        )?;
        let changed = written
            .into_iter()
            .chain(defaults)
            .filter(|at| differs(*at, &stored[*at]));
        authorization.allow_columns(&Vec::from_iter(changed))?;
        self.check_after(authorization, &stored).await
    }

    /// The row was found, so either a policy of the database keeps it from the caller, or another writer has deleted it.
    fn affected(&self, dataset: &Dataset, row: &CurrentRow, outcome: &Outcome) -> Result<()> {
        match outcome.affected {
            0 if self.has_policies => Err(refused_by_policy(dataset)),
            0 => Err(dataset.no_row(&row.key)),
            _ => Ok(()),
        }
    }

    pub(super) async fn delete(&mut self, dataset: &Dataset, row: CurrentRow<'a>) -> Result<()> {
        match self
            .mutate(
                dataset,
                MutationKind::Delete {
                    row: key_columns(dataset),
                },
                &row.key,
            )
            .await
        {
            Ok(outcome) => self.affected(dataset, &row, &outcome),
            Err(Failure::Violation(violation)) if violation.rule != ConstraintKind::Check => {
                let key = subject(
                    dataset,
                    &dataset
                        .key_fields()
                        .map(|field| field.column)
                        .collect::<Vec<_>>(),
                );
                let message =
                    format!("other rows refer to this one by {key}; delete or change those first");
                Err(Error::new(ErrorKind::Conflict, message).caused_by(violation.cause))
            }
            Err(failure) => Err(failure.into()),
        }
    }

    async fn mutate(
        &mut self,
        dataset: &Dataset,
        kind: MutationKind,
        parameters: &[Value],
    ) -> Result<Outcome, Failure> {
        let mutation = Mutation {
            table: table(dataset)?.clone(),
            kind,
        };
        self.transaction
            .mutate(&mutation, self.executor.bindings(parameters))
            .await
    }
}

fn refused_by_policy(dataset: &Dataset) -> Error {
    forbidden(format!(
        "the data source's policies do not let this caller change this row of {}",
        dataset.name()
    ))
}

struct Changes {
    assignments: Assignments,
    /// The columns that take their defaults.
    defaults: Vec<usize>,
    /// Those of the assignments that the caller itself has given.
    written: Vec<usize>,
}

fn changes(
    dataset: &Dataset,
    row: &CurrentRow,
    mut values: Record,
    reset: &[Name],
) -> Result<Changes> {
    let is_key = |field: &FieldInfo| dataset.key_fields().any(|key| key.column == field.column);
    let mut checker = Checker::new(dataset, &mut values)?;
    for (name, value) in values.iter() {
        checker.assign(name, value, |field, value| {
            let same = canonical_key([value]) == canonical_key([&row.cells[field.column]]);
            (is_key(field) || (same && (!field.writable || field.read_only))).then_some(same)
        })?;
    }
    let mut defaults = Vec::new();
    for name in reset.iter().filter(|name| values.get(name).is_none()) {
        let field = dataset.field(name)?;
        if field.writable
            && !field.read_only
            && !is_key(field)
            && !checker.assignments.contains_key(&field.column)
            && !defaults.contains(&field.column)
        {
            checker.require(field);
            defaults.push(field.column);
        }
    }
    let (assignments, written) = checker.finish()?;
    Ok(Changes {
        assignments,
        defaults,
        written,
    })
}

/// The key's values are a change's first parameters.
fn key_columns(dataset: &Dataset) -> Vec<(usize, usize)> {
    dataset
        .key_fields()
        .map(|field| field.column)
        .zip(0..)
        .collect()
}
