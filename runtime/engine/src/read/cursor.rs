//! Cursors. They hold all that is needed to resume, so any replica can.
//!
//! Format 1, in URL-safe base64: the byte 1, eight bytes of the query's [`fingerprint`], and a JSON array of the number of
//! rows so far and then the last row's values of the order, if it is resumed by those.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_model::fingerprint::{self, Fingerprint};
use caprail_model::{Error, Numbers, Result, Value};
use caprail_sources::plan::Order;

use super::Read;

const FORMAT: u8 = 1;
/// The most text that a cursor's values may take, so that it fits in a URL.
const VALUE_BYTES: usize = 2048;

/// A position in a list.
pub(super) struct Cursor {
    pub skipped: u64,
    pub last: Option<Vec<Value>>,
}

impl Cursor {
    /// Where a query's page starts.
    pub fn of(read: Read) -> Result<Self> {
        let page = &read.query.page;
        let Some(text) = &page.after else {
            return Ok(Self {
                skipped: page.offset,
                last: None,
            });
        };
        if page.offset > 0 {
            return Err(Error::bad_request(
                "a cursor already says where the page starts; leave the offset out",
            ));
        }
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        let (digest, json) = match bytes.split_first() {
            Some((&FORMAT, rest)) => rest.split_first_chunk().ok_or_else(malformed)?,
            _ => return Err(malformed()),
        };
        let Ok(Value::List(values)) = Value::from_json(json) else {
            return Err(malformed());
        };
        match values.split_first() {
            Some((Value::Integer(skipped @ 0..), last)) if *digest == query_digest(read) => {
                Ok(Self {
                    skipped: skipped.unsigned_abs(),
                    last: (!last.is_empty()).then(|| last.to_vec()),
                })
            }
            _ => Err(wrong_query()),
        }
    }

    pub fn encode(self, read: Read) -> String {
        let skipped = Value::Integer(self.skipped.try_into().unwrap_or(i64::MAX));
        let mut bytes = [&[FORMAT][..], &query_digest(read)].concat();
        Value::List(
            [skipped]
                .into_iter()
                .chain(self.last.into_iter().flatten())
                .collect(),
        )
        .write_json(&mut bytes, Numbers::Plain);
        BASE64_URL_SAFE_NO_PAD.encode(bytes)
    }
}

/// A row's values of the order, unless they are too long, or would not find that row again.
pub(super) fn resumable<'a>(
    order: &[Order],
    values: impl Iterator<Item = &'a Value>,
) -> Option<Vec<Value>> {
    let values: Vec<_> = values.cloned().collect();
    let typed = order
        .iter()
        .zip(&values)
        .all(|(key, value)| value.coerce(&key.by.ty).is_ok_and(|typed| typed == *value));
    let short = values
        .iter()
        .map(|value| {
            value
                .as_str()
                .map_or_else(|| value.to_text().len(), str::len)
        })
        .sum::<usize>()
        <= VALUE_BYTES;
    // Text that is not UTF-8 is read with this character in place of its bytes.
    let intact = (values.iter().filter_map(Value::as_str))
        .all(|it| !it.contains(char::REPLACEMENT_CHARACTER));
    // The key comes last, and one that is null may not be the only one.
    let distinct = values.last().is_some_and(|key| !key.is_null());
    (typed && short && intact && distinct).then_some(values)
}

fn query_digest(read: Read) -> Fingerprint {
    fingerprint::of_list(read.dataset.name(), read.arguments, read.query)
}

fn malformed() -> Error {
    Error::bad_request(
        "the cursor is not one that this version gave out; start again from the first page",
    )
}

pub(super) fn wrong_query() -> Error {
    Error::bad_request(
        "the cursor belongs to another query; repeat the filter and the sort of the page that gave it",
    )
}
