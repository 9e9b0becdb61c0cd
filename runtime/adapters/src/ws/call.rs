//! A `call` frame's payload, read into a canonical request. Its options are REST's.

use caprail_model::{
    ActionKind, ActionView, Error, Operation, Precondition, Query, Record, Request, Result,
    Surface, Update, Value, Version,
};

use crate::field_path::PathRoot;
use crate::http::url::Pair;
use crate::json_object::JsonObject;
use crate::rest::options::{self, LIST, NONE, ROW};

const MEMBERS: &[&str] = &["action", "operation", "options", "key", "input", "ifMatch"];

pub fn request(surface: &Surface, payload: &Value) -> Result<Request> {
    let payload = JsonObject::of(payload, "the payload", MEMBERS)?;
    let action = surface.action(payload.required("action", "the name of an Action")?)?;
    let name = payload
        .text("operation")?
        .unwrap_or_else(|| default_operation(action));
    let (accepted, takes): (_, &[&str]) = match name {
        "list" | "page" => (LIST, &[]),
        "get" => (ROW, &["key"]),
        "create" => (ROW, &["input"]),
        "update" | "replace" => (ROW, &["key", "input", "ifMatch"]),
        "delete" => (ROW, &["key", "ifMatch"]),
        "run" => (NONE, &["input"]),
        _ => {
            let known = "list, page, get, create, update, replace, delete and run";
            return Err(Error::bad_request(format!(
                "no operation '{name:.60}' among {known}"
            )));
        }
    };
    let unused = |member: &&&str| payload.get(member).is_some() && !takes.contains(member);
    if let Some(member) = ["key", "input", "ifMatch"].iter().find(unused) {
        return Err(Error::bad_request(format!("{name} takes no {member}")));
    }
    let mut arguments = Record::default();
    let query = options::read(
        PathRoot { surface, action },
        &options(&payload)?,
        accepted,
        &mut arguments,
    )?;
    if let ("run", Some(input)) = (name, payload.get("input")) {
        options::add_input(&mut arguments, action, record(input)?)?;
    }
    Ok(Request {
        action: action.name.clone(),
        arguments,
        operation: operation(name, action, &payload, query)?,
    })
}

/// The pairs of a query string, given as an object. A list repeats its name, unless the option takes a list.
pub fn options<'a>(payload: &JsonObject<'a>) -> Result<Vec<Pair<'a>>> {
    let members = match payload.get("options") {
        None => return Ok(Vec::new()),
        Some(Value::Record(members)) => members.iter(),
        Some(_) => return Err(Error::bad_request("options must be an object")),
    };
    let mut pairs = Vec::new();
    for (name, value) in members {
        let texts = one_or_many(value).iter().map(|value| match value {
            Value::Null | Value::List(_) | Value::Record(_) => Err(Error::bad_request(format!(
                "the option '{name}' takes a string, a number or a boolean, as in a query string"
            ))),
            scalar => Ok(scalar.to_text()),
        });
        let mut texts = texts.collect::<Result<Vec<_>>>()?;
        if takes_a_list(name) && matches!(value, Value::List(_)) {
            let quoted = texts
                .iter()
                .map(|text| format!("\"{}\"", text.replace('"', "\"\"")));
            texts = vec![Vec::from_iter(quoted).join(",").into()];
        }
        pairs.extend(texts.into_iter().map(|text| (name.as_str().into(), text)));
    }
    Ok(pairs)
}

fn takes_a_list(option: &str) -> bool {
    option.ends_with("[in]") || option.ends_with("[between]") || option.starts_with("range[")
}

fn default_operation(action: &ActionView) -> &'static str {
    match action.kind {
        ActionKind::Entity(_) | ActionKind::Rows => "list",
        ActionKind::Single => "get",
        _ => "run",
    }
}

fn operation(
    name: &str,
    action: &ActionView,
    payload: &JsonObject<'_>,
    query: Query,
) -> Result<Operation> {
    let key = payload
        .get("key")
        .map(one_or_many)
        .unwrap_or_default()
        .to_vec();
    let input = payload.get("input").unwrap_or(&Value::Null);
    let precondition = match payload.text("ifMatch")? {
        Some(version) => Precondition::OneOf(vec![Version(version.into())]),
        None => Precondition::None,
    };
    Ok(match (name, query) {
        ("list", query) if query.page.count => {
            return Err(Error::bad_request("count goes with the operation page"));
        }
        ("list", query) => Operation::Export(query),
        ("page", query) => Operation::List(query),
        ("get", Query { select, .. }) => {
            let versioned = matches!(action.kind, ActionKind::Entity(_));
            Operation::Get {
                key,
                select,
                versioned,
            }
        }
        ("create", Query { select, .. }) => {
            let rows = match input {
                Value::List(rows) => rows.iter().map(record).collect::<Result<_>>()?,
                row => vec![record(row)?],
            };
            Operation::Create { rows, select }
        }
        ("update" | "replace", Query { select, .. }) => Operation::Update {
            key,
            values: record(input)?,
            mode: if name == "update" {
                Update::Patch
            } else {
                Update::Replace
            },
            precondition,
            select,
        },
        ("delete", Query { select, .. }) => Operation::Delete {
            key,
            precondition,
            select,
        },
        _ if action.kind == ActionKind::Prompt => Operation::Render,
        _ if action.kind == ActionKind::Function => Operation::Execute,
        _ => Operation::Run,
    })
}

fn one_or_many(value: &Value) -> &[Value] {
    match value {
        Value::List(items) if !items.is_empty() => items,
        one => std::slice::from_ref(one),
    }
}

fn record(input: &Value) -> Result<Record> {
    match input {
        Value::Record(record) => Ok(Record::clone(record)),
        _ => Err(Error::bad_request("input must be an object")),
    }
}
