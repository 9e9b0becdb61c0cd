//! Caprail's Kubernetes resources, and the checks that resolve them into one definition.
//!
//! Nothing here does I/O. [`Manifest`]s go into [`resolve`], which gives what to serve and every
//! validation error; [`Resolved::fall_back`] fills the broken components from the last good [`Definition`]; and a
//! pod returns a [`Report`]. The operator and the runtime both run exactly this code.

mod access;
mod admission;
mod build;
mod check;
mod crd;
mod definition;
mod error;
mod fallback;
mod json_schema;
mod lenient;
mod manifest;
mod report;
mod resolve;
mod resolved;
mod spec;

pub use access::{Access, ActivePackage};
pub use admission::admit;
pub use build::{COMPILE_TIME, Compilation, module_file};
pub use crd::custom_resource_definition;
pub use definition::{ActionDefinition, Component, Definition, FormatError};
pub use error::{ErrorClass, ValidationError};
pub use json_schema::json_schema;
pub use manifest::{API_VERSION, Kind, Manifest, ManifestError};
pub use report::{CapabilityReport, LoadError, LoadWarning, Report};
pub use resolve::{capability_names, orphans, resolve};
pub use resolved::{Hosting, Resolved};
pub use spec::*;
