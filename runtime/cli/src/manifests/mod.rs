//! Manifests on disk: which files hold them, what they say, and where in a file a fault lies.

mod document;
mod encoding;
mod files;
mod outline;
mod reading;
mod secrets;
mod surroundings;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use caprail_crds::{Kind, Manifest, ValidationError};

pub use files::{Stamps, list};
pub use reading::{Places, Purpose, Reading};
pub use secrets::{Secrets, variable as secret_variable};

use document::{Document, Object};

/// A fault, at a place that an editor can jump to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Problem {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl Problem {
    pub fn new(file: &Path, line: Option<usize>, message: impl fmt::Display) -> Self {
        Self {
            file: file.into(),
            line,
            message: message.to_string(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.message)
    }
}

/// All that the given files and folders hold.
#[derive(Default)]
pub struct Library {
    files: BTreeMap<PathBuf, Vec<Document>>,
    /// What could not be read.
    pub problems: Vec<Problem>,
}

impl Library {
    /// An object whose document no longer parses stays as it was `before`, as it would in a cluster that
    /// refused the edit.
    pub fn read(paths: &[PathBuf], before: &Self) -> Self {
        let mut library = Self::default();
        for path in paths {
            match list(path) {
                Ok(files) => files
                    .iter()
                    .for_each(|file| library.add(file, file != path, before)),
                Err(cause) => library.problems.push(Problem::new(path, None, cause)),
            }
        }
        library
    }

    fn add(&mut self, file: &Path, in_folder: bool, before: &Self) {
        if self.files.keys().any(|read| files::are_same(read, file)) {
            return;
        }
        let earlier = before
            .files
            .get(file)
            .map(Vec::as_slice)
            .unwrap_or_default();
        // A pipe, as in `caprail serve <(kubectl kustomize)`, can be read only once.
        if !earlier.is_empty() && !file.is_file() {
            self.files.insert(file.into(), earlier.to_vec());
            return;
        }
        let text = files::read(file).and_then(|bytes| encoding::decode(file, &bytes));
        let documents = match text {
            // Data files lie beside manifests.
            Ok(text)
                if in_folder
                    && files::is_json(file)
                    && !text.contains("\"apiVersion\"")
                    && earlier.is_empty() =>
            {
                return;
            }
            Err(_) if in_folder && files::is_json(file) && earlier.is_empty() => return,
            Ok(text) => document::read_all(file, &text, earlier, &mut self.problems),
            Err(problem) => {
                self.problems.push(problem);
                earlier.to_vec()
            }
        };
        self.files.insert(file.into(), documents);
    }

    fn documents(&self) -> impl Iterator<Item = (&Path, &Document)> {
        let files = self.files.iter();
        files.flat_map(|(file, documents)| {
            documents
                .iter()
                .map(move |document| (file.as_path(), document))
        })
    }

    pub fn manifests(&self) -> Vec<Manifest> {
        self.documents()
            .filter_map(|(_, document)| document.manifest().cloned())
            .collect()
    }

    /// The Secrets among the manifests, by name and key.
    pub fn secrets(&self) -> BTreeMap<String, BTreeMap<String, Vec<u8>>> {
        let secrets = self
            .documents()
            .filter_map(|(_, document)| match &document.object {
                Object::Secret { name, keys } => Some((name.clone(), keys.clone())),
                Object::Ours(_) => None,
            });
        secrets.collect()
    }

    /// The file and the document that declare an object; the last, if several do.
    fn find(&self, kind: Kind, name: &str) -> Option<(&Path, &Document)> {
        let declares = |manifest: &Manifest| manifest.kind == kind && manifest.name == name;
        self.documents()
            .filter(|(_, document)| document.manifest().is_some_and(declares))
            .last()
    }

    /// A Capability's manifest, and the folder that it lies in.
    pub fn capability(&self, name: &str) -> Option<(&Manifest, &Path)> {
        let (file, document) = self.find(Kind::Capability, name)?;
        Some((document.manifest()?, file.parent()?))
    }

    pub fn locate(&self, fault: &ValidationError) -> Problem {
        match self.find(fault.kind, &fault.object) {
            Some((file, document)) => {
                Problem::new(file, Some(document.line_of(&fault.field)), fault)
            }
            None => Problem::new(Path::new("manifests"), None, fault),
        }
    }
}
