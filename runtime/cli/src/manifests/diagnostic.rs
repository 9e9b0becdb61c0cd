//! An error or a warning in a manifest file, as `FILE:LINE: MESSAGE`.

use std::fmt;
use std::path::{Path, PathBuf};

/// An error, at a location that an editor can jump to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Diagnostic {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl Diagnostic {
    pub fn new(file: &Path, line: Option<usize>, message: impl fmt::Display) -> Self {
        Self {
            file: file.into(),
            line,
            message: message.to_string(),
        }
    }

    /// The line for a warning, which says that it is one.
    pub fn as_warning(&self) -> Self {
        Self::new(&self.file, self.line, format!("warning: {}", self.message))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.message)
    }
}
