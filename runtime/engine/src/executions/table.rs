//! The tables of executions in one database: made on first use, and used only at a version that is known here.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use caprail_model::limits::ROW_TIME;
use caprail_model::{Error, ErrorKind, Result, Tenant, Type, Value};
use caprail_sources::{Database, Outcome};

use super::{ExecutionLog, misconfigured};

const SCHEMA: &str = include_str!("schema.sql");
const CALLERS: &str = include_str!("callers.sql");
const FORMAT: i64 = 1;
const VERSION: &str = "SELECT version FROM caprail_formats WHERE name = 'executions'";

/// The databases whose tables are known to exist, at the right version.
#[derive(Default)]
pub struct Initialized(Mutex<Vec<Weak<Database>>>);

pub struct ExecutionTable<'a> {
    executions: &'a ExecutionLog,
    database: Arc<Database>,
    tenant: Tenant,
}

impl<'a> ExecutionTable<'a> {
    pub fn new(executions: &'a ExecutionLog, database: Arc<Database>, tenant: Tenant) -> Self {
        Self {
            executions,
            database,
            tenant,
        }
    }

    /// The statement may also use `:capability` and `:tenant`.
    pub async fn run(
        &self,
        sql: &str,
        mut arguments: Vec<(&str, Value)>,
        returns: &[Type],
    ) -> Result<Outcome> {
        arguments.push(("capability", self.executions.capability.as_str().into()));
        let attempt = || {
            self.database
                .run_internal(sql, &self.tenant, &arguments, returns)
        };
        let work = async {
            self.initialize().await?;
            match attempt().await {
                // A table has been dropped since, or that of the callers is needed for the first time.
                Err(error) if error.kind == ErrorKind::SchemaChanged => {
                    self.create().await?;
                    attempt().await
                }
                outcome => outcome,
            }
        };
        match tokio::time::timeout(ROW_TIME, work).await {
            Ok(outcome) => outcome.map_err(misconfigured),
            Err(_) => Err(Error::unavailable(
                "the state's database did not respond in time",
            )),
        }
    }

    /// Creates nothing if the version is there, so the tables may be an administrator's.
    async fn initialize(&self) -> Result<()> {
        let initialized = &self.executions.execution_store.initialized.0;
        let known = || initialized.lock().unwrap_or_else(PoisonError::into_inner);
        let this = Arc::downgrade(&self.database);
        if known().iter().any(|known| known.ptr_eq(&this)) {
            return Ok(());
        }
        match self.version().await? {
            None => self.create().await?,
            Some(Value::Integer(FORMAT)) => {}
            Some(other) => {
                return Err(Error::internal(format!(
                    "caprail_executions has format version {}, and this release knows version {FORMAT}",
                    other.to_text()
                )));
            }
        }
        let mut known = known();
        known.retain(|known| known.strong_count() > 0 && !known.ptr_eq(&this));
        known.push(this);
        Ok(())
    }

    async fn version(&self) -> Result<Option<Value>> {
        let read = self
            .database
            .run_internal(VERSION, &self.tenant, &[], &[Type::Integer]);
        match read.await {
            Ok(outcome) => Ok(outcome.rows.into_iter().flatten().next()),
            Err(error) if error.kind == ErrorKind::SchemaChanged => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The version is written last, so an interrupted run is repeated.
    async fn create(&self) -> Result<()> {
        let callers = self.executions.state.is_per_caller().then_some(CALLERS);
        let scripts = callers.into_iter().chain([SCHEMA]);
        for statement in scripts.flat_map(|script| script.trim().split_terminator(';')) {
            let attempt = || {
                self.database
                    .run_internal(statement, &self.tenant, &[], &[])
            };
            // In PostgreSQL, IF NOT EXISTS still fails for the loser of a race with another replica.
            if attempt().await.is_err() {
                attempt().await?;
            }
        }
        Ok(())
    }
}
