//! Sorting, and numbering sorted rows. Nulls are the smallest values, and text is ordered by its code points.

use std::sync::Arc;

use async_stream::try_stream;
use caprail_model::{Direction, Type};
use caprail_sources::plan::{Order, Scalar};
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::arrow::compute::{SortOptions, lexsort_to_indices, take_arrays};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::error::Result;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, TryStreamExt, stream};

use super::batch_stream::BatchStream;
use crate::columns::{self, arrow_type};
use crate::compute::{ExprCompiler, Label, TypedExpr};
use crate::memory;

/// The most rows that are picked out with a heap, which cannot spill.
const HEAP_ROWS: usize = 4096;

pub(super) type SortKeys = Vec<(TypedExpr, Direction)>;

pub(super) fn keys(compiler: ExprCompiler, order: &[Order]) -> Result<SortKeys> {
    order
        .iter()
        .map(|key| Ok((compiler.value(&key.by)?.comparable()?, key.direction)))
        .collect()
}

/// Rows past the first `fetch` may be left out.
pub(super) fn sort(stream: BatchStream, keys: SortKeys, fetch: Option<usize>) -> BatchStream {
    let keys = keys
        .into_iter()
        .filter(|(key, _)| !key.is_constant())
        .map(|(key, direction)| {
            let descending = direction == Direction::Descending;
            PhysicalSortExpr::new(
                key.expr,
                SortOptions {
                    descending,
                    nulls_first: !descending,
                },
            )
        });
    let Some(ordering) = LexOrdering::new(keys) else {
        return stream;
    };
    let BatchStream {
        schema,
        mut batches,
    } = stream;
    BatchStream::new(
        schema.clone(),
        try_stream! {
            let Some(batch) = batches.try_next().await? else { return };
            // Most requests sort one small batch, for which setting up an operator would cost more than the sort.
            let Some(second) = batches.try_next().await? else {
                yield sorted(&batch, &ordering, fetch)?;
                return;
            };
            let input = BatchStream::new(schema, stream::iter([Ok(batch), Ok(second)]).chain(batches)).into_plan()?;
            let heap = fetch.filter(|rows| (1..=HEAP_ROWS).contains(rows));
            let task = if heap.is_some() { &memory::BOUNDED } else { &memory::POOLED };
            let mut output = SortExec::new(ordering, input).with_fetch(heap).execute(0, Arc::clone(task))?;
            while let Some(batch) = output.try_next().await? {
                yield batch;
            }
        },
    )
}

fn sorted(
    batch: &RecordBatch,
    ordering: &LexOrdering,
    fetch: Option<usize>,
) -> Result<RecordBatch> {
    let keys = ordering
        .iter()
        .map(|key| key.evaluate_to_sort_column(batch))
        .collect::<Result<Vec<_>>>()?;
    let indices = lexsort_to_indices(&keys, fetch.map(|rows| rows.min(batch.num_rows())))?;
    columns::batch(
        batch.schema_ref(),
        take_arrays(batch.columns(), &indices, None)?,
        indices.len(),
    )
}

/// Adds `number`: each row's position in `order` among those with the same values.
pub(super) fn numbered(
    stream: BatchStream,
    number: &Scalar,
    among: Vec<TypedExpr>,
    order: SortKeys,
) -> Result<BatchStream> {
    let schema = stream
        .schema
        .extended([(Label::Value(number.term.clone()), Type::Integer)]);
    let groups = among.iter().map(|key| (key.clone(), Direction::Ascending));
    let input = sort(stream, groups.chain(order).collect(), None);
    let converter = RowConverter::new(
        among
            .iter()
            .map(|key| SortField::new(arrow_type(&key.ty)))
            .collect(),
    )?;
    let (arrow_schema, mut group, mut row_number) = (schema.arrow.clone(), None::<OwnedRow>, 0);
    let batches = input.batches.map(move |batch| {
        let batch = batch?;
        let keys = among
            .iter()
            .map(|key| key.evaluate(&batch))
            .collect::<Result<Vec<_>>>()?;
        let groups = (!keys.is_empty())
            .then(|| converter.convert_columns(&keys))
            .transpose()?;
        let row_numbers = Int64Array::from_iter_values((0..batch.num_rows()).map(|at| {
            let current = groups.as_ref().map(|groups| groups.row(at));
            if current != group.as_ref().map(OwnedRow::row) {
                (group, row_number) = (current.map(|row| row.owned()), 0);
            }
            row_number += 1;
            row_number
        }));
        let arrays = batch
            .columns()
            .iter()
            .cloned()
            .chain([Arc::new(row_numbers) as ArrayRef])
            .collect();
        columns::batch(&arrow_schema, arrays, batch.num_rows())
    });
    Ok(BatchStream::new(schema, batches))
}
