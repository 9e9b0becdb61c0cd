//! Definitions, and their text in the schema definition language.
//!
//! Restrictions can leave a type without fields, which GraphQL forbids. Such types are pruned here, with all that
//! refers to them, so the builder need not foresee it.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use caprail_model::Name;

const BUILT_IN: [&str; 4] = ["Boolean", "Float", "Int", "String"];

/// The one field of a type that must exist and has nothing to show.
pub const PLACEHOLDER: &str = "_empty";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keyword {
    Type,
    Input,
    Enum,
    Scalar,
}

pub struct TypeDefinition {
    pub keyword: Keyword,
    pub name: Name,
    pub description: String,
    pub fields: Vec<FieldDefinition>,
}

/// A field, an argument or a label of an enum.
#[derive(Default)]
pub struct FieldDefinition {
    pub name: Name,
    /// As it is written, such as `[tracks!]!`. Empty for a label.
    pub ty: String,
    pub description: String,
    pub arguments: Vec<FieldDefinition>,
}

impl TypeDefinition {
    pub fn new(
        keyword: Keyword,
        name: &str,
        description: impl Into<String>,
        fields: impl IntoIterator<Item = FieldDefinition>,
    ) -> Self {
        Self {
            keyword,
            name: name.into(),
            description: description.into(),
            fields: fields.into_iter().collect(),
        }
    }
}

impl FieldDefinition {
    pub fn new(name: &str, ty: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ty: ty.into(),
            ..Self::default()
        }
    }

    pub fn placeholder() -> Self {
        let why = "GraphQL needs a field here, and this caller may read nothing. Always null.";
        Self::new(PLACEHOLDER, "Boolean").with_description(why)
    }

    pub fn with_description(self, description: impl Into<String>) -> Self {
        Self {
            description: description.into(),
            ..self
        }
    }

    pub fn with_arguments(self, arguments: Vec<Self>) -> Self {
        Self { arguments, ..self }
    }

    fn named_type(&self) -> &str {
        self.ty.trim_matches(['[', ']', '!'])
    }
}

pub fn write(mut definitions: Vec<TypeDefinition>, keep_unused_scalars: bool) -> String {
    while prune(&mut definitions) {}
    let query = definitions.iter_mut().find(|known| known.name == "Query");
    if let Some(query) = query.filter(|query| query.fields.is_empty()) {
        query.fields.push(FieldDefinition::placeholder());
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
fn prune(definitions: &mut Vec<TypeDefinition>) -> bool {
    let size = |definitions: &[TypeDefinition]| -> usize {
        definitions.iter().map(|known| 1 + known.fields.len()).sum()
    };
    let before = size(definitions);
    definitions.retain(|known| {
        !known.fields.is_empty() || known.keyword == Keyword::Scalar || known.name == "Query"
    });
    let defined: HashSet<Name> = definitions.iter().map(|known| known.name.clone()).collect();
    let is_defined = |field: &FieldDefinition| {
        let ty = field.named_type();
        ty.is_empty() || BUILT_IN.contains(&ty) || defined.contains(ty)
    };
    for definition in definitions.iter_mut() {
        definition.fields.retain_mut(|field| {
            (field.arguments).retain(|argument| is_defined(argument) || argument.ty.ends_with('!'));
            is_defined(field) && field.arguments.iter().all(is_defined)
        });
    }
    size(definitions) < before
}

fn reachable(definitions: &[TypeDefinition]) -> HashSet<&str> {
    let by_name: HashMap<&str, &TypeDefinition> = (definitions.iter())
        .map(|definition| (definition.name.as_str(), definition))
        .collect();
    let mut reached = HashSet::new();
    let mut pending = vec!["Query", "Mutation", "Subscription"];
    while let Some(name) = pending.pop() {
        if let Some(definition) = by_name.get(name).filter(|_| reached.insert(name)) {
            let arguments = definition.fields.iter().flat_map(|field| &field.arguments);
            pending.extend(
                definition
                    .fields
                    .iter()
                    .chain(arguments)
                    .map(FieldDefinition::named_type),
            );
        }
    }
    reached
}

fn write_definition(text: &mut String, definition: &TypeDefinition) {
    let keyword = match definition.keyword {
        Keyword::Type => "type",
        Keyword::Input => "input",
        Keyword::Enum => "enum",
        Keyword::Scalar => "scalar",
    };
    write_description(text, &definition.description);
    let _ = write!(text, "{keyword} {}", definition.name);
    write_fields(text, '{', &definition.fields, '}');
    text.push('\n');
}

fn write_fields(text: &mut String, open: char, fields: &[FieldDefinition], close: char) {
    if fields.is_empty() {
        return;
    }
    text.push(open);
    for field in fields {
        write_description(text, &field.description);
        text.push_str(&field.name);
        write_fields(text, '(', &field.arguments, ')');
        if !field.ty.is_empty() {
            let _ = write!(text, ": {}", field.ty);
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
