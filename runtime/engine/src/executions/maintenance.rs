//! Ending the executions that nobody runs any more, and deleting old ones. Every replica does both, at any time.

use caprail_model::{Error, Result, Tenant, Type};
use chrono::Utc;

use super::table::ExecutionTable;
use super::{ExecutionLog, database};

const INTERRUPT: &str = "
    UPDATE caprail_executions
    SET status = 'FAILED', completed_at = :now, leased_until = NULL,
        error = 'the execution was interrupted: its server stopped, or its caller left'
    WHERE leased_until < :now AND capability = :capability";
/// In batches, so that no call waits long behind it.
const EXPIRE: &str = "
    DELETE FROM caprail_executions WHERE id IN (
        SELECT id FROM caprail_executions
        WHERE capability = :capability AND created_at < :oldest AND leased_until IS NULL
        LIMIT 500)";
/// It goes by what is left, since a replica that knows nothing of callers may have deleted the execution.
const EXPIRE_CALLERS: &str = "
    DELETE FROM caprail_execution_callers WHERE execution IN (
        SELECT execution FROM caprail_execution_callers c
        WHERE capability = :capability AND created_at < :oldest
          AND NOT EXISTS (SELECT 1 FROM caprail_executions WHERE id = c.execution)
        LIMIT 500)";
const PROBE_CALLERS: &str = "SELECT execution FROM caprail_execution_callers WHERE execution = ''";
const PROBE: &str = "SELECT id FROM caprail_executions WHERE id = ''";

impl ExecutionLog {
    /// Whether every database of the state has its tables, which it makes if need be.
    pub async fn check(&self) -> Result<()> {
        for table in self.tables()? {
            table.run(PROBE, Vec::new(), &[Type::Text]).await?;
            if self.state.is_per_caller() {
                table.run(PROBE_CALLERS, Vec::new(), &[Type::Text]).await?;
            }
        }
        Ok(())
    }

    /// A database that fails holds up no other. Gives the first failure.
    pub async fn sweep(&self) -> Result<()> {
        let mut outcome = Ok(());
        for table in self.tables()? {
            outcome = outcome.and(self.sweep_one(&table).await);
        }
        outcome
    }

    async fn sweep_one(&self, table: &ExecutionTable<'_>) -> Result<()> {
        let now = Utc::now().timestamp_micros();
        table.run(INTERRUPT, vec![("now", now.into())], &[]).await?;
        let retention = self.state.retention().as_micros().try_into();
        let oldest = now.saturating_sub(retention.unwrap_or(i64::MAX));
        let expire = |sql| table.run(sql, vec![("oldest", oldest.into())], &[]);
        while expire(EXPIRE).await?.affected > 0 {}
        while self.state.is_per_caller() && expire(EXPIRE_CALLERS).await?.affected > 0 {}
        Ok(())
    }

    /// Their statements span all tenants, and never use `:tenant`.
    fn tables(&self) -> Result<Vec<ExecutionTable<'_>>> {
        let databases = match &self.state.source {
            Some(source) => (self.catalog.source(source)?.opened())
                .map(|opened| database(opened))
                .collect::<Result<_>>()?,
            None => Vec::from_iter(self.execution_store.scratch.get().cloned()),
        };
        let nobody = Tenant::new("-").ok_or_else(|| Error::internal("'-' names no tenant"))?;
        let table = |database| ExecutionTable::new(self, database, nobody.clone());
        Ok(databases.into_iter().map(table).collect())
    }
}
