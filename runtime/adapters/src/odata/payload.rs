//! The bodies of successful responses.

use caprail_model::{Field, Record, Value, write_json_string};
use http::StatusCode;
use serde_json::json;

use super::layout::{self, JsonFormat, Layout, open_member, write_array, write_value};
use super::metadata;
use super::model::{Model, Table};
use super::negotiation::{self, Version};
use super::resource::{Addressed, Resource, ResourceData};
use crate::http::{Exchange, Reply, reply};

const TEXT: &str = "text/plain;charset=utf-8";

pub struct Payload<'e> {
    exchange: &'e Exchange,
    format: JsonFormat,
}

impl<'e> Payload<'e> {
    pub fn new(exchange: &'e Exchange, format: JsonFormat) -> Self {
        Self { exchange, format }
    }

    /// Lists whatever can be read without an argument.
    pub fn service_document(&self, model: &Model) -> Reply {
        let entry = |table: Table| {
            let kind = if table.is_set() {
                "EntitySet"
            } else {
                "FunctionImport"
            };
            json!({"name": table.name(), "kind": kind, "url": table.name()})
        };
        let tables = model.tables().filter(|table| table.is_listed());
        let entries: serde_json::Value = tables.map(entry).collect();
        self.object("", |out| {
            open_member("value", out).extend(entries.to_string().into_bytes());
        })
    }

    pub fn reply(
        &self,
        resource: &Resource,
        layout: &Layout,
        data: ResourceData,
        next: Option<String>,
    ) -> Reply {
        let table = resource.last().table;
        match (data, resource.addressed) {
            (ResourceData::Many { total, .. }, Addressed::Count) => {
                reply::new(StatusCode::OK, TEXT, total.unwrap_or_default().to_string())
            }
            (ResourceData::Many { rows, total, .. }, _) => {
                self.object(&self.context(table, layout, true), |out| {
                    if let Some(total) = total {
                        Value::Integer(total.cast_signed())
                            .write_json(open_member("@odata.count", out), self.format.numbers);
                    }
                    write_array(&rows, open_member("value", out), |row, out| {
                        layout.write(row, self.format, out)
                    });
                    if let Some(next) = &next {
                        write_json_string(open_member("@odata.nextLink", out), next);
                    }
                })
            }
            (ResourceData::One(None), _) => reply::empty(StatusCode::NO_CONTENT),
            (ResourceData::One(Some(row)), Addressed::Property(field)) => {
                self.property(table, &row, field)
            }
            (ResourceData::One(Some(mut row)), Addressed::Raw(field)) => {
                raw(row.remove(&field.name))
            }
            (ResourceData::One(Some(row)), _) => {
                self.object(&self.context(table, layout, false), |out| {
                    layout.write_members(&row, self.format, out);
                })
            }
        }
    }

    fn property(&self, table: Table, row: &Record, field: &Field) -> Reply {
        let Some(value) = row.get(&field.name).filter(|value| !value.is_null()) else {
            return reply::empty(StatusCode::NO_CONTENT);
        };
        let context = match table.is_set() {
            true => format!(
                "#{}/{}",
                layout::entity_url(table, row),
                table.label(&field.name)
            ),
            false => format!("#{}", metadata::field_type(field)),
        };
        self.object(&context, |out| {
            write_value(value, self.format.numbers, open_member("value", out))
        })
    }

    /// The fragment of the context URL.
    fn context(&self, table: Table, layout: &Layout, many: bool) -> String {
        let list = layout.select_list(negotiation::version(self.exchange) == Version::V401);
        match (table.is_set(), many) {
            (true, true) => format!("#{}{list}", table.name()),
            (true, false) => format!("#{}{list}/$entity", table.name()),
            (false, true) => format!("#Collection({}){list}", table.type_name()),
            (false, false) => format!("#{}{list}", table.type_name()),
        }
    }

    fn object(&self, fragment: &str, members: impl FnOnce(&mut Vec<u8>)) -> Reply {
        let mut out = Vec::with_capacity(1024);
        out.push(b'{');
        if self.format.annotated {
            let context = format!("{}/$metadata{fragment}", self.exchange.base_url());
            write_json_string(open_member("@odata.context", &mut out), &context);
        }
        members(&mut out);
        out.push(b'}');
        reply::new(StatusCode::OK, self.format.media_type(), out)
    }
}

fn raw(value: Option<Value>) -> Reply {
    match value {
        None | Some(Value::Null) => reply::empty(StatusCode::NO_CONTENT),
        Some(Value::Bytes(bytes)) => reply::new(StatusCode::OK, "application/octet-stream", bytes),
        Some(value) => reply::new(StatusCode::OK, TEXT, layout::raw(&value)),
    }
}
