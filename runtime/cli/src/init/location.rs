//! What the argument of `caprail init` points at.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use caprail_crds::{FilesSource, MysqlSource, PostgresSource, Source, SqliteSource};
use caprail_engine::{DiscoveredTable, Environment, data_file_stem};

use super::folder;

pub enum SourceLocation {
    Postgres(String),
    Mysql(String),
    Sqlite(PathBuf),
    /// A folder, and the one file in it that was named, if one was.
    Files(PathBuf, Option<String>),
}

impl SourceLocation {
    pub fn parse(text: &str) -> Result<Self> {
        let path = match text.split_once("://") {
            Some(("postgres" | "postgresql", _)) => return Ok(Self::Postgres(text.into())),
            Some(("mysql" | "mariadb", _)) => return Ok(Self::Mysql(text.into())),
            Some(("sqlite" | "file", path)) => path,
            Some((scheme, _)) => bail!(
                "{scheme}:// is not a kind of source that init reads; give postgres://, mysql://, a SQLite file or a folder"
            ),
            None => text.strip_prefix("sqlite:").unwrap_or(text),
        };
        let path = fs::canonicalize(path).with_context(|| format!("cannot find {path}"))?;
        Ok(match (path.parent(), path.file_name()) {
            _ if path.is_dir() => Self::Files(path, None),
            (Some(parent), Some(file)) if folder::is_data_file(&path) => {
                Self::Files(parent.into(), Some(file.to_string_lossy().into()))
            }
            _ => Self::Sqlite(path),
        })
    }

    /// What the source is called where it lives.
    pub fn name(&self) -> String {
        let stem = |path: &Path| {
            path.file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        };
        match self {
            Self::Postgres(url) | Self::Mysql(url) => {
                let address = url
                    .split('?')
                    .next()
                    .and_then(|address| address.rsplit(['@']).next())
                    .unwrap_or(url);
                let address = address.split_once("://").map_or(address, |(_, rest)| rest);
                address
                    .split_once('/')
                    .map_or("", |(_, database)| database)
                    .into()
            }
            Self::Files(_, Some(file)) => data_file_stem(file).unwrap_or(file).into(),
            Self::Sqlite(path) | Self::Files(path, None) => stem(path),
        }
    }

    /// A folder named after the Capability, unless that is the folder of the data.
    pub fn default_folder(&self, name: &str) -> PathBuf {
        match self {
            Self::Files(data, _) if fs::canonicalize(name).is_ok_and(|folder| folder == *data) => {
                format!("{name}-api").into()
            }
            _ => name.into(),
        }
    }

    /// The URL, if it holds a password and so must stay out of the manifests.
    pub fn secret_url(&self) -> Option<&str> {
        let (Self::Postgres(url) | Self::Mysql(url)) = self else {
            return None;
        };
        let user = url
            .split_once("://")
            .and_then(|(_, rest)| rest.rsplit_once('@'))
            .map_or("", |(user, _)| user);
        (user.contains(':') || url.to_lowercase().contains("password=")).then_some(url)
    }

    /// The source as it is discovered, with nothing left to look up.
    pub fn source(&self) -> Source {
        let text = |path: &Path| path.to_string_lossy().into_owned();
        let mut source = Source::default();
        match self {
            Self::Postgres(url) => {
                source.postgres = Some(PostgresSource {
                    url: Some(url.clone()),
                    ..Default::default()
                })
            }
            Self::Mysql(url) => {
                source.mysql = Some(MysqlSource {
                    url: Some(url.clone()),
                    ..Default::default()
                })
            }
            Self::Sqlite(path) => {
                source.sqlite = Some(SqliteSource {
                    path: Some(text(path)),
                    ..Default::default()
                })
            }
            Self::Files(path, _) => {
                source.files = Some(FilesSource {
                    path: text(path),
                    s3: None,
                })
            }
        }
        source
    }

    /// What a table is called where it lives: a file without its extensions, and then its sheet.
    pub fn table_name(&self, table: &DiscoveredTable) -> String {
        let own = match self {
            Self::Files(..) if table.name == "." => self.name(),
            Self::Files(folder, _) if folder.join(&table.name).is_file() => {
                data_file_stem(&table.name).unwrap_or(&table.name).into()
            }
            _ => table.name.clone(),
        };
        format!("{own} {}", table.sheet.as_deref().unwrap_or_default())
    }

    /// Any text reads as one column, also a script or a key, which nobody means to serve.
    pub fn is_stray_text(&self, table: &DiscoveredTable) -> bool {
        matches!(self, Self::Files(folder, None) if folder.join(&table.name).is_file())
            && !table.name.contains('.')
            && table.columns.len() == 1
    }

    /// The names of a folder's tables.
    pub fn files(&self) -> Result<Vec<String>> {
        match self {
            Self::Files(path, None) => {
                folder::tables(path).with_context(|| format!("cannot list {}", path.display()))
            }
            Self::Files(_, Some(file)) => Ok(vec![file.clone()]),
            _ => Ok(Vec::new()),
        }
    }
}

impl Environment for SourceLocation {
    fn secret(&self, name: &str, _: &str) -> Result<String, String> {
        Err(format!("there is no Secret '{name}' yet"))
    }

    fn path(&self, written: &str) -> PathBuf {
        written.into()
    }
}
