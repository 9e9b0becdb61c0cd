//! The files that a table's name stands for.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Result};
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use percent_encoding::percent_decode_str;

use super::format::FileName;
use super::store::{File, Root, Store};
use super::table_format;

pub(super) const MAX_FILES: usize = 10_000;

#[derive(Clone)]
pub(super) struct Listing {
    table: String,
    /// At least one, in the order of their names.
    pub files: Vec<File>,
    /// The names of the folder's files that are not read, though they may hold rows.
    left_out: Vec<String>,
}

impl Listing {
    pub async fn of(store: &Store, table: &str) -> Result<Self> {
        let (root, relative) = locate(store, table)?;
        let path = Path::from_iter(root.parts().chain(relative.parts()));
        let file = |meta: ObjectMeta| {
            let name = meta
                .location
                .as_ref()
                .strip_prefix(root.as_ref())
                .unwrap_or_default()
                .trim_start_matches('/')
                .to_owned();
            File {
                objects: store.objects.clone(),
                meta,
                name,
            }
        };
        // The local store refuses to look up a name such as `batch #1`.
        let is_local_folder = store.bucket.is_none() && store.has_folder(&path).await?;
        let single = if is_local_folder || relative.as_ref().is_empty() {
            None
        } else {
            Some(store.objects.head(&path).await)
        };
        let (mut files, left_out) = match single {
            Some(Ok(meta)) => (vec![file(meta)], Vec::new()),
            None | Some(Err(object_store::Error::NotFound { .. })) => {
                choose(data_files(store, &path, table).await?.into_iter().map(file))
            }
            Some(Err(cause)) => return Err(Error::unavailable(cause)),
        };
        files.sort_by(|a, b| a.name.cmp(&b.name));
        files
            .iter()
            .try_for_each(|file| check_within(store, &file.name))?;
        if files.is_empty() {
            return Err(missing(store, &path, table).await?);
        }
        Ok(Self {
            table: relative.to_string(),
            files,
            left_out,
        })
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.files
            .iter()
            .map(|file| &file.meta)
            .eq(other.files.iter().map(|file| &file.meta))
            && self.left_out == other.left_out
    }

    pub fn warning(&self) -> Option<String> {
        let (first, others) = self.left_out.split_first()?;
        let more = match others.len() {
            0 => String::new(),
            count => format!(", like {count} more"),
        };
        Some(format!(
            "'{first}' is left out of the table{more}; give it the extension of its format to read it, \
             or start its name with _"
        ))
    }

    /// The columns that a file's folders give it: `year=2024/`. Hive's name for null is empty.
    pub fn partitions(&self, file: &File) -> Vec<(String, String)> {
        let folders = file.name[self.table.len()..]
            .rsplit('/')
            .skip(1)
            .filter_map(|folder| folder.split_once('='));
        let decoded = |text: &str| {
            percent_decode_str(text)
                .decode_utf8_lossy()
                .replace("__HIVE_DEFAULT_PARTITION__", "")
        };
        let mut columns: Vec<_> = folders
            .map(|(name, value)| (decoded(name), decoded(value)))
            .collect();
        columns.reverse();
        columns
    }
}

/// The source's folder, and the table's path in it.
pub(super) fn locate(store: &Store, table: &str) -> Result<(Path, Path)> {
    let root = root(store)?;
    let within = if table == "." {
        ""
    } else {
        table.trim_start_matches("./")
    };
    let relative = Path::parse(within)
        .ok()
        .filter(|_| !within.starts_with('/'));
    let relative = relative.ok_or_else(|| outside(table))?;
    check_within(store, relative.as_ref())?;
    Ok((root, relative))
}

fn root(store: &Store) -> Result<Path> {
    match &store.root {
        Root::Prefix(prefix) => Ok(prefix.clone()),
        Root::Folder(folder) if folder.is_file() => Err(Error::bad_request(format!(
            "{} is a file; set files.path to its folder, and name the file in the entity's table",
            folder.display()
        ))),
        Root::Folder(folder) => Path::from_filesystem_path(folder)
            .map_err(|_| Error::unavailable(format!("there is no folder {}", folder.display()))),
    }
}

/// A symbolic link may lead elsewhere in the folder, as those of a mounted ConfigMap do, but not out of it.
pub(super) fn check_within(store: &Store, name: &str) -> Result<()> {
    let Root::Folder(folder) = &store.root else {
        return Ok(());
    };
    match (folder.canonicalize(), folder.join(name).canonicalize()) {
        (Ok(folder), Ok(target)) if !target.starts_with(&folder) => Err(outside(name)),
        _ => Ok(()),
    }
}

fn outside(name: &str) -> Error {
    Error::bad_request(format!(
        "'{name}' does not lie inside the source's folder; name a file or a folder within it"
    ))
}

/// The files to read, and the names of the others. A `.txt` file is taken for data only where there is no other.
fn choose(candidates: impl Iterator<Item = File>) -> (Vec<File>, Vec<String>) {
    let (mut files, mut others): (Vec<_>, Vec<_>) =
        candidates.partition(|file| FileName::of(&file.name).is_data());
    if files.is_empty() {
        let is_text = |file: &mut File| FileName::of(&file.name) == FileName::PlainText;
        files.extend(others.extract_if(.., is_text));
    }
    let mut left_out = Vec::from_iter(others.into_iter().map(|file| file.name));
    left_out.sort();
    (files, left_out)
}

/// The files under a folder that may hold rows. Tools keep their own under names that start with `.` or `_`.
async fn data_files(store: &Store, folder: &Path, table: &str) -> Result<Vec<ObjectMeta>> {
    let (mut listed, mut data_files) = (store.objects.list(Some(folder)), Vec::new());
    while let Some(meta) = listed.try_next().await.map_err(Error::unavailable)? {
        let name = meta
            .location
            .as_ref()
            .strip_prefix(folder.as_ref())
            .unwrap_or_default();
        table_format::check_listed(table, name)?;
        if name.split('/').any(|part| part.starts_with(['.', '_'])) {
            continue;
        }
        match FileName::of(name) {
            FileName::Auxiliary => {}
            FileName::Format(_) => data_files.push(meta),
            // Hive writes an empty file for an empty bucket, and consoles one for each folder on S3.
            _ => data_files.extend((meta.size > 0).then_some(meta)),
        }
        if data_files.len() > MAX_FILES {
            return Err(Error::bad_request(format!(
                "the folder holds more than the limit of {MAX_FILES} files; merge them"
            )));
        }
    }
    Ok(data_files)
}

async fn missing(store: &Store, path: &Path, table: &str) -> Result<Error> {
    let parent = Path::from_iter(path.parts().take(path.parts().count().saturating_sub(1)));
    let listed = store
        .objects
        .list_with_delimiter(Some(&parent))
        .await
        .map_err(Error::unavailable)?;
    let names = || {
        listed
            .objects
            .iter()
            .map(|meta| &meta.location)
            .chain(&listed.common_prefixes)
            .filter_map(Path::filename)
    };
    let wanted = path.filename().unwrap_or(table);
    let hint = match names().find(|name| {
        name.rsplit_once('.')
            .is_some_and(|(stem, _)| stem == wanted)
    }) {
        Some(name) => format!("; did you mean '{name}'?"),
        None => did_you_mean(wanted, names().filter(|name| *name != wanted)),
    };
    Ok(Error::bad_request(format!(
        "no file '{table}' in the source, and no folder of data files by that name{hint}"
    )))
}
