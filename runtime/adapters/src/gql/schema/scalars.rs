//! The scalar of each of the model's types.

use caprail_model::Type;

use super::sdl::{Keyword, TypeDefinition};

/// One type for each scalar.
pub const TYPES: [Type; 10] = [
    Type::Boolean,
    Type::Integer,
    Type::DECIMAL,
    Type::Float,
    Type::Text,
    Type::Uuid,
    Type::Date,
    Type::Timestamp,
    Type::Json,
    Type::Bytes,
];

/// Of a list, that of its items.
pub fn name(ty: &Type) -> &'static str {
    match ty {
        Type::Boolean => "Boolean",
        Type::Integer => "Long",
        Type::Decimal { .. } => "Decimal",
        Type::Float => "Float",
        Type::Text => "String",
        Type::Uuid => "UUID",
        Type::Date => "Date",
        Type::Timestamp => "Timestamp",
        Type::Json => "JSON",
        Type::Bytes => "Base64",
        Type::List(item) => name(item),
    }
}

/// `None` for GraphQL's own scalars.
pub fn definition(ty: &Type) -> Option<TypeDefinition> {
    let description = match ty {
        Type::Integer => "An integer of up to 64 bits. Input may be an Int or a string.",
        Type::Decimal { .. } => "An exact number, with every digit. Input may be a string.",
        Type::Uuid => "A UUID, as text.",
        Type::Date => "A day, such as \"2024-03-01\".",
        Type::Timestamp => "An instant in RFC 3339, such as \"2024-03-01T12:00:00Z\".",
        Type::Json => "Any JSON value.",
        Type::Bytes => "Bytes, in base64.",
        Type::Boolean | Type::Float | Type::Text | Type::List(_) => return None,
    };
    Some(TypeDefinition::new(
        Keyword::Scalar,
        name(ty),
        description,
        [],
    ))
}
