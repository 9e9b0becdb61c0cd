//! Bounds the memory of finished answers that their callers have yet to read.
//!
//! An answer that may report a write is never withheld. A request that may write is refused beforehand instead.

use axum::body::{self, HttpBody};
use bytes::Bytes;
use caprail_model::{Error, Result, Tenant, limits};

use super::room::{Held, Room};
use super::{Exchange, Reply};

/// An answer up to this size goes straight into the kernel's buffer, and is not counted.
const SMALL_BYTES: usize = 64 << 10;

static ROOM: Room = Room::new("unread answers", limits::UNREAD_ANSWER_BYTES);

/// The server keeps these bytes until it has sent the last of them.
struct Counted {
    bytes: Bytes,
    _held: Held,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub fn admit(exchange: &Exchange, tenant: &Tenant) -> Result<()> {
    match exchange.is_harmless() {
        true => Ok(()),
        false => ROOM.check(tenant),
    }
}

/// A stream is not counted: it is made no faster than it is read.
pub async fn count(exchange: &Exchange, reply: Reply) -> Result<Reply> {
    let size = reply
        .size_hint()
        .exact()
        .and_then(|size| usize::try_from(size).ok());
    let (Some(size @ SMALL_BYTES..), Some(tenant)) = (size, exchange.tenant()) else {
        return Ok(reply);
    };
    if exchange.is_harmless() {
        ROOM.check(tenant)?;
    }
    let _held = ROOM.hold(tenant, size);
    let (head, whole) = reply.into_parts();
    let bytes = body::to_bytes(whole, size).await.map_err(Error::internal)?;
    let counted = Bytes::from_owner(Counted { bytes, _held });
    Ok(Reply::from_parts(head, counted.into()))
}
