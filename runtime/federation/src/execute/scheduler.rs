//! Decides from their estimated sizes in what order a select's fragments are read, and joins them.

use std::sync::Arc;

use caprail_model::Name;
use caprail_sources::plan::{Scalar, Select};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::Result;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt};
use tracing::Instrument;

use super::batch_stream::BatchStream;
use super::estimate::RowEstimate;
use super::fragmented_plan::{FragmentedPlan, JoinStage};
use super::join::JoinOperator;
use super::lookup::{MAX_KEYS, push_keys, pushable_keys};
use super::spool::Spool;
use super::subquery::Evaluator;
use crate::backend::{Backend, QueryContext};
use crate::compute::ExprCompiler;
use crate::optimizer::Node;

/// A first fragment this small is read to its end even for a page, since abandoning it would cost its connection.
const BUFFERED_ROWS: u64 = 8192;

/// The rows of `select` that meet its conditions. At most `fetch` of them will be read.
pub(super) async fn read_and_join(
    select: &Select,
    plan: FragmentedPlan,
    fetch: Option<usize>,
    context: &QueryContext,
) -> Result<BatchStream> {
    let FragmentedPlan {
        mut stages,
        presorted,
    } = plan;
    let drops_no_row = |(at, stage): (usize, &JoinStage)| {
        stage.post_filter.is_empty()
            && if at == 0 {
                stage.on.is_empty()
            } else {
                stage.optional
            }
    };
    if stages.iter().enumerate().all(drops_no_row) {
        stages[0].fragment.select.limit =
            fetch.map(|rows| Scalar::integer(rows.try_into().unwrap_or(i64::MAX)));
    }
    let evaluator = Evaluator::new(context.clone());
    if stages.len() == 1 && Node::Select(select).inputs().len() == 1 {
        let head = stages.remove(0);
        return evaluator.filter(head.fragment.read().await?, &head.on);
    }
    let mut estimates = try_join_all(
        stages
            .iter()
            .map(|stage| RowEstimate::of(&stage.fragment.select, &stage.fragment.context)),
    )
    .await?;
    let mut spools = Vec::new();
    for at in (1..stages.len()).rev() {
        spools.insert(0, reduce_by_keys(at, &mut stages, &mut estimates).await?);
    }
    let (head, mut joins, mut reads) = (stages.remove(0), Vec::new(), Vec::new());
    let min_rows = if estimates[0].filtered || fetch.is_some() {
        1
    } else {
        estimates[0].rows
    };
    for (stage, spool) in stages.into_iter().zip(spools) {
        let join = JoinOperator::new(stage, presorted);
        if let Some(spool) = spool {
            join.lookup.all_rows.get_or_init(async || spool).await;
        } else if !join.lookup.should_send_keys(min_rows).await? {
            // The join meets the same error again, and reports it.
            let early = join.clone();
            let read = async move { early.lookup.all().await.is_ok() };
            reads.push(SpawnedTask::spawn(read.in_current_span()));
        }
        joins.push(join);
    }
    let buffered = head.fragment.database.is_some() && estimates[0].rows <= BUFFERED_ROWS
        || is_read_again(&head.fragment.select, select, context);
    let mut stream = head.fragment.read().await?;
    if buffered {
        stream = Spool::fill(stream).await?.read()?;
    }
    stream = evaluator.filter(stream, &head.on)?;
    for join in joins {
        stream = join.apply(stream)?;
    }
    // The early reads end with the stream.
    Ok(BatchStream::new(
        stream.schema,
        stream.batches.inspect(move |_| _ = &reads),
    ))
}

/// A semi-join reduction: where an inner join's right side looks the smaller, reads it first and restricts the left
/// side to its keys. Returns its rows, if they proved few enough.
async fn reduce_by_keys(
    at: usize,
    stages: &mut [JoinStage],
    estimates: &mut [RowEstimate],
) -> Result<Option<Arc<Spool>>> {
    let (earlier, rest) = stages.split_at_mut(at);
    let (right, estimate) = (&rest[0], estimates[at]);
    if right.optional || !estimate.filtered && estimate.rows > MAX_KEYS as u64 {
        return Ok(None);
    }
    let target =
        earlier
            .iter()
            .zip(&*estimates)
            .enumerate()
            .find_map(|(left, (stage, left_estimate))| {
                let own = right
                    .keys
                    .iter()
                    .filter(|(key, _)| Node::Scalar(key).is_bound_by(&stage.fragment.select));
                let keys = pushable_keys(own.map(|(left, right)| (right, left)));
                let is_worthwhile = left_estimate.rows > MAX_KEYS as u64 / 2
                    && estimate.expected() < left_estimate.expected();
                (is_worthwhile && !stage.optional && !keys.is_empty()).then_some((left, keys))
            });
    let Some((left, keys)) = target else {
        return Ok(None);
    };
    let mut probe = right.fragment.clone();
    probe.select.limit = Some(Scalar::integer(MAX_KEYS as i64 + 1));
    let spool = Spool::fill(probe.read().await?).await?;
    if spool.rows > MAX_KEYS {
        return Ok(None);
    }
    let BatchStream { schema, batches } = spool.read()?;
    let rows = concat_batches(&schema.arrow, &batches.try_collect::<Vec<_>>().await?)?;
    push_keys(
        &keys,
        &rows,
        ExprCompiler {
            schema: &schema,
            values: &right.fragment.context.values,
        },
        &mut earlier[left].fragment,
    )?;
    estimates[left].filtered = true;
    Ok(Some(spool))
}

/// Whether the rest of `select` reads a database of its `head` again. To wait for a second connection while holding
/// one could deadlock the pool.
fn is_read_again(head: &Select, select: &Select, context: &QueryContext) -> bool {
    let (own, all) = (
        Node::Select(head).table_sources(),
        Node::Select(select).table_sources(),
    );
    own.iter().any(|source| {
        let times = |reads: &[Name]| reads.iter().filter(|read| *read == source).count();
        times(&all) > times(&own) && matches!(context.backend(source), Ok(Backend::Database(_)))
    })
}
