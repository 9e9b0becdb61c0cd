//! One caller's access to the sources, and the choice between the two paths that a plan can take.

use std::sync::{Arc, LazyLock};

use caprail_federation::Backends;
use caprail_model::caller::Caller;
use caprail_model::{Name, PlanStep, Result, Tenant, Value, limits};
use caprail_sources::plan::Select;
use caprail_sources::{Backend, Batches, Bindings, Database, FairSemaphore, Row, Secured};
use futures::StreamExt;

use crate::Catalog;
use crate::read::gather;

/// Federated queries work on this process's own processors and memory.
static FEDERATED: LazyLock<FairSemaphore> = LazyLock::new(|| {
    let what = "queries over files or several sources";
    FairSemaphore::new(what, limits::FEDERATED_QUERIES, limits::QUEUE_TIME)
});

/// Everything that runs through it is secured for its caller.
#[derive(Clone)]
pub struct TenantExecutor {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) caller: Arc<Caller>,
}

/// Where a select runs.
#[derive(Clone)]
pub(crate) enum ExecutionTarget {
    /// All of it lies in this source's database.
    Direct(Name, Arc<Database>),
    Federated,
}

/// A select, ready to run.
#[derive(Clone, Copy)]
pub(crate) struct Runnable<'a> {
    pub select: &'a Select,
    pub values: &'a [Value],
    pub route: &'a ExecutionTarget,
}

impl TenantExecutor {
    /// The route of a select that touches these sources, none of them through a plan that only federation can run.
    pub(crate) fn route(&self, sources: &[Name]) -> Result<ExecutionTarget> {
        let [source] = sources else {
            return Ok(ExecutionTarget::Federated);
        };
        let opened = self.catalog.source(source)?.opened_for(self.tenant())?;
        Ok(match &opened.database {
            Some(database) => ExecutionTarget::Direct(source.clone(), database.clone()),
            None => ExecutionTarget::Federated,
        })
    }

    pub(crate) fn tenant(&self) -> &Tenant {
        &self.caller.tenant
    }

    pub(crate) fn bindings<'a>(&'a self, values: &'a [Value]) -> Bindings<'a> {
        Bindings::of(&self.caller, values)
    }

    /// For Caprail's own tables, which no policy of the database is for.
    pub(crate) fn internal_bindings<'a>(&'a self, values: &'a [Value]) -> Bindings<'a> {
        Bindings::internal(self.tenant(), values)
    }

    pub(crate) fn secure<'a>(
        &'a self,
        select: &'a Select,
        values: &'a [Value],
    ) -> Result<Secured<'a>> {
        Secured::new(select, values, self)
    }

    /// For a select with a limit.
    pub(crate) async fn fetch(&self, runnable: Runnable<'_>) -> Result<Vec<Row>> {
        let plan = self.secure(runnable.select, runnable.values)?;
        self.fetch_secured(&plan, runnable.route).await
    }

    pub(crate) async fn fetch_secured(
        &self,
        plan: &Secured<'_>,
        route: &ExecutionTarget,
    ) -> Result<Vec<Row>> {
        match route {
            ExecutionTarget::Direct(_, database) => database.fetch(plan).await,
            ExecutionTarget::Federated => gather(Box::pin(self.federate(plan)).await?).await,
        }
    }

    pub(crate) async fn stream(&self, runnable: Runnable<'_>) -> Result<Batches> {
        let plan = self.secure(runnable.select, runnable.values)?;
        match runnable.route {
            ExecutionTarget::Direct(_, database) => database.stream(&plan),
            ExecutionTarget::Federated => self.federate(&plan).await,
        }
    }

    async fn federate(&self, plan: &Secured<'_>) -> Result<Batches> {
        let permit = FEDERATED.acquire(Some(self.tenant())).await?;
        let batches = caprail_federation::stream(plan, Arc::new(self.clone()))?;
        let holding = move |batch| {
            let _until_the_stream_ends = &permit;
            batch
        };
        Ok(batches.map(holding).boxed())
    }

    pub(crate) async fn explain_select(&self, runnable: Runnable<'_>) -> Result<Vec<PlanStep>> {
        let plan = self.secure(runnable.select, runnable.values)?;
        let mut steps = match runnable.route {
            ExecutionTarget::Direct(source, database) => vec![PlanStep {
                source: source.clone(),
                statement: Some(database.sql(&plan)?),
                rules: Vec::new(),
            }],
            ExecutionTarget::Federated => {
                caprail_federation::explain(&plan, Arc::new(self.clone())).await?
            }
        };
        for step in &mut steps {
            step.rules = self.applied_rules(runnable.select, &step.source);
        }
        Ok(steps)
    }
}

impl Backends for TenantExecutor {
    fn backend(&self, source: &str) -> Result<Arc<dyn Backend>> {
        let opened = self.catalog.source(source)?.opened_for(self.tenant())?;
        Ok(opened.backend.clone())
    }
}
