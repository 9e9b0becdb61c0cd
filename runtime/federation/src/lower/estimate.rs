//! Estimated sizes of fragments. They choose which side of a join sends its keys, and never change a result.

use caprail_sources::plan::{Input, Predicate, Rows, Select, Term};
use datafusion::error::Result;
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};

use crate::context::QueryContext;
use crate::error::to_datafusion;
use crate::optimizer::{Node, inputs};

/// What a view or a statement is assumed to hold: enough that it is not read in full without need.
const UNKNOWN_ROWS: u64 = 1_000_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct RowEstimate {
    /// The rows of its largest table.
    pub rows: u64,
    pub filtered: bool,
    /// Whether only the first of them will be read, for a page.
    pub paged: bool,
}

impl RowEstimate {
    pub fn exactly(rows: u64) -> Self {
        Self {
            rows,
            filtered: false,
            paged: false,
        }
    }

    /// What DataFusion would estimate, for a fair comparison with the tables that it filters itself.
    pub fn likely(self) -> u64 {
        if self.filtered {
            self.rows / 5
        } else {
            self.rows
        }
    }

    pub fn joined(self, other: Self) -> Self {
        Self {
            rows: self.rows.max(other.rows),
            filtered: self.filtered || other.filtered,
            paged: self.paged,
        }
    }

    /// A filter is assumed to be selective, since finding that it is not costs one short read.
    pub fn expected(self) -> u64 {
        if self.filtered {
            self.rows / 1000
        } else {
            self.rows
        }
    }

    pub fn of<'a>(select: &'a Select, context: &'a QueryContext) -> BoxFuture<'a, Result<Self>> {
        async move {
            let estimates =
                try_join_all(inputs(select).map(|input| Self::of_input(input, context))).await?;
            let max_rows = super::count_of(select.limit.as_ref(), &context.values)?
                .map_or(u64::MAX, |limit| limit as u64);
            let rows = estimates
                .iter()
                .map(|estimate| estimate.rows)
                .max()
                .unwrap_or(0)
                .min(max_rows);
            let inner = select
                .joins
                .iter()
                .filter(|join| !join.optional)
                .flat_map(|join| &join.on);
            let filtered = estimates.iter().any(|estimate| estimate.filtered)
                || select.filter.iter().chain(inner).any(has_constant);
            Ok(Self {
                rows: if select.groups == Some(0) { 1 } else { rows },
                filtered,
                paged: false,
            })
        }
        .boxed()
    }

    async fn of_input(input: &Input, context: &QueryContext) -> Result<Self> {
        let rows = match &input.rows {
            Rows::Select(select) => return Self::of(select, context).await,
            Rows::Table(table) if context.explanation.is_none() => {
                let backend = context.backend(&table.source)?;
                backend.estimate(table).await.map_err(to_datafusion)?
            }
            Rows::Table(_) | Rows::Native(_) | Rows::Extension(_) => None,
        };
        Ok(Self::exactly(rows.unwrap_or(UNKNOWN_ROWS)))
    }
}

/// Whether it picks rows, rather than only matching them up.
fn has_constant(predicate: &Predicate) -> bool {
    Node::Predicate(predicate).any(&mut |node| match node {
        Node::Scalar(scalar) => matches!(scalar.term, Term::Parameter(_) | Term::Integer(_)),
        Node::Predicate(predicate) => {
            matches!(predicate, Predicate::Matches(..) | Predicate::IsNull(_))
        }
        Node::Select(_) => false,
    })
}
