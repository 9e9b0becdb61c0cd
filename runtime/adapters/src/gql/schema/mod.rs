//! The schema of a surface, in two versions with the same names.
//!
//! Callers are shown only what they may use. Documents are validated against a looser schema that ignores the
//! restrictions, so that a violation reaches the service and is refused in the same words as on every other protocol.
//! Neither holds a hidden field or an Action that the caller may not use: the surface has none.

mod builder;
mod events;
mod inputs;
mod names;
mod outputs;
mod scalars;
mod sdl;

use apollo_compiler::Schema;
use apollo_compiler::validation::Valid;
use caprail_model::{Error, Result};

use super::roots::Roots;
use crate::shape::Vocabulary;
use builder::Drafter;
use names::TypeNames;
use sdl::Definition;

pub use builder::Audience;

pub fn build(
    vocabulary: &Vocabulary,
    roots: &Roots,
    description: Option<&str>,
    audience: Audience,
) -> Result<Valid<Schema>> {
    let drafter = Drafter {
        vocabulary,
        roots,
        names: &TypeNames::new(vocabulary),
        audience,
    };
    let mut definitions: Vec<Definition> = drafter.root_types(description).into();
    for subject in &vocabulary.subjects {
        definitions.extend(drafter.output_types(subject));
        definitions.extend(drafter.input_types(subject));
    }
    definitions.extend(drafter.subscription_types());
    definitions.extend(drafter.shared_types());
    // Variables are widened to some scalars, whether or not a field has them.
    let keep_unused_scalars = audience == Audience::Validator;
    let text = sdl::write(definitions, keep_unused_scalars);
    Schema::parse_and_validate(text, "schema.graphql").map_err(|bad| Error::internal(bad.errors))
}
