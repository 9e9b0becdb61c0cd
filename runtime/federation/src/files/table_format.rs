//! Recognises table formats. Their data files hold deleted and outdated rows too, so they are never read as a folder.

use std::fmt;

use caprail_model::{Error, Result};
use object_store::path::Path;

use super::listing::locate;
use super::store::Store;

pub(super) const DELTA_LOG: &str = "_delta_log";
const HUDI_TIMELINE: &str = ".hoodie";
const ICEBERG_METADATA: &str = "metadata";

#[derive(Clone, Copy, PartialEq)]
enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
}

impl fmt::Display for TableFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Delta => "a Delta Lake table",
            Self::Iceberg => "an Apache Iceberg table",
            Self::Hudi => "an Apache Hudi table",
        })
    }
}

impl TableFormat {
    /// `subject` ends with a verb, and `root` is the table's folder, if that lies in the source's.
    fn refusal(self, subject: &str, root: Option<&str>) -> Error {
        let fix = match (self, root) {
            (Self::Delta, Some(root)) => {
                format!("; set table to '{root}' to read it through its log")
            }
            (Self::Delta, None) => "; set files.path to the folder that holds _delta_log".into(),
            _ => {
                ", which is not supported; export its rows as Parquet, or convert it to Delta Lake"
                    .into()
            }
        };
        Error::bad_request(format!("{subject} {self}{fix}"))
    }
}

/// Refuses a folder in which the file `name` shows a table format. `name` is its path in the folder.
pub(super) fn check_listed(table: &str, name: &str) -> Result<()> {
    let parts = Vec::from_iter(name.split('/').filter(|part| !part.is_empty()));
    for (at, pair) in parts.windows(2).enumerate() {
        let format = match pair[0] {
            DELTA_LOG => TableFormat::Delta,
            HUDI_TIMELINE => TableFormat::Hudi,
            ICEBERG_METADATA if is_iceberg_metadata(pair[1]) => TableFormat::Iceberg,
            hidden if hidden.starts_with(['.', '_']) => break,
            _ => continue,
        };
        let root = [&[table.trim_end_matches('/')], &parts[..at]]
            .concat()
            .join("/");
        let root = root.trim_start_matches("./");
        let subject = match at {
            0 => format!("'{table}' is"),
            _ => format!("'{table}' holds '{root}',"),
        };
        return Err(format.refusal(&subject, Some(root)));
    }
    Ok(())
}

/// Refuses a folder that is a table of some format, or lies in one.
pub(super) async fn check_enclosing(store: &Store, table: &str) -> Result<()> {
    let (source, relative) = locate(store, table)?;
    let parts = Vec::from_iter(source.parts().chain(relative.parts()));
    for depth in (0..=parts.len()).rev() {
        let folder = Path::from_iter(parts[..depth].iter().cloned());
        let root = (folder.prefix_match(&source)).map(|rest| match Path::from_iter(rest) {
            whole if whole.as_ref().is_empty() => ".".to_owned(),
            within => within.to_string(),
        });
        let format = match format_of(store, &folder).await {
            Ok(Some(TableFormat::Delta)) if depth == parts.len() => {
                return Err(Error::bad_request(format!(
                    "the Delta table '{table}' has no commit yet"
                )));
            }
            Ok(Some(format)) => format,
            // A source may not be allowed to list further out, but an outage must not pass for that.
            Err(error)
                if store.bucket.is_some() && !error.diagnosis().contains("403 Forbidden") =>
            {
                return Err(error);
            }
            _ => continue,
        };
        let verb = if depth == parts.len() {
            "is"
        } else {
            "is a part of"
        };
        return Err(format.refusal(&format!("'{table}' {verb}"), root.as_deref()));
    }
    Ok(())
}

async fn format_of(store: &Store, folder: &Path) -> Result<Option<TableFormat>> {
    let inner = |name: &str| folder.clone().join(name);
    if store.has_folder(&inner(DELTA_LOG)).await? {
        return Ok(Some(TableFormat::Delta));
    }
    if store.has_folder(&inner(HUDI_TIMELINE)).await? {
        return Ok(Some(TableFormat::Hudi));
    }
    let metadata = inner(ICEBERG_METADATA);
    if !store.has_folder(&metadata).await? {
        return Ok(None);
    }
    let listed = store.objects.list_with_delimiter(Some(&metadata)).await;
    let files = listed.map_err(Error::unavailable)?.objects;
    let mut names = files.iter().filter_map(|file| file.location.filename());
    Ok(names
        .any(is_iceberg_metadata)
        .then_some(TableFormat::Iceberg))
}

/// `v3.metadata.json` or `00003-UUID.metadata.json`, perhaps compressed.
fn is_iceberg_metadata(name: &str) -> bool {
    let numbered = name.trim_start_matches('v');
    numbered.starts_with(|c: char| c.is_ascii_digit())
        && name.trim_end_matches(".gz").ends_with(".metadata.json")
}
