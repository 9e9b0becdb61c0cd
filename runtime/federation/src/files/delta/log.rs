//! A Delta table's log as it was listed, and the files that it may name.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::{Arc, Mutex};

use caprail_model::{Error, ErrorKind, Result};
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use url::Url;

use crate::files::listing::{check_within, locate};
use crate::files::parquet_file::ParquetFile;
use crate::files::store::{File, Store};
use crate::files::table_format::DELTA_LOG;

/// The scheme of the URLs that the kernel is given. It would treat a `file:` URL as a path of its own to resolve.
const SCHEME: &str = "table";

/// The commits since the last checkpoint, and its parts.
const MAX_LOG_FILES: usize = 100_000;

#[derive(Clone)]
pub struct Log {
    pub(super) store: Arc<Store>,
    /// The table's name in the source.
    table: String,
    /// The source's folder.
    source: Path,
    /// The table's folder.
    pub(super) url: Url,
    /// From the last checkpoint on, in the order of their names.
    pub(super) files: Arc<Vec<ObjectMeta>>,
    /// The data files of the version that was read last, by their identity.
    pub(super) opened: Arc<Mutex<HashMap<String, ParquetFile>>>,
}

impl Log {
    /// `None` if the table has no log.
    pub async fn of(store: &Arc<Store>, table: &str) -> Result<Option<Self>> {
        let (source, relative) = locate(store, table)?;
        let root = Path::from_iter(source.parts().chain(relative.parts()));
        let folder = root.clone().join(DELTA_LOG);
        if !store.has_folder(&folder).await? {
            return Ok(None);
        }
        let mut url = Url::parse(&format!("{SCHEME}:///")).map_err(Error::internal)?;
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.clear().extend(root.parts()).push("");
        }
        let mut log = Self {
            store: store.clone(),
            table: table.into(),
            source,
            url,
            files: Arc::default(),
            opened: Arc::default(),
        };
        let mut files = Vec::new();
        if let Some(version) = log.last_checkpoint(&folder).await? {
            files = log.list(&folder, version).await?;
            let checkpoint = format!("{version:020}.checkpoint.");
            if !files.iter().any(|it| name_of(it).starts_with(&checkpoint)) {
                files.clear();
            }
        }
        if files.is_empty() {
            files = log.list(&folder, 0).await?;
        }
        log.files = Arc::new(files);
        Ok(Some(log))
    }

    /// Shares the data files that `earlier` has opened.
    pub fn following(self, earlier: &Self) -> Self {
        let opened = earlier.opened.clone();
        Self { opened, ..self }
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.files == other.files
    }

    /// Only a hint, which saves listing the whole history. So one that cannot be read is no fault.
    async fn last_checkpoint(&self, folder: &Path) -> Result<Option<u64>> {
        let path = folder.clone().join("_last_checkpoint");
        self.name(&path)?;
        let hint = async { self.store.objects.get(&path).await?.bytes().await };
        let hint = hint.await.unwrap_or_default();
        Ok(serde_json::from_slice::<serde_json::Value>(&hint)
            .ok()
            .and_then(|hint| hint["version"].as_u64()))
    }

    /// The commits and checkpoints from a version on.
    async fn list(&self, folder: &Path, from: u64) -> Result<Vec<ObjectMeta>> {
        let offset = folder.clone().join(format!("{from:020}"));
        let mut listed = self.store.objects.list_with_offset(Some(folder), &offset);
        let mut files = Vec::new();
        while let Some(file) = listed.try_next().await.map_err(Error::unavailable)? {
            let name = name_of(&file);
            if name.starts_with(|c: char| c.is_ascii_digit())
                && (name.ends_with(".json") || name.ends_with(".parquet"))
                && file.location == folder.clone().join(name)
            {
                self.name(&file.location)?;
                files.push(file);
            }
            if files.len() > MAX_LOG_FILES {
                return Err(self.refusal(format!(
                    "its log is past the limit of {MAX_LOG_FILES} files; write a checkpoint"
                )));
            }
        }
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }

    /// A file that the log names. No ETag is kept, since Delta never changes one, though a copy may replace it.
    pub(super) async fn file(&self, location: &Url) -> Result<File> {
        let path = self.confine(location)?;
        let name = self.name(&path)?;
        match self.store.objects.head(&path).await {
            Ok(meta) => Ok(File {
                objects: self.store.objects.clone(),
                meta: ObjectMeta {
                    e_tag: None,
                    ..meta
                },
                name,
            }),
            Err(cause @ object_store::Error::Generic { .. }) if self.store.bucket.is_some() => {
                Err(Error::unavailable(cause))
            }
            Err(_) => Err(self.incomplete(format!("its log names '{name}', which is missing"))),
        }
    }

    /// The path of a location, which a log may give as any URL.
    pub(super) fn confine(&self, location: &Url) -> Result<Path> {
        let host = location.host_str().filter(|host| !host.is_empty());
        let same_store = match (location.scheme(), self.store.bucket.as_deref()) {
            (SCHEME, _) | ("file", None) => host.is_none(),
            ("s3" | "s3a" | "s3n", Some(bucket)) => host == Some(bucket),
            _ => false,
        };
        let path = Path::from_url_path(location.path()).ok();
        let path = path.filter(|_| same_store).ok_or_else(|| self.outside())?;
        self.name(&path)?;
        Ok(path)
    }

    /// A file's path in the source's folder.
    fn name(&self, path: &Path) -> Result<String> {
        let within = path.prefix_match(&self.source);
        let name = Path::from_iter(within.ok_or_else(|| self.outside())?).to_string();
        check_within(&self.store, &name)?;
        Ok(name)
    }

    fn outside(&self) -> Error {
        self.refusal("its log names a file that does not lie inside the source's folder")
    }

    pub(super) fn refusal(&self, why: impl Display) -> Error {
        let table = &self.table;
        Error::bad_request(format!("the Delta table '{table}' cannot be read: {why}"))
    }

    /// A refusal that may end without any change to the log.
    pub(super) fn incomplete(&self, why: impl Display) -> Error {
        Error::new(ErrorKind::NotFound, self.refusal(why).message)
    }
}

pub(super) fn name_of(file: &ObjectMeta) -> &str {
    file.location.filename().unwrap_or_default()
}
