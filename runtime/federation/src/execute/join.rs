//! Joins rows to a fragment, one chunk of them at a time. The chunk is the side that is hashed, so memory is bounded
//! however large either side is, and a page that is full reads no further.

use std::sync::Arc;

use async_stream::try_stream;
use caprail_model::{Direction, Type};
use caprail_sources::plan::{Predicate, Scalar};
use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, new_null_array,
};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, PartitionMode};
use futures::TryStreamExt;

use super::batch_stream::{BatchStream, Chunks};
use super::fragmented_plan::JoinStage;
use super::lookup::{Lookup, MAX_KEYS};
use super::sort::sort;
use super::subquery::Evaluator;
use crate::compute::{BatchSchema, ExprCompiler, Label, PhysicalExprRef, common_type};
use crate::{columns, memory};

/// The most rows of a chunk. Each chunk reads the right side's spool once.
pub(super) const CHUNK_ROWS: usize = 1 << 19;

pub(super) struct JoinOperator {
    pub lookup: Lookup,
    optional: bool,
    keys: Vec<(Scalar, Scalar)>,
    on: Vec<Predicate>,
    post_filter: Vec<Predicate>,
    keeps_order: bool,
    evaluator: Evaluator,
}

impl JoinOperator {
    pub fn new(stage: JoinStage, keeps_order: bool) -> Arc<Self> {
        let JoinStage {
            fragment,
            optional,
            keys,
            on,
            post_filter,
        } = stage;
        let evaluator = Evaluator::new(fragment.context.clone());
        Arc::new(Self {
            lookup: Lookup::new(fragment, &keys),
            optional,
            keys,
            on,
            post_filter,
            keeps_order,
            evaluator,
        })
    }

    /// Adds the fragment's columns to `left`.
    pub fn apply(self: &Arc<Self>, left: BatchStream) -> Result<BatchStream> {
        let (join, schema) = (self.clone(), left.schema.clone());
        let joined = schema.extended(self.lookup.fragment.schema().columns.iter().cloned());
        let mut chunks = Chunks::new(left);
        let batches = try_stream! {
            let mut rows = MAX_KEYS / 2;
            loop {
                let keyed = join.lookup.should_send_keys(1).await?;
                let Some(chunk) = chunks.next(if keyed { rows.min(MAX_KEYS) } else { rows }).await? else { break };
                let right = match keyed {
                    true => join.lookup.matching(&chunk, join.evaluator.compiler(&schema)).await?,
                    false => join.lookup.all().await?,
                };
                let mut joined = join.join_chunk(&schema, chunk, right.read()?)?.batches;
                while let Some(batch) = joined.try_next().await? {
                    yield batch;
                }
                rows = (rows * 8).min(CHUNK_ROWS);
            }
        };
        self.evaluator
            .filter(BatchStream::renamed(joined, batches), &self.post_filter)
    }

    fn join_chunk(
        &self,
        schema: &BatchSchema,
        chunk: RecordBatch,
        right: BatchStream,
    ) -> Result<BatchStream> {
        let (index, indexed) = (
            schema.width(),
            schema.extended([(Label::Unnamed, Type::Integer)]),
        );
        let chunk = with_row_indices(&indexed, &chunk)?;
        let mut stream = self.evaluator.filter(
            self.inner_join(BatchStream::of(indexed, chunk.clone()), right)?,
            &self.on,
        )?;
        if self.optional {
            stream = with_unmatched(stream, chunk);
        }
        if self.keeps_order {
            let keys = vec![(stream.schema.column(index), Direction::Ascending)];
            stream = sort(stream, keys, None);
        }
        let width = stream.schema.width();
        Ok(stream.keep_columns((0..width).filter(|at| *at != index)))
    }

    /// The inner join: every pair of rows whose keys are equal.
    fn inner_join(&self, left: BatchStream, right: BatchStream) -> Result<BatchStream> {
        let schema = left.schema.extended(right.schema.columns.iter().cloned());
        let (left_compiler, right_compiler) = (
            self.evaluator.compiler(&left.schema),
            self.evaluator.compiler(&right.schema),
        );
        let key = |(left, right): &(Scalar, Scalar)| {
            let ty = common_type(&left.ty, &right.ty);
            let side = |compiler: ExprCompiler, scalar| -> Result<PhysicalExprRef> {
                Ok(compiler.value(scalar)?.convert(&ty)?.comparable()?.expr)
            };
            Ok((side(left_compiler, left)?, side(right_compiler, right)?))
        };
        let on = self.keys.iter().map(key).collect::<Result<Vec<_>>>()?;
        let (left, right, task) = (
            left.into_plan()?,
            right.into_plan()?,
            memory::BOUNDED.clone(),
        );
        let batches = if on.is_empty() {
            CrossJoinExec::new(left, right).execute(0, task)?
        } else {
            let (mode, nulls) = (PartitionMode::CollectLeft, NullEquality::NullEqualsNothing);
            HashJoinExec::try_new(
                left,
                right,
                on,
                None,
                &JoinType::Inner,
                None,
                mode,
                nulls,
                false,
            )?
            .execute(0, task)?
        };
        Ok(BatchStream::renamed(schema, batches).cooperative())
    }
}

/// `rows` with a last column that numbers them from 0. `schema` has that column.
pub(super) fn with_row_indices(schema: &BatchSchema, rows: &RecordBatch) -> Result<RecordBatch> {
    let indices: ArrayRef = Arc::new(Int64Array::from_iter_values(0..rows.num_rows() as i64));
    columns::batch(
        &schema.arrow,
        rows.columns().iter().cloned().chain([indices]).collect(),
        rows.num_rows(),
    )
}

/// Follows `pairs` with the rows of `chunk` that are in none. Its last column is each row's index.
fn with_unmatched(pairs: BatchStream, chunk: RecordBatch) -> BatchStream {
    let (arrow_schema, mut batches) = (pairs.schema.arrow.clone(), pairs.batches);
    BatchStream::new(
        pairs.schema,
        try_stream! {
            let mut is_unmatched = vec![true; chunk.num_rows()];
            while let Some(batch) = batches.try_next().await? {
                for index in batch.column(chunk.num_columns() - 1).as_primitive::<Int64Type>().values() {
                    is_unmatched[*index as usize] = false;
                }
                yield batch;
            }
            let unmatched = filter_record_batch(&chunk, &BooleanArray::from(is_unmatched))?;
            if unmatched.num_rows() > 0 {
                let right_fields = arrow_schema.fields()[unmatched.num_columns()..].iter();
                let nulls = right_fields.map(|field| new_null_array(field.data_type(), unmatched.num_rows()));
                let arrays = unmatched.columns().iter().cloned().chain(nulls).collect();
                yield columns::batch(&arrow_schema, arrays, unmatched.num_rows())?;
            }
        },
    )
}
