//! Definitions fall back: each broken piece is served in its last good version.
//!
//! What is served is always whole. An old piece brings along the old pieces that it needs, and a
//! piece that still lacks something, or is unsafe in its new company, is left out.

use std::collections::{BTreeMap, BTreeSet};

use crate::check::{self, Scope, identifier};
use crate::{ActionDefinition, Component, Definition, Entity, Resolved};

impl Resolved {
    /// Whether the Capability has faults of its own and has never served, so that it must not start.
    pub fn is_draft(&self, last_good: &Definition) -> bool {
        last_good.is_empty() && self.capability_errors().next().is_some()
    }

    /// The definition to serve, given the pieces whose current version `failed` against the live
    /// sources. Once it has served, it is the next `last_good`.
    ///
    /// A piece that was removed on purpose does not come back, unless a broken one needs it.
    pub fn fall_back(&self, last_good: &Definition, failed: &BTreeSet<Component>) -> Definition {
        if self.is_draft(last_good) {
            return Definition::default();
        }
        let mut served = if self.opaque {
            self.all_from(last_good)
        } else {
            self.patched(last_good, failed)
        };
        prune(&mut served, &self.definition);
        served
    }

    /// The whole last good definition, but for the Actions that are known to be gone.
    fn all_from(&self, last_good: &Definition) -> Definition {
        let mut served = last_good.clone();
        served.actions.retain(|_, old| {
            self.actions.contains_key(&old.object) || !self.lineage.contains(&old.spec.capability)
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
                wanted.extend(needs(old, last_good));
            }
        }
        while let Some(component) = wanted.pop() {
            match component {
                Component::Source(name) => {
                    restore(&name, &last_good.sources, &mut served.sources);
                }
                Component::Entity(name) => {
                    let restored = restore(&name, &last_good.entities, &mut served.entities);
                    wanted.extend(restored.into_iter().flat_map(neighbours));
                }
                _ => {}
            }
        }
        served
    }
}

/// Copies an old piece into a gap, and returns it if there was both a piece and a gap.
fn restore<'a, T: Clone>(
    name: &str,
    old: &'a BTreeMap<String, T>,
    served: &mut BTreeMap<String, T>,
) -> Option<&'a T> {
    let component = old.get(name).filter(|_| !served.contains_key(name))?;
    served.insert(name.into(), component.clone());
    Some(component)
}

fn neighbours(entity: &Entity) -> impl Iterator<Item = Component> {
    let targets = entity
        .relations
        .iter()
        .filter_map(|relation| relation.entity.clone());
    targets
        .map(Component::Entity)
        .chain([Component::Source(entity.source.clone())])
}

/// What an Action runs on. A query is not parsed here: any word of it that names an entity counts.
fn needs(action: &ActionDefinition, definition: &Definition) -> Vec<Component> {
    let mut needs: Vec<_> = action
        .spec
        .entity
        .iter()
        .map(|entity| Component::Entity(entity.name.clone()))
        .collect();
    if let Some(sql) = &action.spec.sql {
        needs.extend(sql.source.clone().map(Component::Source));
        let words = || {
            sql.query
                .iter()
                .flat_map(|query| query.split(|c: char| !c.is_alphanumeric() && c != '_'))
        };
        let named = definition
            .entities
            .keys()
            .filter(|name| words().any(|word| word == identifier(name)));
        needs.extend(named.cloned().map(Component::Entity));
    }
    needs
}

/// Leaves out whatever does not hold in this mix of old and `current` pieces.
fn prune(served: &mut Definition, current: &Definition) {
    served
        .entities
        .retain(|_, entity| served.sources.contains_key(&entity.source));
    let all = served.entities.clone();
    for (entity, whole) in served.entities.values_mut().zip(all.values()) {
        entity
            .relations
            .retain(|relation| check::entity::follow(whole, relation, &all).is_ok());
    }

    // Where two clash, one is old, and gives way.
    let mut actions: Vec<_> = std::mem::take(&mut served.actions).into_values().collect();
    actions.sort_by_key(|action| current.actions.get(&action.name) != Some(action));
    let mut taken = BTreeSet::new();
    for action in actions {
        let scope = Scope {
            definition: served,
            malformed: &BTreeSet::new(),
        };
        let claims = check::clash::claims(&action);
        if check::action::check(&action, scope).is_empty()
            && claims.iter().all(|claim| !taken.contains(claim))
        {
            taken.extend(claims);
            served.actions.insert(action.name.clone(), action);
        }
    }
}
