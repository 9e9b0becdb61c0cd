//! Finding manifest files, and noticing that they have changed.
//!
//! Changes are found by comparing metadata, through symbolic links. Unlike notifications, that works the same for
//! an editor's rename, the kubelet's swap of `..data`, a bind mount and a network drive.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::diagnostic::Diagnostic;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// The file itself, or the manifest files directly in the folder.
pub fn list(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let is_manifest = |file: &PathBuf| {
        (has_extension(file, "yaml") || has_extension(file, "yml") || is_json(file))
            && file.is_file()
    };
    Ok(visible(path)?.into_iter().filter(is_manifest).collect())
}

/// A folder's entries, in order, without those of editors and of the kubelet, which begin with a dot.
fn visible(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            entries.push(entry.path());
        }
    }
    entries.sort();
    Ok(entries)
}

pub fn is_json(file: &Path) -> bool {
    has_extension(file, "json")
}

fn has_extension(file: &Path, wanted: &str) -> bool {
    file.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// Whether two paths name one file, as a folder's listing and an argument may.
pub fn are_same(a: &Path, b: &Path) -> bool {
    a.file_name() == b.file_name()
        && a.canonicalize()
            .is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

pub fn read(file: &Path) -> Result<Vec<u8>, Diagnostic> {
    if fs::metadata(file).is_ok_and(|metadata| metadata.len() > MAX_FILE_BYTES) {
        let message = format!(
            "the file is larger than the limit of {} MiB",
            MAX_FILE_BYTES >> 20
        );
        return Err(Diagnostic::new(file, None, message));
    }
    fs::read(file).map_err(|cause| Diagnostic::new(file, None, cause))
}

/// The state of some files. It differs from an earlier one if any of them has changed.
#[derive(PartialEq)]
pub struct Fingerprint(Vec<(PathBuf, Option<FileStamp>)>);

#[derive(PartialEq)]
struct FileStamp {
    length: u64,
    modified: Option<SystemTime>,
    /// Tells a file from one that was moved into its place.
    identity: (u64, i64, i64),
}

impl Fingerprint {
    /// `secrets` holds a folder for each Secret, with a file for each key.
    pub fn take(manifests: &[PathBuf], secrets: Option<&Path>, modules: Option<&Path>) -> Self {
        let manifests = manifests
            .iter()
            .flat_map(|path| list(path).unwrap_or_default());
        let entries = |folder: &Path| visible(folder).unwrap_or_default();
        let keys = secrets
            .into_iter()
            .flat_map(entries)
            .flat_map(|secret| entries(&secret));
        let modules = modules.into_iter().flat_map(entries);
        let stamped = manifests.chain(keys).chain(modules).map(|file| {
            let stamp = fs::metadata(&file).ok().map(|metadata| FileStamp {
                length: metadata.len(),
                modified: metadata.modified().ok(),
                identity: identity(&metadata),
            });
            (file, stamp)
        });
        Self(stamped.collect())
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> (u64, i64, i64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
}

#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, i64, i64) {
    Default::default()
}
