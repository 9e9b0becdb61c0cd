//! The rows exactly as they were at a follower's place, so that its changes continue them with no gap and no repeat.
//!
//! No transaction is held while a subscriber reads. Each page is fetched on its own, by key, and the rows in its range
//! that have changed since are put back as the log's first old image shows them.

use std::collections::HashMap;

use caprail_model::{Comparison, Direction, Error, Query, Result, Type, Value};
use caprail_sources::changes::Extra;
use caprail_sources::plan::{Order, Output, Predicate, Scalar, Select};

use super::Follower;
use super::lens::{Image, images};
use crate::Dataset;
use crate::bind::{Binder, among_keys, parameter};
use crate::read::identity;

const PAGE: usize = 500;

pub(super) struct Snapshot<'a> {
    dataset: &'a Dataset,
    query: &'a Query,
    /// The key at which the last page ended.
    after: Option<Vec<Value>>,
    finished: bool,
}

impl<'a> Snapshot<'a> {
    pub fn new(dataset: &'a Dataset, query: &'a Query) -> Self {
        Self {
            dataset,
            query,
            after: None,
            finished: false,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// A page may be empty though another follows.
    pub async fn next(&mut self, follower: &Follower) -> Result<Option<Vec<Image>>> {
        if self.finished {
            return Ok(None);
        }
        let mut page = self.present(follower).await?;
        self.finished = page.len() <= PAGE;
        page.truncate(PAGE);
        let last = page
            .last()
            .filter(|_| !self.finished)
            .map(|row| row.key.clone());
        let changed = self.changed(follower, last.as_deref()).await?;
        page.retain(|row| !changed.contains_key(&identity(&row.key)));
        let earlier: Vec<_> = changed.into_values().flatten().map(|id| vec![id]).collect();
        for ids in earlier.chunks(PAGE) {
            page.extend(old_images(follower, ids).await?);
        }
        self.after = last;
        Ok(Some(page))
    }

    /// One row more than a page, as the rows are now.
    async fn present(&self, Follower { lens, .. }: &Follower) -> Result<Vec<Image>> {
        let mut binder = Binder::new(&lens.executor, self.dataset, &[]);
        binder.restrict(self.query)?;
        let shape = binder.members(&self.query.select)?;
        let key = between(&mut binder, self.after.as_deref(), None)?;
        binder.window(0, Some(PAGE as u64 + 1));
        let plan = binder.finish(shape)?;
        let rows = lens.fetch(&plan.select, &plan.values).await?;
        images(&lens.executor, &plan, &key, rows).await
    }

    /// The keys up to `last` that have changed since the follower's place, each with the id of the change whose old image
    /// shows the row as it then was, or `None` if there was no such row.
    async fn changed(
        &self,
        follower: &Follower,
        last: Option<&[Value]>,
    ) -> Result<HashMap<String, Option<Value>>> {
        let lens = &follower.lens;
        let mut binder = Binder::new(&lens.executor, &lens.log.images, &[]);
        let width = between(&mut binder, self.after.as_deref(), last)?.len();
        let mut plan = binder.finish(Default::default())?;
        plan.select.order.clear();
        for extra in [Extra::Id, Extra::Side] {
            let by = column(&plan.select, follower, extra);
            plan.select.output.push(Output::Value(by.clone()));
            let direction = Direction::Ascending;
            plan.select.order.push(Order { by, direction });
        }
        since(&mut plan.select, &mut plan.values, follower);
        let mut changed = HashMap::new();
        for row in lens.fetch(&plan.select, &plan.values).await? {
            let existed = row[width + 1] == Value::Integer(0);
            let first = changed.entry(identity(&row[..width]));
            first.or_insert_with(|| existed.then(|| row[width].clone()));
        }
        Ok(changed)
    }
}

/// The old images of the changes with these ids, where they meet the filter.
async fn old_images(follower: &Follower, ids: &[Vec<Value>]) -> Result<Vec<Image>> {
    let lens = &follower.lens;
    let (mut select, mut values) = (lens.plan.select.clone(), lens.plan.values.clone());
    let [id, side] = [Extra::Id, Extra::Side].map(|extra| column(&select, follower, extra));
    select.filter.extend([
        among_keys(&mut values, &[id], ids),
        Predicate::Compare(side, Comparison::Eq, Scalar::integer(0)),
    ]);
    lens.images(lens.fetch(&select, &values).await?).await
}

/// Orders by the key, and keeps to the keys in `(after, last]`. Returns the key's positions among the outputs.
fn between(
    binder: &mut Binder<'_>,
    after: Option<&[Value]>,
    last: Option<&[Value]>,
) -> Result<Vec<usize>> {
    binder.sort(&[], true)?;
    for (bound, beyond) in [(after, true), (last, false)] {
        let Some(bound) = bound else { continue };
        let earlier = binder.select().filter.len();
        let unfit = || Error::internal("a stored key is not of its column's type");
        binder.after(bound).ok_or_else(unfit)?;
        if !beyond {
            let filter = &mut binder.select().filter;
            let follows = Predicate::And(filter.split_off(earlier));
            filter.push(Predicate::NotTrue(Box::new(follows)));
        }
    }
    let key = binder.select().order.clone().into_iter();
    Ok(key.map(|part| binder.carry(part.by)).collect())
}

/// Keeps to the changes after the follower's place, with those that have none yet.
fn since(select: &mut Select, values: &mut Vec<Value>, follower: &Follower) {
    let seq = column(select, follower, Extra::Seq);
    let place = parameter(values, follower.seq.into(), &Type::Integer);
    select.filter.push(Predicate::Or(vec![
        Predicate::Compare(seq.clone(), Comparison::Gt, place),
        Predicate::IsNull(seq),
    ]));
}

fn column(select: &Select, follower: &Follower, extra: Extra) -> Scalar {
    select.from.column(follower.lens.tracked().column(extra))
}
