//! The files that a table's name stands for.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Result};
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use percent_encoding::percent_decode_str;

use super::store::{File, Root, Store};

const MAX_FILES: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    Parquet,
    Csv,
    Ndjson,
}

impl Format {
    fn of(name: &str) -> Option<Self> {
        match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "parquet" | "parq" | "pq" => Some(Self::Parquet),
            "csv" | "tsv" | "tab" | "txt" => Some(Self::Csv),
            "ndjson" | "jsonl" | "json" => Some(Self::Ndjson),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub(super) struct Listing {
    table: String,
    pub format: Format,
    /// At least one, in the order of their names.
    pub files: Vec<File>,
}

impl Listing {
    pub async fn of(store: &Store, table: &str) -> Result<Self> {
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
        check_within(store, relative.as_ref())?;
        let single = if within.is_empty() {
            None
        } else {
            Some(store.objects.head(&path).await)
        };
        let mut files = match single {
            Some(Ok(meta)) => vec![file(meta)],
            None | Some(Err(object_store::Error::NotFound { .. })) => data_files(store, &path)
                .await?
                .into_iter()
                .map(file)
                .collect(),
            Some(Err(cause)) => return Err(Error::unavailable(cause)),
        };
        files.sort_by(|a, b| a.name.cmp(&b.name));
        files
            .iter()
            .try_for_each(|file| check_within(store, &file.name))?;
        let Some(first) = files.first() else {
            return Err(missing(store, &path, table).await?);
        };
        let format = Format::of(&first.name).ok_or_else(|| {
            Error::bad_request(format!(
                "'{table}' is not a Parquet, CSV or NDJSON file; save it uncompressed as .parquet, .csv, .tsv, .ndjson or .jsonl"
            ))
        })?;
        if let Some(other) = files
            .iter()
            .find(|file| Format::of(&file.name) != Some(format))
        {
            let (first, other) = (&first.name, &other.name);
            return Err(Error::bad_request(format!(
                "'{first}' and '{other}' differ in format; keep one format in a table's folder"
            )));
        }
        Ok(Self {
            table: relative.to_string(),
            format,
            files,
        })
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.files
            .iter()
            .map(|file| &file.meta)
            .eq(other.files.iter().map(|file| &file.meta))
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
fn check_within(store: &Store, name: &str) -> Result<()> {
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

/// The data files under a folder. Tools keep their own under names that start with `.` or `_`.
async fn data_files(store: &Store, folder: &Path) -> Result<Vec<ObjectMeta>> {
    let (mut listed, mut data_files) = (store.objects.list(Some(folder)), Vec::new());
    while let Some(meta) = listed.try_next().await.map_err(Error::unavailable)? {
        let name = meta
            .location
            .as_ref()
            .strip_prefix(folder.as_ref())
            .unwrap_or_default();
        let notes = name.to_ascii_lowercase().ends_with(".txt");
        if notes || name.split('/').any(|part| part.starts_with(['.', '_'])) {
            continue;
        }
        let compressed = [".gz", ".zst", ".bz2", ".zip"]
            .iter()
            .find_map(|end| Format::of(name.strip_suffix(end)?));
        if compressed.is_some() {
            return Err(Error::bad_request(format!(
                "'{}' is compressed; unpack it, or save it as Parquet",
                name.trim_start_matches('/')
            )));
        }
        if Format::of(name).is_some() {
            data_files.push(meta);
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
        "no file '{table}' in the source, and no folder of Parquet, CSV or NDJSON files by that name{hint}"
    )))
}
