//! One attempt at a query: how DataFusion is to run its plans, and what to try if that fails.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use caprail_model::Error;
use caprail_sources::plan::ALL_ROWS;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source_as_provider;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::{FetchType, LogicalPlan};
use datafusion::optimizer::Optimizer;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::SessionConfig;
use futures::StreamExt;

use super::{RecordBatches, StreamTable};
use crate::error::to_datafusion;
use crate::files::FileTable;
use crate::memory;
use crate::workers::Workers;

/// Below this many rows, one thread is done sooner than several.
const PARALLEL_ROWS: u64 = 50_000;

/// A plan holds its functions, so a session needs only the one that `DISTINCT ON` is rewritten to. That keeps it cheap to
/// copy for each query.
fn session(config: SessionConfig) -> SessionStateBuilder {
    SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(memory::RUNTIME.clone())
        .with_aggregate_functions(vec![first_value_udaf()])
}

static IN_MEMORY: LazyLock<SessionState> =
    LazyLock::new(|| session(memory::session_config()).build());

/// A hash join cannot spill, and nor can the heap that a sort becomes when it is given a limit.
static SPILLING: LazyLock<SessionState> = LazyLock::new(|| {
    let mut config = memory::session_config().with_round_robin_repartition(false);
    config.options_mut().optimizer.prefer_hash_join = false;
    let (mut logical, mut physical) = (Optimizer::new().rules, PhysicalOptimizer::new().rules);
    logical.retain(|rule| rule.name() != "push_down_limit");
    physical.retain(|rule| rule.name() != "LimitPushdown");
    session(config)
        .with_optimizer_rules(logical)
        .with_physical_optimizer_rules(physical)
        .build()
});

#[derive(Clone, Copy, PartialEq)]
enum Strategy {
    /// On all workers if the plan is worth it, and otherwise as [`Self::Local`].
    Distributed,
    Local,
    Spilling,
}

pub(crate) struct Attempt {
    strategy: Strategy,
    pub session: SessionState,
    used_workers: AtomicBool,
}

impl Attempt {
    pub fn first() -> Self {
        Self::new(Strategy::Distributed)
    }

    fn new(strategy: Strategy) -> Self {
        let mut session = match strategy {
            Strategy::Distributed | Strategy::Local => IN_MEMORY.clone(),
            Strategy::Spilling => SPILLING.clone(),
        };
        session.mark_start_execution();
        Self {
            strategy,
            session,
            used_workers: false.into(),
        }
    }

    /// The attempt that may succeed where this one has failed, or else the failure.
    pub fn after(&self, failure: DataFusionError) -> Result<Self> {
        if self.has_failed_on_workers(&failure) {
            return Ok(Self::new(Strategy::Local));
        }
        match failure.find_root() {
            DataFusionError::ResourcesExhausted(_) if self.strategy != Strategy::Spilling => {
                tracing::debug!(%failure, "a query is run again with joins that spill");
                Ok(Self::new(Strategy::Spilling))
            }
            _ => Err(failure),
        }
    }

    /// What a failure means once rows have been sent.
    pub fn midway(&self, failure: DataFusionError) -> DataFusionError {
        match self.has_failed_on_workers(&failure) {
            true => to_datafusion(Error::unavailable(failure)),
            false => failure,
        }
    }

    fn has_failed_on_workers(&self, failure: &DataFusionError) -> bool {
        let workers = Workers::running().filter(|_| self.used_workers.load(Ordering::Relaxed));
        workers
            .inspect(|workers| workers.suspect(failure))
            .is_some()
    }

    pub async fn execute(&self, plan: LogicalPlan) -> Result<RecordBatches> {
        let (mut session, workload) = (self.session.clone(), Workload::of(&plan)?);
        let workers = Workers::running().filter(|workers| {
            self.strategy == Strategy::Distributed
                && workload.is_divisible
                && workload
                    .file_bytes
                    .is_some_and(|it| workers.should_share(it))
        });
        let partitions = &mut session
            .config_mut()
            .options_mut()
            .execution
            .target_partitions;
        // Only where there are partitions does DataFusion pick the join that spills, or aggregate in two stages.
        if workers.is_some() || self.strategy == Strategy::Spilling {
            *partitions = (*partitions).max(2);
        } else if !workload.is_divisible || workload.rows < PARALLEL_ROWS {
            *partitions = 1;
        }
        if let Some(workers) = workers {
            self.used_workers.store(true, Ordering::Relaxed);
            session = workers.coordinating(session)?;
        }
        let plan = session.optimizer().optimize(plan, &session, |_, _| {})?;
        let planner = session.query_planner().clone();
        let plan = planner.create_physical_plan(&plan, &session).await?;
        tracing::trace!(
            "{}",
            datafusion::physical_plan::displayable(&*plan).indent(true)
        );
        Ok(execute_stream(plan, session.task_ctx())?.boxed())
    }
}

/// What a plan reads.
struct Workload {
    rows: u64,
    /// The size of its Parquet files, if workers could run it.
    file_bytes: Option<u64>,
    /// False if it depends on the order in which its rows are read.
    is_divisible: bool,
}

impl Workload {
    fn of(plan: &LogicalPlan) -> Result<Self> {
        let mut workload = Self {
            rows: 0,
            file_bytes: Some(0),
            is_divisible: !matches!(origin_of_order(plan), LogicalPlan::TableScan(_)),
        };
        plan.apply_with_subqueries(|node| {
            workload.add(node)?;
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(workload)
    }

    fn add(&mut self, node: &LogicalPlan) -> Result<()> {
        match node {
            LogicalPlan::TableScan(scan) => {
                let table = source_as_provider(&scan.source)?;
                if let Some(FileTable { snapshot, .. }) = table.downcast_ref() {
                    self.rows = self.rows.saturating_add(snapshot.rows);
                    self.file_bytes = self.file_bytes.map(|it| it + snapshot.parquet_bytes());
                } else if let Some(stream) = table.downcast_ref::<StreamTable>() {
                    self.rows = self.rows.saturating_add(stream.rows);
                    self.file_bytes = None;
                    self.is_divisible &= stream.order.is_empty();
                }
            }
            LogicalPlan::Subquery(_) => self.file_bytes = None,
            // A limit without an order must pick the same rows for each page.
            LogicalPlan::Limit(limit) => {
                let is_fence = matches!(limit.get_fetch_type()?, FetchType::Literal(Some(rows)) if rows as i64 >= ALL_ROWS);
                self.is_divisible &= is_fence
                    || match origin_of_order(node) {
                        LogicalPlan::Sort(_) => true,
                        LogicalPlan::Aggregate(one_row) => one_row.group_expr.is_empty(),
                        _ => false,
                    };
            }
            _ => {}
        }
        Ok(())
    }
}

/// The operator that puts the rows of `plan` in their order.
fn origin_of_order(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Projection(node) => origin_of_order(&node.input),
        LogicalPlan::Filter(node) => origin_of_order(&node.input),
        LogicalPlan::SubqueryAlias(node) => origin_of_order(&node.input),
        LogicalPlan::Limit(node) => origin_of_order(&node.input),
        _ => plan,
    }
}
