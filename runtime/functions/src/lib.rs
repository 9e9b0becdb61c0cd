//! Functions: WebAssembly modules that turn one JSON text into another, and can reach nothing else.
//!
//! A [`ModuleCache`] turns what Actions declare into [`Function`]s, by way of a [`Builder`] where that is source text.
//! A module is compiled to machine code once, and each call gets an instance of its own.

mod compiler;
mod failure;
mod function;
mod host;
pub mod limits;
mod module;
mod module_cache;
mod sandbox;
mod strings;

pub use failure::Failure;
pub use function::{CallPermit, Function};
pub use module_cache::{Builder, ModuleCache, NotReady};

#[cfg(test)]
mod tests;
