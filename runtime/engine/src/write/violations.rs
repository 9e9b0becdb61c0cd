//! Describes a broken constraint for the caller: by its fields, without the database's text, which may show other rows.

use caprail_model::{Error, ErrorKind};
use caprail_sources::{ConstraintKind, Failure, Violation};

use super::Writer;
use super::references::dangling;
use super::values::{Assignments, subject};
use crate::Dataset;
use crate::dataset::Reference;

impl Writer<'_> {
    /// The error for an insert or an update that would have left `row`.
    pub(super) async fn violation_error(
        &mut self,
        dataset: &Dataset,
        failure: Failure,
        row: &Assignments,
    ) -> Error {
        let (Failure::Violation(violation), Some(table)) = (&failure, dataset.table()) else {
            return failure.into();
        };
        let columns: Vec<_> = violation
            .columns
            .iter()
            .filter_map(|name| table.schema.find(name))
            .collect();
        let subject = subject(dataset, &columns);
        let error = match violation.rule {
            ConstraintKind::Unique => Error::new(
                ErrorKind::Conflict,
                format!("{subject} must be unique, and another row has this value"),
            ),
            ConstraintKind::NotNull if columns.iter().all(|at| row.contains_key(at)) => {
                Error::unprocessable(format!("{subject} cannot be null"))
            }
            ConstraintKind::NotNull => missing(dataset, &columns, row),
            ConstraintKind::Check => {
                Error::unprocessable(format!("{subject} breaks a rule of the data source"))
            }
            ConstraintKind::Domain => Error::unprocessable(format!(
                "{subject} is out of the range or form that its column takes"
            )),
            ConstraintKind::Reference => {
                match self.broken_reference(dataset, &columns, row).await {
                    Some(reference) => dangling(dataset, reference),
                    None => return failure.into(),
                }
            }
        };
        error.caused_by(&violation.cause)
    }

    /// The error for a constraint that was tested only at the commit.
    pub(super) async fn deferred_error(&mut self, mut violation: Box<Violation>) -> Error {
        for (dataset, row) in std::mem::take(&mut self.written) {
            let Some(name) = &violation.constraint else {
                match self.broken_reference(&dataset, &[], &row).await {
                    Some(reference) => {
                        return dangling(&dataset, reference).caused_by(violation.cause);
                    }
                    None => continue,
                }
            };
            if let Some(constraint) = dataset.table().and_then(|it| it.schema.constraint(name)) {
                violation.columns.clone_from(&constraint.columns);
                return self
                    .violation_error(&dataset, Failure::Violation(violation), &row)
                    .await;
            }
        }
        Failure::Violation(violation).into()
    }

    /// SQLite does not say which foreign key failed, but its transaction goes on, so each can be tried.
    async fn broken_reference<'d>(
        &mut self,
        dataset: &'d Dataset,
        named: &[usize],
        row: &Assignments,
    ) -> Option<&'d Reference> {
        for reference in dataset
            .0
            .references
            .iter()
            .filter(|reference| !reference.to.on.is_empty())
        {
            let broken = match named {
                [] => self.dangles(dataset, reference, row).await.ok()?,
                _ => reference.to.on.iter().all(|(here, _)| named.contains(here)),
            };
            if broken {
                return Some(reference);
            }
        }
        None
    }
}

/// The database names only the first field that was left out.
fn missing(dataset: &Dataset, named: &[usize], row: &Assignments) -> Error {
    let absent = dataset.all_fields().filter(|field| {
        (field.required || named.contains(&field.column)) && !row.contains_key(&field.column)
    });
    let errors = absent.map(|field| format!("{} is required", subject(dataset, &[field.column])));
    match Vec::from_iter(errors) {
        errors if errors.is_empty() => Error::unprocessable("a required value is missing"),
        errors => Error::violations(ErrorKind::Unprocessable, errors),
    }
}
