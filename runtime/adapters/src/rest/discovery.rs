//! `GET /`: what this caller may use.

use bytes::Bytes;
use caprail_model::{ActionKind, ActionView, Field, Parameter, Relation, Surface, Value};
use serde_json::json;

use super::routes;
use crate::identifiers::{Identifiers, Names};

struct CachedDiscovery(Bytes);

pub fn document(surface: &Surface) -> Bytes {
    let document = surface.derived(|surface| {
        let actions = surface.actions.iter().filter(|it| routes::has_path(it));
        let identifiers = Identifiers::of(surface);
        let data = json!({
            "capability": surface.capability,
            "version": surface.version,
            "description": surface.description,
            "actions": actions.map(|it| action(it, &identifiers)).collect::<Vec<_>>(),
        });
        CachedDiscovery(json!({"success": true, "data": data}).to_string().into())
    });
    document.0.clone()
}

/// An identifier is the name as GraphQL, OData and MCP spell it.
fn action(action: &ActionView, identifiers: &Identifiers) -> serde_json::Value {
    let (members, parameters) = (
        identifiers.members(&action.name),
        identifiers.parameters(&action.name),
    );
    let kind = match action.kind {
        ActionKind::Entity(_) => "entity",
        ActionKind::Rows | ActionKind::Single => "sql",
        ActionKind::Function => "function",
        ActionKind::Command | ActionKind::Prompt => "other",
    };
    let operations = match &action.kind {
        ActionKind::Entity(verbs) => verbs.iter().map(|verb| verb.name()).collect(),
        ActionKind::Rows => vec!["list"],
        ActionKind::Single => vec!["get"],
        ActionKind::Command | ActionKind::Prompt => vec!["run"],
        ActionKind::Function => vec!["execute"],
    };
    json!({
        "name": action.name,
        "identifier": identifiers.actions().identifier(&action.name),
        "kind": kind,
        "description": action.description,
        "path": action.path,
        "operations": operations,
        "parameters": action.parameters.iter().map(|it| parameter(it, parameters)).collect::<Vec<_>>(),
        "key": action.key,
        "fields": action.fields.iter().map(|it| field(it, members)).collect::<Vec<_>>(),
        "relations": action.relations.iter().map(|it| relation(it, members)).collect::<Vec<_>>(),
        "restrictions": action.restrictions,
    })
}

fn parameter(parameter: &Parameter, names: &Names) -> serde_json::Value {
    json!({
        "name": parameter.name,
        "identifier": names.identifier(&parameter.name),
        "description": parameter.description,
        "type": parameter.ty.to_string(),
        "required": parameter.required,
        "default": parameter.default.as_ref().map(Value::to_text),
    })
}

fn field(field: &Field, names: &Names) -> serde_json::Value {
    let mut described = json!({
        "name": field.name,
        "identifier": names.identifier(&field.name),
        "description": field.description,
        "type": field.ty.to_string(),
        "nullable": field.nullable,
        "asString": field.as_string,
        "selectable": field.selectable,
        "filterable": field.filterable,
        "sortable": field.sortable,
        "searchable": field.searchable,
        "writable": field.writable,
        "required": field.required,
    });
    if !field.labels.is_empty() {
        described["labels"] = json!(field.labels);
    }
    described
}

fn relation(relation: &Relation, names: &Names) -> serde_json::Value {
    json!({
        "name": relation.name,
        "identifier": names.identifier(&relation.name),
        "target": relation.target,
        "many": relation.many,
        "expandable": relation.expandable,
        "creatable": relation.creatable,
    })
}
