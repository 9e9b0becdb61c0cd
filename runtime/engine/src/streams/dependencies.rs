//! Notices a change, in a table that a subscriber's read rules pass through, that may alter which rows it sees.
//!
//! Such a change brings a reset. The subscriber's own events are tested against the related rows as they are when the
//! events are read, which is right only while none of those has changed in a way that concerns it. So the look for
//! such a change comes after that read, and covers all that has been committed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_model::{Comparison, Error, Result, Type, Value};
use caprail_sources::changes::{LogState, MetadataColumn, TrackedTable};
use caprail_sources::plan::{Alias, Input, Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::walk::{Node, conditions, conjuncts, inputs};
use caprail_sources::{RowPolicy, Shared, Table};

use super::{DatasetLog, SubscriptionQuery};
use crate::bind::parameter;
use crate::read::canonical_key;
use crate::{Catalog, Dataset, TenantExecutor};

/// With more images than this to look at, a reset is taken to be due.
const MAX_IMAGES: i64 = 1_000;

/// One place where a rule reads a table.
pub(super) struct Dependency {
    log: Arc<DatasetLog>,
    /// Of the images that could take part there: their id, their side, and the columns that the rule uses.
    select: Select,
    values: Vec<Value>,
}

impl Dependency {
    pub fn all_of(executor: &TenantExecutor, dataset: &Dataset) -> Result<Vec<Self>> {
        let row = Input {
            alias: 0,
            rows: dataset.0.rows.clone(),
        };
        let mut values = Vec::new();
        let rules = Predicate::And(executor.conditions(&row, &mut values, &mut 0)?);
        let mut subqueries = Vec::new();
        Node::Predicate(&rules).any(&mut |node| {
            if let Node::Select(select) = node {
                subqueries.push(select);
            }
            false
        });
        let joined = Node::Predicate(&rules).inputs().into_iter();
        let joined = joined.filter_map(|input| match &input.rows {
            Rows::Table(table) => Some((input.alias, table)),
            _ => None,
        });
        // Documents are no entity.
        let own = executor.catalog.dataset(dataset.name()).ok();
        let own = own.and_then(Dataset::table);
        let tables = BTreeMap::from_iter(joined.chain(own.map(|table| (row.alias, table))));
        let mut all = Vec::new();
        for subquery in subqueries {
            for (position, input) in inputs(subquery).enumerate() {
                let Rows::Table(table) = &input.rows else {
                    continue;
                };
                let log = executor.catalog.log_of(table)?;
                let mut select = relevant_images(subquery, position, input, &log.tracked);
                // A new parent changes nothing by itself, since no row can have referred to it.
                if is_parent(subquery, input, table, &tables) {
                    let is_insert = select
                        .from
                        .column(log.tracked.column(MetadataColumn::IsInsert));
                    select.filter.push(Predicate::Compare(
                        is_insert,
                        Comparison::Eq,
                        Scalar::integer(0),
                    ));
                }
                let values = values.clone();
                all.push(Self {
                    log,
                    select,
                    values,
                });
            }
        }
        Ok(all)
    }

    pub fn tracked(&self) -> &TrackedTable {
        &self.log.tracked
    }

    /// Whether a change after this position may concern the subscriber, or the log cannot tell.
    pub async fn changed_after(
        &self,
        seq: i64,
        query: &SubscriptionQuery,
        state: &LogState,
    ) -> Result<bool> {
        if !state.is_complete_after(self.tracked(), seq) {
            return Ok(true);
        }
        let (mut select, mut values) = (self.select.clone(), self.values.clone());
        let column = select
            .from
            .column(self.tracked().column(MetadataColumn::Seq));
        let position = parameter(&mut values, seq.into(), &Type::Integer);
        select.filter.push(Predicate::Or(vec![
            Predicate::Compare(column.clone(), Comparison::Gt, position),
            Predicate::IsNull(column),
        ]));
        let images = query.fetch_trusted(&select, &values).await?;
        let mut changes: BTreeMap<String, [BTreeSet<String>; 2]> = BTreeMap::new();
        for image in &images {
            let sides = changes.entry(canonical_key(&image[..1])).or_default();
            sides[usize::from(image[1] != Value::Integer(0))].insert(canonical_key(&image[2..]));
        }
        let concerns = |[old, new]: &[BTreeSet<String>; 2]| old != new;
        Ok(images.len() as i64 == MAX_IMAGES || changes.values().any(concerns))
    }
}

/// The subquery from one of its inputs onwards, with that table's images in its place, and without the conditions that
/// refer to anything earlier. Those rows may have changed too, but then the last table that did shows it.
fn relevant_images(
    subquery: &Select,
    position: usize,
    input: &Input,
    tracked: &TrackedTable,
) -> Select {
    let mut select = Select::of(Input {
        alias: input.alias,
        rows: Rows::Table(tracked.images.clone()),
    });
    select.joins = subquery.joins[position..].to_vec();
    select.joins.iter_mut().for_each(|join| join.on.clear());
    let mut filter = conjuncts(conditions(subquery).cloned().collect());
    // A parameter may be `now()`, which has moved on by the time that the images are tested.
    let is_time = |node: Node| {
        matches!(
            node,
            Node::Scalar(Scalar {
                term: Term::Parameter(_),
                ty: Type::Timestamp | Type::Date,
                ..
            })
        )
    };
    filter.retain(|predicate| {
        let node = Node::Predicate(predicate);
        node.is_bound_by(&select) && !node.any(&mut |node| is_time(node))
    });
    let metadata =
        [MetadataColumn::Id, MetadataColumn::Side].map(|it| select.from.column(tracked.column(it)));
    let used = used_columns(subquery, input);
    Select {
        filter,
        output: metadata
            .into_iter()
            .chain(used)
            .map(Output::Value)
            .collect(),
        limit: Some(Scalar::integer(MAX_IMAGES)),
        ..select
    }
}

fn used_columns(subquery: &Select, input: &Input) -> Vec<Scalar> {
    let mut columns = caprail_sources::walk::columns_of(Node::Select(subquery).children());
    columns.retain(|column| matches!(column.term, Term::Column(alias, _) if alias == input.alias));
    columns
}

/// Whether the subquery reaches this table along a foreign key that refers to it.
fn is_parent(
    subquery: &Select,
    input: &Input,
    table: &Table,
    tables: &BTreeMap<Alias, &Shared<Table>>,
) -> bool {
    let is_joined = |own: Option<usize>, alias: Alias, other: Option<usize>| {
        let pair = own.zip(other);
        let pair =
            pair.map(|(own, other)| (Term::Column(input.alias, own), Term::Column(alias, other)));
        conditions(subquery).any(|it| match (it, &pair) {
            (Predicate::CollationEqual(a, b), Some((own, other))) => {
                (&a.term, &b.term) == (own, other)
            }
            _ => false,
        })
    };
    tables.iter().any(|(alias, child)| {
        let keys = child.schema.foreign_keys.iter();
        keys.filter(|key| key.table == table.name).any(|key| {
            key.columns.iter().zip(&key.references).all(|(other, own)| {
                let (own, other) = (table.schema.find(own), child.schema.find(other));
                is_joined(own, *alias, other)
                    || own.is_some() && (own, other) == (table.tenant_column, child.tenant_column)
            })
        })
    })
}

impl Catalog {
    fn log_of(&self, table: &Shared<Table>) -> Result<Arc<DatasetLog>> {
        let mut logs = self.logs.iter();
        let found =
            logs.find(|(name, _)| self.dataset(name).is_ok_and(|it| it.table() == Some(table)));
        let log = found.and_then(|(_, log)| log.as_ref().ok());
        log.cloned()
            .ok_or_else(|| Error::unavailable(format!("table '{}' has no change log", table.name)))
    }

    /// Why an entity's stream could not follow its read rules.
    pub(super) fn check_dependencies(
        &self,
        dataset: &Dataset,
        table: &Shared<Table>,
    ) -> Result<()> {
        for other in self
            .rules_of(table)?
            .iter()
            .flat_map(|rules| &rules.read_tables)
        {
            let is_its = |it: &&caprail_crds::Entity| {
                self.dataset(&it.name)
                    .is_ok_and(|it| it.table() == Some(other))
            };
            let Some(entity) = self.declared().iter().find(is_its) else {
                continue;
            };
            let obstacle = match entity.changes {
                _ if other.source != table.source => {
                    "lies in another source, whose changes a stream cannot follow"
                }
                None => "has no changes; declare them there too",
                Some(_) => continue,
            };
            return Err(Error::bad_request(format!(
                "changes: who may read {} depends on {}, which {obstacle}",
                dataset.name(),
                entity.name
            )));
        }
        Ok(())
    }
}
