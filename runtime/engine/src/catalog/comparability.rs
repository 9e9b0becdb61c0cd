//! Finds what an entity cannot compare as its database does, so that its load can say so.

use caprail_crds::Relation;

use super::Tables;
use super::entity::ResolvedEntity;

pub(super) fn warnings(resolved: &ResolvedEntity, tables: &Tables) -> Vec<String> {
    let fields = resolved.fields.iter().filter_map(|field| {
        let reason = resolved.table.columns()[field.column].lost_order?;
        let name = &field.name;
        Some(format!(
            "field '{name}' is compared and sorted as text, and not as its type: {reason}"
        ))
    });
    let relations = resolved.entity.relations.iter().filter_map(|relation| {
        let target = tables.get(relation.entity.as_deref()?)?;
        joins_periods(resolved, target, relation).then(|| {
            format!(
                "relation '{}' is left out: it joins the periods of a temporal foreign key, which overlap and need not \
                 be equal; take them out of the join, or use a view",
                relation.name
            )
        })
    });
    let key = (resolved.table.schema.has_child_tables && !resolved.key.is_empty()).then(|| {
        "its key is not enforced across the tables that inherit from it, and a page or a stream may lose a row that shares its \
         key with another; keep the keys distinct, or use declarative partitions"
            .to_owned()
    });
    fields.chain(relations).chain(key).collect()
}

pub(super) fn joins_periods(
    from: &ResolvedEntity,
    to: &ResolvedEntity,
    relation: &Relation,
) -> bool {
    relation
        .join
        .iter()
        .any(|(here, there)| is_period(from, here, to, there) || is_period(to, there, from, here))
}

fn is_period(from: &ResolvedEntity, here: &str, to: &ResolvedEntity, there: &str) -> bool {
    let column = |entity: &ResolvedEntity, field| {
        let at = entity.join_column(field).ok()?;
        Some(entity.table.columns()[at].name.clone())
    };
    let keys = from.table.schema.foreign_keys.iter();
    from.table.source == to.table.source
        && keys
            .filter(|key| key.period.is_some() && key.table == to.table.name)
            .any(|key| key.period == column(from, here).zip(column(to, there)))
}
