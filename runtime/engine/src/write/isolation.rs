//! What keeps a request's writes whole and apart from others', beyond the transaction itself.

use std::collections::BTreeSet;

use caprail_model::{Error, Precondition, Record, Result, Value};
use caprail_sources::RowPolicy;

use super::{Write, Writer, table};
use crate::read::canonical_key;
use crate::{Catalog, Dataset};

impl Writer<'_> {
    /// It comes before any other statement.
    pub(super) async fn isolate(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let (executor, mut rows) = (self.executor, Vec::new());
        let (mut locks, mut commands) = (BTreeSet::new(), 0);
        for write in writes {
            match write {
                Write::Create {
                    dataset, rows: new, ..
                } => {
                    new.iter()
                        .for_each(|row| with_children(&executor.catalog, dataset, row, &mut rows));
                }
                Write::Update { dataset, key, .. } => {
                    rows.push(*dataset);
                    locks.extend(row_lock(dataset, key)?);
                }
                Write::Delete {
                    dataset,
                    key,
                    precondition,
                    ..
                } => {
                    rows.push(*dataset);
                    let is_tested =
                        **precondition != Precondition::None || executor.restricts(table(dataset)?);
                    locks.extend(row_lock(dataset, key)?.filter(|_| is_tested));
                }
                Write::Run { .. } => commands += 1,
            }
        }
        for dataset in &rows {
            let table = table(dataset)?;
            let may_need_rollback = rows.len() + commands > 1 || executor.restricts(table);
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

/// Adds the entity of a new row, and that of each of its descendants.
fn with_children<'a>(
    catalog: &'a Catalog,
    dataset: &'a Dataset,
    row: &Record,
    found: &mut Vec<&'a Dataset>,
) {
    found.push(dataset);
    for relation in dataset.relations() {
        if let Some(Value::List(children)) = row.get(&relation.name)
            && let Ok(target) = catalog.dataset(&relation.target)
        {
            for child in children {
                if let Value::Record(child) = child {
                    with_children(catalog, target, child, found);
                }
            }
        }
    }
}
