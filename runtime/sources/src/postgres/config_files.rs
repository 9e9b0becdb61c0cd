//! The files of libpq's that a URL can name: a service's, a password file, and a folder of revocation lists.

use std::path::PathBuf;

use caprail_model::{Error, Result};

use crate::url;

/// The parameters in a section of `$PGSERVICEFILE`, or else of `~/.pg_service.conf`.
pub(super) fn service(name: &str) -> Result<Vec<(String, String)>> {
    let path = std::env::var_os("PGSERVICEFILE").map(PathBuf::from);
    let path = path.or_else(|| Some(std::env::home_dir()?.join(".pg_service.conf")));
    let text = url::read("service", &path.unwrap_or_default().to_string_lossy())?;
    let (mut lines, heading) = (text.lines().map(str::trim), format!("[{name}]"));
    if !lines.any(|line| line == heading) {
        return Err(Error::bad_request(format!(
            "the service file has no {heading}"
        )));
    }
    let section = lines.take_while(|line| !line.starts_with('['));
    let pairs = (section.filter(|line| !line.starts_with('#'))).filter_map(|it| it.split_once('='));
    Ok(pairs
        .map(|(name, value)| (name.into(), value.into()))
        .collect())
}

/// The password on the first line that matches the host, the port, the database and the user.
pub(super) fn password(file: &str, wanted: [&str; 4]) -> Option<String> {
    let lines = file.lines().filter(|line| !line.starts_with('#'));
    lines.map(fields).find_map(|fields| {
        let mut pairs = fields.iter().zip(wanted);
        let matches = pairs.all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(wanted.len()).filter(|_| matches)
    })
}

/// Colons part them, and a backslash escapes the next character.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut characters) = (Vec::new(), String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

/// `openssl rehash` names each like `1a2b3c4d.r0`.
pub(super) fn revocation_lists(folder: &str) -> Result<Vec<String>> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let paths = entries.map(|entry| entry.path().to_string_lossy().into_owned());
    let is_list = |path: &String| path.trim_end_matches(char::is_numeric).ends_with(".r");
    let lists: Vec<_> = paths.filter(is_list).collect();
    if lists.is_empty() {
        return Err(Error::bad_request(format!(
            "{folder} has no revocation list; run 'openssl rehash' on it"
        )));
    }
    lists
        .iter()
        .map(|path| url::read("sslcrldir", path))
        .collect()
}
