//! A row's version as its `ETag`, and the conditional headers that name one.

use caprail_model::{Error, Precondition, Result, Version};
use http::header::{ETAG, IF_MATCH, IF_NONE_MATCH};
use http::{HeaderMap, HeaderName};

use crate::http::{Reply, reply};

pub fn tag(reply: Reply, version: Option<&Version>) -> Reply {
    match version {
        Some(Version(version)) => reply::with_header(reply, ETAG, &["\"", version, "\""].concat()),
        None => reply,
    }
}

/// Whether the caller says that it has this version already.
pub fn is_cached(headers: &HeaderMap, version: &Version) -> bool {
    tags(headers, IF_NONE_MATCH).any(|tag| tag == b"*" || opaque(tag) == version.0.as_bytes())
}

/// What `If-Match` asks of the row. A tag that cannot be read matches no version.
pub fn precondition(headers: &HeaderMap) -> Result<Precondition> {
    reject_header(headers, IF_NONE_MATCH)?;
    if !headers.contains_key(IF_MATCH) || tags(headers, IF_MATCH).any(|tag| tag == b"*") {
        return Ok(Precondition::None);
    }
    let version = |tag| Version(String::from_utf8_lossy(opaque(tag)).into_owned());
    Ok(Precondition::OneOf(
        tags(headers, IF_MATCH).map(version).collect(),
    ))
}

/// For a write that has no row to test: to ignore a condition would be worse than to refuse it.
pub fn unconditional(headers: &HeaderMap) -> Result<()> {
    reject_header(headers, IF_MATCH).and(reject_header(headers, IF_NONE_MATCH))
}

fn reject_header(headers: &HeaderMap, name: HeaderName) -> Result<()> {
    if !headers.contains_key(&name) {
        return Ok(());
    }
    Err(Error::bad_request(format!(
        "the header {name} does not apply to this write; PUT, PATCH and DELETE take If-Match"
    )))
}

fn tags(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lists = headers.get_all(name).into_iter();
    lists
        .flat_map(|list| list.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// A weak tag counts as its strong one, since a proxy that compresses a response weakens its tag.
fn opaque(tag: &[u8]) -> &[u8] {
    let tag = tag.strip_prefix(b"W/").unwrap_or(tag);
    let unquoted = tag
        .strip_prefix(b"\"")
        .and_then(|tag| tag.strip_suffix(b"\""));
    unquoted.unwrap_or(tag)
}
