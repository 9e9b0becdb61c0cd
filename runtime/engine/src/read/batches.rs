//! Rows that come in batches: gathered up to the limit on a response, or passed on as records without one.

use std::{mem, slice};

use async_stream::try_stream;
use caprail_model::size::ResponseSize;
use caprail_model::{ErrorKind, Record, Result};
use caprail_sources::{Batches, Row};
use futures::{Stream, TryStreamExt};

use super::assemble::Assembler;
use crate::TenantExecutor;
use crate::bind::QueryPlan;

/// The rows whose related rows are fetched together, unless those pass a limit.
const EXPANDED_ROWS: usize = 128;
/// A batch of records ends once it has this size.
const BATCH_BYTES: usize = 4 << 20;

pub(crate) async fn gather(mut batches: Batches) -> Result<Vec<Row>> {
    let (mut rows, mut size) = (Vec::new(), ResponseSize::default());
    while let Some(batch) = batches.try_next().await? {
        size.add_rows(&batch)?;
        rows.extend(batch);
    }
    Ok(rows)
}

impl TenantExecutor {
    /// The limits of a response hold for each row with its expansions.
    pub(super) fn record_batches(
        self,
        plan: QueryPlan,
        mut source: Batches,
    ) -> impl Stream<Item = Result<Vec<Record>>> {
        let mut together = match plan.stitches.is_empty() {
            true => usize::MAX,
            false => EXPANDED_ROWS,
        };
        try_stream! {
            while let Some(rows) = source.try_next().await? {
                let mut rows = rows.into_iter();
                while rows.len() > 0 {
                    let count = together.min(rows.len());
                    let found = match self.fetch_related(&plan, &rows.as_slice()[..count]).await {
                        Err(error) if error.kind == ErrorKind::TooLarge && count > 1 => {
                            together = count / 2;
                            continue;
                        }
                        found => found?,
                    };
                    let assembler = Assembler::new(&plan.stitches, &found);
                    let (mut records, mut bytes) = (Vec::new(), 0);
                    for row in rows.by_ref().take(count) {
                        if bytes >= BATCH_BYTES {
                            bytes = 0;
                            yield mem::take(&mut records);
                        }
                        let size = assembler.size(&plan.mapping, slice::from_ref(&row));
                        size.check()?;
                        bytes += size.bytes;
                        records.push(assembler.record(&plan.mapping, row));
                    }
                    yield records;
                }
            }
        }
    }
}
