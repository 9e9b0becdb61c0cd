//! The rows exactly as they were at a subscriber's position, so that its changes continue them with no gap or repeat.
//!
//! No transaction is held while a subscriber reads. Each page is fetched on its own, by key, and the rows in its range
//! that have changed since are put back as the log's first old image shows them.

use std::collections::HashMap;

use caprail_model::{Comparison, Direction, Error, ErrorKind, Query, Result, Type, Value};
use caprail_sources::changes::MetadataColumn;
use caprail_sources::plan::{Order, Output, Predicate, Scalar, Select};

use super::Subscriber;
use super::query::{Image, images};
use crate::Dataset;
use crate::bind::{Binder, key_in, parameter};
use crate::read::canonical_key;

/// The rows of a page, unless they pass the limits of a response.
const PAGE: usize = 500;

pub(super) struct Snapshot<'a> {
    dataset: &'a Dataset,
    query: &'a Query,
    /// The key at which the last page ended.
    after: Option<Vec<Value>>,
    page_size: usize,
    finished: bool,
}

impl<'a> Snapshot<'a> {
    pub fn new(dataset: &'a Dataset, query: &'a Query) -> Self {
        Self {
            dataset,
            query,
            after: None,
            page_size: PAGE,
            finished: false,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// A page may be empty though another follows.
    pub async fn next(&mut self, subscriber: &Subscriber) -> Result<Option<Vec<Image>>> {
        if self.finished {
            return Ok(None);
        }
        loop {
            match self.page(subscriber).await {
                Err(error) if error.kind == ErrorKind::TooLarge && self.page_size > 1 => {
                    self.page_size /= 2
                }
                page => return page.map(Some),
            }
        }
    }

    async fn page(&mut self, subscriber: &Subscriber) -> Result<Vec<Image>> {
        let mut page = self.present(subscriber).await?;
        let finished = page.len() <= self.page_size;
        page.truncate(self.page_size);
        let last = page.last().filter(|_| !finished).map(|row| row.key.clone());
        let changed = self.changed(subscriber, last.as_deref()).await?;
        page.retain(|row| !changed.contains_key(&canonical_key(&row.key)));
        let earlier: Vec<_> = changed.into_values().flatten().map(|id| vec![id]).collect();
        for ids in earlier.chunks(self.page_size) {
            page.extend(old_images(subscriber, ids).await?);
        }
        (self.after, self.finished) = (last, finished);
        Ok(page)
    }

    /// One row more than a page, as the rows are now.
    async fn present(&self, Subscriber { query, .. }: &Subscriber) -> Result<Vec<Image>> {
        let mut binder = Binder::new(&query.executor, self.dataset, &[]);
        binder.filter_and_group(self.query)?;
        let mapping = binder.members(&self.query.select)?;
        let key = between(&mut binder, self.after.as_deref(), None)?;
        binder.limit_offset(0, Some(self.page_size as u64 + 1));
        let plan = binder.finish(mapping)?;
        let rows = query.fetch(&plan.select, &plan.values).await?;
        images(&query.executor, &plan, &key, rows).await
    }

    /// The keys up to `last` that have changed since the subscriber's position, each with the id of the change whose
    /// old image shows the row as it then was, or `None` if there was no such row.
    async fn changed(
        &self,
        subscriber: &Subscriber,
        last: Option<&[Value]>,
    ) -> Result<HashMap<String, Option<Value>>> {
        let query = &subscriber.query;
        let mut binder = Binder::new(&query.executor, &query.log.images, &[]);
        let width = between(&mut binder, self.after.as_deref(), last)?.len();
        let mut plan = binder.finish(Default::default())?;
        plan.select.order.clear();
        for metadata in [MetadataColumn::Id, MetadataColumn::Side] {
            let by = column(&plan.select, subscriber, metadata);
            plan.select.output.push(Output::Value(by.clone()));
            let direction = Direction::Ascending;
            plan.select.order.push(Order { by, direction });
        }
        since(&mut plan.select, &mut plan.values, subscriber);
        let mut changed = HashMap::new();
        for row in query.fetch(&plan.select, &plan.values).await? {
            let existed = row[width + 1] == Value::Integer(0);
            let first = changed.entry(canonical_key(&row[..width]));
            first.or_insert_with(|| existed.then(|| row[width].clone()));
        }
        Ok(changed)
    }
}

/// The old images of the changes with these ids, where they meet the filter.
async fn old_images(subscriber: &Subscriber, ids: &[Vec<Value>]) -> Result<Vec<Image>> {
    let query = &subscriber.query;
    let (mut select, mut values) = (query.plan.select.clone(), query.plan.values.clone());
    let [id, side] = [MetadataColumn::Id, MetadataColumn::Side]
        .map(|metadata| column(&select, subscriber, metadata));
    select.filter.extend([
        key_in(&mut values, &[id], ids),
        Predicate::Compare(side, Comparison::Eq, Scalar::integer(0)),
    ]);
    query.images(query.fetch(&select, &values).await?).await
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
    Ok(key.map(|part| binder.ensure_output(part.by)).collect())
}

/// Keeps to the changes after the subscriber's position, with those that have no sequence number yet.
fn since(select: &mut Select, values: &mut Vec<Value>, subscriber: &Subscriber) {
    let seq = column(select, subscriber, MetadataColumn::Seq);
    let position = parameter(values, subscriber.seq.into(), &Type::Integer);
    select.filter.push(Predicate::Or(vec![
        Predicate::Compare(seq.clone(), Comparison::Gt, position),
        Predicate::IsNull(seq),
    ]));
}

fn column(select: &Select, subscriber: &Subscriber, metadata: MetadataColumn) -> Scalar {
    select
        .from
        .column(subscriber.query.tracked().column(metadata))
}
