//! What keeps a request's writes whole and apart from others', beyond the transaction itself.

use std::collections::{BTreeMap, BTreeSet};

use caprail_model::{Error, Name, Precondition, Record, Result, Value, size};
use caprail_sources::RowPolicy;

use super::{Write, Writer, table};
use crate::read::canonical_key;
use crate::{Catalog, Dataset};

/// The rows that a request writes.
#[derive(Default)]
struct Tally<'a> {
    entities: BTreeMap<&'a Name, &'a Dataset>,
    new_rows: usize,
    other_writes: usize,
}

impl Writer<'_> {
    /// It comes before any other statement.
    pub(super) async fn isolate(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let (executor, mut tally, mut locks) = (self.executor, Tally::default(), BTreeSet::new());
        for write in writes {
            match write {
                Write::Create { dataset, rows, .. } => {
                    (rows.iter()).for_each(|row| tally.add_new(&executor.catalog, dataset, row));
                }
                Write::Update { dataset, key, .. } => {
                    tally.add_stored(dataset);
                    locks.extend(row_lock(dataset, key)?);
                }
                Write::Delete {
                    dataset,
                    key,
                    precondition,
                    ..
                } => {
                    tally.add_stored(dataset);
                    let is_tested =
                        **precondition != Precondition::None || executor.restricts(table(dataset)?);
                    locks.extend(row_lock(dataset, key)?.filter(|_| is_tested));
                }
                Write::Run { .. } => tally.other_writes += 1,
            }
        }
        size::check_new_rows(tally.new_rows)?;
        let is_several = tally.new_rows + tally.other_writes > 1;
        for dataset in tally.entities.values() {
            let table = table(dataset)?;
            let may_need_rollback = is_several || executor.restricts(table);
            if table.schema.writes.non_transactional && may_need_rollback {
                return Err(Error::unprocessable(format!(
                    "{} has no transactions, so it takes one row in each request, and none under rules",
                    dataset.name()
                )));
            }
            // A rule that looks at other rows could pass for each of two writes, and fail for both together. So a
            // tenant's writes under such rules run one at a time.
            let rules = executor.catalog.rules_of(table)?;
            if let Some(rules) = rules.filter(|it| !it.write_tables.is_empty()) {
                let is_owned = table.tenant_column.is_some() || rules.tenant_via.is_some();
                let owner = if is_owned {
                    executor.tenant().as_str()
                } else {
                    "*"
                };
                locks.insert(format!("rules of {owner}"));
            }
        }
        for name in locks {
            self.transaction.serialize(&name).await?;
        }
        Ok(())
    }
}

/// The name of the lock that stands in for a row's own, where the database may refuse that.
fn row_lock(dataset: &Dataset, key: &[Value]) -> Result<Option<String>> {
    let table = table(dataset)?;
    let key = dataset
        .typed_key(key)
        .ok()
        .filter(|_| table.schema.writes.lock_may_fail);
    Ok(key.map(|key| format!("row {} of {}", canonical_key(&key), table.name)))
}

impl<'a> Tally<'a> {
    fn add_stored(&mut self, dataset: &'a Dataset) {
        self.entities.insert(dataset.name(), dataset);
        self.other_writes += 1;
    }

    /// With all its descendants.
    fn add_new(&mut self, catalog: &'a Catalog, dataset: &'a Dataset, row: &Record) {
        self.entities.insert(dataset.name(), dataset);
        self.new_rows += 1;
        for relation in dataset.relations() {
            if let Some(Value::List(children)) = row.get(&relation.name)
                && let Ok(target) = catalog.dataset(&relation.target)
            {
                for child in children {
                    if let Value::Record(child) = child {
                        self.add_new(catalog, target, child);
                    }
                }
            }
        }
    }
}
