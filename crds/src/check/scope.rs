//! Name resolution for the checks: what a reference may name, and what to suggest for a wrong name.

use std::collections::BTreeSet;

use caprail_model::suggest::did_you_mean;

use crate::{Component, Definition};

/// All that a reference may name.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub definition: &'a Definition,
    /// Components that are declared but malformed. They have errors of their own, so a reference to
    /// one is not an error.
    pub malformed: &'a BTreeSet<Component>,
}

impl Scope<'_> {
    /// The message for a reference to a source that is not declared.
    pub(super) fn unknown_source(self, name: &str) -> Option<String> {
        self.unknown(
            Component::Source(name.into()),
            name,
            self.definition.sources.keys(),
        )
    }

    /// The message for a reference to an entity that is not declared.
    pub(super) fn unknown_entity(self, name: &str) -> Option<String> {
        self.unknown(
            Component::Entity(name.into()),
            name,
            self.definition.entities.keys(),
        )
    }

    fn unknown<'a>(
        self,
        component: Component,
        name: &str,
        declared: impl Iterator<Item = &'a String> + Clone,
    ) -> Option<String> {
        if self.malformed.contains(&component) || declared.clone().any(|known| known == name) {
            return None;
        }
        let what = if matches!(component, Component::Source(_)) {
            "source"
        } else {
            "entity"
        };
        let fix = suggestion(
            name,
            declared.map(String::as_str),
            "declare it in the Capability",
        );
        Some(format!("no {what} '{name}'{fix}"))
    }

    /// Whether the source is known to be a folder of files.
    pub(super) fn is_files(self, source: &str) -> bool {
        self.definition
            .sources
            .get(source)
            .is_some_and(|source| source.files.is_some())
    }
}

/// The end of a message about a wrong name: the nearest right one, or else `advice`.
pub fn suggestion<'a>(
    wrong: &str,
    names: impl IntoIterator<Item = &'a str>,
    advice: &str,
) -> String {
    match did_you_mean(wrong, names) {
        none if none.is_empty() => format!("; {advice}"),
        nearest => nearest,
    }
}

/// A name as SQL, GraphQL, OData and MCP spell it.
pub fn identifier(name: &str) -> String {
    name.replace('-', "_")
}
