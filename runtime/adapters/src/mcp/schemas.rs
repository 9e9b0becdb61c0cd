//! The JSON Schemas of tools, in the subset that every model's API takes: no references, and no bare `true`.

use caprail_model::{Field, Parameter, Type, Verb};
use serde_json::{Map, Value as Json, json};

use super::tools::{Tool, ToolKind, Tools};
use crate::arguments::{NamedAction, Role};
use crate::labels::with_labels;

pub fn input(tools: &Tools, tool: &Tool) -> Json {
    let action = tools.action(tool);
    let shown = tool
        .signature
        .arguments()
        .filter(|(_, role)| role.is_permitted(action));
    object(shown.filter_map(|(name, role)| {
        let (schema, required) = argument(tools, tool, role)?;
        Some((name.as_str(), schema, required))
    }))
}

/// No field is required, since `fields` may leave any out, and others are allowed, since `expand` adds them.
pub fn output(action: &NamedAction, tool: &Tool) -> Json {
    let fields = action.fields().filter(|(member, _)| member.selectable);
    let row = object(fields.map(|(member, field)| {
        (
            member.identifier.as_str(),
            with_field_description(output_type(field), field),
            false,
        )
    }));
    let of = |ty| json!({"type": ty});
    match tool.kind {
        ToolKind::Rows(Verb::List) => object([
            ("data", json!({"type": "array", "items": row}), true),
            ("next", of("string"), false),
            ("total", of("integer"), false),
        ]),
        ToolKind::Rows(Verb::Get) | ToolKind::Function => object([("data", row, true)]),
        ToolKind::Rows(Verb::Create | Verb::Update) if action.view.may_hide_writes => {
            object([("data", or_null(of("object"), true), true)])
        }
        // The row that was written, whose fields the tools that read it describe.
        ToolKind::Rows(_) => object([("data", of("object"), true)]),
        ToolKind::Command => {
            let rows = json!({"type": "array", "items": of("object")});
            let outcome = object([("affected", of("integer"), true), ("rows", rows, true)]);
            object([("data", outcome, true)])
        }
    }
}

/// Its schema, and whether it is required. `None` for a role that no tool has.
fn argument(tools: &Tools, tool: &Tool, role: Role) -> Option<(Json, bool)> {
    let action = tools.action(tool);
    let names = || json!({"type": "array", "items": {"type": "string"}});
    let schema = match role {
        Role::Parameter(at) => {
            let (_, parameter) = &action.parameters[at];
            return Some((of_parameter(parameter), parameter.required));
        }
        Role::Key(at) => {
            let (_, field) = action.key().nth(at)?;
            return Some((with_labels(input_type(field), field), true));
        }
        Role::Input => {
            let is_new = tool.kind == ToolKind::Rows(Verb::Create);
            return Some((row(tools, action, is_new), true));
        }
        Role::Filter => {
            let required = action.view.restrictions.required_filters.iter().flatten();
            return Some((
                described(json!({"type": "object"}), FILTER),
                required.count() > 0,
            ));
        }
        Role::Search => described(json!({"type": "string"}), "Words, in any text field"),
        Role::Sort => described(names(), "-Field is descending"),
        Role::Expand => described(names(), "Relations to include"),
        Role::Metrics => described(names(), "count, sum_Field, avg_, min_, max_"),
        Role::Fields | Role::Group => names(),
        Role::Limit => {
            let most = action.view.restrictions.largest_page();
            json!({"type": "integer", "maximum": most})
        }
        Role::After => json!({"type": "string"}),
        Role::Count => described(json!({"type": "boolean"}), "Adds the total"),
        Role::Having | Role::Offset | Role::Snapshot => return None,
    };
    Some((schema, false))
}

/// Not every client shows its model the instructions, so this much is repeated on each tool.
const FILTER: &str = "{Field:{op:value}, relation:{..}, or:[..], not:{..}}. \
    Ops: eq ne gt gte lt lte in between null like ilike";

fn row(tools: &Tools, action: &NamedAction, new: bool) -> Json {
    let fields = action.fields().filter(|(_, field)| field.writable);
    let fields = fields.map(|(member, field)| {
        let schema = with_labels(or_null(input_type(field), field.nullable), field);
        (member.identifier.as_str(), schema, new && field.required)
    });
    let children = action
        .relations()
        .filter(|(_, relation, _)| new && relation.creatable);
    let children = children.map(|(member, _, target)| {
        let target = &tools.symbols.actions[target].identifier;
        let list = json!({"type": "array", "items": {"type": "object"}});
        let description = format!("New {target} that belong to it");
        (
            member.identifier.as_str(),
            described(list, &description),
            false,
        )
    });
    object(fields.chain(children))
}

fn of_parameter(parameter: &Parameter) -> Json {
    let default = parameter.default.iter();
    let default = default.map(|value| format!("(default: {})", value.to_text()));
    let words: Vec<_> = parameter
        .description
        .iter()
        .cloned()
        .chain(default)
        .collect();
    let schema = match parameter.ty {
        // Only a function's input has this type.
        Type::Json => json!({"type": "object"}),
        _ => of_type(&parameter.ty),
    };
    match words.as_slice() {
        [] => schema,
        _ => described(schema, &words.join(" ")),
    }
}

fn input_type(field: &Field) -> Json {
    of_type(if field.as_string {
        &Type::Text
    } else {
        &field.ty
    })
}

/// Types alone. Clients check results against this, and sources hold dates that no `format` admits.
fn output_type(field: &Field) -> Json {
    let schema = match &field.ty {
        _ if field.as_string => json!({"type": "string"}),
        Type::Float => json!({"type": ["number", "string"]}),
        Type::List(_) => json!({"type": "array"}),
        Type::Json => return of_type(&Type::Json),
        ty => json!({"type": of_type(ty)["type"]}),
    };
    or_null(schema, field.nullable)
}

fn of_type(ty: &Type) -> Json {
    match ty {
        Type::Boolean => json!({"type": "boolean"}),
        Type::Integer => json!({"type": "integer"}),
        Type::Decimal { .. } | Type::Float => json!({"type": "number"}),
        Type::Text => json!({"type": "string"}),
        Type::Uuid => json!({"type": "string", "format": "uuid"}),
        Type::Date => json!({"type": "string", "format": "date"}),
        Type::Timestamp => json!({"type": "string", "format": "date-time"}),
        Type::Bytes => json!({"type": "string", "description": "Base64"}),
        Type::Json => json!({"type": ["object", "array", "string", "number", "boolean", "null"]}),
        Type::List(item) => json!({"type": "array", "items": of_type(item)}),
    }
}

fn or_null(mut schema: Json, nullable: bool) -> Json {
    let null = json!("null");
    match &mut schema["type"] {
        Json::Array(types) if nullable && !types.contains(&null) => types.push(null),
        ty @ Json::String(_) if nullable => *ty = json!([ty, "null"]),
        _ => {}
    }
    schema
}

fn with_field_description(schema: Json, field: &Field) -> Json {
    match &field.description {
        Some(description) => described(schema, description),
        None => schema,
    }
}

fn described(mut schema: Json, description: &str) -> Json {
    schema["description"] = json!(description);
    schema
}

/// From each property's name, its schema and whether it is required.
fn object<'a>(properties: impl IntoIterator<Item = (&'a str, Json, bool)>) -> Json {
    let (mut schemas, mut required) = (Map::new(), Vec::new());
    for (name, schema, is_required) in properties {
        schemas.insert(name.to_owned(), schema);
        required.extend(is_required.then_some(name));
    }
    let mut object = json!({"type": "object", "properties": schemas});
    if !required.is_empty() {
        object["required"] = json!(required);
    }
    object
}
