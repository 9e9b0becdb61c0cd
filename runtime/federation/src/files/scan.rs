//! A table of files in a DataFusion plan. Threads and workers each read a share of its row groups.

use std::fmt;
use std::sync::Arc;

use async_stream::try_stream;
use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::DynamicFilterPhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    EquivalenceProperties, Partitioning, PhysicalExpr, split_conjunction,
};
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan};

use super::snapshot::Snapshot;
use crate::execute::{estimated, slices};
use crate::optimizer::PruningHint;
use crate::{columns, memory, workers};

/// One of several parts that together are the whole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Share {
    pub index: usize,
    pub of: usize,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, of: 1 };

    /// Its part of so many items in a row.
    pub(super) fn range(self, items: usize) -> std::ops::Range<usize> {
        (items * self.index).div_ceil(self.of)..(items * (self.index + 1)).div_ceil(self.of)
    }
}

#[derive(Clone)]
pub(crate) struct FileTable {
    pub snapshot: Arc<Snapshot>,
    /// The column of the snapshot that each of the schema's is.
    pub positions: Vec<usize>,
    pub schema: SchemaRef,
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = self
            .positions
            .iter()
            .map(|at| &self.snapshot.schema.columns[*at].name);
        f.debug_list().entries(names).finish()
    }
}

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut table = self.clone();
        if let Some(kept) = projection {
            table.positions = kept.iter().map(|at| self.positions[*at]).collect();
            table.schema = Arc::new(self.schema.project(kept)?);
        }
        Ok(DataSourceExec::from_data_source(FileScan {
            partitions: (session.config().target_partitions()).min(self.snapshot.parts()),
            table,
            hints: Vec::new(),
            dynamic_filters: Vec::new(),
            task: None,
        }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct FileScan {
    pub table: FileTable,
    pub partitions: usize,
    pub hints: Vec<PruningHint>,
    /// What a join or a sort learns as it runs, such as the keys of its other side.
    pub dynamic_filters: Vec<Arc<dyn PhysicalExpr>>,
    /// The share that a worker reads.
    pub task: Option<Share>,
}

impl FileScan {
    pub fn of(plan: &Arc<dyn ExecutionPlan>) -> Option<&Self> {
        plan.downcast_ref::<DataSourceExec>()?
            .data_source()
            .downcast_ref()
    }

    fn hints_of(&self, filter: &Arc<dyn PhysicalExpr>) -> Vec<PruningHint> {
        let FileTable {
            snapshot,
            positions,
            ..
        } = &self.table;
        let column = |at: usize| (positions[at], &snapshot.schema.columns[positions[at]].ty);
        let conditions = split_conjunction(filter).into_iter();
        conditions
            .filter_map(|it| PruningHint::of_physical(&**it, &column))
            .collect()
    }
}

impl DataSource for FileScan {
    fn open(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (scan, task) = (self.clone(), self.task.unwrap_or(Share::WHOLE));
        let share = Share {
            index: task.index * self.partitions + partition,
            of: task.of * self.partitions,
        };
        let batches = try_stream! {
            let mut hints = scan.hints.clone();
            for filter in &scan.dynamic_filters {
                hints.extend(scan.hints_of(&snapshot_physical_expr(filter.clone())?));
            }
            let FileTable { snapshot, positions, schema } = scan.table;
            for await batch in snapshot.scan(positions, hints, share) {
                for batch in slices(batch?, memory::BATCH_ROWS) {
                    if scan.task.is_some() {
                        workers::count_scanned(batch.num_rows());
                    }
                    yield columns::batch(&schema, batch.columns().to_vec(), batch.num_rows())?;
                }
            }
        };
        let schema = self.table.schema.clone();
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?} in {} partitions", self.table, self.partitions)
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.table.schema.clone())
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let FileTable {
            snapshot,
            positions,
            schema,
        } = &self.table;
        let parts = partition.map_or(1, |_| self.partitions as u64);
        Ok(Arc::new(Statistics {
            column_statistics: positions
                .iter()
                .map(|at| snapshot.statistics(*at))
                .collect(),
            ..estimated(schema, snapshot.rows / parts)
        }))
    }

    /// The filters only let it skip rows, so they still run above it.
    fn try_pushdown_filters(
        &self,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn DataSource>>> {
        let (mut scan, pushed) = (self.clone(), vec![PushedDown::No; filters.len()]);
        for filter in filters {
            if filter.is::<DynamicFilterPhysicalExpr>() {
                scan.dynamic_filters.push(filter);
                continue;
            }
            for hint in self.hints_of(&filter) {
                if !scan.hints.contains(&hint) {
                    scan.hints.push(hint);
                }
            }
        }
        let outcome = FilterPushdownPropagation::with_parent_pushdown_result(pushed);
        Ok(outcome.with_updated_node(Arc::new(scan) as _))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.dynamic_filters.iter().apply_until_stop(visit)
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(
        &self,
        _: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }
}
