//! The rows that a write's response shows. A write stands whether or not its row can still be read.

use std::collections::{HashMap, HashSet};
use std::slice;
use std::sync::Arc;

use caprail_model::caller::Caller;
use caprail_model::size::ResponseSize;
use caprail_model::{Error, ErrorKind, Result, Row, Value, Version};
use caprail_sources::plan::{Alias, Input, Predicate};
use caprail_sources::{RowPolicy, Secured, Shared, Table};

use super::{Writer, table};
use crate::bind::Binder;
use crate::read::{KeyLookup, as_text, canonical_key, key_batches, single_row};
use crate::{Dataset, RowProjection, TenantExecutor};

/// What is known of a row that has just been written.
pub(super) struct Written {
    key: Vec<Value>,
    /// The columns that the statement has returned, if they stand for a row that is not found by its key.
    pub fallback: Option<Vec<Value>>,
    pub is_readable: bool,
}

impl Written {
    pub fn new(dataset: &Dataset, key: Vec<Value>, returned: Option<Vec<Value>>) -> Result<Self> {
        let is_whole = dataset.key().is_empty() || table(dataset)?.schema.writes.returns_from_view;
        Ok(Self {
            key,
            fallback: returned.filter(|_| is_whole),
            is_readable: true,
        })
    }

    fn has_key(&self) -> bool {
        !self.key.is_empty() && !self.key.iter().any(Value::is_null)
    }
}

impl Writer<'_> {
    /// One for each, in order.
    pub(super) async fn read_back(
        &mut self,
        dataset: &Dataset,
        written: &[Written],
        view: RowProjection<'_>,
    ) -> Result<Vec<Row>> {
        let sought = written
            .iter()
            .filter(|row| row.is_readable && row.has_key());
        let keys = Vec::from_iter(sought.map(|row| row.key.clone()));
        let found = self.read_as_spelled(dataset, &keys, view).await?;
        let shown = |row: &Written| match (found.get(&canonical_key(&row.key)), &row.fallback) {
            _ if !row.is_readable => Ok(Row::unreadable()),
            (Some(found), _) => Ok(found.clone()),
            (None, Some(cells)) if view.select.expand.is_empty() => {
                from_cells(dataset, &row.key, cells, view)
            }
            _ => Ok(Row::unreadable()),
        };
        written.iter().map(shown).collect()
    }

    /// The rows by these keys as the caller spelled them. The source may show `9:00` as `09:00:00`.
    async fn read_as_spelled(
        &mut self,
        dataset: &Dataset,
        keys: &[Vec<Value>],
        view: RowProjection<'_>,
    ) -> Result<HashMap<String, Row>> {
        let spellings = Vec::from_iter(keys.iter().map(canonical_key));
        let mut found = HashMap::new();
        for (shown, row) in self.read(dataset, keys, view).await? {
            let key = match &spellings[..] {
                [only] => only.clone(),
                _ => shown,
            };
            if found.insert(key, row).is_some() {
                return Err(duplicate_key(dataset));
            }
        }
        let (given, count) = (HashSet::<_>::from_iter(&spellings), found.len());
        found.retain(|key, _| given.contains(key));
        if found.len() < count {
            for (key, spelling) in keys.iter().zip(spellings) {
                if !found.contains_key(&spelling) {
                    let row = self.read(dataset, slice::from_ref(key), view).await?.pop();
                    found.extend(row.map(|(_, row)| (spelling, row)));
                }
            }
        }
        Ok(found)
    }

    /// A row with what defaults and triggers have made of it, for its rules to be tested on.
    pub(super) async fn as_stored(
        &mut self,
        dataset: &Dataset,
        row: &Written,
    ) -> Result<Vec<Value>> {
        let mut found = match row.has_key() && row.is_readable {
            true => self.stored_cells(dataset, &row.key, false).await?,
            false => Vec::new(),
        };
        let (kind, cause) = match (found.pop(), &row.fallback) {
            _ if !found.is_empty() => return Err(duplicate_key(dataset)),
            (Some(cells), _) => return Ok(cells),
            (None, Some(cells)) => return Ok(cells.clone()),
            _ if dataset.key().is_empty() => (ErrorKind::NotImplemented, "has no key"),
            _ => (
                ErrorKind::Unprocessable,
                "does not show the written row under its key",
            ),
        };
        let entity = dataset.name();
        let message = format!(
            "{entity} {cause}, so the row cannot be held to its rules, and nothing was written"
        );
        Err(Error::new(kind, message))
    }

    pub(super) async fn read_one(
        &mut self,
        dataset: &Dataset,
        key: Vec<Value>,
        view: RowProjection<'_>,
    ) -> Result<Row> {
        let keys = [key];
        Ok(single_row(dataset, &keys[0], self.read(dataset, &keys, view).await?)?.1)
    }

    /// The rows with these keys, as the transaction sees them, each with its canonical key. The caller must be allowed
    /// to read them.
    async fn read(
        &mut self,
        dataset: &Dataset,
        keys: &[Vec<Value>],
        view: RowProjection<'_>,
    ) -> Result<Vec<(String, Row)>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let binder = Binder::new(self.executor, dataset, &[]).with_own_source();
        let (mut lookup, policy) = (
            KeyLookup::new(binder, dataset, view)?,
            Authorized(self.executor),
        );
        let (mut rows, mut size) = (Vec::new(), ResponseSize::default());
        for keys in key_batches(keys) {
            lookup.set_keys(keys);
            let plan = Secured::new(&lookup.plan.select, &lookup.plan.values, &policy)?;
            let batch = self.transaction.fetch(&plan).await?;
            size.add_rows(&batch)?;
            rows.extend(batch);
        }
        let rows = self.executor.assemble_rows(&lookup, rows).await?;
        Ok(Vec::from_iter(
            rows.into_iter().map(|row| (canonical_key(&row.key), row)),
        ))
    }
}

/// A declared key need not be a constraint.
fn duplicate_key(dataset: &Dataset) -> Error {
    let message = format!(
        "a row with this {} already exists",
        dataset.key().join(" and ")
    );
    Error::new(ErrorKind::Conflict, message)
}

fn from_cells(
    dataset: &Dataset,
    key: &[Value],
    cells: &[Value],
    view: RowProjection,
) -> Result<Row> {
    let fields = match &view.select.fields {
        Some(names) => names
            .iter()
            .map(|name| dataset.field(name))
            .collect::<Result<Vec<_>>>()?,
        None => dataset
            .fields()
            .iter()
            .filter(|field| !field.hidden)
            .collect(),
    };
    let members = fields.into_iter().map(|field| {
        let mut value = cells[field.column].clone();
        if field.as_string {
            as_text(&mut value);
        }
        (field.name.clone(), value)
    });
    let versioned = view
        .versioned
        .iter()
        .map(|name| Ok(&cells[dataset.field(name)?.column]));
    let version = Version::of(versioned.collect::<Result<Vec<_>>>()?);
    Ok(Row {
        record: members.collect(),
        key: key.to_vec(),
        version: (!key.is_empty()).then_some(version),
    })
}

/// The caller's policy for a select whose own rows have been tested already. It still applies to their relations.
struct Authorized<'a>(&'a TenantExecutor);

impl RowPolicy for Authorized<'_> {
    fn caller(&self) -> &Arc<Caller> {
        self.0.caller()
    }

    fn restricts_any(&self) -> bool {
        self.0.restricts_any()
    }

    fn restricts(&self, table: &Shared<Table>) -> bool {
        self.0.restricts(table)
    }

    fn conditions(
        &self,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Vec<Predicate>> {
        match row.alias {
            0 => Ok(Vec::new()),
            _ => self.0.conditions(row, values, aliases),
        }
    }
}
