//! From a function's source to its module: what the compiler, the operator and a pod agree on.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::{FunctionAction, Language};

/// How long the compiler may take over one function.
pub const COMPILE_TIME: Duration = Duration::from_secs(300);

/// What the compiler made of a source.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Compilation {
    /// Compressed with gzip, in base64.
    Module(String),
    /// In the compiler's own words.
    Error(String),
}

impl Compilation {
    const FORMAT: u32 = 1;

    /// Finds the result in what the compiler printed. `None` if it gave none in a format that is known here.
    pub fn read(output: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Line {
            version: u32,
            #[serde(flatten)]
            result: Compilation,
        }
        let mut lines = output.lines().rev();
        let line: Line = lines.find_map(|line| serde_json::from_str(line).ok())?;
        (line.version == Self::FORMAT).then_some(line.result)
    }
}

impl FunctionAction {
    /// Whether its code is source text, and not a module already.
    pub fn needs_compiler(&self) -> bool {
        self.language == Language::Assemblyscript && self.source.is_some()
    }

    /// A hash of the language and the code. Nothing else affects the module.
    pub fn digest(&self) -> String {
        let hash = Sha256::digest(json!([self.language, self.source, self.module]).to_string());
        let bytes = hash.iter().take(16);
        bytes.map(|byte| format!("{byte:02x}")).collect()
    }
}

/// The name under which the operator delivers the module of a digest.
pub fn module_file(digest: &str) -> String {
    format!("{digest}.wasm.gz")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_is_found_among_other_output() {
        let output = "(node:1) Warning\n{\"version\":1,\"error\":\"no\"}\nbye\n";
        let expected = Compilation::Error("no".into());
        assert_eq!(Compilation::read(output), Some(expected));
    }

    #[test]
    fn a_result_that_is_cut_short_or_of_a_later_format_is_none() {
        for output in [
            r#"{"version":1,"module":"AA"#,
            r#"{"version":2,"module":"AA"}"#,
        ] {
            assert_eq!(Compilation::read(output), None, "{output}");
        }
    }
}
