//! One transaction, and the naming of the columns that caused a change to be rejected.

use std::sync::Arc;

use caprail_model::{Error, Result, Type, Value};
use futures::Stream;
use sha2::{Digest, Sha256};
use tracing::Instrument;

use super::Database;
use crate::driver::Product;
use crate::plan::{Mutation, MutationKind};
use crate::pool::Lease;
use crate::postgres::Settings;
use crate::statement::{Slot, Statement};
use crate::{Bindings, Failure, Native, Outcome, Row, Secured, TableSchema, writer};

pub struct Transaction<'a> {
    database: &'a Database,
    pub(super) lease: Lease,
    /// The caller's settings, until the first statement. A query before [`Self::serialize`] would fix the snapshot.
    pending: Option<Settings>,
    has_settings: bool,
    writes: bool,
}

impl<'a> Transaction<'a> {
    /// The lease's connection has begun the transaction.
    pub(super) fn new(
        database: &'a Database,
        lease: Lease,
        settings: Option<Settings>,
        writes: bool,
    ) -> Self {
        Self {
            database,
            lease,
            has_settings: settings.is_some(),
            pending: settings,
            writes,
        }
    }

    pub async fn fetch(&mut self, plan: &Secured<'_>) -> Result<Vec<Row>> {
        let statement = self.database.statement(plan.select())?;
        Ok(self.run(&statement, plan.bindings()).await?.rows)
    }

    /// Waits until no other transaction holds the lock of this name, on any replica, and holds it until this one ends.
    /// It must come first: the reads that follow it see all that the earlier holder committed.
    /// A transaction that needs several takes them all first, in one order. A long wait is a conflict.
    pub async fn serialize(&mut self, name: &str) -> Result<()> {
        let digest = Sha256::digest(name);
        let key = i64::from_be_bytes(std::array::from_fn(|at| digest[at]));
        let locked = self.lease.connection().lock(key).await;
        Ok(locked.map_err(|failure| self.failed(failure))?)
    }

    /// A violation names the offending columns, wherever the database gives a hint of them.
    pub async fn mutate(
        &mut self,
        mutation: &Mutation,
        bindings: Bindings<'_>,
    ) -> Result<Outcome, Failure> {
        let dialect = self.database.driver.dialect();
        let statement = self
            .database
            .changes
            .get(mutation, || writer::mutation(dialect, mutation))?;
        let mut outcome = self.run(&statement, bindings).await;
        if let Err(Failure::Violation(violation)) = &mut outcome
            && violation.columns.is_empty()
        {
            let schema = &mutation.table.schema;
            let written = violation
                .placeholder
                .and_then(|at| written_column(mutation, statement.slots.get(at)?));
            let constraint = violation.constraint.as_deref().unwrap_or("");
            violation.columns = match (written, schema.constraint(constraint)) {
                (Some(column), _) => vec![schema.column(column).name.clone()],
                (None, Some(constraint)) => constraint.columns.clone(),
                // SQLite quotes a check that has no name.
                (None, None) => mentioned(schema, constraint),
            };
        }
        outcome
    }

    /// It runs in UTC, in which its parameters and results are given.
    pub async fn command(&mut self, native: &Native, bindings: Bindings<'_>) -> Result<Outcome> {
        let sets_zone = self.database.driver.product() == Product::Postgres;
        if sets_zone {
            self.run_script("SET LOCAL TimeZone = 'UTC'").await?;
        }
        let statement = Statement {
            returns_any_type: !native.columns.is_empty(),
            ..writer::native(self.database.driver.dialect(), &native.sql, &native.columns)
        };
        let outcome = self.run(&Arc::new(statement), bindings).await?;
        if sets_zone {
            self.run_script("SET LOCAL TimeZone TO DEFAULT").await?;
        }
        Ok(outcome)
    }

    /// Marks the point that [`Self::rollback_to_savepoint`] returns to.
    pub async fn savepoint(&mut self) -> Result<()> {
        // Settings that were made after it would be undone with the rest.
        self.apply_settings().await?;
        self.run_script("SAVEPOINT caprail").await
    }

    /// Undoes what followed the last savepoint, even a statement that failed.
    pub async fn rollback_to_savepoint(&mut self) -> Result<()> {
        self.run_script("ROLLBACK TO SAVEPOINT caprail").await
    }

    pub(crate) async fn query_internal(&mut self, sql: &str, types: &[Type]) -> Result<Vec<Row>> {
        let statement = Statement::fixed(sql, types.to_vec());
        let connection = self.lease.connection();
        let rows = connection.query_internal(statement, Vec::new()).await;
        Ok(rows.map_err(|failure| self.failed(failure))?)
    }

    pub(crate) async fn run_script(&mut self, sql: &str) -> Result<()> {
        let done = self.lease.connection().execute_batch(sql.trim_end()).await;
        Ok(done.map_err(|failure| self.failed(failure))?)
    }

    pub async fn commit(mut self) -> Result<()> {
        let committed = self.try_commit().await;
        self.conclude(committed).await
    }

    /// The first half of [`Self::commit`], for a caller that can explain a deferred violation. SQLite's transaction is
    /// still open after one.
    pub async fn try_commit(&mut self) -> Result<(), Failure> {
        self.lease.connection().execute_batch("COMMIT").await
    }

    /// The second half.
    pub async fn conclude(self, committed: Result<(), Failure>) -> Result<()> {
        match committed {
            Ok(()) => {
                self.release().await;
                Ok(())
            }
            // Not a plain "try again": the commit may have happened.
            Err(Failure::Disconnected(cause)) => Err(Error {
                message:
                    "the data source was lost while committing; check whether the write happened"
                        .into(),
                ..Error::internal(cause)
            }),
            Err(failure) => Err(self.failed(failure).into()),
        }
    }

    /// Like dropping the transaction, but keeps its connection.
    pub async fn rollback(mut self) {
        if self
            .lease
            .connection()
            .execute_batch("ROLLBACK")
            .await
            .is_ok()
        {
            self.release().await;
        }
    }

    /// A connection that may still hold a lock is closed, which frees it.
    async fn release(mut self) {
        if self.lease.connection().after_transaction().await.is_ok() {
            self.lease.release();
        }
    }

    pub(super) async fn stream(
        &mut self,
        statement: Arc<Statement>,
        values: Vec<Value>,
    ) -> Result<impl Stream<Item = Result<Vec<Row>, Failure>> + Unpin, Failure> {
        self.apply_settings().await?;
        let values = self.drop_invalid(&statement, values).await?;
        Ok(self.lease.connection().stream(statement, values))
    }

    async fn drop_invalid(
        &mut self,
        statement: &Statement,
        values: Vec<Value>,
    ) -> Result<Vec<Value>, Failure> {
        let connection = self.lease.connection();
        (self
            .database
            .drop_invalid_within(connection, statement, values))
        .await
    }

    async fn apply_settings(&mut self) -> Result<(), Failure> {
        if let Some(settings) = &self.pending {
            self.lease.connection().apply(settings).await?;
            self.pending = None;
        }
        Ok(())
    }

    pub(super) async fn run(
        &mut self,
        statement: &Arc<Statement>,
        bindings: Bindings<'_>,
    ) -> Result<Outcome, Failure> {
        if bindings.caller.is_some() && self.database.applies_policies() && !self.has_settings {
            return Err(Failure::internal(
                "a caller's statement is in a transaction of the login user",
            ));
        }
        let values = statement.bind(self.database.driver.dialect(), bindings)?;
        self.apply_settings().await?;
        let values = self.drop_invalid(statement, values).await?;
        let running = self.lease.connection().run(statement, values);
        let outcome = running.instrument(self.database.span(statement)).await;
        outcome.map_err(|failure| self.failed(failure))
    }

    /// If the server refuses writes, the address may lead to a new primary by now. Only new connections can tell.
    fn failed(&self, failure: Failure) -> Failure {
        match failure {
            Failure::ReadOnly(_) if self.writes => {
                self.database.pool.clear();
                failure
            }
            _ => self.database.disclose(failure.in_read()),
        }
    }
}

fn written_column(mutation: &Mutation, slot: &Slot) -> Option<usize> {
    let Slot::Value(value) = *slot else {
        return None;
    };
    match &mutation.kind {
        MutationKind::Insert { values } => values
            .iter()
            .find(|(_, at)| *at == value)
            .map(|(column, _)| *column),
        MutationKind::Update { values, .. } => values
            .iter()
            .find(|(_, at)| *at == Some(value))
            .map(|(column, _)| *column),
        MutationKind::Delete { .. } => None,
    }
}

fn mentioned(schema: &TableSchema, text: &str) -> Vec<String> {
    let words: Vec<_> = text
        .split(|character: char| !character.is_alphanumeric() && character != '_')
        .collect();
    schema
        .columns
        .iter()
        .map(|column| column.name.clone())
        .filter(|name| words.contains(&name.as_str()))
        .collect()
}
