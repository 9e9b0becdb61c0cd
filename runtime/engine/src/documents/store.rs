//! One tenant's collection, and the plans that reach its rows.

use caprail_model::documents::Response;
use caprail_model::size::{self, ResponseSize};
use caprail_model::{Comparison, Direction, Error, Result, Value};
use caprail_sources::documents::{CounterColumn, DocumentColumn};
use caprail_sources::plan::{Input, Order, Output, Predicate, Rows, Scalar, Select};
use caprail_sources::{Row, Secured, Shared, Table};

use super::Collections;
use super::document::Document;
use super::setup::Installation;
use crate::TenantExecutor;
use crate::bind::parameter;

#[derive(Clone, Copy)]
pub(super) struct DocumentStore<'a> {
    pub executor: &'a TenantExecutor,
    pub collections: &'a Collections,
    pub installation: &'a Installation,
    pub collection: &'a str,
}

/// A select of one collection's rows, with its parameters.
#[derive(Clone)]
pub(super) struct Search {
    pub select: Select,
    pub values: Vec<Value>,
}

/// A collection's row among the counters. All is 0 until its first write.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Counters {
    pub epoch: i64,
    pub head: i64,
    pub purged: i64,
    pub oldest: i64,
}

impl DocumentStore<'_> {
    /// Every document, tombstones too, in rows that [`Document::read`] takes.
    pub fn all(&self) -> Search {
        let columns = DocumentColumn::Id as usize..=DocumentColumn::Data as usize;
        Search::new(&self.collections.tables.keyed, columns).within(self.collection)
    }

    pub fn one(&self, id: &str) -> Search {
        let mut search = self.all();
        search.require(DocumentColumn::Id as usize, Comparison::Eq, id.into());
        search
    }

    /// The collection's counters, in a row that [`Counters::read`] takes.
    pub fn select_counters(&self) -> Search {
        self.all_counters().within(self.collection)
    }

    /// Those of all the tenant's collections.
    pub fn all_counters(&self) -> Search {
        let columns = CounterColumn::Epoch as usize..=CounterColumn::Oldest as usize;
        Search::new(&self.collections.tables.counters, columns)
    }

    pub async fn fetch(&self, Search { select, values }: &Search) -> Result<Vec<Row>> {
        self.installation
            .database
            .fetch(&Secured::trusted(
                select,
                self.executor.internal_bindings(values),
            ))
            .await
    }

    pub async fn documents(&self, search: &Search) -> Result<Vec<Document>> {
        let mut size = ResponseSize::default();
        let read = |row: Row| {
            let document = Document::read(&row)?;
            size.add(size::of_record(&document.data))?;
            Ok(document)
        };
        self.fetch(search).await?.into_iter().map(read).collect()
    }

    pub async fn get(&self, id: &str) -> Result<Option<Document>> {
        Ok(self.documents(&self.one(id)).await?.pop())
    }

    pub fn response(&self, document: &Document, created: bool) -> Response {
        let document = document.record(self.collection);
        Response::Document { document, created }
    }

    /// The same error for a document that does not exist and for another tenant's.
    pub fn missing(&self, id: &str) -> Error {
        Error::not_found(format!("no document {}/{id}", self.collection))
    }
}

impl Search {
    fn new(table: &Shared<Table>, outputs: impl Iterator<Item = usize>) -> Self {
        let rows = Rows::Table(table.clone());
        let mut select = Select::of(Input { alias: 0, rows });
        select.output = outputs
            .map(|at| Output::Value(select.from.column(at)))
            .collect();
        let values = Vec::new();
        Self { select, values }
    }

    /// Both tables have the collection in the same column.
    fn within(mut self, collection: &str) -> Self {
        let column = DocumentColumn::Collection as usize;
        self.require(column, Comparison::Eq, collection.into());
        self
    }

    pub fn compare(&mut self, column: usize, comparison: Comparison, value: Value) -> Predicate {
        let column = self.select.from.column(column);
        let value = parameter(&mut self.values, value, &column.ty);
        Predicate::Compare(column, comparison, value)
    }

    pub fn require(&mut self, column: usize, comparison: Comparison, value: Value) {
        let predicate = self.compare(column, comparison, value);
        self.select.filter.push(predicate);
    }

    /// Keeps to the tombstones, or to the others. Not by a parameter, so that a partial index is used.
    pub fn require_deleted(&mut self, deleted: bool) {
        let column = self.select.from.column(DocumentColumn::Deleted as usize);
        let flag = Scalar::integer(deleted.into());
        self.select
            .filter
            .push(Predicate::Compare(column, Comparison::Eq, flag));
    }

    pub fn order_by(&mut self, column: usize, direction: Direction) {
        let by = self.select.from.column(column);
        self.select.order.push(Order { by, direction });
    }

    pub fn limit(&mut self, rows: usize) {
        self.select.limit = Some(Scalar::integer(rows as i64));
    }
}

impl Counters {
    pub fn read(rows: &[Row]) -> Option<Self> {
        use Value::Integer;
        match rows.first()?[..] {
            [
                Integer(epoch),
                Integer(head),
                Integer(purged),
                Integer(oldest),
            ] => Some(Self {
                epoch,
                head,
                purged,
                oldest,
            }),
            _ => None,
        }
    }
}
