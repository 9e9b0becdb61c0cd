//! Changes and deletes one row. An update writes only the columns that the caller has changed.

use std::collections::{BTreeSet, HashSet};

use caprail_model::{Error, ErrorKind, Name, Record, Result, Row, Value};
use caprail_sources::plan::{Mutation, MutationKind};
use caprail_sources::{ConstraintKind, Failure, Outcome};

use super::current_row::{CurrentRow, refused_by_policy};
use super::read_back::Written;
use super::unchanged::is_unchanged;
use super::values::{Assignments, Checker, predicted, subject};
use super::{Writer, table};
use crate::read::canonical_key;
use crate::{Dataset, FieldInfo, RowProjection};

impl<'a> Writer<'a> {
    pub(super) async fn update(
        &mut self,
        dataset: &Dataset,
        mut row: CurrentRow<'a>,
        changes: Changes,
        view: RowProjection<'_>,
    ) -> Result<Row> {
        let Changes {
            assignments,
            defaults,
            written,
        } = changes;
        if assignments.is_empty() && defaults.is_empty() {
            return self.read_one(dataset, row.key, view).await;
        }
        let (mut authorization, schema) = (row.authorization.take(), &table(dataset)?.schema);
        (authorization.as_mut()).map_or(Ok(()), |it| it.allow_columns(&written))?;
        let kept = row.cells.iter().cloned().enumerate();
        let kept = kept.filter(|(at, _)| !defaults.contains(at));
        let after: Assignments = kept.chain(assignments.clone()).collect();
        let mut changed = assignments.clone();
        changed.retain(|at, value| row.cells.get(*at) != Some(value));
        self.check_references(dataset, &after, &changed, None)
            .await?;
        if let Some(authorization) = &mut authorization {
            let (cells, unknown) = predicted(&schema.columns, &after);
            self.check_before(authorization, &cells, &unknown).await?;
        }

        let given = assignments.keys().copied().zip((row.key.len()..).map(Some));
        let kind = MutationKind::Update {
            values: given.chain(defaults.iter().map(|at| (*at, None))).collect(),
            row: key_columns(dataset),
        };
        let parameters = Vec::from_iter(row.key.iter().chain(assignments.values()).cloned());
        let returning = schema.writes.returns_from_view;
        let mut outcome = match self.mutate(dataset, kind, returning, &parameters).await {
            Ok(outcome) => outcome,
            Err(failure) => return Err(self.violation_error(dataset, failure, &after).await),
        };
        if outcome.affected == 0 && !schema.writes.intercepts {
            return Err(not_affected(dataset, &row)?);
        }
        self.written.push((dataset.clone(), after));

        let mut result = Written::new(dataset, row.key, outcome.rows.pop())?;
        if let Some(authorization) = &mut authorization {
            let stored = self.as_stored(dataset, &result).await?;
            let differs =
                |at: &usize| canonical_key([&stored[*at]]) != canonical_key([&row.cells[*at]]);
            authorization.allow_columns(&Vec::from_iter(defaults.into_iter().filter(differs)))?;
            result.is_readable = self.check_after(authorization, &stored).await?;
        }
        let mut shown = self.read_back(dataset, &[result], view).await?;
        Ok(shown.remove(0))
    }

    pub(super) async fn delete(&mut self, dataset: &Dataset, row: CurrentRow<'a>) -> Result<()> {
        let writes = &table(dataset)?.schema.writes;
        let kind = MutationKind::Delete {
            row: key_columns(dataset),
        };
        match self.mutate(dataset, kind, false, &row.key).await {
            Ok(outcome) if outcome.affected > 0 => Ok(()),
            Ok(_) if !writes.intercepts => Err(not_affected(dataset, &row)?),
            // A trigger has done something else in its place, unless a policy has kept the row from it.
            Ok(_) => {
                let is_refused = writes.has_policies
                    && self.stored_cells(dataset, &row.key, false).await? == [row.cells];
                if is_refused {
                    Err(refused_by_policy(dataset))
                } else {
                    Ok(())
                }
            }
            Err(Failure::Violation(violation)) if violation.rule != ConstraintKind::Check => {
                let key = Vec::from_iter(dataset.key_fields().map(|field| field.column));
                let key = subject(dataset, &key);
                let message =
                    format!("other rows refer to this one by {key}; delete or change those first");
                Err(Error::new(ErrorKind::Conflict, message).caused_by(violation.cause))
            }
            Err(failure) => Err(failure.into()),
        }
    }

    pub(super) async fn mutate(
        &mut self,
        dataset: &Dataset,
        kind: MutationKind,
        returning: bool,
        parameters: &[Value],
    ) -> Result<Outcome, Failure> {
        let table = table(dataset)?.clone();
        let mutation = Mutation {
            table,
            kind,
            returning,
        };
        let bindings = self.executor.bindings(parameters);
        self.transaction.mutate(&mutation, bindings).await
    }
}

/// Why a statement has reached no row, though the row was found and no trigger stands in the way.
fn not_affected(dataset: &Dataset, row: &CurrentRow) -> Result<Error> {
    let writes = &table(dataset)?.schema.writes;
    Ok(
        match (
            writes.has_policies,
            row.is_locked && !writes.non_transactional,
        ) {
            (true, _) => refused_by_policy(dataset),
            (_, true) => ignored(),
            _ => dataset.no_row(&row.key),
        },
    )
}

/// As under SQLite's `ON CONFLICT IGNORE`.
pub(super) fn ignored() -> Error {
    let message = "the data source has ignored the write, since it conflicts with a constraint";
    Error::new(ErrorKind::Conflict, message)
}

pub(super) struct Changes {
    assignments: Assignments,
    /// The columns that take their defaults.
    defaults: BTreeSet<usize>,
    /// Those of the assignments that the caller itself has given.
    written: Vec<usize>,
}

impl Changes {
    /// `reset` are the fields that take their defaults unless `values` names them, and `readable` those that the caller
    /// is shown. To pass over another because it is unchanged would confirm a guess at it.
    pub fn new(
        dataset: &Dataset,
        row: &CurrentRow,
        mut values: Record,
        reset: &[Name],
        readable: &[Name],
    ) -> Result<Self> {
        let is_key = |field: &FieldInfo| dataset.key_fields().any(|key| key.column == field.column);
        let is_fixed = |field: &FieldInfo| !field.writable || field.read_only;
        let readable = HashSet::<_>::from_iter(readable);
        let mut checker = Checker::new(dataset, &mut values)?;
        for (name, value) in values.iter() {
            checker.assign(name, value, |field| {
                let mut named_key = dataset.key_fields().zip(&row.key);
                let same = is_unchanged(value, row.cells.get(field.column)?, field)
                    || named_key.any(|(key, named)| {
                        key.column == field.column && is_unchanged(value, named, field)
                    });
                (is_key(field) || same && (is_fixed(field) || readable.contains(name)))
                    .then_some(same)
            })?;
        }
        let named = values
            .names()
            .iter()
            .map(|name| dataset.written_field(name));
        let named = named
            .map(|field| Ok(field?.column))
            .collect::<Result<BTreeSet<_>>>()?;
        let mut defaults = BTreeSet::new();
        for name in reset {
            let field = dataset.field(name)?;
            let (at, column) = (field.column, table(dataset)?.schema.column(field.column));
            let has_it = row.cells[at].is_null() && !column.has_default;
            if !(is_fixed(field)
                || is_key(field)
                || has_it
                || named.contains(&at)
                || defaults.contains(&at))
            {
                checker.require(field);
                defaults.insert(at);
            }
        }
        let (assignments, written) = checker.finish()?;
        Ok(Self {
            assignments,
            defaults,
            written,
        })
    }
}

/// The key's values are a change's first parameters.
fn key_columns(dataset: &Dataset) -> Vec<(usize, usize)> {
    dataset
        .key_fields()
        .map(|field| field.column)
        .zip(0..)
        .collect()
}
