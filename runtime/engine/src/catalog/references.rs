//! Finds the columns of an entity that point at other rows, so that a write can be kept from pointing at another
//! tenant's, and a broken foreign key can be named.

use std::collections::BTreeMap;

use caprail_crds::Entity;
use caprail_sources::{Column, ForeignKey, Shared, Table, TableSchema};

use super::Tables;
use super::entity::ResolvedEntity;
use crate::RelationInfo;
use crate::dataset::{Hop, Reference};

pub(super) fn of(
    resolved: &ResolvedEntity,
    tables: &Tables,
    relations: &BTreeMap<&str, Vec<RelationInfo>>,
) -> Vec<Reference> {
    let name = resolved.entity.name.as_str();
    let mut found = Vec::new();
    for (owner, declared) in relations {
        for relation in declared {
            let [hop] = relation.hops.as_slice() else {
                continue;
            };
            if *owner == name {
                found.extend(declared_reference(
                    resolved,
                    &tables[relation.target.as_str()],
                    hop.on.clone(),
                ));
            }
            if relation.target == name {
                found.extend(declared_reference(
                    resolved,
                    &tables[owner],
                    hop.on.iter().map(|(here, there)| (*there, *here)).collect(),
                ));
            }
        }
    }
    found.extend(
        resolved
            .table
            .schema
            .foreign_keys
            .iter()
            .filter_map(|key| foreign_key(resolved, tables, key)),
    );

    let mut references: Vec<Reference> = Vec::new();
    for reference in found {
        if !references.iter().any(|earlier| earlier.to == reference.to) {
            references.push(reference);
        }
    }
    references
}

/// The columns that would be references, if these entities were served.
pub(super) fn unchecked_references(resolved: &ResolvedEntity, unserved: &[&Entity]) -> Vec<usize> {
    let (ours, table) = (resolved.entity, &resolved.table);
    let mut columns = Vec::new();
    for other in unserved
        .iter()
        .filter(|it| it.tenant_column.is_some() || it.is_restricted())
    {
        let keys = (table.schema.foreign_keys.iter()).filter(|key| {
            other.source == ours.source && key.table.eq_ignore_ascii_case(&other.table)
        });
        columns.extend(
            keys.flat_map(|key| &key.columns)
                .filter_map(|name| table.schema.find(name)),
        );

        let outward = (ours.relations.iter())
            .filter(|relation| relation.entity.as_ref() == Some(&other.name))
            .map(|relation| Vec::from_iter(relation.join.keys()));
        let inward = (other.relations.iter())
            .filter(|relation| relation.entity.as_ref() == Some(&ours.name))
            .map(|relation| Vec::from_iter(relation.join.values()));
        for names in outward.chain(inward) {
            let joined = Vec::from_iter(
                names
                    .iter()
                    .filter_map(|name| resolved.join_column(name).ok()),
            );
            if !resolved.is_identified_by(&joined) {
                columns.extend(joined);
            }
        }
    }
    columns.retain(|at| Some(*at) != table.tenant_column);
    columns
}

/// A join that reaches a tenant's row by its key. From one key to another it could point either way, and is left out.
fn declared_reference(
    from: &ResolvedEntity,
    to: &ResolvedEntity,
    on: Vec<(usize, usize)>,
) -> Option<Reference> {
    let (ours, theirs): (Vec<_>, Vec<_>) = on.iter().copied().unzip();
    ((to.table.tenant_column.is_some() || to.entity.is_restricted())
        && to.is_identified_by(&theirs)
        && !from.is_identified_by(&ours))
    .then(|| Reference {
        to: Hop {
            table: to.table.clone(),
            on,
        },
        target: Some(to.entity.name.as_str().into()),
    })
}

fn foreign_key(resolved: &ResolvedEntity, tables: &Tables, key: &ForeignKey) -> Option<Reference> {
    // SQLite's names ignore case, and an entity may or may not spell out the default schema.
    let is_target = |other: &&ResolvedEntity| {
        other.table.source == resolved.table.source
            && other.table.name.eq_ignore_ascii_case(&key.table)
            && (key.namespace.is_none() || other.table.namespace == key.namespace)
    };
    let rank = |other: &&ResolvedEntity| {
        (
            other.table.namespace == key.namespace,
            other.table.name == key.table,
            other.table.tenant_column.is_some() || other.entity.tenant_via.is_some(),
            other.entity.rules.is_some(),
        )
    };
    let entity = tables.values().filter(is_target).max_by_key(rank);
    let ours = key
        .columns
        .iter()
        .map(|name| resolved.table.schema.find(name))
        .collect::<Option<Vec<_>>>()?;
    let table = entity.map_or_else(
        || undeclared(&resolved.table, key, &ours),
        |entity| entity.table.clone(),
    );
    let theirs = key
        .references
        .iter()
        .map(|name| {
            table
                .schema
                .find(name)
                .filter(|at| *at < table.columns().len())
        })
        .collect::<Option<Vec<_>>>()?;
    let on = ours
        .into_iter()
        .zip(theirs)
        .filter(|(ours, _)| Some(*ours) != resolved.table.tenant_column)
        .collect();
    Some(Reference {
        to: Hop { table, on },
        target: entity.map(|entity| entity.entity.name.as_str().into()),
    })
}

/// As much as is needed of a table that is no entity: its referenced columns, which are like those that refer to them.
fn undeclared(from: &Table, key: &ForeignKey, ours: &[usize]) -> Shared<Table> {
    let columns = key.references.iter().zip(ours).map(|(name, ours)| Column {
        name: name.clone(),
        ..from.schema.column(*ours).clone()
    });
    Shared::new(Table {
        source: from.source.clone(),
        namespace: key.namespace.clone(),
        name: key.table.clone(),
        schema: TableSchema {
            columns: columns.collect(),
            ..TableSchema::default()
        },
        tenant_column: None,
        derived: None,
    })
}
