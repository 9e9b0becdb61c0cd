//! Definitions fall back: each broken component is served in its last good version.
//!
//! What is served is always consistent. An old component brings along the old components that it needs, and a
//! component that still lacks something, or is unsafe beside the current ones, is left out. The access
//! settings within a component never fall back with it.

mod stated;

use std::collections::{BTreeMap, BTreeSet};

use crate::check::{self, Scope, identifier};
use crate::{ActionDefinition, Component, Definition, Entity, Resolved};

pub(crate) use stated::StatedAccess;

impl Resolved {
    /// Whether the Capability has errors of its own and has never served, so that it must not start.
    pub fn is_draft(&self, last_good: &Definition) -> bool {
        last_good.is_empty() && self.capability_errors().next().is_some()
    }

    /// The definition to serve, given the components whose current version `failed` against the live
    /// sources. Once it has served, it is the next `last_good`.
    ///
    /// A component that was removed on purpose does not come back, unless a broken one needs it.
    pub fn fall_back(&self, last_good: &Definition, failed: &BTreeSet<Component>) -> Definition {
        if self.is_draft(last_good) {
            return Definition::default();
        }
        let mut served = if self.indeterminate {
            self.all_from(last_good)
        } else {
            self.patched(last_good, failed)
        };
        self.stated.impose(&mut served, &self.definition);
        // A malformed `state` reads as an absent one, which would show the executions to their whole tenant.
        if let Some(old) = last_good.state.as_ref().filter(|old| old.is_per_caller())
            && (self.capability_errors()).any(|error| error.field.starts_with("spec.state"))
        {
            served.state.get_or_insert_default().visible_to = old.visible_to;
        }
        prune(&mut served, &self.definition);
        served
    }

    /// The whole last good definition, but for the Actions that are known to be gone.
    fn all_from(&self, last_good: &Definition) -> Definition {
        let mut served = last_good.clone();
        served.actions.retain(|_, old| {
            self.actions.contains_key(&old.object)
                || !self.extends_chain.contains(&old.spec.capability)
        });
        served
    }

    fn patched(&self, last_good: &Definition, failed: &BTreeSet<Component>) -> Definition {
        let is_bad =
            |component: Component| self.broken.contains(&component) || failed.contains(&component);
        let mut served = self.definition.clone();
        if is_bad(Component::Restrictions) {
            served.restrictions = last_good.restrictions.clone();
            if last_good.is_empty() {
                served.actions.clear();
            }
        }
        served
            .sources
            .retain(|name, _| !is_bad(Component::Source(name.clone())));
        served
            .entities
            .retain(|name, _| !is_bad(Component::Entity(name.clone())));
        served
            .actions
            .retain(|name, _| !is_bad(Component::Action(name.clone())));

        let mut wanted: Vec<_> = self.broken.union(failed).cloned().collect();
        if self.broken.contains(&Component::State) {
            served.state = last_good.state.clone();
            let sources = served.state.iter().filter_map(|state| state.source.clone());
            wanted.extend(sources.map(Component::Source));
        }
        for old in last_good.actions.values() {
            let present_name = self.actions.get(&old.object).unwrap_or(&old.name);
            if is_bad(Component::Action(present_name.clone()))
                && !served.actions.contains_key(&old.name)
            {
                served.actions.insert(old.name.clone(), old.clone());
                wanted.extend(dependencies(old, last_good));
            }
        }
        while let Some(component) = wanted.pop() {
            match component {
                Component::Source(name) => {
                    restore(&name, &last_good.sources, &mut served.sources);
                }
                Component::Entity(name) => {
                    let restored = restore(&name, &last_good.entities, &mut served.entities);
                    wanted.extend(restored.into_iter().flat_map(entity_dependencies));
                }
                _ => {}
            }
        }
        served
    }
}

/// Copies an old component unless one of its name is served, and returns it if it was copied.
fn restore<'a, T: Clone>(
    name: &str,
    old: &'a BTreeMap<String, T>,
    served: &mut BTreeMap<String, T>,
) -> Option<&'a T> {
    let component = old.get(name).filter(|_| !served.contains_key(name))?;
    served.insert(name.into(), component.clone());
    Some(component)
}

fn entity_dependencies(entity: &Entity) -> impl Iterator<Item = Component> {
    let targets = entity
        .relations
        .iter()
        .filter_map(|relation| relation.entity.clone());
    targets
        .map(Component::Entity)
        .chain([Component::Source(entity.source.clone())])
}

/// What an Action runs on. A query is not parsed here: any word of it that names an entity counts.
fn dependencies(action: &ActionDefinition, definition: &Definition) -> Vec<Component> {
    let mut dependencies: Vec<_> = action
        .spec
        .entity
        .iter()
        .map(|entity| Component::Entity(entity.name.clone()))
        .collect();
    if let Some(sql) = &action.spec.sql {
        dependencies.extend(sql.source.clone().map(Component::Source));
        let words = || {
            sql.query
                .iter()
                .flat_map(|query| query.split(|c: char| !c.is_alphanumeric() && c != '_'))
        };
        let named = definition
            .entities
            .keys()
            .filter(|name| words().any(|word| word == identifier(name)));
        dependencies.extend(named.cloned().map(Component::Entity));
    }
    dependencies
}

/// Leaves out whatever is invalid in this mix of old and `current` components.
fn prune(served: &mut Definition, current: &Definition) {
    served
        .entities
        .retain(|_, entity| served.sources.contains_key(&entity.source));
    let all = served.entities.clone();
    for (entity, unpruned) in served.entities.values_mut().zip(all.values()) {
        entity
            .relations
            .retain(|relation| check::entity::follow(unpruned, relation, &all).is_ok());
    }

    // Where two conflict, one is old, and it is dropped.
    let mut actions: Vec<_> = std::mem::take(&mut served.actions).into_values().collect();
    actions.sort_by_key(|action| current.actions.get(&action.name) != Some(action));
    let mut taken = BTreeSet::new();
    for action in actions {
        let scope = Scope {
            definition: served,
            malformed: &BTreeSet::new(),
        };
        let keys = check::conflicts::unique_keys(&action);
        if check::action::check(&action, scope).is_empty()
            && keys.iter().all(|key| !taken.contains(key))
        {
            taken.extend(keys);
            served.actions.insert(action.name.clone(), action);
        }
    }
}
