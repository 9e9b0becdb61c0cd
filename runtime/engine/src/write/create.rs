//! Creates rows, and their children.

use caprail_crds::RuleOperation;
use caprail_model::size::ResponseSize;
use caprail_model::{Error, ErrorKind, Name, Record, Result, Row, Value};
use caprail_sources::plan::MutationKind;
use caprail_sources::{Column, Outcome, RowPolicy};
use futures::future::BoxFuture;

use super::authorize::Authorization;
use super::read_back::Written;
use super::unchanged::is_unchanged;
use super::update::ignored;
use super::values::{Assignments, Checker, predicted};
use super::{Writer, spans_sources, table};
use crate::dataset::Hop;
use crate::{Dataset, RelationInfo, RowProjection};

impl Writer<'_> {
    pub(super) async fn create(
        &mut self,
        dataset: &Dataset,
        rows: Vec<Record>,
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        if dataset.key().is_empty() && !view.select.expand.is_empty() {
            return Err(Error::bad_request(format!(
                "{} has no key, so a new row's relations cannot be expanded",
                dataset.name()
            )));
        }
        let table = table(dataset)?;
        if !table.schema.writes.has_policies || self.executor.restricts(table) {
            return self.insert_all(dataset, rows, view).await;
        }
        // PostgreSQL refuses to return a row that the caller may not read, and does not say whether it may insert it.
        self.transaction.savepoint().await?;
        let written = self.written.len();
        match self.insert_all(dataset, rows.clone(), view).await {
            Err(error) if error.kind == ErrorKind::Forbidden => {
                self.transaction.rollback_to_savepoint().await?;
                self.written.truncate(written);
                self.is_blind = true;
                let inserted = self.insert_all(dataset, rows, view).await;
                self.is_blind = false;
                inserted
            }
            inserted => inserted,
        }
    }

    async fn insert_all(
        &mut self,
        dataset: &Dataset,
        rows: Vec<Record>,
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        let several = rows.len() > 1;
        let (mut written, mut size) = (Vec::new(), ResponseSize::default());
        for (at, row) in rows.into_iter().enumerate() {
            let inserted = self.insert(dataset, row, None).await;
            let inserted = inserted.map_err(|error| match several {
                true => located(error, &format!("[{at}]")),
                false => error,
            })?;
            size.add_rows(inserted.fallback.as_slice())?;
            written.push(inserted);
        }
        self.read_back(dataset, &written, view).await
    }

    /// Inserts one row and then its children.
    fn insert<'w>(
        &'w mut self,
        dataset: &'w Dataset,
        mut row: Record,
        parent: Option<&'w Parent>,
    ) -> BoxFuture<'w, Result<Written>> {
        Box::pin(async move {
            let (checker, table) = (Checker::new(dataset, &mut row)?, table(dataset)?);
            let (children, fields): (Vec<_>, Vec<_>) = row
                .into_iter()
                .partition(|(name, _)| dataset.relations().iter().any(|it| it.name == name));
            let mut authorization = self.authorization(dataset, RuleOperation::Create)?;
            authorization
                .as_mut()
                .map_or(Ok(()), Authorization::require_a_rule)?;
            let (assignments, written) = assignments(dataset, checker, &fields, parent)?;
            (authorization.as_mut()).map_or(Ok(()), |it| it.allow_columns(&written))?;
            self.check_references(
                dataset,
                &assignments,
                &assignments,
                parent.map(|it| &it.hop),
            )
            .await?;
            if let Some(authorization) = &mut authorization {
                let (mut known, tenant) = (
                    assignments.clone(),
                    Value::from(self.executor.caller.tenant.as_str()),
                );
                let typed = |at: usize| Some((at, tenant.coerce(&table.columns()[at].ty).ok()?));
                known.extend(table.tenant_column.and_then(typed));
                let (cells, unknown) = predicted(table.columns(), &known);
                self.check_before(authorization, &cells, &unknown).await?;
            }
            let kind = MutationKind::Insert {
                values: assignments.keys().copied().zip(0..).collect(),
            };
            let is_readable = !self.is_blind && !dataset.fields().is_empty();
            let returning = table.schema.returning && is_readable;
            let is_taken = is_readable && self.is_key_taken(dataset, &assignments).await?;
            let values: Vec<_> = assignments.values().cloned().collect();
            let mut outcome = match self.mutate(dataset, kind, returning, &values).await {
                Ok(outcome) => outcome,
                Err(failure) => {
                    return Err(self.violation_error(dataset, failure, &assignments).await);
                }
            };
            if outcome.affected == 0 && !table.schema.writes.intercepts {
                return Err(ignored());
            }
            let mut cells = known_cells(dataset, &assignments, is_taken, &outcome)?;
            self.written.push((dataset.clone(), assignments));
            let key = Vec::from_iter(dataset.key_fields().map(|it| cells[it.column].clone()));
            let is_empty = |rows: &Value| matches!(rows, Value::List(rows) if rows.is_empty());
            if outcome.rows.is_empty() && !children.iter().all(|(_, rows)| is_empty(rows)) {
                cells = self.parent_cells(dataset, &key, cells, is_readable).await?;
            }
            for (name, rows) in children {
                self.insert_children(dataset, dataset.relation(&name)?, rows, &cells)
                    .await?;
            }
            let mut row = Written::new(dataset, key, outcome.rows.pop())?;
            row.is_readable = is_readable;
            if let Some(authorization) = &mut authorization {
                let stored = self.as_stored(dataset, &row).await?;
                row.is_readable = self.check_after(authorization, &stored).await?;
            }
            Ok(row)
        })
    }

    /// A trigger may give a row another key, or put it elsewhere, with no row returned. One that had the given key before
    /// must not be taken for the new one.
    async fn is_key_taken(&mut self, dataset: &Dataset, given: &Assignments) -> Result<bool> {
        let schema = &table(dataset)?.schema;
        let is_uncertain =
            schema.writes.intercepts || schema.writes.hides_triggers && !schema.returning;
        let key = dataset
            .key_fields()
            .map(|field| given.get(&field.column).cloned());
        match key.collect::<Option<Vec<_>>>() {
            Some(key) if is_uncertain && !key.is_empty() => {
                Ok(!self.stored_cells(dataset, &key, false).await?.is_empty())
            }
            _ => Ok(false),
        }
    }

    /// The columns that children refer to, of a new row that was not returned. A trigger may have changed those `given`.
    async fn parent_cells(
        &mut self,
        dataset: &Dataset,
        key: &[Value],
        given: Vec<Value>,
        is_readable: bool,
    ) -> Result<Vec<Value>> {
        let writes = &table(dataset)?.schema.writes;
        let can_be_sought = is_readable && !key.is_empty();
        if !(writes.fills_inserts || writes.hides_triggers && can_be_sought) {
            return Ok(given);
        }
        let stored = match can_be_sought {
            true => self.stored_cells(dataset, key, false).await?.pop(),
            false => None,
        };
        stored.ok_or_else(|| {
            Error::unprocessable(format!(
                "the new row of {} cannot be found by its key, which a trigger may have changed, \
                 so no children can refer to it; create them in a request of their own",
                dataset.name()
            ))
        })
    }

    async fn insert_children(
        &mut self,
        owner: &Dataset,
        relation: &RelationInfo,
        rows: Value,
        cells: &[Value],
    ) -> Result<()> {
        let (name, executor) = (&relation.name, self.executor);
        let rows = match rows {
            _ if relation
                .hops
                .iter()
                .any(|hop| hop.table.source != self.source) =>
            {
                return Err(spans_sources());
            }
            _ if !relation.creatable => {
                return Err(Error::unprocessable(format!(
                    "relation '{name}' does not hold this row's own children, so it cannot be written here"
                )));
            }
            Value::List(rows) => rows,
            _ => {
                return Err(Error::unprocessable(format!(
                    "relation '{name}' takes a list of rows"
                )));
            }
        };
        let (dataset, hop) = (
            executor.catalog.dataset(&relation.target)?,
            &relation.hops[0],
        );
        let inherit = |(here, there): &(usize, usize)| {
            let value = cells[*here]
                .coerce(&hop.table.columns()[*there].ty)
                .ok()
                .filter(|value| !value.is_null());
            value.map(|value| (*there, value)).ok_or_else(|| {
                Error::unprocessable(format!("the row has no value for its '{name}' to refer to"))
            })
        };
        if rows.is_empty() {
            return Ok(());
        }
        let own = table(owner)?;
        let is_key = |at: usize| {
            own.tenant_column == Some(at) || owner.key_fields().any(|field| field.column == at)
        };
        let chosen = hop.on.iter().filter(|(here, _)| !is_key(*here));
        let parent = Parent {
            hop: Hop {
                table: own.clone(),
                on: hop.on.iter().map(|(here, there)| (*there, *here)).collect(),
            },
            inherited: hop.on.iter().map(inherit).collect::<Result<_>>()?,
            chosen: chosen.map(|(_, there)| *there).collect(),
        };
        for (at, row) in rows.into_iter().enumerate() {
            let inserted = match row {
                Value::Record(row) => self.insert(dataset, *row, Some(&parent)).await,
                _ => Err(Error::unprocessable("a row must be an object")),
            };
            inserted.map_err(|error| located(error, &format!("{name}[{at}]")))?;
        }
        Ok(())
    }
}

/// The new row that a child is created with.
struct Parent {
    /// From the child to it.
    hop: Hop,
    /// The values that it fixes.
    inherited: Assignments,
    /// The columns of those that do not come from its key, and so count as written by the caller.
    chosen: Vec<usize>,
}

fn assignments(
    dataset: &Dataset,
    mut checker: Checker,
    fields: &[(Name, Value)],
    parent: Option<&Parent>,
) -> Result<(Assignments, Vec<usize>)> {
    let inherited = parent.map(|it| it.inherited.clone()).unwrap_or_default();
    for (name, value) in fields {
        checker.assign(name, value, |field| {
            Some(is_unchanged(value, inherited.get(&field.column)?, field))
        })?;
    }
    for field in dataset.fields() {
        if parent.is_some_and(|it| it.chosen.contains(&field.column)) {
            checker.assign(&field.name, &inherited[&field.column], |_| None)?;
        }
    }
    checker.assignments.extend(inherited);
    dataset
        .all_fields()
        .for_each(|field| checker.require(field));
    checker.finish()
}

/// A new row's columns. Where it has not been returned, only those are known that were given or counted.
fn known_cells(
    dataset: &Dataset,
    given: &Assignments,
    is_key_taken: bool,
    outcome: &Outcome,
) -> Result<Vec<Value>> {
    let is_anothers = |at| is_key_taken && dataset.key_fields().any(|key| key.column == at);
    let cell = |(at, column): (usize, &Column)| {
        let returned = outcome.rows.last().map(|row| row[at].clone());
        let counted = outcome
            .generated
            .filter(|id| column.writes.auto_increment && *id > 0);
        let counted = counted.and_then(|id| Value::from(id.to_string()).coerce(&column.ty).ok());
        let known = returned.filter(|value| !value.is_null()).or(counted);
        let given = given.get(&at).filter(|_| !is_anothers(at));
        known.or_else(|| given.cloned()).into()
    };
    Ok(table(dataset)?
        .columns()
        .iter()
        .enumerate()
        .map(cell)
        .collect())
}

/// Says which row of a request an error is about.
fn located(error: Error, location: &str) -> Error {
    if !matches!(
        error.kind,
        ErrorKind::BadRequest
            | ErrorKind::Forbidden
            | ErrorKind::Conflict
            | ErrorKind::Unprocessable
    ) {
        return error;
    }
    let at = |message: &str| match message.strip_prefix("at ") {
        Some(inner) => format!("at {location}.{inner}"),
        None => format!("at {location}: {message}"),
    };
    Error {
        message: at(&error.message),
        violations: error
            .violations
            .iter()
            .map(|violation| at(violation))
            .collect(),
        ..error
    }
}
