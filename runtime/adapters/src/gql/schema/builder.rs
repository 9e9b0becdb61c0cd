//! The state that the modules for inputs, outputs and events share as they build a schema's definitions.

use caprail_model::Type;

use super::names::TypeNames;
use super::scalars;
use crate::arguments::SymbolTable;
use crate::gql::root_fields::RootFields;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SchemaKind {
    /// Shown to the caller.
    Published,
    /// Validates documents, and ignores the restrictions.
    Validation,
}

/// What every part of a schema is built from.
pub struct SchemaBuilder<'a> {
    pub symbols: &'a SymbolTable,
    pub roots: &'a RootFields,
    pub names: &'a TypeNames,
    pub schema_kind: SchemaKind,
}

impl SchemaBuilder<'_> {
    /// Whether the schema has something that the restrictions may or may not permit.
    pub fn shows(&self, permitted: bool) -> bool {
        permitted || self.schema_kind == SchemaKind::Validation
    }

    /// The type as it is written. The validator has no `Float`, to match the variables that it is given.
    pub fn scalar(&self, ty: &Type, non_null: bool) -> String {
        let mark = if non_null { "!" } else { "" };
        match (ty, self.schema_kind) {
            (Type::List(item), _) => format!("[{}]{mark}", self.scalar(item, false)),
            (Type::Float, SchemaKind::Validation) => self.scalar(&Type::DECIMAL, non_null),
            _ => format!("{}{mark}", scalars::name(ty)),
        }
    }

    /// The type of a limit or an offset.
    pub fn size(&self) -> &'static str {
        match self.schema_kind {
            SchemaKind::Published => "Int",
            SchemaKind::Validation => scalars::name(&Type::Integer),
        }
    }
}
