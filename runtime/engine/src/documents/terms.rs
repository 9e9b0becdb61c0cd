//! Tells a collection from one that has lost its last writes, in a failover or a restore, and has used their numbers again.
//!
//! A term is an unbroken run of writes by one process, and has a random id. A process continues its term only from the
//! number at which it left it, so it gives no number twice. Two databases that have a number in the same term therefore
//! have the same writes up to it.
//!
//! Terms are kept in the table of counters, under names that no collection can have.

use caprail_model::{Comparison, Direction, Result, Value};
use caprail_sources::Row;
use caprail_sources::documents::CounterColumn;
use quick_cache::sync::Cache;

use super::store::{Counters, DocumentStore, Search};

/// The collections whose term a process can continue. In any other it starts a new one.
const OPEN_TERMS: usize = 10_000;

/// All is 0 for the writes before the first term that is known.
#[derive(Clone, Copy, Default)]
pub(super) struct Term {
    pub id: i64,
    /// The sequence number of its first write.
    pub first: i64,
    /// When it began, in Unix milliseconds.
    pub began: i64,
}

impl Term {
    pub fn new(first: i64, began: i64) -> Self {
        let id = i64::from(uuid::Uuid::new_v4().as_fields().0) + 1;
        Self { id, first, began }
    }

    pub fn read(row: &Row) -> Option<Self> {
        let stored = Counters::read(std::slice::from_ref(row))?;
        Some(Self {
            id: stored.epoch,
            first: stored.head,
            began: stored.oldest,
        })
    }

    /// The stored columns that follow its name.
    pub fn columns(self) -> Vec<Value> {
        [self.id, self.first, 0, self.began].map(Value::from).into()
    }
}

/// The epoch and the head that this process last committed, by tenant and collection.
pub(super) struct OpenTerms(Cache<(String, String), (i64, i64)>);

impl Default for OpenTerms {
    fn default() -> Self {
        Self(Cache::new(OPEN_TERMS))
    }
}

impl DocumentStore<'_> {
    /// Whether this process's term ends at `head`. It is then closed until [`Self::reopen_term`].
    pub fn take_term(&self, epoch: i64, head: i64) -> bool {
        let open = self.installation.open_terms.0.remove(&self.open_term_key());
        open.is_some_and(|(_, end)| end == (epoch, head))
    }

    /// To be called once the write of `head` is known to have committed.
    pub fn reopen_term(&self, epoch: i64, head: i64) {
        (self.installation.open_terms.0).insert(self.open_term_key(), (epoch, head));
    }

    fn open_term_key(&self) -> (String, String) {
        (self.executor.tenant().to_string(), self.collection.into())
    }

    /// The term in which a sequence number was given.
    pub async fn term_at(&self, epoch: i64, seq: i64) -> Result<Term> {
        let mut search = self.terms(epoch, seq, Direction::Descending);
        search.limit(1);
        let rows = self.fetch(&search).await?;
        Ok(rows.first().and_then(Term::read).unwrap_or_default())
    }

    /// The terms that began no later than `seq`, in rows that [`Term::read`] takes.
    pub fn terms(&self, epoch: i64, seq: i64, direction: Direction) -> Search {
        let (name, mut search) = (CounterColumn::Collection as usize, self.all_counters());
        search.require(name, Comparison::Gt, self.term_name(epoch, 0).into());
        search.require(name, Comparison::Le, self.term_name(epoch, seq).into());
        search.order_by(name, direction);
        search
    }

    /// Names sort as their terms do.
    pub fn term_name(&self, epoch: i64, first: i64) -> String {
        format!("{}\t{epoch}\t{first:019}", self.collection)
    }
}
