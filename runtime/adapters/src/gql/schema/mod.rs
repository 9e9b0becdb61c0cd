//! The schema of a surface, in two versions with the same names.
//!
//! Callers are shown only what they may use. Documents are validated against a looser schema that ignores the
//! restrictions and the row rules, so that a violation reaches the service and is refused in the same words as on
//! every other protocol.
//! Neither holds a hidden field or an Action that the caller may not use: the surface has none.

mod builder;
mod events;
mod inputs;
mod names;
mod outputs;
mod scalars;
mod sdl;

use std::collections::HashSet;

use apollo_compiler::Schema;
use apollo_compiler::validation::Valid;
use caprail_model::{Error, Name, Result};

use super::root_fields::RootFields;
use crate::arguments::SymbolTable;
use builder::SchemaBuilder;
use names::{TypeKind, TypeNames};
use sdl::TypeDefinition;

pub use builder::SchemaKind;
pub use sdl::PLACEHOLDER;

/// The names of the types that an update takes.
pub fn patch_types(symbols: &SymbolTable) -> HashSet<Name> {
    let names = TypeNames::new(symbols);
    let actions = 0..symbols.actions.len();
    actions
        .map(|at| names.of(at, TypeKind::Patch).into())
        .collect()
}

pub fn build(
    symbols: &SymbolTable,
    roots: &RootFields,
    description: Option<&str>,
    schema_kind: SchemaKind,
) -> Result<Valid<Schema>> {
    let builder = SchemaBuilder {
        symbols,
        roots,
        names: &TypeNames::new(symbols),
        schema_kind,
    };
    let mut definitions: Vec<TypeDefinition> = builder.root_types(description).into();
    for action in &symbols.actions {
        definitions.extend(builder.output_types(action));
        definitions.extend(builder.input_types(action));
    }
    definitions.extend(builder.subscription_types());
    definitions.extend(builder.shared_types());
    // Variables are widened to some scalars, whether or not a field has them.
    let keep_unused_scalars = schema_kind == SchemaKind::Validation;
    let text = sdl::write(definitions, keep_unused_scalars);
    Schema::parse_and_validate(text, "schema.graphql").map_err(|bad| Error::internal(bad.errors))
}
