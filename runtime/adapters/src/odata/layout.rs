//! How a canonical record is written as an OData object, and described in a context URL.

use caprail_filter::quote;
use caprail_model::{Field, Name, Numbers, Record, Type, Value, write_json_string};
use compact_str::format_compact;

use super::model::Table;
use crate::http::url;

#[derive(Default)]
pub struct Layout<'a> {
    pub members: Vec<LayoutMember<'a>>,
    /// Whether these are all the fields.
    whole: bool,
    /// An entity whose key is not among its members is identified by an `@odata.id`.
    needs_id: Option<Table<'a>>,
}

/// One member of the object, and where the record has it.
pub struct LayoutMember<'a> {
    name: Name,
    label: Name,
    content: MemberContent<'a>,
}

enum MemberContent<'a> {
    Value,
    Count,
    Related(Layout<'a>),
    /// An object made of other members of the same record: a group's values behind a relation.
    Nested(Layout<'a>),
}

/// The choices of the caller that bear on every object.
#[derive(Clone, Copy)]
pub struct JsonFormat {
    pub numbers: Numbers,
    /// False for `odata.metadata=none`.
    pub annotated: bool,
}

impl<'a> LayoutMember<'a> {
    pub fn count(name: Name, label: &str) -> Self {
        Self::new(
            &name,
            &format_compact!("{label}@odata.count"),
            MemberContent::Count,
        )
    }

    pub fn related(name: &str, label: &str, rows: Layout<'a>) -> Self {
        Self::new(name, label, MemberContent::Related(rows))
    }

    fn new(name: &str, label: &str, content: MemberContent<'a>) -> Self {
        Self {
            name: name.into(),
            label: label.into(),
            content,
        }
    }
}

impl<'a> Layout<'a> {
    pub fn whole(table: Table<'a>) -> Self {
        let fields = table.action.fields.iter();
        Self {
            members: values(table, fields.filter(|field| field.selectable)),
            whole: true,
            needs_id: None,
        }
    }

    pub fn projected(table: Table<'a>, fields: &[&'a Field]) -> Self {
        let keyed = (table.action.key.iter()).all(|name| fields.iter().any(|it| it.name == name));
        Self {
            members: values(table, fields.iter().copied()),
            whole: false,
            needs_id: (table.is_set() && !keyed).then_some(table),
        }
    }

    /// Puts the record's member `name` at a path of objects.
    pub fn nest(&mut self, labels: &[Name], name: Name) {
        let [label, rest @ ..] = labels else { return };
        if rest.is_empty() {
            return self
                .members
                .push(LayoutMember::new(&name, label, MemberContent::Value));
        }
        if !self.members.iter().any(|member| member.label == label) {
            self.members.push(LayoutMember::new(
                label,
                label,
                MemberContent::Nested(Self::default()),
            ));
        }
        let member = self.members.iter_mut().find(|member| member.label == label);
        if let Some(MemberContent::Nested(inner)) = member.map(|member| &mut member.content) {
            inner.nest(rest, name);
        }
    }

    /// The select list of a context URL, or nothing. Only 4.01 lists an expansion that selects nothing itself.
    pub fn select_list(&self, every_expansion: bool) -> String {
        let item = |LayoutMember { label, content, .. }: &LayoutMember| match content {
            MemberContent::Value if !self.whole => Some(label.to_string()),
            MemberContent::Value | MemberContent::Count => None,
            MemberContent::Related(inner) | MemberContent::Nested(inner) => {
                match inner.select_list(every_expansion) {
                    list if !list.is_empty() => Some(format!("{label}{list}")),
                    _ if every_expansion => Some(format!("{label}()")),
                    _ => (!self.whole).then(|| label.to_string()),
                }
            }
        };
        match self
            .members
            .iter()
            .filter_map(item)
            .collect::<Vec<_>>()
            .join(",")
        {
            list if list.is_empty() => list,
            list if self.whole => format!("(*,{list})"),
            list => format!("({list})"),
        }
    }

    pub fn write(&self, record: &Record, format: JsonFormat, out: &mut Vec<u8>) {
        out.push(b'{');
        self.write_members(record, format, out);
        out.push(b'}');
    }

    /// Continues an object that is open.
    pub fn write_members(&self, record: &Record, format: JsonFormat, out: &mut Vec<u8>) {
        if let Some(table) = self.needs_id.filter(|_| format.annotated) {
            open_member("@odata.id", out);
            write_json_string(out, &entity_url(table, record));
        }
        for (at, member) in self.members.iter().enumerate() {
            // Most records have their members in the slots' order.
            let value = match record.names().get(at) {
                Some(name) if *name == member.name => record.values().get(at),
                _ => record.get(&member.name),
            };
            match (&member.content, value) {
                (MemberContent::Nested(inner), _) => {
                    inner.write(record, format, open_member(&member.label, out))
                }
                (MemberContent::Related(inner), Some(rows)) => {
                    inner.write_related(rows, format, open_member(&member.label, out));
                }
                (_, Some(value)) => {
                    write_value(value, format.numbers, open_member(&member.label, out))
                }
                (_, None) => {}
            }
        }
    }

    fn write_related(&self, rows: &Value, format: JsonFormat, out: &mut Vec<u8>) {
        match rows {
            Value::Record(record) => self.write(record, format, out),
            Value::List(rows) => {
                write_array(rows, out, |row, out| self.write_related(row, format, out))
            }
            other => other.write_json(out, format.numbers),
        }
    }
}

fn values<'a>(table: Table<'a>, fields: impl Iterator<Item = &'a Field>) -> Vec<LayoutMember<'a>> {
    let member = |field: &'a Field| {
        LayoutMember::new(&field.name, table.label(&field.name), MemberContent::Value)
    };
    fields.map(member).collect()
}

/// Starts a member of the open object. No label needs escaping.
pub fn open_member<'o>(label: &str, out: &'o mut Vec<u8>) -> &'o mut Vec<u8> {
    if out.last() != Some(&b'{') {
        out.push(b',');
    }
    out.push(b'"');
    out.extend_from_slice(label.as_bytes());
    out.extend_from_slice(b"\":");
    out
}

pub fn write_array<T>(items: &[T], out: &mut Vec<u8>, write: impl Fn(&T, &mut Vec<u8>)) {
    out.push(b'[');
    for (at, item) in items.iter().enumerate() {
        if at > 0 {
            out.push(b',');
        }
        write(item, out);
    }
    out.push(b']');
}

/// As on every protocol, but for OData's spelling of infinity.
pub fn write_value(value: &Value, numbers: Numbers, out: &mut Vec<u8>) {
    match value {
        Value::Float(number) if number.is_infinite() => write_json_string(out, &raw(value)),
        Value::List(items) => write_array(items, out, |item, out| write_value(item, numbers, out)),
        _ => value.write_json(out, numbers),
    }
}

pub fn raw(value: &Value) -> String {
    match value {
        Value::Float(f64::INFINITY) => "INF".into(),
        Value::Float(f64::NEG_INFINITY) => "-INF".into(),
        _ => value.to_text().into_owned(),
    }
}

/// The URL of an entity, from the root of the service.
pub fn entity_url(table: Table, record: &Record) -> String {
    let key = &table.action.key;
    let part = |name: &Name| {
        let is_guid = table
            .action
            .field(name)
            .is_ok_and(|field| field.ty == Type::Uuid && !field.as_string);
        let literal = match record.get(name).unwrap_or(&Value::Null) {
            Value::Null => "null".into(),
            Value::Text(text) if !is_guid => quote(text),
            value @ Value::Bytes(_) => format!("binary'{}'", raw(value)),
            value => raw(value),
        };
        let literal = url::encode(&literal).to_string().replace("%27", "'");
        match key.len() {
            1 => literal,
            _ => format!("{}={literal}", table.label(name)),
        }
    };
    let parts: Vec<_> = key.iter().map(part).collect();
    format!("{}({})", table.name(), parts.join(","))
}
