//! The YAML documents of one file. Each is parsed alone, so that a broken one hides no other.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_crds::{Manifest, ManifestError};
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::{MessageFormatter, UserMessageFormatter};

use super::diagnostic::Diagnostic;
use super::line_index::LineIndex;

/// What a document may hold once its aliases are expanded. An anchor may be used any number of times within these.
const MAX_NODES: usize = 250_000;
const MAX_TEXT_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub struct Document {
    pub object: Object,
    text: Arc<Text>,
    /// The lines of the file before it.
    offset: usize,
    /// The path to the object inside a `List`, such as `items[2].`.
    prefix: String,
}

#[derive(Clone)]
pub enum Object {
    Manifest(Manifest),
    Secret {
        name: String,
        keys: BTreeMap<String, Vec<u8>>,
    },
}

impl Document {
    pub fn manifest(&self) -> Option<&Manifest> {
        match &self.object {
            Object::Manifest(manifest) => Some(manifest),
            Object::Secret { .. } => None,
        }
    }

    /// The kind and the name.
    fn identity(&self) -> (&str, &str) {
        match &self.object {
            Object::Manifest(manifest) => (manifest.kind.as_str(), &manifest.name),
            Object::Secret { name, .. } => ("Secret", name),
        }
    }

    /// The line of the file that holds a field such as `spec.entities[orders].source`, or the nearest thing to it.
    pub fn line_of(&self, field: &str) -> usize {
        self.offset + self.text.line_of(&format!("{}{field}", self.prefix))
    }
}

/// A document's text. It is parsed for its lines only once, however many errors it has.
struct Text {
    text: String,
    lines: OnceLock<LineIndex>,
}

impl Text {
    fn line_of(&self, field: &str) -> usize {
        let lines = self
            .lines
            .get_or_init(|| parse(&self.text).unwrap_or_default());
        lines.line_of(field)
    }
}

/// The objects of a file. Those of `earlier` that a broken document seems to be about are kept.
pub fn read_all(
    file: &Path,
    text: &str,
    earlier: &[Document],
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Document> {
    let (mut documents, mut broken) = (Vec::new(), Vec::new());
    for (offset, text) in split(text) {
        match read(text, offset) {
            Ok(read) => documents.extend(read),
            Err((line, message)) => {
                diagnostics.push(Diagnostic::new(file, Some(offset + line), message));
                broken.push(text);
            }
        }
    }
    let is_kept = |old: &&Document| {
        let is_named = |text: &&str| text.contains(old.identity().1);
        let is_replaced = documents.iter().any(|new| new.identity() == old.identity());
        !is_replaced && (broken.iter().any(is_named) || documents.is_empty() && !broken.is_empty())
    };
    let mut kept: Vec<_> = earlier.iter().filter(is_kept).cloned().collect();
    for document in &mut kept {
        if let Object::Manifest(manifest) = &mut document.object {
            manifest.unparsed_edit = Some(broken.join("\n"));
        }
    }
    documents.extend(kept);
    documents
}

/// Each document that has content, after the number of lines before it.
fn split(text: &str) -> Vec<(usize, &str)> {
    let is_marker = |line: &str| {
        line.strip_prefix("---")
            .is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '\t', '\n']))
    };
    let mut documents = Vec::new();
    let (mut first_line, mut start, mut end) = (0, 0, 0);
    for (number, line) in text.split_inclusive('\n').enumerate() {
        if is_marker(line) {
            documents.push((first_line, &text[start..end]));
            (first_line, start) = (number, end);
        }
        end += line.len();
    }
    documents.push((first_line, &text[start..]));
    let has_content =
        |line: &str| !(line.trim().is_empty() || line.trim_start().starts_with(['#', '%']));
    documents.retain(|(_, document)| document.lines().any(has_content));
    documents
}

/// An error comes with its line in the document.
fn read(text: &str, offset: usize) -> Result<Vec<Document>, (usize, String)> {
    let mut value: Value = parse(text).map_err(|error| syntax_error(text, &error))?;
    let is_list = value["apiVersion"] == "v1" && value["kind"] == "List";
    let items = match value.get_mut("items").filter(|_| is_list).map(Value::take) {
        Some(Value::Array(items)) => items,
        _ => vec![value],
    };
    let text = Arc::new(Text {
        text: text.into(),
        lines: OnceLock::new(),
    });
    let mut documents = Vec::new();
    for (at, item) in items.into_iter().enumerate() {
        let prefix = if is_list {
            format!("items[{at}].")
        } else {
            String::new()
        };
        let object = object(item)
            .map_err(|(field, message)| (text.line_of(&format!("{prefix}{field}")), message))?;
        documents.extend(object.map(|object| Document {
            object,
            text: text.clone(),
            offset,
            prefix,
        }));
    }
    Ok(documents)
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Box<serde_saphyr::Error>> {
    let budget = serde_saphyr::budget! {
        max_nodes: MAX_NODES,
        max_aliases: MAX_NODES,
        max_merge_keys: MAX_NODES,
        max_total_scalar_bytes: MAX_TEXT_BYTES,
        enforce_alias_anchor_ratio: false,
    };
    // An excerpt of the file could show a Secret in the log.
    let options =
        serde_saphyr::options! { with_snippet: false, emit_comments: false, budget: budget };
    serde_saphyr::from_str_with_options(text, options).map_err(Box::new)
}

fn syntax_error(text: &str, error: &serde_saphyr::Error) -> (usize, String) {
    let line = error
        .location()
        .map_or(1, |location| location.line() as usize)
        .max(1);
    if let Some(limit) = exceeded_limit(error) {
        let message =
            format!("with its aliases expanded, the document is larger than the limit of {limit}");
        return (line, message);
    }
    // A parser stops on the line of such a character, or on one beside it, and nobody can see it.
    let mut nearby = (1..)
        .zip(text.lines())
        .filter(|(at, _)| line.abs_diff(*at) <= 1);
    let is_special_space = |character: char| character.is_whitespace() && character != ' ';
    let (line, hint) = match nearby.find(|(_, written)| written.contains(is_special_space)) {
        Some((at, _)) => (
            at,
            "; this line has a tab or a special space, so use plain spaces",
        ),
        None => (line, ""),
    };
    let cause = UserMessageFormatter.format_message(error);
    (line, format!("the YAML is malformed: {cause}{hint}"))
}

fn exceeded_limit(error: &serde_saphyr::Error) -> Option<String> {
    use BudgetBreach::{Aliases, Nodes, RecordedAnchorBytes, RecordedAnchorEvents, ScalarBytes};
    let serde_saphyr::Error::Budget { breach, .. } = error.original_error() else {
        return None;
    };
    match breach {
        Nodes { .. } | Aliases { .. } | RecordedAnchorEvents { .. } => {
            Some(format!("{MAX_NODES} values"))
        }
        ScalarBytes { .. } | RecordedAnchorBytes { .. } => {
            Some(format!("{} MiB of text", MAX_TEXT_BYTES >> 20))
        }
        _ => None,
    }
}

/// `None` for a kind that Caprail does not read. An error comes with its field.
fn object(document: Value) -> Result<Option<Object>, (String, String)> {
    if document["apiVersion"] == "v1" && document["kind"] == "Secret" {
        return secret(&document).map(Some);
    }
    if !document.is_object() {
        return Ok(None);
    }
    Manifest::from_json(document)
        .map(|manifest| Some(Object::Manifest(manifest)))
        .or_else(|error| {
            let field = match &error {
                ManifestError::OtherGroup => return Ok(None),
                ManifestError::Version(_) => "apiVersion",
                ManifestError::Kind(..) => "kind",
                ManifestError::Metadata(..) | ManifestError::MissingName(_) => "metadata",
                ManifestError::UnknownField(_, _, field) => field,
            };
            Err((field.into(), error.to_string()))
        })
}

fn secret(document: &Value) -> Result<Object, (String, String)> {
    let name = document["metadata"]["name"].as_str();
    let name = name.ok_or_else(|| ("metadata".into(), "a Secret needs metadata.name".into()))?;
    let mut keys = BTreeMap::new();
    for section in ["data", "stringData"] {
        for (key, value) in document[section].as_object().into_iter().flatten() {
            let field = format!("{section}.{key}");
            let invalid = |cause: &str| (field.clone(), format!("Secret {name}: {field}: {cause}"));
            let text = value
                .as_str()
                .ok_or_else(|| invalid("is not text; put it in quotes"))?;
            let bytes = match section {
                "data" => (BASE64_STANDARD.decode(text.replace(char::is_whitespace, "")))
                    .map_err(|_| invalid("is not base64; put plain text under stringData"))?,
                _ => text.into(),
            };
            keys.insert(key.clone(), bytes);
        }
    }
    let name = name.into();
    Ok(Object::Secret { name, keys })
}
