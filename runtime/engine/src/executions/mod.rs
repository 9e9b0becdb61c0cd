//! The record of functions' executions, in a Capability's `state`.
//!
//! Replicas share it without knowing of each other. A call in progress holds a short lease, which its server renews.
//! Any replica fails the calls whose lease has run out, so a crash leaves none running, and a restart fails none
//! that another replica still runs.

mod history;
mod maintenance;
mod table;

use std::sync::Arc;
use std::time::Duration;

use caprail_crds::State;
use caprail_model::caller::Caller;
use caprail_model::{Error, Name, Result, Tenant, Value};
use caprail_sources::{Database, sqlite};
use chrono::{DateTime, SubsecRound, Utc};
use tokio::sync::OnceCell;
use uuid::Uuid;

use crate::Catalog;
use crate::backends::OpenBackend;
use table::{ExecutionTable, Initialized};

const LEASE: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);

const OPEN: &str = "
    INSERT INTO caprail_executions (id, capability, tenant, action, status, created_at, leased_until, input)
    VALUES (:id, :capability, :tenant, :action, 'PENDING', :now, :lease, :input)
    ON CONFLICT (id) DO NOTHING";
const RECORD_CALLER: &str = "
    INSERT INTO caprail_execution_callers (execution, capability, tenant, action, subject, created_at)
    VALUES (:id, :capability, :tenant, :action, :subject, :now)
    ON CONFLICT (execution) DO NOTHING";
const START: &str = "
    UPDATE caprail_executions SET status = 'RUNNING', started_at = :now, leased_until = :lease
    WHERE id = :id AND leased_until IS NOT NULL";
const RENEW: &str = "
    UPDATE caprail_executions SET leased_until = :lease
    WHERE id = :id AND leased_until IS NOT NULL";
/// It also overrules a lease that ran out too early, since this is what the caller is told.
const CLOSE: &str = "
    UPDATE caprail_executions
    SET status = :status, output = :output, error = :error, completed_at = :now, leased_until = NULL
    WHERE id = :id";

/// What outlasts reloads: the scratch database, and the knowledge of which databases have the tables.
#[derive(Default)]
pub struct ExecutionStore {
    scratch: OnceCell<Arc<Database>>,
    initialized: Initialized,
}

/// One Capability's executions, where one revision of it keeps them.
#[derive(Clone)]
pub struct ExecutionLog {
    pub execution_store: Arc<ExecutionStore>,
    pub catalog: Arc<Catalog>,
    pub capability: Name,
    pub state: State,
}

/// An execution that has been recorded, and has not ended.
pub struct Execution<'a> {
    pub id: Uuid,
    pub created_at: DateTime<Utc>,
    table: ExecutionTable<'a>,
}

impl ExecutionLog {
    /// Records a call as pending. `input` is JSON.
    pub async fn open(&self, caller: &Caller, action: &str, input: &str) -> Result<Execution<'_>> {
        let execution = Execution {
            id: Uuid::new_v4(),
            created_at: Utc::now().trunc_subsecs(6),
            table: self.table(&caller.tenant).await?,
        };
        if let Some(subject) = subject(caller).filter(|_| self.state.is_per_caller()) {
            let details = [("action", action.into()), ("subject", subject.into())];
            execution
                .write(RECORD_CALLER, execution.created_at, details)
                .await?;
        }
        let details = [("action", action.into()), ("input", input.into())];
        execution.write(OPEN, execution.created_at, details).await?;
        Ok(execution)
    }

    /// A tenant with a database of its own has its executions there.
    async fn table(&self, tenant: &Tenant) -> Result<ExecutionTable<'_>> {
        let database = match &self.state.source {
            Some(source) => database(
                self.catalog
                    .source(source)
                    .map_err(misconfigured)?
                    .opened_for(tenant)?,
            )?,
            None => self.execution_store.scratch().await?,
        };
        Ok(ExecutionTable::new(self, database, tenant.clone()))
    }
}

impl ExecutionStore {
    async fn scratch(&self) -> Result<Arc<Database>> {
        let open = async || {
            let opened = tokio::task::spawn_blocking(|| sqlite::open(None, Some(""))).await;
            opened
                .map_err(Error::internal)?
                .map(Arc::new)
                .map_err(misconfigured)
        };
        self.scratch.get_or_try_init(open).await.cloned()
    }
}

impl Execution<'_> {
    pub async fn start(&self) -> Result<()> {
        self.write(START, Utc::now(), []).await
    }

    /// Keeps the lease for as long as `work` takes.
    pub async fn during<T>(&self, work: impl Future<Output = T>) -> T {
        let renew = async {
            loop {
                tokio::time::sleep(RENEWAL).await;
                // A renewal that fails is made up for by the next, or by the outcome.
                let _ = self.write(RENEW, Utc::now(), []).await;
            }
        };
        tokio::select! {
            outcome = work => outcome,
            never = renew => never,
        }
    }

    /// Records the output, which is JSON, or the reason why there is none. Gives the status.
    pub async fn close(&self, outcome: Result<&str, &str>) -> Result<&'static str> {
        let status = if outcome.is_ok() {
            "COMPLETED"
        } else {
            "FAILED"
        };
        let details = [
            ("status", status.into()),
            ("output", outcome.ok().into()),
            (
                "error",
                outcome.err().map(|error| error.replace('\0', "")).into(),
            ),
        ];
        self.write(CLOSE, Utc::now(), details).await?;
        Ok(status)
    }

    async fn write<const N: usize>(
        &self,
        sql: &str,
        now: DateTime<Utc>,
        details: [(&str, Value); N],
    ) -> Result<()> {
        let mut arguments = vec![
            ("id", self.id.to_string().into()),
            ("now", now.timestamp_micros().into()),
            ("lease", (now + LEASE).timestamp_micros().into()),
        ];
        arguments.extend(details);
        self.table.run(sql, arguments, &[]).await.map(drop)
    }
}

/// What a caller's executions are recorded under. No database compares text with a NUL in it reliably.
fn subject(caller: &Caller) -> Option<&str> {
    (caller.subject.as_deref()).filter(|subject| !subject.is_empty() && !subject.contains('\0'))
}

fn database(opened: &OpenBackend) -> Result<Arc<Database>> {
    (opened.database.clone()).ok_or_else(|| Error::internal("the state's source holds files"))
}

/// What is wrong with the state is never the caller's error.
fn misconfigured(error: Error) -> Error {
    match error.retry_after {
        Some(_) => error,
        None => Error::internal(format!(
            "executions cannot be recorded: {}",
            error.diagnosis()
        )),
    }
}
