//! Legal, distinct identifiers for the names of a surface. GraphQL, OData and MCP share them.
//!
//! An identifier matches `[A-Za-z_][A-Za-z0-9_]*`, does not start with `__`, and is no keyword of a filter.
//! A name that is one already never changes, whatever names stand beside it.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::{ActionView, Name, Surface};
use compact_str::format_compact;

const KEYWORDS: [&str; 6] = ["and", "or", "not", "null", "true", "false"];
/// OData allows 128 characters, and a suffix may follow.
const LENGTH: usize = 120;

pub struct Identifiers {
    actions: Names,
    members: HashMap<Name, Names>,
    parameters: HashMap<Name, Names>,
    none: Names,
}

impl Identifiers {
    /// Built once for each surface.
    pub fn of(surface: &Surface) -> Arc<Self> {
        surface.derived(|surface| {
            let each = |names: fn(&ActionView) -> Names| {
                let actions = surface.actions.iter();
                actions
                    .map(|action| (action.name.clone(), names(action)))
                    .collect()
            };
            Self {
                actions: Names::new(surface.actions.iter().map(|action| &action.name)),
                members: each(|action| {
                    let fields = action.fields.iter().map(|field| &field.name);
                    Names::new(fields.chain(action.relations.iter().map(|relation| &relation.name)))
                }),
                parameters: each(|action| {
                    Names::new(action.parameters.iter().map(|parameter| &parameter.name))
                }),
                none: Names::default(),
            }
        })
    }

    pub fn actions(&self) -> &Names {
        &self.actions
    }

    /// The fields and relations of the Action with that declared name.
    pub fn members(&self, action: &str) -> &Names {
        self.members.get(action).unwrap_or(&self.none)
    }

    /// The parameters of the Action with that declared name.
    pub fn parameters(&self, action: &str) -> &Names {
        self.parameters.get(action).unwrap_or(&self.none)
    }
}

/// Declared names and their identifiers, one to one.
#[derive(Debug, Default)]
pub struct Names {
    identifiers: HashMap<Name, Name>,
    names: HashMap<Name, Name>,
}

impl Names {
    pub fn new<'a>(declared: impl IntoIterator<Item = &'a Name>) -> Self {
        let mut preferred_names: Vec<_> = declared
            .into_iter()
            .map(|name| (name, sanitize(name)))
            .collect();
        // Legal names go first, and the order of declaration decides nothing.
        preferred_names.sort_by_key(|(name, preferred)| (**name != *preferred, *name));
        preferred_names.dedup();
        let mut names = Self::default();
        for (name, preferred) in preferred_names {
            let mut identifier = preferred.clone();
            let mut number = 1;
            while names.names.contains_key(&identifier) {
                number += 1;
                identifier = format_compact!("{}_{number}", preferred.trim_end_matches('_'));
            }
            names.names.insert(identifier.clone(), name.clone());
            names.identifiers.insert(name.clone(), identifier);
        }
        names
    }

    /// The identifier of a declared name. Any other name is returned as it is.
    pub fn identifier<'a>(&'a self, name: &'a str) -> &'a str {
        self.identifiers.get(name).map_or(name, Name::as_str)
    }

    /// The declared name behind an identifier.
    pub fn name(&self, identifier: &str) -> Option<&Name> {
        self.names.get(identifier)
    }

    /// Every identifier, sorted: the candidates for a suggestion.
    pub fn identifiers(&self) -> Vec<&str> {
        let mut all: Vec<_> = self.names.keys().map(Name::as_str).collect();
        all.sort_unstable();
        all
    }
}

/// Punctuation becomes `_`. Letters outside ASCII become their code points, so that such names stay apart.
fn sanitize(name: &str) -> Name {
    let mut out = Name::default();
    for character in name.chars() {
        match character {
            _ if character.is_ascii_alphanumeric() => out.push(character),
            _ if character.is_alphanumeric() => {
                out.push_str(&format_compact!("u{:04X}", u32::from(character)));
            }
            _ if out == "_" => {}
            _ => out.push('_'),
        }
    }
    if out.is_empty() || out.starts_with(|first: char| first.is_ascii_digit()) {
        out.insert(0, '_');
    }
    if KEYWORDS.contains(&out.as_str()) {
        out.push('_');
    }
    out.truncate(LENGTH);
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn a_legal_name_keeps_itself_and_the_others_make_way() {
        let declared = ["a.b", "a b", "a_b", "9lives", "__type", "not", "größe"].map(Name::from);
        let names = Names::new(&declared);
        let identifiers = declared.each_ref().map(|name| names.identifier(name));
        let expected = [
            "a_b_3",
            "a_b_2",
            "a_b",
            "_9lives",
            "_type",
            "not_",
            "gru00F6u00DFe",
        ];
        assert_eq!(identifiers, expected);
    }

    proptest! {
        #![proptest_config(crate::fixture::seeded())]

        #[test]
        fn identifiers_are_legal_and_lead_back(declared in prop::collection::vec("[a2_ .é]{0,4}", 0..30)) {
            let declared: Vec<Name> = declared.iter().map(Name::from).collect();
            let names = Names::new(&declared);
            for name in &declared {
                let identifier = names.identifier(name);
                prop_assert_eq!(names.name(identifier), Some(name));
                prop_assert!(identifier.starts_with(|c: char| c == '_' || c.is_ascii_alphabetic()));
                prop_assert!(identifier.chars().all(|c| c == '_' || c.is_ascii_alphanumeric()));
                prop_assert!(!identifier.starts_with("__"));
            }
        }
    }
}
