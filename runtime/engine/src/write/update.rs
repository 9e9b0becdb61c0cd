//! Changes and deletes one row, found by its key.

use caprail_model::{Error, ErrorKind, Name, Precondition, Record, Result, Value, Version};
use caprail_sources::plan::{Input, Mutation, MutationKind, Output, Rows, Scalar, Select};
use caprail_sources::{ConstraintKind, Failure, Outcome};

use super::values::{Assignments, Checker, subject};
use super::{Writer, table};
use crate::bind::key_in;
use crate::read::{canonical_key, single_row};
use crate::{Dataset, FieldInfo, RowProjection};

/// A row as it is before a change.
pub(super) struct CurrentRow {
    pub key: Vec<Value>,
    cells: Vec<Value>,
}

impl Writer<'_> {
    /// Finds the row. Under a precondition it is locked, so that of several writers with one version only one passes.
    pub(super) async fn current(
        &mut self,
        dataset: &Dataset,
        key: &[Value],
        precondition: &Precondition,
        view: RowProjection<'_>,
    ) -> Result<CurrentRow> {
        if dataset.key().is_empty() {
            return Err(Error::new(
                ErrorKind::MethodNotAllowed,
                format!(
                    "{} has no key, so no row of it can be changed",
                    dataset.name()
                ),
            ));
        }
        let (keys, table) = ([dataset.typed_key(key)?], table(dataset)?);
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
            filter: vec![key_in(&mut values, &key_columns, &keys)],
            output: (0..table.columns().len())
                .map(|at| Output::Value(input.column(at)))
                .collect(),
            limit: Some(Scalar::integer(2)),
            lock: *precondition != Precondition::None,
            ..Select::of(input)
        };
        let [key] = keys;
        let cells = single_row(
            dataset,
            &key,
            self.transaction
                .fetch(&select, self.executor.bindings(&values))
                .await?,
        )?;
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
        Ok(CurrentRow { key, cells })
    }

    pub(super) async fn update(
        &mut self,
        dataset: &Dataset,
        row: &CurrentRow,
        values: Record,
        reset: &[Name],
    ) -> Result<()> {
        let (assignments, defaults) = changes(dataset, row, &values, reset)?;
        if assignments.is_empty() && defaults.is_empty() {
            return Ok(());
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
        self.check_references(dataset, &after, &changed.collect())
            .await?;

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
            Ok(outcome) => affected(dataset, row, &outcome),
            Err(failure) => Err(self.violation_error(dataset, failure, &after).await),
        }
    }

    pub(super) async fn delete(&mut self, dataset: &Dataset, row: CurrentRow) -> Result<()> {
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
            Ok(outcome) => affected(dataset, &row, &outcome),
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

/// The values to write, and the columns that take their defaults.
fn changes(
    dataset: &Dataset,
    row: &CurrentRow,
    values: &Record,
    reset: &[Name],
) -> Result<(Assignments, Vec<usize>)> {
    let is_key = |field: &FieldInfo| dataset.key_fields().any(|key| key.column == field.column);
    let mut checker = Checker::new(dataset)?;
    for (name, value) in values.iter() {
        checker.assign(name, value, |field, value| {
            let same = canonical_key([value]) == canonical_key([&row.cells[field.column]]);
            (is_key(field) || (same && !field.writable)).then_some(same)
        })?;
    }
    let mut defaults = Vec::new();
    for name in reset.iter().filter(|name| values.get(name).is_none()) {
        let field = dataset.field(name)?;
        if field.writable
            && !is_key(field)
            && !checker.assignments.contains_key(&field.column)
            && !defaults.contains(&field.column)
        {
            checker.require(field);
            defaults.push(field.column);
        }
    }
    Ok((checker.finish()?, defaults))
}

/// The key's values are a change's first parameters.
fn key_columns(dataset: &Dataset) -> Vec<(usize, usize)> {
    dataset
        .key_fields()
        .map(|field| field.column)
        .zip(0..)
        .collect()
}

/// Another writer may have deleted the row since it was found.
fn affected(dataset: &Dataset, row: &CurrentRow, outcome: &Outcome) -> Result<()> {
    if outcome.affected == 0 {
        Err(dataset.no_row(&row.key))
    } else {
        Ok(())
    }
}
