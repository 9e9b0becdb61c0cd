//! Writes. Each holds its collection's lock until it commits, so a comparison and its swap are atomic, and the sequence
//! numbers of a collection's writes are in the order of their commits.

use std::collections::HashMap;

use caprail_model::documents::{Edit, Filter, Pushed, Response};
use caprail_model::{Direction, Error, ErrorKind, Record, Result, Value, limits};
use caprail_sources::documents::{CounterColumn, DocumentColumn};
use caprail_sources::plan::{Mutation, MutationKind};
use caprail_sources::{ConstraintKind, Failure, Row, Secured, Shared, Table, Transaction};

use super::check_id;
use super::document::{Document, own_fields};
use super::filter::Filters;
use super::store::{Counters, DocumentStore, Search};
use super::terms::Term;

/// The tombstones that one write purges at most.
const PURGED_AT_ONCE: usize = 100;
/// The old terms that a new one purges at most.
const TERMS_PURGED_AT_ONCE: usize = 2;

/// A transaction that holds a collection's lock.
struct WriteTransaction<'a> {
    store: DocumentStore<'a>,
    transaction: Transaction<'a>,
    counters: Counters,
    /// The head when the lock was taken.
    start: i64,
    now: i64,
}

impl<'a> DocumentStore<'a> {
    pub async fn create(self, id: Option<&str>, data: &Record) -> Result<Response> {
        let chosen = uuid::Uuid::new_v4().to_string();
        let id = check_id(id.or_else(|| data.get("id")?.as_str()).unwrap_or(&chosen))?;
        let data = own_fields(id, data)?;
        let mut write = self.lock().await?;
        let outcome = async {
            let present = write.read(id).await?;
            if !present.deleted {
                let message = format!("the document {}/{id} already exists", self.collection);
                return Err(Error::new(ErrorKind::Conflict, message));
            }
            Ok(self.response(&write.put(present, Some(data)).await?, true))
        };
        let outcome = outcome.await;
        write.finish(outcome).await
    }

    pub async fn edit(self, id: &str, edit: &Edit, conditions: &[Filter]) -> Result<Response> {
        let (id, filters) = (check_id(id)?, Filters::new(conditions)?);
        let given = match edit {
            Edit::Replace(data) | Edit::Patch(data) => Some(own_fields(id, data)?),
            Edit::Delete => None,
        };
        let mut write = self.lock().await?;
        let outcome = async {
            let present = write.read(id).await?;
            let created = present.deleted;
            match edit {
                Edit::Patch(_) | Edit::Delete if created => return Err(self.missing(id)),
                _ if created && !conditions.is_empty() => {
                    return Err(unmet("there is no such document"));
                }
                _ => check_if_match(&filters, &present.record(self.collection))?,
            }
            let data = match (edit, given) {
                (Edit::Patch(_), Some(given)) => Some(patched(&present.data, given)),
                (_, given) => given,
            };
            Ok(self.response(&write.put(present, data).await?, created))
        };
        let outcome = outcome.await;
        write.finish(outcome).await
    }

    pub async fn push(self, changes: &[Pushed]) -> Result<Response> {
        if changes.len() > limits::LIST_ITEMS {
            return Err(Error::bad_request(format!(
                "a push has more changes than the limit of {}",
                limits::LIST_ITEMS
            )));
        }
        let data = changes.iter().map(|Pushed { id, data, .. }| {
            check_id(id)?;
            data.as_ref().map(|data| own_fields(id, data)).transpose()
        });
        let data: Vec<_> = data.collect::<Result<_>>()?;
        let mut write = self.lock().await?;
        let outcome = async {
            let mut conflicts = Vec::new();
            for (change, data) in changes.iter().zip(data) {
                let present = write.read(&change.id).await?;
                let current = present.version.unsigned_abs() == change.base_version;
                match data {
                    None if present.version == 0 || current && present.deleted => {}
                    _ if current => drop(write.put(present, data).await?),
                    _ => conflicts.push(present.record(self.collection)),
                }
            }
            Ok(Response::Conflicts(conflicts))
        };
        let outcome = outcome.await;
        write.finish(outcome).await
    }

    /// Of two first writers, one fails to make the collection's row, and then finds it.
    async fn lock(self) -> Result<WriteTransaction<'a>> {
        let mut counter = self.select_counters();
        counter.select.lock = true;
        loop {
            let mut write = WriteTransaction {
                store: self,
                transaction: self
                    .installation
                    .database
                    .begin(self.executor.internal_bindings(&[]))
                    .await?,
                counters: Counters::default(),
                start: 0,
                now: 0,
            };
            let found = Counters::read(&write.fetch(&counter).await?);
            write.now = chrono::Utc::now().timestamp_millis();
            if let Some(counters) = found {
                (write.counters, write.start) = (counters, counters.head);
                return Ok(write);
            }
            write.counters.epoch = write.now;
            let numbers = [write.now, 0, 0, 0].map(Value::from).into();
            match write
                .insert(&self.collections.tables.counters, numbers)
                .await
            {
                Ok(()) => return Ok(write),
                Err(Failure::Violation(it)) if it.rule == ConstraintKind::Unique => {
                    write.transaction.rollback().await
                }
                Err(failure) => return Err(failure.into()),
            }
        }
    }
}

impl WriteTransaction<'_> {
    async fn read(&mut self, id: &str) -> Result<Document> {
        let row = self.fetch(&self.store.one(id)).await?.pop();
        row.map_or_else(|| Ok(Document::absent(id)), |row| Document::read(&row))
    }

    /// Writes the version that follows `present`. Without data it is a tombstone.
    async fn put(&mut self, present: Document, data: Option<Record>) -> Result<Document> {
        self.counters.head += 1;
        let now = self.now.max(present.updated_at);
        let next = Document {
            seq: self.counters.head,
            version: present.version + 1,
            created_at: if present.deleted {
                now
            } else {
                present.created_at
            },
            updated_at: now,
            deleted: data.is_none(),
            data: data.unwrap_or_default(),
            id: present.id,
        };
        if next.deleted && self.counters.oldest == 0 {
            self.counters.oldest = now;
        }
        let (table, columns) = (&self.store.collections.tables.documents, next.columns()?);
        match present.version {
            0 => self.insert(table, columns).await?,
            _ => {
                self.update(table, DocumentColumn::Seq as usize, columns)
                    .await?
            }
        }
        Ok(next)
    }

    async fn finish(mut self, outcome: Result<Response>) -> Result<Response> {
        if outcome.is_err() {
            self.transaction.rollback().await;
            return outcome;
        }
        self.purge().await?;
        let Counters {
            epoch,
            head,
            purged,
            oldest,
        } = self.counters;
        let counters = &self.store.collections.tables.counters;
        let columns = [epoch, head, purged, oldest].map(Value::from).into();
        self.update(counters, CounterColumn::Epoch as usize, columns)
            .await?;
        let has_written = head > self.start;
        if has_written && !self.store.take_term(epoch, self.start) {
            self.begin_term().await?;
        }
        self.transaction.commit().await?;
        if has_written {
            self.store.reopen_term(epoch, head);
        }
        outcome
    }

    /// Also deletes the oldest terms, if they ended before the retention.
    async fn begin_term(&mut self) -> Result<()> {
        let (store, epoch, horizon) = (self.store, self.counters.epoch, self.horizon());
        let table = &store.collections.tables.counters;
        let mut oldest = store.terms(epoch, self.start, Direction::Ascending);
        oldest.limit(TERMS_PURGED_AT_ONCE + 1);
        let oldest = self.fetch(&oldest).await?;
        let oldest = Vec::from_iter(oldest.iter().filter_map(Term::read));
        for pair in oldest.windows(2) {
            if pair[1].began <= horizon {
                let (name, row) = (store.term_name(epoch, pair[0].first), value_positions(1..2));
                self.mutate_in(&name, table, MutationKind::Delete { row }, Vec::new())
                    .await?;
            }
        }
        let term = Term::new(self.start + 1, self.now);
        let values = value_positions(1..table.columns().len());
        let (name, insert) = (
            store.term_name(epoch, term.first),
            MutationKind::Insert { values },
        );
        Ok(self.mutate_in(&name, table, insert, term.columns()).await?)
    }

    /// The time before which all is past its retention.
    fn horizon(&self) -> i64 {
        let retention = self.store.collections.retention.as_millis();
        (self.now).saturating_sub(retention.try_into().unwrap_or(i64::MAX))
    }

    /// Deletes the tombstones that are past their retention, oldest first.
    async fn purge(&mut self) -> Result<()> {
        let horizon = self.horizon();
        if !(1..=horizon).contains(&self.counters.oldest) {
            return Ok(());
        }
        let mut tombstones = self.store.all();
        tombstones.require_deleted(true);
        tombstones.order_by(DocumentColumn::Seq as usize, Direction::Ascending);
        tombstones.limit(PURGED_AT_ONCE + 1);
        self.counters.oldest = 0;
        for (at, row) in self.fetch(&tombstones).await?.iter().enumerate() {
            let tombstone = Document::read(row)?;
            if at == PURGED_AT_ONCE || tombstone.updated_at > horizon {
                self.counters.oldest = tombstone.updated_at;
                break;
            }
            let (table, row) = (
                &self.store.collections.tables.documents,
                value_positions(1..DocumentColumn::Seq as usize),
            );
            self.mutate(
                table,
                MutationKind::Delete { row },
                vec![Value::Text(tombstone.id)],
            )
            .await?;
            self.counters.purged = tombstone.seq;
        }
        Ok(())
    }

    async fn fetch(&mut self, Search { select, values }: &Search) -> Result<Vec<Row>> {
        self.transaction
            .fetch(&Secured::trusted(
                select,
                self.store.executor.internal_bindings(values),
            ))
            .await
    }

    async fn insert(&mut self, table: &Shared<Table>, columns: Vec<Value>) -> Result<(), Failure> {
        let values = value_positions(1..table.columns().len());
        self.mutate(table, MutationKind::Insert { values }, columns)
            .await
    }

    /// Sets the columns from `first` on, in the row that the earlier ones name.
    async fn update(
        &mut self,
        table: &Shared<Table>,
        first: usize,
        columns: Vec<Value>,
    ) -> Result<(), Failure> {
        let values = value_positions(first..table.columns().len()).into_iter();
        let values = values.map(|(column, at)| (column, Some(at))).collect();
        let row = value_positions(1..first);
        self.mutate(table, MutationKind::Update { values, row }, columns)
            .await
    }

    async fn mutate(
        &mut self,
        table: &Shared<Table>,
        kind: MutationKind,
        columns: Vec<Value>,
    ) -> Result<(), Failure> {
        self.mutate_in(self.store.collection, table, kind, columns)
            .await
    }

    /// `columns` holds the values that follow the tenant and the collection.
    async fn mutate_in(
        &mut self,
        collection: &str,
        table: &Shared<Table>,
        kind: MutationKind,
        mut columns: Vec<Value>,
    ) -> Result<(), Failure> {
        columns.insert(0, collection.into());
        let (table, bindings) = (
            table.clone(),
            self.store.executor.internal_bindings(&columns),
        );
        self.transaction
            .mutate(
                &Mutation {
                    table,
                    kind,
                    returning: false,
                },
                bindings,
            )
            .await
            .map(drop)
    }
}

/// Pairs each column with its position among the values of a change, which leave out the tenant.
fn value_positions(columns: std::ops::Range<usize>) -> Vec<(usize, usize)> {
    columns.map(|column| (column, column - 1)).collect()
}

/// Fields keep their positions, and new ones follow.
fn patched(present: &Record, given: Record) -> Record {
    let mut fields: Vec<_> = present.clone().into_iter().collect();
    let positions: HashMap<_, usize> = present.names().iter().zip(0..).collect();
    for (name, value) in given {
        match positions.get(&name) {
            Some(&at) => fields[at] = (name, value),
            None => fields.push((name, value)),
        }
    }
    fields.into_iter().collect()
}

pub(super) fn check_if_match(filters: &Filters, document: &Record) -> Result<()> {
    match filters.first_unmet(document) {
        Some(filter) => Err(unmet(&format!("see its field '{}'", filter.field))),
        None => Ok(()),
    }
}

fn unmet(why: &str) -> Error {
    let message = format!("the document does not meet ifMatch: {why}");
    Error::new(ErrorKind::PreconditionFailed, message)
}
