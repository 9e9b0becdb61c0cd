//! Writes. All those of one request run in one transaction, on one database.

mod create;
mod references;
mod update;
mod values;
mod violations;

use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Name, Precondition, Record, Response, Result, Row, Value};
use caprail_sources::{Shared, Table, Transaction};

use crate::executor::ExecutionTarget;
use crate::read::{canonical_key, key_batches, single_row};
use crate::{Command, Dataset, RowProjection, TenantExecutor};

pub enum Write<'a> {
    /// A member that is named as a creatable relation holds the row's children.
    Create {
        dataset: &'a Dataset,
        rows: Vec<Record>,
        view: RowProjection<'a>,
    },
    Update {
        dataset: &'a Dataset,
        key: &'a [Value],
        values: Record,
        /// The fields that take their defaults, unless `values` names them.
        reset: Vec<Name>,
        precondition: &'a Precondition,
        view: RowProjection<'a>,
    },
    Delete {
        dataset: &'a Dataset,
        key: &'a [Value],
        precondition: &'a Precondition,
        view: RowProjection<'a>,
    },
    Run {
        command: &'a Command,
        arguments: &'a [Value],
    },
}

impl Write<'_> {
    fn source(&self) -> Result<&Name> {
        match self {
            Self::Create { dataset, .. }
            | Self::Update { dataset, .. }
            | Self::Delete { dataset, .. } => Ok(&table(dataset)?.source),
            Self::Run { command, .. } => Ok(&command.0.source),
        }
    }
}

/// A transaction in progress.
struct Writer<'a> {
    executor: &'a TenantExecutor,
    source: Name,
    transaction: Transaction<'a>,
    created: usize,
}

impl TenantExecutor {
    /// All the writes happen, or none.
    pub async fn write(&self, writes: Vec<Write<'_>>) -> Result<Vec<Response>> {
        let Some(source) = writes.first().map(Write::source).transpose()?.cloned() else {
            return Ok(Vec::new());
        };
        for write in &writes {
            if *write.source()? != source {
                return Err(spans_sources());
            }
        }
        let ExecutionTarget::Direct(source, database) = self.route(&[source])? else {
            return Err(read_only());
        };
        let mut writer = Writer {
            executor: self,
            source,
            transaction: database.begin(&self.tenant).await?,
            created: 0,
        };
        match writer.run_all(writes).await {
            Ok(responses) => writer.transaction.commit().await.map(|()| responses),
            Err(error) => {
                writer.transaction.rollback().await;
                Err(error)
            }
        }
    }
}

impl Writer<'_> {
    async fn run_all(&mut self, writes: Vec<Write<'_>>) -> Result<Vec<Response>> {
        let mut responses = Vec::new();
        for write in writes {
            responses.push(match write {
                Write::Create {
                    dataset,
                    rows,
                    view,
                } => Response::Created(self.create(dataset, rows, view).await?),
                Write::Update {
                    dataset,
                    key,
                    values,
                    reset,
                    precondition,
                    view,
                } => {
                    let row = self.current(dataset, key, precondition, view).await?;
                    self.update(dataset, &row, values, &reset).await?;
                    Response::Row(self.read_one(dataset, row.key, view).await?)
                }
                Write::Delete {
                    dataset,
                    key,
                    precondition,
                    view,
                } => {
                    let row = self.current(dataset, key, precondition, view).await?;
                    let deleted = self.read_one(dataset, row.key.clone(), view).await?;
                    self.delete(dataset, row).await?;
                    Response::Row(deleted)
                }
                Write::Run { command, arguments } => self.command(command, arguments).await?,
            });
        }
        Ok(responses)
    }

    async fn command(&mut self, command: &Command, arguments: &[Value]) -> Result<Response> {
        let outcome = self
            .transaction
            .command(&command.0, self.executor.bindings(arguments))
            .await?;
        let names = Arc::new(
            command
                .fields()
                .into_iter()
                .map(|field| field.name)
                .collect::<Vec<_>>(),
        );
        let rows = outcome
            .rows
            .into_iter()
            .map(|row| Record::new(names.clone(), row))
            .collect();
        Ok(Response::Outcome {
            affected: outcome.affected,
            rows,
        })
    }

    async fn read_one(
        &mut self,
        dataset: &Dataset,
        key: Vec<Value>,
        view: RowProjection<'_>,
    ) -> Result<Row> {
        let keys = [key];
        single_row(dataset, &keys[0], self.read(dataset, &keys, view).await?)
    }

    /// The rows with these keys, in their order, as the transaction sees them.
    async fn read(
        &mut self,
        dataset: &Dataset,
        keys: &[Vec<Value>],
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        let mut lookup = self.executor.lookup(dataset, &[], view)?;
        let mut rows = Vec::new();
        for keys in key_batches(keys) {
            lookup.set_keys(keys);
            rows.extend(
                self.transaction
                    .fetch(
                        &lookup.plan.select,
                        self.executor.bindings(&lookup.plan.values),
                    )
                    .await?,
            );
        }
        let mut rows = self.executor.assemble_rows(&lookup, rows).await?;
        let positions: std::collections::HashMap<_, _> =
            keys.iter().map(canonical_key).zip(0..).collect();
        rows.sort_by_cached_key(|row| {
            positions
                .get(&canonical_key(&row.key))
                .copied()
                .unwrap_or(usize::MAX)
        });
        Ok(rows)
    }
}

fn table(dataset: &Dataset) -> Result<&Shared<Table>> {
    dataset.table().ok_or_else(read_only)
}

fn read_only() -> Error {
    Error::new(
        ErrorKind::MethodNotAllowed,
        "these rows can only be read: they are not a table of a database",
    )
}

fn spans_sources() -> Error {
    Error::unprocessable(
        "the write would span sources, which cannot share a transaction; send one request for each source",
    )
}
