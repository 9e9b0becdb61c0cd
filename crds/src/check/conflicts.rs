//! Finds Actions that callers could not tell apart: by path, or by the name of a tool or a field.

use std::collections::BTreeMap;

use super::identifier;
use crate::error::Finding;
use crate::{ActionDefinition, EntityOperation};

/// Something that only one Action of a Capability can have.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum UniqueKey {
    /// With the names of its parameters left out.
    Path(String),
    Name(String),
}

pub fn unique_keys(action: &ActionDefinition) -> Vec<UniqueKey> {
    let name = identifier(&action.name);
    let segments = action.path().split('/').map(|segment| {
        if segment.starts_with('{') {
            "{}"
        } else {
            segment
        }
    });
    let path = segments.collect::<Vec<_>>().join("/");
    let mut keys = vec![UniqueKey::Name(name.clone())];
    if action.spec.function.is_some() {
        let routes = ["execute", "executions", "executions/{}"];
        keys.extend(routes.map(|route| UniqueKey::Path(format!("{path}/{route}"))));
    }
    if action.spec.prompt.is_none() {
        keys.push(UniqueKey::Path(path.clone()));
    }
    for operation in action
        .spec
        .entity
        .iter()
        .flat_map(|entity| entity.operations())
    {
        let (verb, keyed) = match operation {
            EntityOperation::List => ("list", false),
            EntityOperation::Get => ("get", true),
            EntityOperation::Create => ("create", false),
            EntityOperation::Update => ("update", true),
            EntityOperation::Delete => ("delete", true),
        };
        keys.push(UniqueKey::Name(format!("{verb}_{name}")));
        keys.extend(keyed.then(|| UniqueKey::Path(format!("{path}/{{}}"))));
    }
    keys.sort();
    keys.dedup();
    keys
}

/// One finding for each Action that shares a key, under the Action's name.
///
/// Both sides of a conflict are invalid: that sends both back to their last good versions, which
/// served side by side, whichever of them was edited.
pub fn check<'a>(actions: impl Iterator<Item = &'a ActionDefinition>) -> BTreeMap<String, Finding> {
    let mut owners = BTreeMap::<UniqueKey, Vec<&ActionDefinition>>::new();
    let actions: Vec<_> = actions.collect();
    for &action in &actions {
        for key in unique_keys(action) {
            owners.entry(key).or_default().push(action);
        }
    }
    let overlaps = actions.iter().filter_map(|action| {
        let finding = super::documents::overlap(action, actions.iter().copied())?;
        Some((action.name.clone(), finding))
    });
    let mut findings: BTreeMap<_, _> = overlaps.collect();
    for (key, actions) in &owners {
        for action in actions {
            let Some(other) = actions.iter().find(|other| other.name != action.name) else {
                continue;
            };
            let other = &other.object;
            findings
                .entry(action.name.clone())
                .or_insert_with(|| match key {
                    UniqueKey::Path(path) => Finding::invalid(
                        "path",
                        format!("Action {other} is also served at {path}; give one another path"),
                    ),
                    UniqueKey::Name(name) => Finding::invalid(
                        "name",
                        format!("Action {other} also gives the name {name}; rename one"),
                    ),
                });
        }
    }
    findings
}
