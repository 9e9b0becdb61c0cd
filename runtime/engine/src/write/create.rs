//! Creates rows, and their children.

use caprail_crds::RuleOperation;
use caprail_model::{Error, ErrorKind, Name, Record, Result, Row, Type, Value, limits};
use caprail_sources::plan::{Mutation, MutationKind};
use caprail_sources::{Outcome, Table};
use futures::future::BoxFuture;

use super::authorize::Authorization;
use super::values::{Assignments, Checker, predicted};
use super::{Writer, spans_sources, table};
use crate::dataset::Hop;
use crate::read::{as_text, canonical_key};
use crate::{Dataset, RelationInfo, RowProjection};

impl Writer<'_> {
    pub(super) async fn create(
        &mut self,
        dataset: &Dataset,
        rows: Vec<Record>,
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        let several = rows.len() > 1;
        let mut stored = Vec::new();
        for (at, row) in rows.into_iter().enumerate() {
            let inserted = self.insert(dataset, row, None).await;
            stored.push(inserted.map_err(|error| {
                if several {
                    located(error, &format!("[{at}]"))
                } else {
                    error
                }
            })?);
        }
        let shown = stored.iter().filter(|row| row.readable);
        let shown = match dataset.key() {
            [] => shown
                .map(|row| keyless(dataset, &row.cells, view))
                .collect::<Result<_>>()?,
            _ => {
                let keys: Vec<_> = shown.map(|row| key_of(dataset, &row.cells)).collect();
                one_for_each(dataset, self.read(dataset, &keys, view).await?, keys.len())?
            }
        };
        let mut shown = shown.into_iter();
        let row = |row: &Inserted| {
            row.readable
                .then(|| shown.next())
                .flatten()
                .unwrap_or_else(Row::unreadable)
        };
        Ok(stored.iter().map(row).collect())
    }

    /// Inserts one row and then its children.
    fn insert<'w>(
        &'w mut self,
        dataset: &'w Dataset,
        mut row: Record,
        parent: Option<&'w Parent>,
    ) -> BoxFuture<'w, Result<Inserted>> {
        Box::pin(async move {
            self.created += 1;
            if self.created > limits::BUFFERED_ROWS {
                return Err(Error::new(
                    ErrorKind::TooLarge,
                    format!("a write may create at most {} rows", limits::BUFFERED_ROWS),
                ));
            }
            let (checker, table) = (Checker::new(dataset, &mut row)?, table(dataset)?);
            let (children, fields): (Vec<_>, Vec<_>) = row
                .into_iter()
                .partition(|(name, _)| dataset.relation(name).is_ok());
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
            let mutation = Mutation {
                table: table.clone(),
                kind: MutationKind::Insert {
                    values: assignments.keys().copied().zip(0..).collect(),
                },
            };
            let values: Vec<_> = assignments.values().cloned().collect();
            let stored = match self
                .transaction
                .mutate(&mutation, self.executor.bindings(&values))
                .await
            {
                Ok(outcome) => stored(table, assignments, outcome),
                Err(failure) => {
                    return Err(self.violation_error(dataset, failure, &assignments).await);
                }
            };
            for (name, rows) in children {
                self.insert_children(dataset, dataset.relation(&name)?, rows, &stored)
                    .await?;
            }
            let Some(authorization) = &mut authorization else {
                return Ok(Inserted {
                    cells: stored,
                    readable: true,
                });
            };
            let cells = self.as_stored(dataset, stored).await?;
            let readable = self.check_after(authorization, &cells).await?;
            Ok(Inserted { cells, readable })
        })
    }

    /// A new row with what its defaults and triggers have made of it.
    async fn as_stored(&mut self, dataset: &Dataset, returned: Vec<Value>) -> Result<Vec<Value>> {
        match dataset.key() {
            [] if table(dataset)?.schema.returning => Ok(returned),
            [] => Err(Error::new(
                ErrorKind::NotImplemented,
                format!(
                    "{} has no key, so a new row cannot be read back and held to its rules",
                    dataset.name()
                ),
            )),
            _ => {
                let found = self
                    .stored_cells(dataset, &key_of(dataset, &returned), false)
                    .await?;
                Ok(one_for_each(dataset, found, 1)?.concat())
            }
        }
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

struct Inserted {
    cells: Vec<Value>,
    readable: bool,
}

fn key_of(dataset: &Dataset, cells: &[Value]) -> Vec<Value> {
    dataset
        .key_fields()
        .map(|field| cells[field.column].clone())
        .collect()
}

/// What was found by the keys of so many new rows.
fn one_for_each<T>(dataset: &Dataset, rows: Vec<T>, created: usize) -> Result<Vec<T>> {
    match rows {
        rows if rows.len() == created => Ok(rows),
        rows if rows.len() > created => Err(Error::new(
            ErrorKind::Conflict,
            format!(
                "a row with this {} already exists",
                dataset.key().join(" and ")
            ),
        )),
        _ => Err(Error::unprocessable(format!(
            "the new row cannot be found by its key, so nothing was written; give {}",
            dataset.key().join(" and ")
        ))),
    }
}

fn assignments(
    dataset: &Dataset,
    mut checker: Checker,
    fields: &[(Name, Value)],
    parent: Option<&Parent>,
) -> Result<(Assignments, Vec<usize>)> {
    let inherited = parent.map(|it| it.inherited.clone()).unwrap_or_default();
    for (name, value) in fields {
        checker.assign(name, value, |field, value| {
            inherited
                .get(&field.column)
                .map(|fixed| canonical_key([fixed]) == canonical_key([value]))
        })?;
    }
    for field in dataset.fields() {
        if parent.is_some_and(|it| it.chosen.contains(&field.column)) {
            checker.assign(&field.name, &inherited[&field.column], |_, _| None)?;
        }
    }
    checker.assignments.extend(inherited);
    dataset
        .fields()
        .iter()
        .for_each(|field| checker.require(field));
    checker.finish()
}

/// A new row's columns. A source that cannot return them tells only the key that it generated.
fn stored(table: &Table, mut given: Assignments, mut outcome: Outcome) -> Vec<Value> {
    let returned = outcome
        .rows
        .pop()
        .unwrap_or_else(|| vec![Value::Null; table.columns().len()]);
    let cells =
        returned
            .into_iter()
            .zip(table.columns())
            .enumerate()
            .map(|(at, (returned, column))| {
                let counted = column.has_default
                    && column.ty != Type::Text
                    && table.schema.primary_key.contains(&column.name);
                let generated = outcome
                    .generated
                    .filter(|_| counted)
                    .and_then(|id| Value::from(id.to_string()).coerce(&column.ty).ok());
                Some(returned)
                    .filter(|value| !value.is_null())
                    .or(given.remove(&at))
                    .or(generated)
                    .into()
            });
    cells.collect()
}

/// A row without a key cannot be read again, so the response is what its insert returned.
fn keyless(dataset: &Dataset, cells: &[Value], view: RowProjection) -> Result<Row> {
    if !view.select.expand.is_empty() {
        return Err(Error::bad_request(format!(
            "{} has no key, so a new row's relations cannot be expanded",
            dataset.name()
        )));
    }
    let fields = match &view.select.fields {
        Some(names) => names
            .iter()
            .map(|name| dataset.field(name))
            .collect::<Result<Vec<_>>>()?,
        None => dataset
            .fields()
            .iter()
            .filter(|field| !field.hidden)
            .collect(),
    };
    let members = fields.into_iter().map(|field| {
        let mut value = cells[field.column].clone();
        if field.as_string {
            as_text(&mut value);
        }
        (field.name.clone(), value)
    });
    Ok(Row {
        record: members.collect(),
        key: Vec::new(),
        version: None,
    })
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
