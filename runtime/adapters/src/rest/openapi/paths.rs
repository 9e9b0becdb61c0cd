//! The paths of an Action.

use caprail_model::{ActionKind, ActionView, Name, Surface, Type};
use serde_json::{Map, Value, json};

use super::operations::{OperationBuilder, PathItem};
use super::{functions, parameters, schemas};
use crate::identifiers::{Identifiers, Names};
use crate::rest::routes;

pub fn of(surface: &Surface, action: &ActionView) -> Map<String, Value> {
    let identifiers = Identifiers::of(surface);
    let builder = OperationBuilder {
        action,
        id: identifiers.actions().identifier(&action.name),
    };
    let mut paths = vec![(
        format!("/{}", action.path),
        Vec::new(),
        builder.on_collection(),
    )];
    if routes::has_row_path(action) {
        let (segment, key) = key(action);
        paths.push((format!("/{}/{segment}", action.path), key, builder.on_row()));
    }
    if action.kind == ActionKind::Function {
        paths = functions::paths(&builder, action);
    }
    let item = |(path, mut shared, operations): PathItem| {
        let in_path = action
            .parameters
            .iter()
            .filter(|it| parameters::in_path(action, it));
        shared.extend(in_path.map(|parameter| parameters::declared(action, parameter)));
        let mut item = json!({"parameters": shared});
        for (method, operation) in operations {
            item[method] = operation;
        }
        (path, item)
    };
    paths.retain(|(.., operations)| !operations.is_empty());
    paths.into_iter().map(item).collect()
}

/// The template of the segment that names a row, and its parameters.
fn key(action: &ActionView) -> (String, Vec<Value>) {
    let taken = |name: &Name| action.parameters.iter().any(|it| it.name == *name);
    let preferred_name = |name: &Name| {
        if taken(name) {
            name.clone() + "_key"
        } else {
            name.clone()
        }
    };
    let preferred_names: Vec<_> = action.key.iter().map(preferred_name).collect();
    let names = Names::new(&preferred_names);
    let part = |(field, preferred): (&Name, &Name)| {
        let name = names.identifier(preferred);
        let ty = action.field(field).map_or(&Type::Text, |field| &field.ty);
        let schema = schemas::of_type(ty);
        let parameter = json!({"name": name, "in": "path", "required": true, "schema": schema});
        (format!("{{{name}}}"), parameter)
    };
    let (parts, parameters): (Vec<_>, _) =
        action.key.iter().zip(&preferred_names).map(part).unzip();
    (parts.join(","), parameters)
}
