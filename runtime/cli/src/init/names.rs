//! Names for a Capability and its entities, and the words that names are made of.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use caprail_engine::DiscoveredTable;
use heck::ToSnakeCase;

use super::location::SourceLocation;

const CAPABILITY_LENGTH: usize = 50;
/// With space for a number that tells two apart, within the 63 that names may have.
const NAME_LENGTH: usize = 58;

/// A name's words, in small ASCII letters and digits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Words(pub Vec<String>);

impl Words {
    pub fn of(name: &str) -> Self {
        let snake = deunicode::deunicode(name).to_snake_case();
        Self(
            snake
                .split('_')
                .filter(|word| !word.is_empty())
                .map(String::from)
                .collect(),
        )
    }

    pub fn plural(&self) -> Self {
        self.inflected(2)
    }

    pub fn singular(&self) -> Self {
        self.inflected(1)
    }

    pub fn then(&self, more: &Self) -> Self {
        Self([self.0.as_slice(), &more.0].concat())
    }

    fn inflected(&self, count: isize) -> Self {
        let mut words = self.clone();
        let is_noun = |word: &&mut String| {
            word.len() > 2 && word.bytes().all(|byte| byte.is_ascii_lowercase())
        };
        if let Some(last) = words.0.last_mut().filter(is_noun) {
            *last = pluralizer::pluralize(last, count, false);
        }
        words
    }
}

/// The names that are taken in one scope. Names that differ only in case or punctuation count as the same.
#[derive(Default)]
pub struct UsedNames(HashSet<String>);

impl UsedNames {
    /// Takes a name as it is, and tells whether it was free.
    pub fn reserve(&mut self, name: &str) -> bool {
        self.0.insert(
            name.chars()
                .filter(|character| character.is_alphanumeric())
                .flat_map(char::to_lowercase)
                .collect(),
        )
    }

    /// An entity `items` also gives names such as `list_items`, which a table may have too.
    fn claim_with_operations(&mut self, choices: &[Words]) -> String {
        loop {
            let name = self.claim(choices, |words| words.0.join("-"));
            if self.reserve(&format!("list{name}")) && self.reserve(&format!("get{name}")) {
                return name;
            }
        }
    }

    /// The first of the choices that is free, or else the last with a number.
    pub fn claim(&mut self, choices: &[Words], spell: impl Fn(&Words) -> String) -> String {
        let legal = |words: &Words| {
            let initial = words.0.first().is_some_and(|word| {
                word.starts_with(|character: char| character.is_ascii_lowercase())
            });
            let mut name = spell(&if initial {
                words.clone()
            } else {
                Words::of("t").then(words)
            });
            name.truncate(NAME_LENGTH);
            name.trim_end_matches(['-', '_']).to_owned()
        };
        let choices: Vec<_> = choices.iter().map(legal).collect();
        let last = choices.last().cloned().unwrap_or_default();
        let mut names = choices
            .into_iter()
            .chain((2..).map(|number: u32| format!("{last}{number}")));
        names.find(|name| self.reserve(name)).unwrap_or_default()
    }
}

pub fn capability(chosen: Option<&str>, source: &str) -> Result<String> {
    let label = |text: &str| {
        let mut label = Words::of(text)
            .0
            .join("-")
            .trim_start_matches(|character: char| !character.is_ascii_lowercase())
            .to_owned();
        label.truncate(CAPABILITY_LENGTH);
        label.trim_end_matches('-').to_owned()
    };
    let Some(name) = chosen else {
        return Ok(Some(label(source))
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| "data".into()));
    };
    ensure!(
        !name.is_empty() && label(name) == name,
        "--name must be at most {CAPABILITY_LENGTH} small letters, digits and hyphens, and start with a letter"
    );
    Ok(name.into())
}

/// The name of each table that is `chosen`. A table's is plural; a view's or a file's may be a phrase, and stays.
pub fn entities(
    tables: &[DiscoveredTable],
    location: &SourceLocation,
    chosen: impl Fn(&DiscoveredTable) -> bool,
) -> Vec<Option<String>> {
    let mut used = UsedNames::default();
    let name = |table: &DiscoveredTable| {
        let own = Words::of(&location.table_name(table));
        let usual = if table.view || table.key.is_empty() {
            own.clone()
        } else {
            own.plural()
        };
        let qualified = table
            .schema
            .as_deref()
            .map_or(own, |schema| Words::of(schema).then(&usual));
        chosen(table).then(|| used.claim_with_operations(&[usual, qualified]))
    };
    tables.iter().map(name).collect()
}
