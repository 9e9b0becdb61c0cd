//! Which of a folder's files and subfolders are tables.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use caprail_engine::data_file_stem;

/// How deep a folder's files may lie for it to count as a table.
const DEPTH: usize = 6;

/// Each table's path from the folder. It is `.` if the folder is itself one table.
pub fn tables(folder: &Path) -> io::Result<Vec<String>> {
    let inner = entries(folder)?;
    let mut data = inner
        .iter()
        .filter(|path| holds_data(path, DEPTH))
        .peekable();
    if has_table_format(folder) || data.peek().is_some() && data.all(|path| is_part(path)) {
        return Ok(vec![".".into()]);
    }
    let tables = inner.into_iter().flat_map(|path| tables_at(path, DEPTH));
    Ok(tables
        .filter_map(|path| Some(path.strip_prefix(folder).ok()?.to_str()?.into()))
        .collect())
}

/// A SQLite database may have no extension either.
pub fn is_data_file(path: &Path) -> bool {
    const SQLITE: &[u8] = b"SQLite format 3";
    let head = || -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        File::open(path)?
            .take(SQLITE.len() as u64)
            .read_to_end(&mut head)?;
        Ok(head)
    };
    path.is_file()
        && data_file_stem(&name(path)).is_some()
        && (path.extension().is_some() || head().is_ok_and(|head| !SQLITE.starts_with(&head)))
}

/// A warehouse keeps its tables in a folder for each database.
fn tables_at(path: PathBuf, depth: usize) -> Vec<PathBuf> {
    if !has_table_format(&path) && holds(&path, depth, has_table_format) {
        let inner = entries(&path).unwrap_or_default().into_iter();
        return inner.flat_map(|path| tables_at(path, depth - 1)).collect();
    }
    Vec::from_iter(holds_data(&path, depth).then_some(path))
}

fn holds_data(path: &Path, depth: usize) -> bool {
    holds(path, depth, |path| {
        is_data_file(path) || has_table_format(path)
    })
}

/// Whether the path or something beneath it is `wanted`.
fn holds(path: &Path, depth: usize, wanted: fn(&Path) -> bool) -> bool {
    let inner = || entries(path).unwrap_or_default();
    wanted(path) || depth > 0 && inner().iter().any(|path| holds(path, depth - 1, wanted))
}

/// Delta Lake, Hudi or Iceberg.
fn has_table_format(folder: &Path) -> bool {
    let metadata = entries(&folder.join("metadata")).unwrap_or_default();
    ["_delta_log", ".hoodie"]
        .iter()
        .any(|log| folder.join(log).is_dir())
        || metadata
            .iter()
            .any(|path| name(path).contains(".metadata.json"))
}

/// Whether it is named as a partition, or as Spark and Hive name the files of one table.
fn is_part(path: &Path) -> bool {
    let name = name(path);
    let is_numbered = |name: &str| name.starts_with(|c: char| c.is_ascii_digit());
    if path.is_dir() {
        return name.contains('=');
    }
    name.strip_prefix("part-").is_some_and(is_numbered)
        || is_numbered(&name) && name.contains('_') && path.extension().is_none()
}

/// In order, without the hidden ones and the markers that writers of data leave.
fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?
        .map(|entry| entry.map(|entry| entry.path()))
        .collect::<Result<Vec<_>, _>>()?;
    paths.retain(|path| !name(path).starts_with(['.', '_']));
    paths.sort();
    Ok(paths)
}

fn name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into()
}
