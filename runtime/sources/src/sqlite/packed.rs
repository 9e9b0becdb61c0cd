//! Nested rows as one blob. SQLite's JSON would round floats and refuse bytes.
//!
//! A row is a null, so that one without columns still counts, and then its values: each a tag and its content.

use bytes::{Buf, BufMut};
use caprail_model::limits::RESPONSE_BYTES;
use rusqlite::functions::{Aggregate, Context};
use rusqlite::types::ValueRef;

const NULL: u8 = 0;
const INTEGER: u8 = 1;
const REAL: u8 = 2;
const TEXT: u8 = 3;
const BLOB: u8 = 4;

/// Packs a function's arguments as one row.
pub(super) fn row(call: &Context) -> Vec<u8> {
    let mut out = vec![NULL];
    for at in 0..call.len() {
        let (tag, word, content): (_, _, &[u8]) = match call.get_raw(at) {
            ValueRef::Null => {
                out.push(NULL);
                continue;
            }
            ValueRef::Integer(number) => (INTEGER, number.cast_unsigned(), &[]),
            ValueRef::Real(number) => (REAL, number.to_bits(), &[]),
            ValueRef::Text(bytes) => (TEXT, bytes.len() as u64, bytes),
            ValueRef::Blob(bytes) => (BLOB, bytes.len() as u64, bytes),
        };
        out.push(tag);
        out.put_u64(word);
        out.extend_from_slice(content);
    }
    out
}

/// Takes one value from the front.
pub(super) fn take<'a>(bytes: &mut &'a [u8]) -> Option<ValueRef<'a>> {
    let tag = bytes.try_get_u8().ok()?;
    if tag == NULL {
        return Some(ValueRef::Null);
    }
    let word = bytes.try_get_u64().ok()?;
    match tag {
        INTEGER => Some(ValueRef::Integer(word.cast_signed())),
        REAL => Some(ValueRef::Real(f64::from_bits(word))),
        TEXT => bytes.split_off(..word as usize).map(ValueRef::Text),
        _ => bytes.split_off(..word as usize).map(ValueRef::Blob),
    }
}

/// The aggregate that joins packed rows.
pub(super) struct ConcatRows;

impl Aggregate<Vec<u8>, Vec<u8>> for ConcatRows {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<u8>> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context<'_>, rows: &mut Vec<u8>) -> rusqlite::Result<()> {
        rows.extend_from_slice(call.get_raw(0).as_blob()?);
        if rows.len() > RESPONSE_BYTES {
            return Err(rusqlite::Error::SqliteFailure(
                rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_TOOBIG),
                None,
            ));
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, rows: Option<Vec<u8>>) -> rusqlite::Result<Vec<u8>> {
        Ok(rows.unwrap_or_default())
    }
}
