//! Queries. One that an index supports is an index scan; any other scans its collection, if that is small. Both give
//! the same pages.

use std::cmp::Ordering;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_model::documents::{Filter, Query, Response, Test};
use caprail_model::size::{self, ResponseSize};
use caprail_model::{
    Comparison, Direction, Error, ErrorKind, Name, Record, Result, Value, fingerprint, limits,
};
use caprail_sources::documents::{DocumentColumn, IndexFields};
use caprail_sources::plan::Predicate;

use super::filter::Filters;
use super::order_key;
use super::store::{DocumentStore, Search};
use crate::bind::key_in;

/// The documents that a query without an index may scan, and that one with an index reads at once.
const SCAN: usize = 500;
/// The fields that a query may be ordered by.
const ORDER_FIELDS: usize = 16;
const CURSOR_VERSION: u8 = 1;

/// A document's key for each field of an order.
type SortKey = Vec<String>;

/// A query's order, which ends with the id.
struct SortOrder(Vec<(Name, Direction)>);

impl DocumentStore<'_> {
    pub async fn query(self, query: &Query) -> Result<Response> {
        let (filters, order) = (Filters::new(&query.filters)?, SortOrder::of(query)?);
        let limit = query.limit.unwrap_or(limits::DEFAULT_PAGE) as usize;
        let digest = fingerprint::of_documents(self.collection, query);
        let after = query
            .after
            .as_deref()
            .map(|cursor| order.resumed(cursor, &digest));
        let after = after.transpose()?;
        let mut search = self.all();
        if !query.show_deleted {
            search.require_deleted(false);
        }
        let mut documents = match self.has_index(query, &order) {
            true => {
                query
                    .filters
                    .iter()
                    .for_each(|filter| self.narrow(&mut search, filter));
                self.index_scan(search, &filters, &order, after, limit + 1)
                    .await?
            }
            false => self.full_scan(search, &filters, &order, after).await?,
        };
        let more = documents.len() > limit;
        documents.truncate(limit);
        let next = documents.last().filter(|_| more);
        let next = next.map(|last| cursor(&order.sort_key(last), &digest));
        Ok(Response::Page { documents, next })
    }

    fn has_index(self, query: &Query, order: &SortOrder) -> bool {
        let by_id = vec![("id".into(), Direction::Ascending)];
        let declared = self
            .collections
            .declared_indexes
            .iter()
            .filter(|_| self.installation.is_indexed());
        let sortable = order
            .0
            .iter()
            .all(|(field, _)| self.column(field).is_some());
        sortable
            && declared
                .chain([&by_id])
                .any(|index| index_supports(index, query))
    }

    /// The column that holds a field's key, if some index has the field.
    fn column(self, field: &str) -> Option<usize> {
        let indexed = self
            .collections
            .tables
            .indexed
            .iter()
            .position(|it| it == field);
        let indexed = indexed.map(|at| DocumentColumn::Keys as usize + 1 + at);
        indexed.or((field == "id").then_some(DocumentColumn::Id as usize))
    }

    /// Has the database leave out documents that cannot meet a filter.
    fn narrow(self, search: &mut Search, Filter { field, test }: &Filter) {
        let Some(column) = self.column(field) else {
            return;
        };
        let key = |value: &Value| key(field, Some(value));
        match test {
            Test::Compare(Comparison::Eq, value) => {
                search.require(column, Comparison::Eq, key(value).into())
            }
            Test::In(values) => {
                let keys: Vec<_> = values.iter().map(|value| vec![key(value).into()]).collect();
                let column = search.select.from.column(column);
                let among = key_in(&mut search.values, &[column], &keys);
                search.select.filter.push(among);
            }
            Test::Compare(Comparison::Ne, _) | Test::Exists(_) => {}
            Test::Compare(comparison, value) => {
                let (bound, upward) = (
                    key(value),
                    matches!(comparison, Comparison::Gt | Comparison::Ge),
                );
                let (least, past) = order_key::type_bounds(&order_key::of(value));
                let (near, far) = match upward {
                    true => (Comparison::Ge, (Comparison::Lt, past)),
                    false => (Comparison::Le, (Comparison::Ge, least)),
                };
                search.require(column, near, bound.into());
                if field != "id" {
                    search.require(column, far.0, far.1.into());
                }
            }
        }
    }

    /// The first `wanted` documents that meet the filters, in the index's order.
    async fn index_scan(
        self,
        mut search: Search,
        filters: &Filters,
        order: &SortOrder,
        mut after: Option<SortKey>,
        wanted: usize,
    ) -> Result<Vec<Record>> {
        let columns = order
            .0
            .iter()
            .filter_map(|(field, direction)| Some((self.column(field)?, *direction)));
        let columns: Vec<_> = columns.collect();
        columns
            .iter()
            .for_each(|(column, direction)| search.order_by(*column, *direction));
        let (mut found, mut size, mut batch) = (Vec::new(), ResponseSize::default(), wanted);
        loop {
            let mut next = search.clone();
            next.limit(batch);
            after
                .iter()
                .for_each(|sort_key| beyond(&mut next, &columns, sort_key));
            let read = self.records(&next).await?;
            let exhausted = read.len() < batch;
            after = read.last().map(|last| order.sort_key(last));
            let matching = read.into_iter().filter(|it| filters.matches(it));
            for document in matching.take(wanted - found.len()) {
                size.add(size::of_record(&document))?;
                found.push(document);
            }
            if exhausted || found.len() >= wanted {
                return Ok(found);
            }
            batch = SCAN;
        }
    }

    async fn full_scan(
        self,
        mut search: Search,
        filters: &Filters,
        order: &SortOrder,
        after: Option<SortKey>,
    ) -> Result<Vec<Record>> {
        search.limit(SCAN + 1);
        let all = self.records(&search).await?;
        if all.len() > SCAN {
            let message = format!(
                "no index that is ready serves this query, and {} has more than the {SCAN} documents that may be \
                 scanned; declare an index on the fields that it tests for equality, followed by those of its order",
                self.collection
            );
            return Err(Error::new(ErrorKind::IndexNotReady, message));
        }
        let found = all.into_iter().filter(|document| filters.matches(document));
        let mut found: Vec<_> = found
            .map(|document| (order.sort_key(&document), document))
            .collect();
        found.retain(|(sort_key, _)| {
            after
                .iter()
                .all(|after| order.compare(sort_key, after).is_gt())
        });
        found.sort_by(|(a, _), (b, _)| order.compare(a, b));
        Ok(found.into_iter().map(|(_, document)| document).collect())
    }

    async fn records(self, search: &Search) -> Result<Vec<Record>> {
        let documents = self.documents(search).await?;
        Ok(documents
            .iter()
            .map(|it| it.record(self.collection))
            .collect())
    }
}

/// Whether an index leads to a query's documents: after the fields that the query fixes, it goes on with the query's
/// order, forwards or backwards. In the order of ids, it must at least narrow the search.
fn index_supports(index: &IndexFields, Query { filters, order, .. }: &Query) -> bool {
    let tests = |field: &Name, fits: fn(&Test) -> bool| {
        filters
            .iter()
            .any(|filter| filter.field == *field && fits(&filter.test))
    };
    let fixed = |field: &Name| {
        tests(field, |test| {
            matches!(test, Test::Compare(Comparison::Eq, _))
        })
    };
    let rest = &index[index.iter().take_while(|(field, _)| fixed(field)).count()..];
    let order = order.iter().take_while(|(field, _)| field != "id");
    let order: Vec<_> = order.filter(|(field, _)| !fixed(field)).collect();
    if order.is_empty() {
        let narrows =
            |test: &Test| !matches!(test, Test::Compare(Comparison::Ne, _) | Test::Exists(_));
        return index.first().is_some_and(|(first, _)| {
            tests(first, narrows) || filters.is_empty() && first == "id"
        });
    }
    let follows = |forwards: bool| {
        let mut pairs = order.iter().zip(rest);
        pairs.all(|(asked, indexed)| asked.0 == indexed.0 && (asked.1 == indexed.1) == forwards)
    };
    order.len() <= rest.len() && (follows(true) || follows(false))
}

/// Keeps the documents that follow a sort key.
fn beyond(search: &mut Search, columns: &[(usize, Direction)], sort_key: &SortKey) {
    let mut compare = |at: usize, ascending: Comparison| {
        let comparison = match columns[at].1 {
            Direction::Ascending => ascending,
            Direction::Descending => ascending.mirrored(),
        };
        search.compare(columns[at].0, comparison, sort_key[at].as_str().into())
    };
    let alternatives = (0..columns.len()).map(|last| {
        let part = |at| {
            compare(
                at,
                if at == last {
                    Comparison::Gt
                } else {
                    Comparison::Eq
                },
            )
        };
        Predicate::And((0..=last).map(part).collect())
    });
    let alternatives = Predicate::Or(alternatives.collect());
    // The first field's bound, on its own, is what lets the index start at the right document.
    let start = compare(0, Comparison::Ge);
    search.select.filter.extend([start, alternatives]);
}

/// A value as the database compares it. An id is stored as itself.
fn key(field: &str, value: Option<&Value>) -> String {
    match value {
        Some(id) if field == "id" => id.to_text().split('\0').next().unwrap_or_default().into(),
        Some(value) => order_key::stored(order_key::of(value)),
        None => String::new(),
    }
}

impl SortOrder {
    fn of(query: &Query) -> Result<Self> {
        if query.order.len() > ORDER_FIELDS {
            return Err(Error::bad_request(format!(
                "orderBy has more fields than the limit of {ORDER_FIELDS}"
            )));
        }
        let mut fields = query.order.clone();
        match fields.iter().position(|(field, _)| field == "id") {
            Some(at) => fields.truncate(at + 1),
            None => fields.push(("id".into(), Direction::Ascending)),
        }
        Ok(Self(fields))
    }

    fn sort_key(&self, document: &Record) -> SortKey {
        let fields = self.0.iter();
        fields
            .map(|(field, _)| key(field, document.get(field)))
            .collect()
    }

    fn compare(&self, a: &SortKey, b: &SortKey) -> Ordering {
        let parts = self.0.iter().zip(a.iter().zip(b));
        let parts = parts.map(|((_, direction), (a, b))| match direction {
            Direction::Ascending => a.cmp(b),
            Direction::Descending => b.cmp(a),
        });
        parts.fold(Ordering::Equal, Ordering::then)
    }

    fn resumed(&self, cursor: &str, digest: &[u8]) -> Result<SortKey> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).unwrap_or_default();
        let sort_key = match bytes.split_first() {
            Some((&CURSOR_VERSION, rest)) => rest.strip_prefix(digest),
            Some(_) => {
                let message =
                    "the cursor is of another version; run the query again from its start";
                return Err(Error::new(ErrorKind::IndexNotReady, message));
            }
            None => None,
        };
        let sort_key = sort_key.and_then(|sort_key| str::from_utf8(sort_key).ok());
        let sort_key: Option<SortKey> =
            sort_key.map(|sort_key| sort_key.split('\0').map(String::from).collect());
        sort_key
            .filter(|sort_key| sort_key.len() == self.0.len())
            .ok_or_else(|| {
                Error::bad_request("startAfter is not the 'next' of a page of this query")
            })
    }
}

/// The version, the query's digest, and the keys, none of which holds a NUL.
fn cursor(sort_key: &SortKey, digest: &[u8]) -> Name {
    let bytes = [&[CURSOR_VERSION], digest, sort_key.join("\0").as_bytes()].concat();
    BASE64_URL_SAFE_NO_PAD.encode(bytes).into()
}
