//! The JSON Schemas of rows. An Action's name holds no dot, so `orders.new` and `caprail.Page` clash with none.

use caprail_model::{ActionKind, ActionView, Field, Surface, Type, Verb};
use serde_json::{Map, Value, json};

use crate::labels::with_labels;

pub fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub fn array(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

/// An object with all of these members.
pub fn object(properties: Value) -> Value {
    let names: Vec<_> = properties
        .as_object()
        .into_iter()
        .flat_map(Map::keys)
        .collect();
    json!({"type": "object", "required": names, "properties": properties})
}

pub fn of_type(ty: &Type) -> Value {
    match ty {
        Type::Boolean => json!({"type": "boolean"}),
        Type::Integer => json!({"type": "integer", "format": "int64"}),
        Type::Decimal { .. } => json!({"type": "number", "format": "decimal"}),
        Type::Float => json!({"anyOf": [
            {"type": "number", "format": "double"},
            {"type": "string", "enum": ["NaN", "Infinity", "-Infinity"]},
        ]}),
        Type::Text => json!({"type": "string"}),
        Type::Uuid => json!({"type": "string", "format": "uuid"}),
        Type::Date => json!({"type": "string", "format": "date"}),
        Type::Timestamp => json!({"type": "string", "format": "date-time"}),
        Type::Json => json!({"description": "Any JSON"}),
        Type::Bytes => json!({"type": "string", "format": "byte", "contentEncoding": "base64"}),
        Type::List(item) => {
            let dimension = json!({"type": "array"});
            array(json!({"anyOf": [or_null(of_type(item)), dimension]}))
        }
    }
}

/// The schemas that every document has.
pub fn shared() -> Map<String, Value> {
    let (text, count) = (
        json!({"type": "string"}),
        json!({"type": "integer", "minimum": 0}),
    );
    let mut page = object(json!({
        "limit": count,
        "offset": count,
        "next": {"type": ["string", "null"], "description": "Send it as `after` for the next page"},
    }));
    page["properties"]["total"] = count;
    let mut problem = object(json!({
        "type": text,
        "title": text,
        "status": {"type": "integer"},
        "detail": text,
        "instance": text,
        "success": {"type": "boolean", "const": false},
        "error": object(json!({"type": text, "message": text})),
    }));
    problem["properties"]["violations"] = array(text);
    Map::from_iter([
        ("caprail.Page".into(), page),
        ("caprail.Problem".into(), problem),
    ])
}

/// The schemas of an Action's rows, and of the bodies that write them.
pub fn of(surface: &Surface, action: &ActionView) -> Map<String, Value> {
    let name = &action.name;
    let mut schemas = Map::new();
    if !matches!(action.kind, ActionKind::Command | ActionKind::Function) {
        schemas.insert(name.to_string(), row(action));
    }
    if action.allows(Verb::Create) {
        schemas.insert(format!("{name}.new"), new_row(surface, action, &[]));
    }
    if action.allows(Verb::Update) {
        let needed = |field: &Field| field.required && !action.key.contains(&field.name);
        schemas.insert(format!("{name}.replacement"), input(action, needed));
        schemas.insert(format!("{name}.patch"), input(action, |_| false));
    }
    schemas
}

/// No member is required, since `fields` and `group` choose among them.
fn row(action: &ActionView) -> Value {
    let fields = action.fields.iter().filter(|field| field.selectable);
    let described = |field: &Field| {
        let (name, schema) = member(field);
        (name, described_as(schema, field.description.as_deref()))
    };
    let mut properties: Map<_, _> = fields.map(described).collect();
    for relation in action.relations.iter().filter(|it| it.expandable) {
        let target = reference(&relation.target);
        let mut schema = if relation.many {
            array(target)
        } else {
            or_null(target)
        };
        schema["description"] = "Present if expanded".into();
        properties.insert(relation.name.to_string(), schema);
    }
    json!({"type": "object", "properties": properties})
}

/// A new row and its children. `inherited` are the fields that its own parent gives it, if it has one.
fn new_row(surface: &Surface, action: &ActionView, inherited: &[&str]) -> Value {
    let mut schema = input(action, |it| {
        it.required && !inherited.contains(&it.name.as_str())
    });
    for relation in action.relations.iter().filter(|it| it.creatable) {
        let joined: Vec<_> = relation.join.iter().map(|(_, far)| far.as_str()).collect();
        // Relations may form a cycle, so the children of children are left open.
        let child = match surface.action(&relation.target) {
            Ok(target) if inherited.is_empty() && !joined.is_empty() => {
                new_row(surface, target, &joined)
            }
            _ => json!({"type": "object"}),
        };
        schema["properties"][relation.name.as_str()] = array(child);
    }
    schema
}

fn input(action: &ActionView, needed: impl Fn(&Field) -> bool) -> Value {
    let fields = || action.fields.iter().filter(|field| field.writable);
    let required = fields().filter(|field| needed(field));
    json!({
        "type": "object",
        "required": required.map(|field| &field.name).collect::<Vec<_>>(),
        "properties": fields().map(member).collect::<Map<_, _>>(),
        "additionalProperties": false,
    })
}

pub fn member(field: &Field) -> (String, Value) {
    let schema = of_type(if field.as_string {
        &Type::Text
    } else {
        &field.ty
    });
    let schema = if field.nullable {
        or_null(schema)
    } else {
        schema
    };
    (field.name.to_string(), with_labels(schema, field))
}

pub fn or_null(mut schema: Value) -> Value {
    match schema.get_mut("type") {
        Some(ty) => *ty = json!([ty, "null"]),
        None => schema = json!({"anyOf": [schema, {"type": "null"}]}),
    }
    schema
}

/// OpenAPI has no null descriptions.
pub fn described_as(mut object: Value, description: Option<&str>) -> Value {
    if let Some(description) = description {
        object["description"] = description.into();
    }
    object
}
