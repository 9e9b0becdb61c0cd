//! Definitions, and their text in the schema definition language.
//!
//! Restrictions can leave a type without fields, which GraphQL forbids. Such types are pruned here, with all that
//! refers to them, so the drafting need not foresee it.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use caprail_model::Name;

const BUILT_IN: [&str; 4] = ["Boolean", "Float", "Int", "String"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keyword {
    Type,
    Input,
    Enum,
    Scalar,
}

pub struct Definition {
    pub keyword: Keyword,
    pub name: Name,
    pub description: String,
    pub slots: Vec<Slot>,
}

/// A field, an argument or a label of an enum.
#[derive(Default)]
pub struct Slot {
    pub name: Name,
    /// As it is written, such as `[tracks!]!`. Empty for a label.
    pub ty: String,
    pub description: String,
    pub arguments: Vec<Slot>,
}

impl Definition {
    pub fn new(
        keyword: Keyword,
        name: &str,
        description: impl Into<String>,
        slots: impl IntoIterator<Item = Slot>,
    ) -> Self {
        Self {
            keyword,
            name: name.into(),
            description: description.into(),
            slots: slots.into_iter().collect(),
        }
    }
}

impl Slot {
    pub fn new(name: &str, ty: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ty: ty.into(),
            ..Self::default()
        }
    }

    pub fn described(self, description: impl Into<String>) -> Self {
        Self {
            description: description.into(),
            ..self
        }
    }

    pub fn taking(self, arguments: Vec<Self>) -> Self {
        Self { arguments, ..self }
    }

    fn named_type(&self) -> &str {
        self.ty.trim_matches(['[', ']', '!'])
    }
}

pub fn write(mut definitions: Vec<Definition>, keep_unused_scalars: bool) -> String {
    while prune(&mut definitions) {}
    let query = definitions.iter_mut().find(|known| known.name == "Query");
    if let Some(query) = query.filter(|query| query.slots.is_empty()) {
        let why = "GraphQL needs a field here, and this caller may read nothing. Always null.";
        query
            .slots
            .push(Slot::new("_empty", "Boolean").described(why));
    }
    let used = reachable(&definitions);
    let mut text = String::new();
    for definition in &definitions {
        let kept = keep_unused_scalars && definition.keyword == Keyword::Scalar;
        if kept || used.contains(definition.name.as_str()) {
            write_definition(&mut text, definition);
        }
    }
    text
}

/// One round. Whether it removed anything.
fn prune(definitions: &mut Vec<Definition>) -> bool {
    let size = |definitions: &[Definition]| -> usize {
        definitions.iter().map(|known| 1 + known.slots.len()).sum()
    };
    let before = size(definitions);
    definitions.retain(|known| {
        !known.slots.is_empty() || known.keyword == Keyword::Scalar || known.name == "Query"
    });
    let defined: HashSet<Name> = definitions.iter().map(|known| known.name.clone()).collect();
    let is_sound = |slot: &Slot| {
        let ty = slot.named_type();
        ty.is_empty() || BUILT_IN.contains(&ty) || defined.contains(ty)
    };
    for definition in definitions.iter_mut() {
        definition.slots.retain_mut(|slot| {
            (slot.arguments).retain(|argument| is_sound(argument) || argument.ty.ends_with('!'));
            is_sound(slot) && slot.arguments.iter().all(is_sound)
        });
    }
    size(definitions) < before
}

fn reachable(definitions: &[Definition]) -> HashSet<&str> {
    let by_name: HashMap<&str, &Definition> = (definitions.iter())
        .map(|definition| (definition.name.as_str(), definition))
        .collect();
    let mut reached = HashSet::new();
    let mut pending = vec!["Query", "Mutation", "Subscription"];
    while let Some(name) = pending.pop() {
        if let Some(definition) = by_name.get(name).filter(|_| reached.insert(name)) {
            let arguments = definition.slots.iter().flat_map(|slot| &slot.arguments);
            pending.extend(
                definition
                    .slots
                    .iter()
                    .chain(arguments)
                    .map(Slot::named_type),
            );
        }
    }
    reached
}

fn write_definition(text: &mut String, definition: &Definition) {
    let keyword = match definition.keyword {
        Keyword::Type => "type",
        Keyword::Input => "input",
        Keyword::Enum => "enum",
        Keyword::Scalar => "scalar",
    };
    write_description(text, &definition.description);
    let _ = write!(text, "{keyword} {}", definition.name);
    write_slots(text, '{', &definition.slots, '}');
    text.push('\n');
}

fn write_slots(text: &mut String, open: char, slots: &[Slot], close: char) {
    if slots.is_empty() {
        return;
    }
    text.push(open);
    for slot in slots {
        write_description(text, &slot.description);
        text.push_str(&slot.name);
        write_slots(text, '(', &slot.arguments, ')');
        if !slot.ty.is_empty() {
            let _ = write!(text, ": {}", slot.ty);
        }
        text.push('\n');
    }
    text.push(close);
}

/// A JSON string is also a GraphQL string, so a description stays text whatever it holds.
fn write_description(text: &mut String, description: &str) {
    if !description.is_empty() {
        let _ = writeln!(text, "{}", serde_json::Value::from(description));
    }
}
