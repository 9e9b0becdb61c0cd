//! Reads files and folders into one set of manifests, which knows the file that declares each object.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use caprail_crds::{Kind, Manifest, ValidationError};

use super::diagnostic::Diagnostic;
use super::document::{self, Document, Object};
use super::{encoding, files};

/// All that the given files and folders hold.
#[derive(Default)]
pub struct ManifestSet {
    files: BTreeMap<PathBuf, Vec<Document>>,
    /// What could not be read.
    pub diagnostics: Vec<Diagnostic>,
}

impl ManifestSet {
    /// An object whose document no longer parses stays as it was `before`, as it would in a cluster that
    /// refused the edit.
    pub fn read(paths: &[PathBuf], before: &Self) -> Self {
        let mut manifest_set = Self::default();
        for path in paths {
            match files::list(path) {
                Ok(files) => files
                    .iter()
                    .for_each(|file| manifest_set.add(file, file != path, before)),
                Err(cause) => manifest_set
                    .diagnostics
                    .push(Diagnostic::new(path, None, cause)),
            }
        }
        manifest_set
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
            Ok(text) => document::read_all(file, &text, earlier, &mut self.diagnostics),
            Err(diagnostic) => {
                self.diagnostics.push(diagnostic);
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
                Object::Manifest(_) => None,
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

    pub fn locate(&self, error: &ValidationError) -> Diagnostic {
        match self.find(error.kind, &error.object) {
            Some((file, document)) => {
                Diagnostic::new(file, Some(document.line_of(&error.field)), error)
            }
            None => Diagnostic::new(Path::new("manifests"), None, error),
        }
    }
}
