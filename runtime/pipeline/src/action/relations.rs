//! An entity's relations, with the fields that each one would reveal.

use caprail_crds::{Definition, Entity, Relation};
use caprail_engine::{Dataset, RelationInfo};
use caprail_model::Name;

pub struct CompiledRelation {
    pub info: RelationInfo,
    /// This entity's fields that the first join reads. A related row shows their values.
    pub local_fields: Vec<Name>,
    /// The target's fields that the last join reads.
    pub target_fields: Vec<Name>,
}

pub fn of(entity: &Entity, dataset: &Dataset, definition: &Definition) -> Vec<CompiledRelation> {
    let compile = |relation: &RelationInfo| {
        let joins = joins(entity, &relation.name, definition)?;
        Some(CompiledRelation {
            info: relation.clone(),
            local_fields: joins.first()?.join.keys().map(Name::from).collect(),
            target_fields: joins.last()?.join.values().map(Name::from).collect(),
        })
    };
    dataset.relations().iter().filter_map(compile).collect()
}

/// The plain relations that one stands for. A resolved definition has no `via` that names itself.
fn joins<'a>(
    from: &'a Entity,
    name: &str,
    definition: &'a Definition,
) -> Option<Vec<&'a Relation>> {
    let relation = from
        .relations
        .iter()
        .find(|relation| relation.name == name)?;
    if relation.via.is_empty() {
        return Some(vec![relation]);
    }
    let (mut chain, mut at) = (Vec::new(), from);
    for hop in &relation.via {
        chain.extend(joins(at, hop, definition)?);
        at = definition.entities.get(chain.last()?.entity.as_ref()?)?;
    }
    Some(chain)
}
