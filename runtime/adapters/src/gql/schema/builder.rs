//! The state that the modules for inputs, outputs and events share as they build a schema's definitions.

use caprail_model::Type;

use super::names::TypeNames;
use super::scalars;
use crate::gql::roots::Roots;
use crate::shape::Vocabulary;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    Caller,
    Validator,
}

/// What every part of a schema is drawn from.
pub struct Drafter<'a> {
    pub vocabulary: &'a Vocabulary,
    pub roots: &'a Roots,
    pub names: &'a TypeNames,
    pub audience: Audience,
}

impl Drafter<'_> {
    /// Whether the schema has something that the restrictions may or may not permit.
    pub fn shows(&self, permitted: bool) -> bool {
        permitted || self.audience == Audience::Validator
    }

    /// The type as it is written. The validator has no `Float`, to match the variables that it is given.
    pub fn scalar(&self, ty: &Type, non_null: bool) -> String {
        let mark = if non_null { "!" } else { "" };
        match (ty, self.audience) {
            (Type::List(item), _) => format!("[{}]{mark}", self.scalar(item, false)),
            (Type::Float, Audience::Validator) => self.scalar(&Type::DECIMAL, non_null),
            _ => format!("{}{mark}", scalars::name(ty)),
        }
    }

    /// The type of a limit or an offset.
    pub fn size(&self) -> &'static str {
        match self.audience {
            Audience::Caller => "Int",
            Audience::Validator => scalars::name(&Type::Integer),
        }
    }
}
