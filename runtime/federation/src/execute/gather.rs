//! Decides, from their sizes, in what order a select's pieces are read, and joins them.

use std::sync::Arc;

use caprail_model::Name;
use caprail_sources::plan::{Scalar, Select};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::Result;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt};
use tracing::Instrument;

use super::division::{Division, Link};
use super::flow::Flow;
use super::join::Join;
use super::lookup::{KEYS, sendable, transfer};
use super::size::Size;
use super::spool::Spool;
use super::subquery::Evaluator;
use crate::backend::{Backend, Run};
use crate::compute::Scope;
use crate::shape::Node;

/// A first piece this small is read to its end even for a page, since abandoning it would cost its connection.
const DRAINED_ROWS: u64 = 8192;

/// The rows of `select` that meet its conditions. At most the `first` so many will be read.
pub(super) async fn gather(
    select: &Select,
    division: Division,
    first: Option<usize>,
    run: &Run,
) -> Result<Flow> {
    let Division {
        mut links,
        presorted,
    } = division;
    let drops_no_row = |(at, link): (usize, &Link)| {
        link.after.is_empty()
            && if at == 0 {
                link.on.is_empty()
            } else {
                link.optional
            }
    };
    if links.iter().enumerate().all(drops_no_row) {
        links[0].piece.select.limit =
            first.map(|rows| Scalar::integer(rows.try_into().unwrap_or(i64::MAX)));
    }
    let evaluator = Evaluator::new(run.clone());
    if links.len() == 1 && Node::Select(select).inputs().len() == 1 {
        let head = links.remove(0);
        return evaluator.filter(head.piece.read().await?, &head.on);
    }
    let mut sizes = try_join_all(
        links
            .iter()
            .map(|link| Size::of(&link.piece.select, &link.piece.run)),
    )
    .await?;
    let mut spools = Vec::new();
    for at in (1..links.len()).rev() {
        spools.insert(0, narrow_by(at, &mut links, &mut sizes).await?);
    }
    let (head, mut joins, mut reads) = (links.remove(0), Vec::new(), Vec::new());
    let certain_rows = if sizes[0].filtered || first.is_some() {
        1
    } else {
        sizes[0].rows
    };
    for (link, spool) in links.into_iter().zip(spools) {
        let join = Join::new(link, presorted);
        if let Some(spool) = spool {
            join.lookup.whole.get_or_init(async || spool).await;
        } else if !join.lookup.takes_keys(certain_rows).await? {
            // A failure is met again by the join, which reports it.
            let early = join.clone();
            let read = async move { early.lookup.all().await.is_ok() };
            reads.push(SpawnedTask::spawn(read.in_current_span()));
        }
        joins.push(join);
    }
    let drained = head.piece.home.is_some() && sizes[0].rows <= DRAINED_ROWS
        || is_revisited(&head.piece.select, select, run);
    let mut flow = head.piece.read().await?;
    if drained {
        flow = Spool::fill(flow).await?.read()?;
    }
    flow = evaluator.filter(flow, &head.on)?;
    for join in joins {
        flow = join.apply(flow)?;
    }
    // The early reads end with the flow.
    Ok(Flow::new(
        flow.heading,
        flow.batches.inspect(move |_| _ = &reads),
    ))
}

/// Where an inner join's far side looks the smaller, reads it first and restricts the near side to its keys.
/// Gives its rows, if they proved few enough.
async fn narrow_by(
    at: usize,
    links: &mut [Link],
    sizes: &mut [Size],
) -> Result<Option<Arc<Spool>>> {
    let (earlier, rest) = links.split_at_mut(at);
    let (far, size) = (&rest[0], sizes[at]);
    if far.optional || !size.filtered && size.rows > KEYS as u64 {
        return Ok(None);
    }
    let target = earlier
        .iter()
        .zip(&*sizes)
        .enumerate()
        .find_map(|(near, (link, near_size))| {
            let own = far
                .keys
                .iter()
                .filter(|(key, _)| Node::Scalar(key).lies_in(&link.piece.select));
            let keys = sendable(own.map(|(near, far)| (far, near)));
            let pays = near_size.rows > KEYS as u64 / 2 && size.expected() < near_size.expected();
            (pays && !link.optional && !keys.is_empty()).then_some((near, keys))
        });
    let Some((near, keys)) = target else {
        return Ok(None);
    };
    let mut probe = far.piece.clone();
    probe.select.limit = Some(Scalar::integer(KEYS as i64 + 1));
    let spool = Spool::fill(probe.read().await?).await?;
    if spool.rows > KEYS {
        return Ok(None);
    }
    let Flow { heading, batches } = spool.read()?;
    let rows = concat_batches(&heading.schema, &batches.try_collect::<Vec<_>>().await?)?;
    transfer(
        &keys,
        &rows,
        Scope {
            heading: &heading,
            values: &far.piece.run.values,
        },
        &mut earlier[near].piece,
    )?;
    sizes[near].filtered = true;
    Ok(Some(spool))
}

/// Whether the rest of `select` reads a database of its `head` again. To wait for a second connection while holding
/// one could exhaust a pool for good.
fn is_revisited(head: &Select, select: &Select, run: &Run) -> bool {
    let (own, all) = (Node::Select(head).reads(), Node::Select(select).reads());
    own.iter().any(|source| {
        let times = |reads: &[Name]| reads.iter().filter(|read| *read == source).count();
        times(&all) > times(&own) && matches!(run.backend(source), Ok(Backend::Database(_)))
    })
}
