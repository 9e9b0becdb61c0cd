//! The record of one call of a function, as every protocol shows it.

use crate::{Field, Parameter, Type};

/// What a call returns.
pub const OUTCOME: &[&str] = &[
    "id",
    "functionId",
    "status",
    "output",
    "errorMessage",
    "createdAt",
];
/// What a list shows of each.
pub const SUMMARY: &[&str] = &[
    "id",
    "functionId",
    "status",
    "createdAt",
    "startedAt",
    "completedAt",
];
/// All of it.
pub const DETAIL: &[&str] = &[
    "id",
    "functionId",
    "status",
    "input",
    "output",
    "errorMessage",
    "createdAt",
    "startedAt",
    "completedAt",
];

/// The member of that name.
pub fn field(name: &str) -> Field {
    let (ty, nullable) = match name {
        "id" => (Type::Uuid, false),
        "input" => (Type::Json, false),
        "output" => (Type::Json, true),
        "errorMessage" => (Type::Text, true),
        "createdAt" => (Type::Timestamp, false),
        "startedAt" | "completedAt" => (Type::Timestamp, true),
        _ => (Type::Text, false),
    };
    Field {
        name: name.into(),
        description: None,
        ty,
        nullable,
        as_string: false,
        selectable: true,
        filterable: false,
        sortable: false,
        searchable: false,
        labels: Vec::new(),
        writable: false,
        required: false,
    }
}

/// The one parameter of a function that declares none: its whole input.
pub fn any_input() -> Parameter {
    Parameter {
        name: "input".into(),
        ty: Type::Json,
        required: false,
        default: None,
        description: Some("The function's input: a JSON object.".into()),
    }
}
