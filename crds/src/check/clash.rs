//! Finds Actions that callers could not tell apart: by path, or by the name of a tool or a field.

use std::collections::BTreeMap;

use super::identifier;
use crate::error::Finding;
use crate::{ActionDefinition, EntityOperation};

/// Something that only one Action of a Capability can have.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// With the names of its parameters left out.
    Path(String),
    Name(String),
}

pub fn claims(action: &ActionDefinition) -> Vec<Claim> {
    let name = identifier(&action.name);
    let segments = action.path().split('/').map(|segment| {
        if segment.starts_with('{') {
            "{}"
        } else {
            segment
        }
    });
    let path = segments.collect::<Vec<_>>().join("/");
    let mut claims = vec![Claim::Name(name.clone())];
    if action.spec.function.is_some() {
        let routes = ["execute", "executions", "executions/{}"];
        claims.extend(routes.map(|route| Claim::Path(format!("{path}/{route}"))));
    }
    if action.spec.prompt.is_none() {
        claims.push(Claim::Path(path.clone()));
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
        claims.push(Claim::Name(format!("{verb}_{name}")));
        claims.extend(keyed.then(|| Claim::Path(format!("{path}/{{}}"))));
    }
    claims.sort();
    claims.dedup();
    claims
}

/// One finding for each Action that shares a claim, under the Action's name.
///
/// Both sides of a clash are at fault: that sends both back to their last good versions, which
/// served side by side, whichever of them was edited.
pub fn check<'a>(actions: impl Iterator<Item = &'a ActionDefinition>) -> BTreeMap<String, Finding> {
    let mut claimants = BTreeMap::<Claim, Vec<&ActionDefinition>>::new();
    let actions: Vec<_> = actions.collect();
    for &action in &actions {
        for claim in claims(action) {
            claimants.entry(claim).or_default().push(action);
        }
    }
    let overlaps = actions.iter().filter_map(|action| {
        let finding = super::documents::overlap(action, actions.iter().copied())?;
        Some((action.name.clone(), finding))
    });
    let mut findings: BTreeMap<_, _> = overlaps.collect();
    for (claim, actions) in &claimants {
        for action in actions {
            let Some(other) = actions.iter().find(|other| other.name != action.name) else {
                continue;
            };
            let other = &other.object;
            findings
                .entry(action.name.clone())
                .or_insert_with(|| match claim {
                    Claim::Path(path) => Finding::invalid(
                        "path",
                        format!("Action {other} also answers at {path}; give one another path"),
                    ),
                    Claim::Name(name) => Finding::invalid(
                        "name",
                        format!("Action {other} also gives the name {name}; rename one"),
                    ),
                });
        }
    }
    findings
}
