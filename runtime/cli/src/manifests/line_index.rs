//! The lines that a document's fields stand on. It is read only when there is an error to locate.

use std::collections::HashMap;
use std::fmt;

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_saphyr::Spanned;

/// The fields that identify an item of a list.
const ITEM_KEYS: [&str; 2] = ["name", "tenant"];

#[derive(Default)]
pub struct LineIndex {
    text: Option<String>,
    members: Vec<Member>,
    /// Among the members, by each way that a path may name one: `key`, or `[0]` and `[name]`.
    positions: HashMap<String, usize>,
}

struct Member {
    line: usize,
    content: LineIndex,
}

impl LineIndex {
    /// The line of a path such as `spec.entities[orders].source`, or of as much of it as is there.
    pub fn line_of(&self, path: &str) -> usize {
        let first = self.members.first().map_or(1, |member| member.line);
        self.find(path).unwrap_or(first)
    }

    fn find(&self, path: &str) -> Option<usize> {
        let ends = path.match_indices(['.', '[']).map(|(end, _)| end);
        let named = |end: usize| Some((*self.positions.get(&path[..end])?, end));
        let (at, end) = ends.chain([path.len()]).filter_map(named).min()?;
        let (member, rest) = (&self.members[at], path[end..].trim_start_matches('.'));
        Some(member.content.find(rest).unwrap_or(member.line))
    }

    fn push(&mut self, labels: Vec<String>, line: u64, content: Self) {
        for label in labels {
            self.positions.entry(label).or_insert(self.members.len());
        }
        let line = line as usize;
        self.members.push(Member { line, content });
    }

    fn name(&self) -> Option<&str> {
        let named = |key: &&str| Some(&self.members[*self.positions.get(*key)?]);
        ITEM_KEYS
            .iter()
            .find_map(named)
            .map_or(self, |member| &member.content)
            .text
            .as_deref()
    }
}

impl<'de> Deserialize<'de> for LineIndex {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

macro_rules! without_members {
    ($($method:ident($($value:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $value)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for LineIndex {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any YAML")
    }

    without_members!(
        visit_unit(),
        visit_none(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64)
    );

    fn visit_str<E: Error>(mut self, text: &str) -> Result<Self, E> {
        self.text = Some(text.into());
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element::<Spanned<Self>>()? {
            let position = self.members.len().to_string();
            let labels = [position.as_str()].into_iter().chain(item.value.name());
            let labels = labels.map(|label| format!("[{label}]")).collect();
            self.push(labels, item.referenced.line(), item.value);
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some((key, content)) = fields.next_entry::<Spanned<String>, Self>()? {
            self.push(vec![key.value], key.referenced.line(), content);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_finds_its_line_or_its_nearest_parents() {
        let yaml = "\
# A comment.
kind: Capability
spec:
  entities:
    - {name: order, table: 1}
    - name: orders
      hidden: true
      source: main
";
        let index: LineIndex = serde_saphyr::from_str(yaml).unwrap();
        for (path, line) in [
            ("spec.entities[orders].source", 8),
            ("spec.entities[1].hidden", 7),
            ("spec.entities[order].table", 5),
            ("spec.entities[orders].table", 6),
            ("spec.sources", 3),
            ("metadata.name", 2),
        ] {
            assert_eq!(index.line_of(path), line, "{path}");
        }
    }
}
