//! Checks how an entity says whose its rows are: by `tenantColumn`, by `tenantVia`, or as `shared`.

use super::entity::follow;
use super::{Scope, suggestion};
use crate::Entity;
use crate::error::Finding;

pub fn check(entity: &Entity, scope: Scope) -> Option<Finding> {
    let contradiction = |field: &str, other: &str| {
        let message =
            format!("contradicts {other}; keep one of tenantColumn, tenantVia and shared");
        Some(Finding::invalid(field, message))
    };
    match (&entity.tenant_column, &entity.tenant_via, entity.shared) {
        (Some(_), Some(_), _) => contradiction("tenantVia", "tenantColumn"),
        (Some(_), None, true) => contradiction("shared", "tenantColumn"),
        (None, Some(_), true) => contradiction("shared", "tenantVia"),
        (None, Some(_), false) => {
            broken_chain(entity, scope).map(|message| Finding::invalid("tenantVia", message))
        }
        _ => None,
    }
}

/// Why following `tenantVia` reaches no tenant column. A relation that cannot be followed has an error of its own.
fn broken_chain(entity: &Entity, scope: Scope) -> Option<String> {
    let (mut current, mut visited) = (entity, vec![entity.name.as_str()]);
    while current.tenant_column.is_none() {
        let Some(name) = &current.tenant_via else {
            return Some(format!(
                "ends at {}, which has no tenantColumn; give it one, or a tenantVia",
                current.name
            ));
        };
        let Some(relation) = current.relations.iter().find(|it| it.name == *name) else {
            let names = current.relations.iter().map(|it| it.name.as_str());
            let fix = suggestion(name, names, "declare it under relations");
            return (visited.len() == 1)
                .then(|| format!("no relation '{name}' in {}{fix}", entity.name));
        };
        current = follow(current, relation, &scope.definition.entities).ok()?;
        let is_cycle = visited.contains(&current.name.as_str());
        visited.push(&current.name);
        if is_cycle {
            return Some(format!(
                "forms a cycle, {}; give one of them a tenantColumn instead",
                visited.join(" -> ")
            ));
        }
    }
    None
}

/// The warning for an entity that says nothing of tenants, in a Capability that keeps them apart by column.
pub fn warning(entity: &Entity, scope: Scope) -> Option<Finding> {
    let mut all = scope.definition.entities.values();
    let is_unstated =
        entity.tenant_column.is_none() && entity.tenant_via.is_none() && !entity.shared;
    (is_unstated && all.any(|other| other.tenant_column.is_some())).then(|| {
        Finding::invalid(
            format!("entities[{}]", entity.name),
            "its rows are not kept apart by tenant, though other entities' are; \
             set tenantColumn or tenantVia, or shared: true if that is intended",
        )
    })
}
