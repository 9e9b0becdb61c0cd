//! Writes. All those of one request run in one transaction, on one database.

mod authorize;
mod create;
mod references;
mod row_test;
mod update;
mod values;
mod violations;

use std::collections::BTreeSet;
use std::sync::Arc;

use caprail_crds::RuleOperation;
use caprail_model::caller::Caller;
use caprail_model::{Error, ErrorKind, Name, Precondition, Record, Response, Result, Row, Value};
use caprail_sources::plan::{Alias, Input, Predicate};
use caprail_sources::{RowPolicy, Secured, Shared, Table, Transaction};

use crate::bind::Binder;
use crate::executor::ExecutionTarget;
use crate::read::{KeyLookup, canonical_key, key_batches, single_row};
use crate::rules::EntityRules;
use crate::{Catalog, Command, Dataset, RowProjection, TenantExecutor};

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
    created: usize,
    /// The database's own policies apply to the caller.
    has_policies: bool,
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
            has_policies: database.applies_policies(),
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
        self.serialize(&writes).await?;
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
                    let mut row = self
                        .current(dataset, key, RuleOperation::Update, precondition, view)
                        .await?;
                    Response::Row(
                        match self
                            .update(dataset, &mut row, values, &reset, view.versioned)
                            .await?
                        {
                            true => self.read_one(dataset, row.key, view).await?,
                            false => Row::unreadable(),
                        },
                    )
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
            });
        }
        Ok(responses)
    }

    /// A rule that looks at other rows could pass for each of two writes, and fail for both together. So a tenant's
    /// writes under such rules run one at a time.
    async fn serialize(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let catalog = &self.executor.catalog;
        let written = writes.iter().flat_map(|write| match write {
            Write::Create { dataset, rows, .. } => {
                let mut datasets = vec![*dataset];
                rows.iter()
                    .for_each(|row| with_children(catalog, dataset, row, &mut datasets));
                datasets
            }
            Write::Update { dataset, .. } | Write::Delete { dataset, .. } => vec![*dataset],
            Write::Run { .. } => Vec::new(),
        });
        let mut owners = BTreeSet::new();
        for dataset in written.take_while(|_| catalog.has_rules()) {
            let table = table(dataset)?;
            let rules = catalog
                .rules_of(table)?
                .filter(|it| !it.write_tables.is_empty());
            let is_owned =
                |rules: &EntityRules| table.tenant_column.is_some() || rules.tenant_via.is_some();
            owners.extend(
                rules.map(|rules| is_owned(rules).then(|| self.executor.tenant().as_str())),
            );
        }
        for owner in owners {
            self.transaction
                .serialize(&format!("rules of {}", owner.unwrap_or("*")))
                .await?;
        }
        Ok(())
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

    /// The rows with these keys, in their order, as the transaction sees them. The caller must be allowed to read them.
    async fn read(
        &mut self,
        dataset: &Dataset,
        keys: &[Vec<Value>],
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        let binder = Binder::new(self.executor, dataset, &[]).with_own_source();
        let (mut lookup, policy) = (
            KeyLookup::new(binder, dataset, view)?,
            Authorized(self.executor),
        );
        let mut rows = Vec::new();
        for keys in key_batches(keys) {
            lookup.set_keys(keys);
            let plan = Secured::new(&lookup.plan.select, &lookup.plan.values, &policy)?;
            rows.extend(self.transaction.fetch(&plan).await?);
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

/// The caller's policy for a select whose own rows have been tested already. It still applies to their relations.
struct Authorized<'a>(&'a TenantExecutor);

impl RowPolicy for Authorized<'_> {
    fn caller(&self) -> &Arc<Caller> {
        self.0.caller()
    }

    fn restricts_any(&self) -> bool {
        self.0.restricts_any()
    }

    fn restricts(&self, table: &Shared<Table>) -> bool {
        self.0.restricts(table)
    }

    fn conditions(
        &self,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Vec<Predicate>> {
        match row.alias {
            0 => Ok(Vec::new()),
            _ => self.0.conditions(row, values, aliases),
        }
    }
}

/// Adds the entities of a new row's children, and of theirs.
fn with_children<'a>(
    catalog: &'a Catalog,
    dataset: &Dataset,
    row: &Record,
    found: &mut Vec<&'a Dataset>,
) {
    for relation in dataset.relations().iter().filter(|_| catalog.has_rules()) {
        if let (Some(Value::List(rows)), Ok(child)) =
            (row.get(&relation.name), catalog.dataset(&relation.target))
        {
            found.push(child);
            for row in rows {
                if let Value::Record(row) = row {
                    with_children(catalog, child, row, found);
                }
            }
        }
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
