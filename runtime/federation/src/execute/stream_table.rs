//! A table of a DataFusion plan whose rows come as one stream, such as a database's answer to a fragment.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    EquivalenceProperties, Partitioning, PhysicalExpr, PhysicalSortExpr,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan};
use futures::StreamExt;

use super::RecordBatches;
use crate::columns;

/// What a value of varying width is assumed to take.
const TEXT_BYTES: usize = 24;

#[derive(Clone)]
pub(crate) struct StreamTable {
    schema: SchemaRef,
    /// The position in the stream of each of the schema's columns.
    positions: Vec<usize>,
    /// An estimate.
    pub rows: u64,
    /// The positions that the stream is sorted by.
    pub order: Vec<(usize, SortOptions)>,
    open: Arc<dyn Fn() -> Result<RecordBatches> + Send + Sync>,
}

impl StreamTable {
    pub fn new(
        schema: SchemaRef,
        rows: u64,
        order: Vec<(usize, SortOptions)>,
        open: impl Fn() -> Result<RecordBatches> + Send + Sync + 'static,
    ) -> Self {
        Self {
            positions: (0..schema.fields().len()).collect(),
            schema,
            rows,
            order,
            open: Arc::new(open),
        }
    }
}

/// The statistics by which DataFusion picks the side of a join that it holds in memory.
pub(crate) fn estimated(schema: &Schema, rows: u64) -> Statistics {
    let widths = (schema.fields().iter()).map(|it| it.data_type().primitive_width());
    let width: usize = widths.map(|width| width.unwrap_or(TEXT_BYTES)).sum();
    let rows = rows.min(1 << 40) as usize;
    Statistics {
        num_rows: Precision::Inexact(rows),
        total_byte_size: Precision::Inexact(rows * width),
        ..Statistics::new_unknown(schema)
    }
}

impl fmt::Debug for StreamTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a stream of about {} rows", self.rows)
    }
}

#[async_trait]
impl TableProvider for StreamTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let positions = projection.unwrap_or(&self.positions).clone();
        Ok(DataSourceExec::from_data_source(Self {
            schema: Arc::new(self.schema.project(&positions)?),
            positions,
            ..self.clone()
        }))
    }
}

impl DataSource for StreamTable {
    fn open(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, positions) = (self.schema.clone(), self.positions.clone());
        let batches = (self.open)()?.map(move |batch| {
            let batch = batch?;
            let arrays = positions.iter().map(|at| batch.column(*at).clone());
            columns::batch(&schema, arrays.collect(), batch.num_rows())
        });
        let schema = self.schema.clone();
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:?}")
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(1)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        let keys = self.order.iter().map_while(|(position, options)| {
            let at = self.positions.iter().position(|kept| kept == position)?;
            let column = Column::new(self.schema.field(at).name(), at);
            Some(PhysicalSortExpr::new(Arc::new(column), *options))
        });
        let mut properties = EquivalenceProperties::new(self.schema.clone());
        properties.add_ordering(keys);
        properties
    }

    fn partition_statistics(&self, _: Option<usize>) -> Result<Arc<Statistics>> {
        Ok(Arc::new(estimated(&self.schema, self.rows)))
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

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
