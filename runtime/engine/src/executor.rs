//! One tenant's access to the sources, and the choice between the two paths that a plan can take.

use std::sync::{Arc, LazyLock};

use caprail_federation::{Backend, Backends};
use caprail_model::{Name, PlanStep, Result, Tenant, Value, limits};
use caprail_sources::plan::Select;
use caprail_sources::{Batches, Bindings, Database, FairSemaphore, Row};
use futures::{StreamExt, TryStreamExt};

use crate::Catalog;

/// Federated queries work on this process's own processors and memory.
static FEDERATED: LazyLock<FairSemaphore> = LazyLock::new(|| {
    let what = "queries over files or several sources";
    FairSemaphore::new(what, limits::FEDERATED_QUERIES, limits::QUEUE_TIME)
});

/// Everything that runs through it carries its tenant.
#[derive(Clone)]
pub struct TenantExecutor {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) tenant: Tenant,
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
        Ok(
            match self.catalog.source(source)?.for_tenant(&self.tenant)? {
                Backend::Database(database) => {
                    ExecutionTarget::Direct(source.clone(), database.clone())
                }
                Backend::Folder(_) => ExecutionTarget::Federated,
            },
        )
    }

    pub(crate) fn bindings<'a>(&'a self, values: &'a [Value]) -> Bindings<'a> {
        Bindings {
            tenant: &self.tenant,
            values,
        }
    }

    /// For a select with a limit.
    pub(crate) async fn fetch(&self, runnable: Runnable<'_>) -> Result<Vec<Row>> {
        match runnable.route {
            ExecutionTarget::Direct(_, database) => {
                database
                    .fetch(runnable.select, self.bindings(runnable.values))
                    .await
            }
            ExecutionTarget::Federated => Box::pin(self.stream(runnable)).await?.try_concat().await,
        }
    }

    pub(crate) async fn stream(
        &self,
        Runnable {
            select,
            values,
            route,
        }: Runnable<'_>,
    ) -> Result<Batches> {
        match route {
            ExecutionTarget::Direct(_, database) => database.stream(select, self.bindings(values)),
            ExecutionTarget::Federated => {
                let permit = FEDERATED.acquire(Some(&self.tenant)).await?;
                let backends = Arc::new(self.clone());
                let batches = caprail_federation::stream(select, self.bindings(values), backends);
                let holding = move |batch| {
                    let _until_the_stream_ends = &permit;
                    batch
                };
                Ok(batches.await?.map(holding).boxed())
            }
        }
    }

    pub(crate) async fn explain_select(
        &self,
        Runnable {
            select,
            values,
            route,
        }: Runnable<'_>,
    ) -> Result<Vec<PlanStep>> {
        match route {
            ExecutionTarget::Direct(source, database) => Ok(vec![PlanStep {
                source: source.clone(),
                statement: Some(database.sql(select)?),
            }]),
            ExecutionTarget::Federated => {
                caprail_federation::explain(select, self.bindings(values), Arc::new(self.clone()))
                    .await
            }
        }
    }
}

impl Backends for TenantExecutor {
    fn backend(&self, source: &str) -> Result<Backend> {
        self.catalog
            .source(source)?
            .for_tenant(&self.tenant)
            .cloned()
    }
}
