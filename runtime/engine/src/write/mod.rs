//! Writes. All those of one request run in one transaction, on one database.

mod authorize;
mod create;
mod current_row;
mod fit;
mod isolation;
mod read_back;
mod references;
mod row_test;
mod unchanged;
mod update;
mod values;
mod violations;

use std::sync::Arc;

use caprail_crds::RuleOperation;
use caprail_model::size::{self, ResponseSize};
use caprail_model::{Error, ErrorKind, Name, Precondition, Record, Response, Result, Value};
use caprail_sources::{Failure, Shared, Table, Transaction};

use crate::executor::ExecutionTarget;
use crate::{Command, Dataset, RowProjection, TenantExecutor};
use update::Changes;
use values::Assignments;

pub use values::mark_assigned;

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
    /// The rows that it has inserted or updated, by which a violation at the commit is explained.
    written: Vec<(Dataset, Assignments)>,
    /// It inserts rows that the caller may not read.
    is_blind: bool,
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
            transaction: database.begin(self.bindings(&[])).await?,
            written: Vec::new(),
            is_blind: false,
        };
        let error = match writer.run_all(writes).await {
            Ok(responses) => match writer.transaction.try_commit().await {
                Err(Failure::Violation(violation)) => writer.deferred_error(violation).await,
                committed => {
                    return writer
                        .transaction
                        .conclude(committed)
                        .await
                        .map(|()| responses);
                }
            },
            Err(error) => error,
        };
        writer.transaction.rollback().await;
        Err(error)
    }
}

impl Writer<'_> {
    async fn run_all(&mut self, writes: Vec<Write<'_>>) -> Result<Vec<Response>> {
        self.isolate(&writes).await?;
        let (mut responses, mut size) = (Vec::new(), ResponseSize::default());
        for write in writes {
            let response = match write {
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
                    let row = self
                        .current(dataset, key, RuleOperation::Update, precondition, view)
                        .await?;
                    let changes = Changes::new(dataset, &row, values, &reset, view.versioned)?;
                    Response::Row(self.update(dataset, row, changes, view).await?)
                }
                Write::Delete {
                    dataset,
                    key,
                    precondition,
                    view,
                } => {
                    let row = self
                        .current(dataset, key, RuleOperation::Delete, precondition, view)
                        .await?;
                    let deleted = self.read_one(dataset, row.key.clone(), view).await?;
                    self.delete(dataset, row).await?;
                    Response::Row(deleted)
                }
                Write::Run { command, arguments } => self.command(command, arguments).await?,
            };
            size.add(size::of_response(&response))?;
            responses.push(response);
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
