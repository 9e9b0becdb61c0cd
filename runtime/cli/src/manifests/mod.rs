//! Manifests on disk: which files hold them, what they say, and where in a file an error is.

mod diagnostic;
mod document;
mod encoding;
mod environment;
mod files;
mod line_index;
mod resolution;
mod secrets;
mod set;

pub use diagnostic::Diagnostic;
pub use files::Fingerprint;
pub use resolution::{Directories, LoadMode, Resolution};
pub use secrets::variable as secret_variable;
pub use set::ManifestSet;
