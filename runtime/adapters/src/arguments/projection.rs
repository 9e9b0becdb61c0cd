//! From the records of a canonical response to the objects that were asked for, under the caller's names.

use std::collections::HashSet;

use caprail_model::{Expansion, Name, Numbers, Query, Record, Selection, Value, write_json_string};
use compact_str::format_compact;

use super::{Member, NamedAction, Role};

/// What is shown of a value. Over a list it applies to each item, and null stays null.
pub enum Projection {
    Whole,
    Object(Vec<Entry>),
}

pub struct Entry {
    /// Made of identifiers, so it needs no escaping.
    pub key: Name,
    pub source: ValueSource,
}

impl Entry {
    pub fn new(key: &str, source: ValueSource) -> Self {
        let key = key.into();
        Self { key, source }
    }
}

pub enum ValueSource {
    /// The record's member of that name.
    Member(Name, Projection),
    /// A nested object built from the same record.
    Nested(Vec<Entry>),
    Constant(Name),
}

impl ValueSource {
    pub fn whole(name: impl Into<Name>) -> Self {
        Self::Member(name.into(), Projection::Whole)
    }
}

/// Builds one canonical selection. Each addition returns where its value will be found in a record.
#[derive(Default)]
pub struct SelectionBuilder {
    fields: Vec<Name>,
    seen: HashSet<Name>,
    /// Some field is not selectable, and the service must receive it to refuse it.
    forbidden: bool,
    expand: Vec<Expansion>,
}

impl SelectionBuilder {
    pub fn field(&mut self, field: &Member) -> ValueSource {
        if self.seen.insert(field.name.clone()) {
            self.fields.push(field.name.clone());
        }
        self.forbidden |= !field.selectable;
        ValueSource::whole(field.name.clone())
    }

    pub fn relation(
        &mut self,
        relation: &Member,
        query: Query,
        entries: Vec<Entry>,
    ) -> ValueSource {
        let alias = self.expansion(relation, query).alias.clone();
        ValueSource::Member(alias, Projection::Object(entries))
    }

    /// The number of the rows of `target` behind a relation that meet the filter of `query`.
    pub fn count(
        &mut self,
        relation: &Member,
        target: &NamedAction,
        mut query: Query,
    ) -> ValueSource {
        query.select = Self::default().selection(Role::Fields.is_permitted(target));
        query.page.count = true;
        query.page.limit = Role::Limit.is_permitted(target).then_some(0);
        ValueSource::whole(self.expansion(relation, query).count_name())
    }

    /// Unless the fields are `chosen`, all are read and only the projection chooses.
    pub fn selection(self, chosen: bool) -> Selection {
        Selection {
            fields: (chosen || self.forbidden).then_some(self.fields),
            expand: self.expand,
        }
    }

    fn expansion(&mut self, relation: &Member, query: Query) -> &Expansion {
        let relation = relation.name.clone();
        let position = self.expand.len();
        let alias = if self.expand.iter().any(|known| known.relation == relation) {
            format_compact!("{relation}#{position}")
        } else {
            relation.clone()
        };
        self.expand.push(Expansion {
            relation,
            alias,
            query,
        });
        &self.expand[position]
    }
}

/// The response outgrew its limit, and writing stopped.
#[derive(Debug)]
pub struct Oversized;

/// Writes JSON, up to a size.
pub struct JsonWriter {
    pub out: Vec<u8>,
    pub numbers: Numbers,
    pub limit: usize,
}

impl JsonWriter {
    pub fn new(numbers: Numbers, limit: usize) -> Self {
        Self {
            out: Vec::with_capacity(1024),
            numbers,
            limit,
        }
    }

    pub fn raw(&mut self, json: &str) {
        self.out.extend_from_slice(json.as_bytes());
    }

    /// A comma, unless this is the first item of an object or a list.
    pub fn separate(&mut self) {
        if !matches!(self.out.last(), Some(b'{' | b'[')) {
            self.out.push(b',');
        }
    }

    /// Starts a member, whose name needs no escaping.
    pub fn key(&mut self, key: &str) {
        self.separate();
        self.out.push(b'"');
        self.raw(key);
        self.raw("\":");
    }

    pub fn member(&mut self, key: &str, json: &str) {
        self.key(key);
        self.raw(json);
    }

    pub fn text(&mut self, text: &str) {
        write_json_string(&mut self.out, text);
    }

    pub fn value(&mut self, value: &Value, projection: &Projection) -> Result<(), Oversized> {
        match (value, projection) {
            (Value::Record(record), Projection::Object(entries)) => self.object(record, entries)?,
            (Value::List(items), Projection::Object(_)) => {
                self.out.push(b'[');
                for item in items {
                    self.separate();
                    self.value(item, projection)?;
                }
                self.out.push(b']');
            }
            _ => value.write_json(&mut self.out, self.numbers),
        }
        if self.out.len() > self.limit {
            return Err(Oversized);
        }
        Ok(())
    }

    pub fn object(&mut self, record: &Record, entries: &[Entry]) -> Result<(), Oversized> {
        self.out.push(b'{');
        for (at, entry) in entries.iter().enumerate() {
            self.key(&entry.key);
            match &entry.source {
                ValueSource::Member(name, projection) => {
                    self.value(find(record, name, at), projection)?
                }
                ValueSource::Nested(entries) => self.object(record, entries)?,
                ValueSource::Constant(text) => self.text(text),
            }
        }
        self.out.push(b'}');
        Ok(())
    }
}

/// Members mostly come in the order in which they were selected, so `likely` is tried first.
fn find<'a>(record: &'a Record, name: &Name, likely: usize) -> &'a Value {
    if record.names().get(likely) == Some(name) {
        return &record.values()[likely];
    }
    record.get(name).unwrap_or(&Value::Null)
}
