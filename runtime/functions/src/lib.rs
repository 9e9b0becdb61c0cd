//! Functions: WebAssembly modules that turn one JSON text into another, and can reach nothing else.
//!
//! A [`Library`] turns what Actions declare into [`Function`]s, by way of a [`Builder`] where that is source text.
//! A module is compiled to machine code once, and each call gets an instance of its own.

mod compiler;
mod failure;
mod function;
mod host;
mod library;
pub mod limits;
mod module;
mod sandbox;
mod strings;

pub use failure::Failure;
pub use function::{CallPermit, Function};
pub use library::{Builder, Library, Unready};

#[cfg(test)]
mod tests;
